"""The Kalman filters as observers of a cell."""

import functools
from collections.abc import Iterable
from typing import Any, ClassVar

from celltruth.ecm.model import ECM
from celltruth.model import Model
from celltruth.observers import kalman
from celltruth.observers.circuit import CircuitSteps
from celltruth.observers.noise import Noise
from celltruth.observers.recursion import Recursion, Recursive
from celltruth.observers.steps import Steps
from celltruth.observers.system import ERROR, LITHIUM, Structure, isothermal, joint_names, numbers


class Filter(Recursive):
    """Args:
    model: A circuit, SPM, SPMe or P2D. The cell's temperature is taken as measured.
    joint: What to estimate besides the states: any of the model's parameters, ``current_bias``,
        ``voltage_bias``, ``capacity``, ``resistance_factor`` (a factor on the overpotential), or an electrochemical
        model's ``lithium_inventory``.
    robust: Skip outliers, and search for the SOC at the start, after a gap and after a divergence.
    **noise: Standard deviations; see ``Noise``. Those left out come from the errors of the model's fit.
    """

    transform: ClassVar[kalman.Transform]
    estimated: ClassVar = "mean"  # the block that holds the best estimate of the states

    def __init__(
        self, model: Model, *, joint: str | Iterable[str] = (), robust: bool = True, **noise: Any
    ) -> None:
        self.model, self.robust = isothermal(model), bool(robust)
        self.joint, self.noise = joint_names(self.model, joint), Noise.of(noise)
        self.reset(0.5)

    @property
    def steps(self) -> type[Steps]:
        return (
            CircuitSteps if isinstance(self.model, ECM) and self.noise.model_error != 0 else Steps
        )

    @property
    def _augmented(self) -> tuple[str, ...]:
        return self.joint + self.steps.hidden + (ERROR,) * (self.noise.model_error != 0)

    def recursion(self) -> Recursion:
        steps: Any = self.steps
        return _recursion(
            steps, Structure(self.model), self._augmented, type(self).transform, self.robust
        )

    def start(self, soc: float) -> dict[str, Any]:
        extras = tuple(name for name in self._augmented if name != LITHIUM)
        blocks = numbers(self.model, extras, soc)
        blocks |= self.noise.blocks(self.model, self._augmented, blocks["direction"]) | {
            "doubt": 1e-12
        }
        if not isinstance(self.model, ECM):
            blocks["fresh"] = [*numbers(self.model, extras, 0.5)["mean"], *blocks["root"]]
        return blocks

    @property
    def unknowns(self) -> dict[str, Any]:
        """The present estimate of the model's states and algebraic unknowns, by name."""
        states = self._machine.blocks[self.estimated][:, 0]
        return {name: states[span].copy() for name, span in self.model.dae.slices.items()}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model!r}{f', joint={list(self.joint)}' if self.joint else ''})"


class EKF(Filter):
    __doc__ = f"The extended Kalman filter, in square-root form, on any model.\n\n{Filter.__doc__}"
    transform = kalman.linearised


class UKF(Filter):
    __doc__ = f"The unscented Kalman filter, in square-root form, on any model.\n\n{Filter.__doc__}"
    transform = kalman.unscented


@functools.lru_cache(maxsize=64)
def _recursion(steps: type[Steps], structure: Structure, *options: Any) -> Recursion:
    return steps(structure.model, *options).recursion()
