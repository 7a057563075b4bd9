"""The default observer: an EKF that weighs whether the current sensor is biased, and whether the cell has aged."""

from typing import Any

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import stack
from celltruth.compiler.routine import Set, Statement
from celltruth.core.errors import InputError
from celltruth.ecm.model import ECM
from celltruth.observers import kalman
from celltruth.observers.circuit import CircuitSteps
from celltruth.observers.filters import EKF
from celltruth.observers.kalman import Belief, Image
from celltruth.observers.noise import Noise

# The first deviation and the drift in a root second. Those of bias and capacity are shares of 1C and of the capacity.
STATES = {
    "soc": (0.2, 6e-6),
    "current_bias": (0.027, 1e-5),
    "capacity": (0.04, 2.7e-4),
    "resistance_factor": (0.05, 1.8e-3),
    "voltage_bias": (0.0035, 0.0),
}
# For each fault: its odds beforehand, and the deviation that is left without it, as a share of 1C or of the capacity.
FAULTS = {"current_bias": (0.6, 0.001), "capacity": (0.15, 0.0035)}
RESHAPING = 0.3  # The OCV changes shape as capacity is lost. This share of the loss is added to the SOC's deviation.


class DefaultSteps(CircuitSteps):
    """The filter allows for every fault, which costs accuracy where there is none. Its reports win that back.

    The belief without a fault is the filter's own, given that the fault is nil. The evidence for it is the ratio of
    the density there to what it was beforehand (Savage and Dickey). So one filter does the work of four.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.m.add(beforehand=len(FAULTS), weighed=self.system.size)

    def predict(self, dt: ca.SX) -> Set:
        grown = self.m.beforehand + self.wander(dt)[[self.columns[name] for name in FAULTS]]
        return Set(**super().predict(dt).values, beforehand=grown)

    def body(self) -> list[Statement]:
        return [*super().body(), Set(weighed=self.guarded(self.mixture().mean))]

    def mixture(self) -> Belief:
        """The moments over all combinations of faults."""
        m, hypotheses = self.m, [(ca.SX(0), self.belief)]
        for (name, (odds, rest)), before in zip(
            FAULTS.items(), ca.vertsplit(m.beforehand), strict=True
        ):
            row, (sound, unit) = (
                self.system.row(name),
                (1, 1) if name == "capacity" else (0, m.capacity),
            )
            for evidence, belief in list(hypotheses):
                miss, noise = sound - belief.mean[row], (rest * unit) ** 2
                variance = ca.sumsqr(belief.root[row, :]) + noise
                gained = (ca.log((before + noise) / variance) - miss**2 / variance) / 2 - np.log(
                    odds
                )
                image = Image(belief.mean[row], belief.root[row, :], ca.SX(1, 0))
                hypotheses.append((evidence + gained, kalman.update(belief, image, miss, noise)))
        evidence = stack(evidence for evidence, _ in hypotheses)
        weights = ca.exp(evidence - ca.mmax(evidence))
        weighted = list(
            zip(
                ca.vertsplit(weights / ca.sum1(weights)),
                (each for _, each in hypotheses),
                strict=True,
            )
        )
        mean = sum(weight * each.mean for weight, each in weighted)
        return Belief(
            mean,
            ca.horzcat(
                *(ca.sqrt(w) * ca.horzcat(each.root, each.mean - mean) for w, each in weighted)
            ),
        )

    def reports(self, belief: Belief | None = None) -> dict[str, Any]:
        reports = super().reports(Belief(self.m.weighed, self.mixture().root))
        reshaped = RESHAPING * (self.m.weighed[self.system.row("capacity")] - 1)
        return reports | {"soc_std": ca.hypot(reports["soc_std"], reshaped)}


class Default(EKF):
    estimated = "weighed"

    @property
    def steps(self) -> type[DefaultSteps]:
        return DefaultSteps

    def start(self, soc: float) -> dict[str, Any]:
        blocks = super().start(soc)
        root = blocks["root"].reshape(-1, len(blocks["mean"]))
        before = [np.sum(root[1 + self.joint.index(name)] ** 2) for name in FAULTS]
        return blocks | {"beforehand": before, "weighed": blocks["mean"]}

    def __repr__(self) -> str:
        return f"default({self.model!r})"


def default(model: ECM, **noise: Any) -> EKF:
    """Our best observer for a fitted circuit. Its settings come from the fit's errors, so it needs no tuning.

    Besides the SOC it reports ``current_bias``, ``capacity``, ``resistance_factor`` and ``voltage_bias``, each with its
    deviation. The keywords are the EKF's standard deviations.
    """
    if not isinstance(model, ECM):
        raise InputError(
            f"default needs a circuit, as from fit_ecm, not {model!r:.80}. EKF takes any model."
        )
    if noise.keys() & {"joint", "robust"} or noise.get("model_error") == 0:
        raise InputError(
            "default chooses its own states. For joint, robust or model_error=0, use EKF."
        )
    given = Noise.of(noise)
    for k, (kind, changes) in enumerate({"initial": given.initial, "drift": given.drift}.items()):
        usual = {
            name: pair[k] * (model.capacity if name in FAULTS else 1)
            for name, pair in STATES.items()
        }
        noise[kind] = usual | dict(changes)
    return Default(model, joint=list(STATES)[1:], **noise)
