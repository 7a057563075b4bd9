"""What a cell can still give and take: state of power, and state of energy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.errors import InputError
from celltruth.core.units import number, positive
from celltruth.data.columns import column
from celltruth.data.profile import Profile
from celltruth.lab.run import Run
from celltruth.lab.simulate import perform_all, plan
from celltruth.lab.start import check_model
from celltruth.lab.state import State
from celltruth.lab.step import Limit, Step
from celltruth.model import Model

MAX_C_RATE = 1000.0  # where no current limit is given
_ROWS = 21  # over the horizon, at which the limits are checked
_SECTIONS, _ROUNDS = 8, 7  # Each round tries as many currents side by side.


@dataclass(frozen=True)
class PowerLimit:
    """The largest steady current in one direction, in A, and the least power during it, in W. Both are sizes.

    ``cause`` is what forbids more: ``current``, ``voltage``, ``soc``, or a physical limit of the model.
    """

    power: float
    current: float
    cause: str


@dataclass(frozen=True)
class StateOfPower:
    discharge: PowerLimit
    charge: PowerLimit


def state_of_power(
    model: Model,
    horizon: float = 10.0,
    *,
    soc: float | None = None,
    temperature: float | None = None,
    state: State | Mapping[str, Any] | None = None,
    voltage_limits: tuple[float, float] | None = None,
    discharge_current: float | None = None,
    charge_current: float | None = None,
) -> StateOfPower:
    """The power that the cell can hold for ``horizon`` s within the limits, and with its SOC between 0 and 1.

    Args:
        soc, temperature, state: Where it starts, as in ``simulate``. The state may also be a filter's ``unknowns``,
            with the ``temperature``.
        voltage_limits: The lowest and highest, in V. By default the model's cut-offs.
        discharge_current, charge_current: The largest allowed, in A; both are positive.

    Raises:
        InputError: An argument cannot be used.
    """
    limits = check_model(model).cut_offs if voltage_limits is None else voltage_limits
    if np.shape(limits) != (2,) or number("voltage_limits", limits[0]) >= number(
        "voltage_limits", limits[1]
    ):
        raise InputError(f"voltage_limits must be a low and a high voltage, not {limits!r:.80}.")
    time, start = (
        np.linspace(0, positive("horizon", horizon), _ROWS),
        _start(model, soc, temperature, state),
    )

    def holds(currents: Any) -> list[Run]:
        return perform_all(
            [
                plan(model, Profile(time, np.full(_ROWS, each)), limits=False, **start)
                for each in currents
            ]
        )

    def largest(name: str, allowed: float | None, sign: int, voltage: float) -> PowerLimit:
        low, high = (
            0.0,
            MAX_C_RATE * model.nominal_capacity if allowed is None else number(name, allowed, 0),
        )
        found = PowerLimit(0.0, 0.0, "current")
        for _ in range(_ROUNDS):
            currents = np.linspace(low, high, _SECTIONS + 1)[1:]
            for current, run in zip(currents.tolist(), holds(sign * currents), strict=True):
                if cause := _broken(run, sign, voltage):
                    found, high = replace(found, cause=cause), current
                    break
                found, low = (
                    replace(found, power=current * float(run["voltage"].min()), current=current),
                    current,
                )
            if low == high:
                break
        return found

    return StateOfPower(
        largest("discharge_current", discharge_current, 1, limits[0]),
        largest("charge_current", charge_current, -1, limits[1]),
    )


def _start(
    model: Model, soc: float | None, temperature: float | None, state: Any
) -> dict[str, Any]:
    if isinstance(state, Mapping):
        (rest,) = perform_all(
            [plan(model, Profile([0, 1], [0, 0]), soc=0.5, temperature=temperature, limits=False)]
        )
        estimated = {
            name: column(f"state[{name!r}]", np.ravel(values)) for name, values in state.items()
        }
        state, temperature = (
            replace(rest.state, unknowns={**rest.state.unknowns, **estimated}),
            None,
        )
    return {"soc": soc, "temperature": temperature, "state": state}


def _broken(run: Run, sign: int, voltage: float) -> str:
    """The limit that a discharge (sign 1) or a charge (-1) passes, if any."""
    if (sign * (run["voltage"] - voltage) < 0).any():
        return "voltage"
    return "soc" if sign * (run["soc"][-1] - 0.5) < -0.5 else "" if run.completed else run.ending


def state_of_energy(model: Model, soc: ArrayLike) -> Any:
    """The share of the full cell's energy that is left at each ``soc``: the area under the OCV."""
    grid = np.linspace(0, 1, 2001)
    areas = np.r_[0, np.cumsum(check_model(model).ocv((grid[1:] + grid[:-1]) / 2))]
    socs = column("soc", np.ravel(soc), missing=True)
    if (socs > 2).any():
        raise InputError(f"soc is a fraction from 0 to 1, not {np.nanmax(socs):g}.")
    return np.interp(socs, grid, areas / areas[-1]).reshape(np.shape(soc))[()]


def available_energy(
    model: Model,
    current: float,
    *,
    soc: float | None = None,
    temperature: float | None = None,
    state: State | Mapping[str, Any] | None = None,
) -> float:
    """The Wh that a steady discharge of ``current`` A delivers, down to the lower cut-off or to SOC 0."""
    step = Step("current", positive("current", current), until=(Limit("soc", 0.0, "below"),))
    period = 3600 * check_model(model).capacity / current / 2000
    (run,) = perform_all(
        [plan(model, step, period=period, **_start(model, soc, temperature, state))]
    )
    return float(np.trapezoid(run["voltage"], run["discharged"]))
