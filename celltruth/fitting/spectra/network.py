"""A small sigmoid network as a map over SOC and temperature, after Pizarro-Carmona et al. (2019)."""

import functools

import numpy as np

from celltruth.core.arrays import Array
from celltruth.ecm.empirical_maps import NetworkMap as Network
from celltruth.ecm.empirical_maps import network_input as _scaled
from celltruth.fitting.spectra.descent import descend
from celltruth.fitting.spectra.equations import span

NEURONS, STARTS = 6, 6
DECAYS = (0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
MAX_NEURONS = 1000


def fit_network(values: Array, soc: Array, temperature: Array, seed: int = 0) -> Network:
    """Train with ever less weight decay, and keep the network whose leave-one-out error, linearised, is least."""
    spans = span(soc), span(temperature)
    inputs = np.array([_scaled(soc, spans[0]), _scaled(temperature, spans[1]), np.ones(soc.size)])
    mean, spread = np.log(values).mean(), np.log(values).std() + 1e-12
    target = (np.log(values) - mean) / spread
    points = np.random.default_rng(seed).normal(size=(STARTS, 4 * NEURONS + 1)) * [
        *[3, 1, 2, 0.5] * NEURONS,
        0,
    ]
    edge, candidates = np.full(points.shape[1], 100.0), []
    for decay in DECAYS:
        linearise = functools.partial(_linearise, inputs, target, decay)
        points = descend(linearise, points, -edge, edge, 100, 1e-4)[0]
        (residuals,), (slopes,) = linearise(points[:1])
        leverage = np.sum(
            np.linalg.svd(slopes, full_matrices=False)[2][:, : target.size] ** 2, axis=0
        )
        score = np.linalg.norm(residuals[: target.size] / (1 - leverage))
        candidates.append((score, points[0]))
    best = min(candidates, key=lambda candidate: candidate[0])[1]
    neurons = best[:-1].reshape(-1, 4) * [1, 1, 1, spread]
    return Network(neurons, mean + spread * best[-1], *spans, span(values) * [0.5, 2])


def _linearise(inputs: Array, target: Array, decay: float, points: Array) -> tuple[Array, Array]:
    """The errors, then the decay of each weight, and the slopes of both."""
    count, size = points.shape
    neurons = points[:, :-1].reshape(count, -1, 4)
    hidden, weights = 1 / (1 + np.exp(-neurons[..., :3] @ inputs)), neurons[..., 3:]
    errors = (weights * hidden).sum(axis=1) + points[:, -1:] - target
    by_neuron = np.concatenate(
        [(weights * hidden * (1 - hidden))[:, :, None] * inputs, hidden[:, :, None]], axis=2
    )
    slopes = np.concatenate(
        [by_neuron.reshape(count, size - 1, -1), np.ones((count, 1, target.size))], axis=1
    )
    decays = np.broadcast_to(decay * np.eye(size), (count, size, size))
    return np.hstack([errors, decay * points]), np.concatenate([slopes, decays], axis=2)
