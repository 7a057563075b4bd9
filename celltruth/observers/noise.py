"""How much a filter trusts its first guess, its model and its sensors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np

from celltruth.cells.model import Model
from celltruth.data.columns import Array
from celltruth.ecm.model import ECM
from celltruth.errors import InputError, unknown
from celltruth.observers.system import ERROR, LITHIUM, first_value
from celltruth.units import number, positive

UNFITTED_ERROR, UNFITTED_TIME = 0.01, 600.0  # V and s, for a model that no fit has measured
# The first deviation and the drift in a root second. Those of a joint state are shares of its value, or of 1C.
_USUAL = {
    "soc": (0.25, 1e-5),
    "current_bias": (0.01, 1e-5),
    "capacity": (0.05, 1e-5),
    "resistance": (0.1, 1e-3),
    LITHIUM: (0.05, 1e-6),
    ERROR: (0.0, 0.0),
}
_USUAL_PARAMETER = (0.2, 1e-3)
T = {"hs": 0.5, "hi": 0.3, "hrest": 0.2, "ht": 1000, "hm": 1e-9, "jump": 0.5, "span": 0.1, "adapt": 0.5, "fit": 1, "load": 0.15, "floor": 0.003, "tau": 1000, "e0": 1, "qi": 1, "qt": 100, "se": 1e-9}


@dataclass(frozen=True)
class Noise:
    """Standard deviations, each in its quantity's unit.

    Attributes:
        voltage_noise: White noise of the voltage, in V.
        model_error: The model's error in V, which the filter tracks as a state that fades. By default it is the
            residual of the fit, which varies with SOC, current and temperature. 0 gives the textbook filter.
        error_time: s in which that error fades by 1/e; by default as in the fit.
        quick_time: s; the error also counts as white noise that averages to its own size in this time.
        soc_floor: The error of SOC that no voltage can reveal. It is added to ``soc_std``.
        initial: Of the first guess, by the name of ``soc``, a joint state, or a circuit's state.
        drift: Of the random walk in one second, by the same names.
    """

    SCALARS: ClassVar = ("voltage_noise", "error_time", "quick_time", "soc_floor", "resistance")

    voltage_noise: float = 1e-3
    model_error: float | None = None
    load_error: float | None = None
    error_time: float | None = None
    quick_time: float = 5.0
    soc_floor: float = 0.003
    initial: Mapping[str, Any] = field(default_factory=dict)
    drift: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        names, checked = [each.name for each in fields(cls)], {}
        for name, value in settings.items():
            if name not in names:
                raise unknown("setting", name, ["joint", "robust", *names])
            if name in ("initial", "drift") and not isinstance(value, Mapping):
                raise InputError(f"{name} gives deviations by name, such as {{'soc': 0.1}}, not {value!r:.80}.")
            if isinstance(value, Mapping) and name in ("initial", "drift"):
                checked[name] = dict(value)
            elif value is not None:
                checked[name] = positive(name, value) if name.endswith("time") else number(name, value, 0)
        return cls(**checked)

    def errors(self, model: Model) -> tuple[float, float, float]:
        """The parts of the model's error: a multiple of the fit's map, a share of the overpotential, and V."""
        fitted = self.model_error is None and getattr(model, "quality", None) is not None
        lacking = not getattr(model, "has_electrolyte", True)
        share = (0.6 if lacking else T["load"]) if self.load_error is None else self.load_error
        constant = (T["floor"] if fitted else UNFITTED_ERROR) if self.model_error is None else self.model_error
        return fitted * T["fit"], share, constant

    def blocks(self, model: Model, joint: tuple[str, ...], direction: Array) -> dict[str, Any]:
        """These numbers as a filter's memory holds them.

        A circuit's covariance is over all its states. Any other model's is over the SOC and the joint states, each
        with a shape that says how all states move with it.
        """
        extras = [name for name in joint if name != LITHIUM]
        if isinstance(model, ECM):
            sizes = {name: span.stop - span.start for name, span in model.dae.slices.items()}
            shapes = np.eye(direction.size + len(extras))
        else:
            columns = {"soc": direction} | ({LITHIUM: _lithium_shape(model, direction)} if LITHIUM in joint else {})
            sizes, shapes = dict.fromkeys(columns, 1), np.eye(direction.size + len(extras))[:, direction.size :]
            shapes = np.hstack([np.pad(np.transpose(list(columns.values())), ((0, len(extras)), (0, 0))), shapes])
        sizes |= dict.fromkeys(extras, 1)
        initial, drift = (_deviations(model, sizes, given, k) for k, given in enumerate((self.initial, self.drift)))
        return {
            "root": (shapes * initial).ravel("F"),
            "drift": drift,
            "shapes": () if isinstance(model, ECM) else shapes.ravel("F"),
            "voltage_noise": self.voltage_noise,
            "error_time": self.error_time or T["tau"],
            "tune": list(T.values()),
            "errors": self.errors(model),
            "quick_time": self.quick_time,
            "soc_floor": self.soc_floor,
            "resistance": float(model.value("r0", 0.5)) if isinstance(model, ECM) else 0.0,
        }


def _deviations(model: Any, sizes: dict[str, int], given: Mapping[str, Any], kind: int) -> Array:
    """One for each column of the covariance, in the units in which the filter holds it."""
    given = {f"{name}_scale" if f"{name}_scale" in sizes else name: value for name, value in given.items()}
    for name in given.keys() - (sizes.keys() - {ERROR}):
        raise unknown("state", name, [name for name in sizes if name != ERROR])
    deviations = []
    for name, size in sizes.items():
        unit = model.cell.balance.lithium if name == LITHIUM else abs(first_value(model, name))
        if name in given:
            values = [number(f"The deviation of {name}", each, 0) / (unit or 1) for each in np.ravel(given[name])]
            if len(values) not in (1, size):
                raise InputError(f"{name} has {size} states, but {len(values)} deviations are given.")
            deviations += values * (size // len(values))
        elif name in model.parameters and not unit:
            if kind == 0:
                raise InputError(f"{name} starts from 0. Say how far off that may be, in initial={{{name!r}: ...}}.")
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
