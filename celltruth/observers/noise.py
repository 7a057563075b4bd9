"""How much a filter trusts its first guess, its model and its sensors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import number, positive
from celltruth.ecm.model import ECM
from celltruth.model import Model
from celltruth.observers.system import HIDDEN, LITHIUM, LOAD_ERROR, first_value

SCALARS = (
    "voltage_noise",
    "error_time",
    "quick_time",
    "soc_floor",
    "resistance",
    "half_gap",
)  # blocks of memory
UNFITTED_ERROR = 0.01  # V, for a model that no fit has measured
FIT_SHARE, LEAST_ERROR = (
    0.6,
    0.0055,
)  # A fitted model errs by this multiple of its residuals, and by so many V besides.
UNMODELLED_DRIFT = (
    3e-4  # of a circuit's SOC in a root second at 1C, for errors of the current and the capacity
)
_CIRCUIT = {"load_error": 0.06, "error_time": 1e4, "quick_time": 30.0}
_PHYSICS = {"load_error": 0.15, "error_time": 1000.0, "quick_time": 5.0}
# The first deviation and the drift in a root second. Those of a joint state are shares of its value, or of 1C.
_USUAL = {
    "soc": (0.25, 1e-5),
    "current_bias": (0.01, 1e-5),
    "capacity": (0.05, 1e-5),
    "resistance_factor": (0.1, 1e-3),
    LITHIUM: (0.05, 1e-6),
    "voltage_bias": (0.003, 0.0),
    LOAD_ERROR: (1.0, 0.0),
}
_USUAL_PARAMETER = (0.2, 1e-3)


@dataclass(frozen=True)
class Noise:
    """Standard deviations, each in its quantity's unit.

    Attributes:
        voltage_noise: White noise of the voltage, in V.
        model_error: The model's error in V, which the filter tracks as a state that fades. By default it is the
            residual of the fit, which varies with SOC, current and temperature. 0 gives the textbook filter.
        load_error: The share of the overpotential by which the model errs besides.
        error_time: s in which ``model_error`` fades by 1/e at rest.
        quick_time: s; the error also counts as white noise that averages to its own size in this time.
        soc_floor: The error of SOC that no voltage can reveal. It is added to ``soc_std``.
        initial: Of the first guess, by the name of ``soc``, a joint state, or a textbook filter's ``rc``.
        drift: Of the random walk in one second, by the same names.
    """

    voltage_noise: float = 1e-3
    model_error: float | None = None
    load_error: float | None = None
    error_time: float | None = None
    quick_time: float | None = None
    soc_floor: float = 0.003
    initial: Mapping[str, Any] = field(default_factory=dict)
    drift: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        names = [each.name for each in fields(cls)]
        checked: dict[str, Any] = {}
        for name, value in settings.items():
            if name not in names:
                raise unknown("setting", name, ["joint", "robust", *names])
            if name in ("initial", "drift") and not isinstance(value, Mapping):
                raise InputError(
                    f"{name} gives deviations by name, such as {{'soc': 0.1}}, not {value!r:.80}."
                )
            if isinstance(value, Mapping) and name in ("initial", "drift"):
                checked[name] = dict(value)
            elif value is not None:
                checked[name] = (
                    positive(name, value) if name.endswith("time") else number(name, value, 0)
                )
        return cls(**checked)

    def errors(self, model: Model) -> tuple[float, float, float]:
        """The parts of the model's error: a multiple of the fit's map, a share of the overpotential, and V."""
        fitted = self.model_error is None and getattr(model, "quality", None) is not None
        lacking = not getattr(model, "has_electrolyte", True)
        share = 0.6 if lacking and self.load_error is None else self._or_usual("load_error", model)
        constant = (
            (LEAST_ERROR if fitted else UNFITTED_ERROR)
            if self.model_error is None
            else self.model_error
        )
        return fitted * FIT_SHARE, share, constant

    def _or_usual(self, name: str, model: Model) -> float:
        given = getattr(self, name)
        return (_CIRCUIT if isinstance(model, ECM) else _PHYSICS)[name] if given is None else given

    def blocks(self, model: Model, joint: tuple[str, ...], direction: Array) -> dict[str, Any]:
        """These numbers as a filter's memory holds them.

        A textbook filter's covariance is over all its circuit's states. Any other is over the SOC and the joint
        states, each with a shape that says how all states move with it.
        """
        extras = [name for name in joint if name != LITHIUM]
        if isinstance(model, ECM) and self.model_error == 0:
            sizes = {name: span.stop - span.start for name, span in model.dae.slices.items()}
            shapes = np.eye(direction.size + len(extras))
        else:
            columns = {"soc": direction} | (
                {LITHIUM: _lithium_shape(model, direction)} if LITHIUM in joint else {}
            )
            sizes, shapes = (
                dict.fromkeys(columns, 1),
                np.eye(direction.size + len(extras))[:, direction.size :],
            )
            shapes = np.hstack(
                [np.pad(np.transpose(list(columns.values())), ((0, len(extras)), (0, 0))), shapes]
            )
        sizes |= dict.fromkeys(extras, 1)
        drifts = {"soc": UNMODELLED_DRIFT} if LOAD_ERROR in joint else {}
        initial, drift = (
            _deviations(model, sizes, given, k)
            for k, given in enumerate((self.initial, {**drifts, **self.drift}))
        )
        return {
            "root": (shapes * initial).ravel("F"),
            "drift": drift,
            "shapes": () if isinstance(model, ECM) else shapes.ravel("F"),
            "voltage_noise": self.voltage_noise,
            "error_time": self._or_usual("error_time", model),
            "errors": self.errors(model),
            "quick_time": self._or_usual("quick_time", model),
            "soc_floor": self.soc_floor,
            "resistance": _typical(model, "r0"),
            "half_gap": _typical(model, "hysteresis"),
        }


def _typical(model: Any, element: str) -> float:
    """A circuit's element in the middle of the SOC's range, or 0."""
    present = isinstance(model, ECM) and element in model.elements
    return float(model.value(element, np.linspace(0.3, 0.7, 5)).mean()) if present else 0.0


def _deviations(model: Any, sizes: dict[str, int], given: Mapping[str, Any], kind: int) -> Array:
    """One for each column of the covariance, in the units in which the filter holds it."""
    given = {
        f"{name}_scale" if f"{name}_scale" in sizes else name: value
        for name, value in given.items()
    }
    for name in given.keys() - (names := [name for name in sizes if name not in HIDDEN]):
        if isinstance(model, ECM) and name in model.dae.states:
            raise InputError(
                f"Only the textbook filter has a deviation of its own for {name}. Give model_error=0."
            )
        raise unknown("state", name, names)
    deviations = []
    for name, size in sizes.items():
        unit = model.cell.balance.lithium if name == LITHIUM else abs(first_value(model, name))
        if name in given:
            values = [
                number(f"The deviation of {name}", each, 0) / (unit or 1)
                for each in np.ravel(given[name])
            ]
            if len(values) not in (1, size):
                raise InputError(
                    f"{name} has {size} states, but {len(values)} deviations are given."
                )
            deviations += values * (size // len(values))
        elif name in model.parameters and not unit:
            if kind == 0:
                raise InputError(
                    f"{name} starts from 0. Say how far off that may be, in initial={{{name!r}: ...}}."
                )
            deviations += [0.0]
        else:
            usual = _USUAL.get(name, _USUAL_PARAMETER if unit else (0.0, 0.0))[kind]
            deviations += [usual * (model.capacity if name == "current_bias" else 1)] * size
    return np.array(deviations)


def _lithium_shape(model: Any, direction: Array) -> Array:
    """How the states change as the cell gains its whole inventory again, all in the positive electrode."""
    balance, shape = model.cell.balance, np.zeros_like(direction)
    for name, span in model.dae.slices.items():
        if name.startswith("positive."):
            shape[span] = -direction[span] * balance.lithium / (balance.full - balance.empty)
    return shape
