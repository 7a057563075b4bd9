"""Train a small sigmoid network on a parameter's values, after Pizarro-Carmona et al. (2019).

The unknowns are the four weights of each neuron, as in ``NetworkMap``, and then the output's bias.
"""

import functools

import numpy as np

from celltruth.core.arrays import Array
from celltruth.ecm.empirical_maps import WEIGHTS_PER_NEURON, NetworkMap, network_input
from celltruth.fitting.least_squares import (
    DescentSettings,
    LeastSquares,
    ModelErrors,
    NormalPrior,
)

NEURONS = 6
STARTS = 6
WEIGHT_DECAYS = (0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
_INITIAL_WEIGHT_STDS = (3.0, 1.0, 2.0, 0.5)
_NETWORK_WEIGHT_BOUND = 100.0
_TRAINING = DescentSettings(max_steps=100, tolerance=1e-4)
_LEAST_STD = 1e-12
_OVERSHOOT = 2.0  # The map may exceed the range of the values by this factor.


def fit_network(values: Array, soc: Array, temperature: Array, seed: int) -> NetworkMap:
    """Train with ever less weight decay, and keep the best network at points that are left out."""
    soc_span = np.array([soc.min(), soc.max()])
    temperature_span = np.array([temperature.min(), temperature.max()])
    inputs = np.vstack(
        [
            network_input(soc, soc_span),
            network_input(temperature, temperature_span),
            np.ones(soc.size),
        ]
    )
    log_mean = np.log(values).mean()
    log_std = np.log(values).std() + _LEAST_STD
    errors = functools.partial(_network_errors, inputs, (np.log(values) - log_mean) / log_std)

    initial_stds = np.append(np.tile(_INITIAL_WEIGHT_STDS, NEURONS), 0.0)
    points = initial_stds * np.random.default_rng(seed).normal(size=(STARTS, initial_stds.size))
    candidates = []
    scores = []
    for decay in WEIGHT_DECAYS:
        prior = NormalPrior(std=1 / decay)
        problem = LeastSquares(errors, -_NETWORK_WEIGHT_BOUND, _NETWORK_WEIGHT_BOUND, prior)
        minima = problem.solve(points, _TRAINING)
        points = minima.points
        candidates.append(minima.best)
        scores.append(_leave_one_out_error(problem, minima.best))

    best = candidates[np.argmin(scores)]
    neurons = best[:-1].reshape(NEURONS, WEIGHTS_PER_NEURON).copy()
    neurons[:, -1] *= log_std
    limits = np.array([values.min() / _OVERSHOOT, values.max() * _OVERSHOOT])
    return NetworkMap(neurons, log_mean + log_std * best[-1], soc_span, temperature_span, limits)


def _leave_one_out_error(problem: LeastSquares, point: Array) -> float:
    """Return the norm of the errors that the points would have if each were left out.

    It comes from the linearised fit, so nothing is trained again.
    """
    errors = problem.errors(point[None])
    (jacobian,) = errors.jacobian()
    leverage = np.vecdot(jacobian @ problem.covariance(point), jacobian)
    return float(np.linalg.norm(errors.values[0] / (1 - leverage)))


def _network_errors(inputs: Array, target: Array, points: Array) -> ModelErrors:
    """Return the errors of a batch of networks. ``inputs`` has the shape (3, data points)."""
    count = len(points)
    neurons = points[:, :-1].reshape(count, NEURONS, WEIGHTS_PER_NEURON)
    output_weights = neurons[..., -1:]
    output_bias = points[:, -1:]
    hidden = 1 / (1 + np.exp(-neurons[..., :-1] @ inputs))
    outputs = (output_weights * hidden).sum(axis=1) + output_bias

    def jacobian() -> Array:
        by_activation = output_weights * hidden * (1 - hidden)
        by_input_weights = by_activation[:, :, None] * inputs
        by_neuron = np.concatenate([by_input_weights, hidden[:, :, None]], axis=2)
        by_weights = by_neuron.reshape(count, -1, target.size)
        by_bias = np.ones((count, 1, target.size))
        return np.concatenate([by_weights, by_bias], axis=1).mT

    return ModelErrors(outputs - target, jacobian)
