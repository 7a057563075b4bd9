"""What a cell can still give and take: its state of power, and its state of energy.

SOC stands for the state of charge, and OCV for the open-circuit voltage.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, warn
from celltruth.core.units import SECONDS_PER_HOUR, number, positive
from celltruth.data.columns import column
from celltruth.data.profile import Profile
from celltruth.lab.cell_state import State
from celltruth.lab.experiment import plan
from celltruth.lab.initial_conditions import check_model
from celltruth.lab.protocol_step import Limit, Step
from celltruth.lab.run import Run
from celltruth.lab.runner import run_all
from celltruth.model import Model

# The state of a run or a plant, or a filter's estimate of the unknowns by name.
StateOrEstimate: TypeAlias = State | Mapping[str, ArrayLike]

# The search for the largest current stops at this C-rate, unless a current limit is given.
_HIGHEST_SEARCHED_C_RATE = 1000.0
# The search has this many rounds, and tries this many currents side by side in each.
_SEARCH_ROUNDS = 7
_CURRENTS_PER_ROUND = 8
# The limits are checked at this many times within the horizon.
_CHECKED_TIMES = 21
# An energy is integrated in this many steps from SOC 0 to 1.
_ENERGY_STEPS = 2000
# An SOC above this is taken for a percentage that was given by mistake.
_LARGEST_PLAUSIBLE_SOC = 2


@dataclass(frozen=True)
class PowerLimit:
    """The most that a cell can give, or take, throughout the horizon.

    Attributes:
        power: The least power while that current flows, in W. It is never negative.
        current: The largest constant current, in A. It is never negative.
        cause: What forbids more: ``current``, ``voltage``, ``soc``, or a physical limit of the
            model.
    """

    power: float
    current: float
    cause: str


@dataclass(frozen=True)
class StateOfPower:
    """The limits on discharge and on charge."""

    discharge: PowerLimit
    charge: PowerLimit


class _StartArguments(TypedDict):
    """Where a run starts, as arguments of ``plan``."""

    soc: float | None
    temperature: float | None
    state: State | None


def state_of_power(
    model: Model,
    horizon: float = 10.0,
    *,
    soc: float | None = None,
    temperature: float | None = None,
    state: StateOrEstimate | None = None,
    voltage_limits: tuple[float, float] | None = None,
    discharge_current: float | None = None,
    charge_current: float | None = None,
) -> StateOfPower:
    """Return the power that a cell can hold within its limits, with its SOC between 0 and 1.

    Args:
        model: Any model.
        horizon: The time for which the power must be held, in s.
        soc: The initial state of charge, from 0 to 1, of a cell at equilibrium. By default it is 1.
        temperature: The initial temperature, in K. By default it is the ambient temperature.
        state: The ``state`` of a run or a plant, in place of ``soc`` and ``temperature``. It may
            also be a filter's ``unknowns``, together with ``temperature``.
        voltage_limits: The lowest and the highest voltage, in V. By default they are the model's
            cut-offs.
        discharge_current: The largest allowed discharge current, in A.
        charge_current: The largest allowed charge current, in A. It is positive too.

    Returns:
        The limits ``discharge`` and ``charge``. Each has its ``power`` in W, its ``current`` in A
        and its ``cause``.

    Raises:
        InputError: An argument cannot be used.
    """
    check_model(model)
    search = _CurrentSearch(
        model=model,
        voltage_limits=_check_voltages(
            model.cut_offs if voltage_limits is None else voltage_limits
        ),
        time=np.linspace(0, positive("horizon", horizon), _CHECKED_TIMES),
        start=_start_arguments(model, soc, temperature, state),
    )
    discharge_limit = _current_limit("discharge_current", discharge_current, model)
    charge_limit = _current_limit("charge_current", charge_current, model)
    return StateOfPower(
        discharge=search.largest(discharge_limit, is_discharge=True),
        charge=search.largest(charge_limit, is_discharge=False),
    )


@dataclass(frozen=True, eq=False)
class _CurrentSearch:
    """The search for the largest constant current that breaks no limit at any of the times."""

    model: Model
    voltage_limits: tuple[float, float]
    time: Array
    start: _StartArguments

    def largest(self, allowed_current: float, is_discharge: bool) -> PowerLimit:
        """Narrow a bracket whose low end the cell can hold, and whose high end it may not."""
        low = 0.0
        high = allowed_current
        power = 0.0
        cause = "current"
        for _ in range(_SEARCH_ROUNDS):
            currents = np.linspace(low, high, _CURRENTS_PER_ROUND + 1)[1:]
            runs = self._hold(currents if is_discharge else -currents)
            for current, run in zip(currents.tolist(), runs, strict=True):
                broken_limit = self._broken_limit(run, is_discharge)
                if broken_limit is not None:
                    high = current
                    cause = broken_limit
                    break
                low = current
                power = current * float(run["voltage"].min())
            if low == high:
                break
        return PowerLimit(power, low, cause)

    def _hold(self, currents: Array) -> list[Run]:
        profiles = [Profile(self.time, np.full(self.time.size, current)) for current in currents]
        return run_all(plan(self.model, each, limits=False, **self.start) for each in profiles)

    def _broken_limit(self, run: Run, is_discharge: bool) -> str | None:
        lowest_voltage, highest_voltage = self.voltage_limits
        if is_discharge:
            breaks_voltage = (run["voltage"] < lowest_voltage).any()
            breaks_soc = run["soc"][-1] < 0
        else:
            breaks_voltage = (run["voltage"] > highest_voltage).any()
            breaks_soc = run["soc"][-1] > 1
        if breaks_voltage:
            return "voltage"
        if breaks_soc:
            return "soc"
        return None if run.completed else run.ending


def _check_voltages(limits: tuple[float, float]) -> tuple[float, float]:
    if np.shape(limits) == (2,):
        low = number("voltage_limits", limits[0])
        high = number("voltage_limits", limits[1])
        if low < high:
            return low, high
    raise InputError(f"voltage_limits must be a low and a high voltage, not {limits!r:.80}.")


def _current_limit(name: str, given: float | None, model: Model) -> float:
    if given is None:
        return _HIGHEST_SEARCHED_C_RATE * model.nominal_capacity
    return number(name, given, low=0)


def _start_arguments(
    model: Model, soc: float | None, temperature: float | None, state: StateOrEstimate | None
) -> _StartArguments:
    if not isinstance(state, Mapping):
        return {"soc": soc, "temperature": temperature, "state": state}

    # An estimate lacks the cycler's part of a state, so it is laid over that of a short rest.
    rest = Profile([0, 1], [0, 0])
    (run,) = run_all([plan(model, rest, soc=0.5, temperature=temperature, limits=False)])
    unknowns = dict(run.state.unknowns)
    for name, values in state.items():
        unknowns[name] = column(f"state[{name!r}]", np.ravel(values))
    return {"soc": soc, "temperature": None, "state": replace(run.state, unknowns=unknowns)}


def state_of_energy(model: Model, soc: ArrayLike) -> Array:
    """Return the fraction of the full cell's energy that is left: the area under the OCV curve.

    Args:
        model: Any model.
        soc: One state of charge or an array of them, from 0 to 1. NaN stands for a missing value.

    Returns:
        The fraction from 0 to 1, in the shape of ``soc``.

    Raises:
        InputError: An argument cannot be used.
    """
    edges = np.linspace(0, 1, _ENERGY_STEPS + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    areas = np.concatenate([[0], np.cumsum(check_model(model).ocv(middles))])

    socs = column("soc", np.ravel(soc), missing=True)
    if (socs > _LARGEST_PLAUSIBLE_SOC).any():
        raise InputError(f"soc is a fraction from 0 to 1, not {np.nanmax(socs):g}.")
    fractions = np.interp(socs, edges, areas / areas[-1])
    # The empty index turns an array without dimensions into a number.
    return fractions.reshape(np.shape(soc))[()]


def available_energy(
    model: Model,
    current: float,
    *,
    soc: float | None = None,
    temperature: float | None = None,
    state: StateOrEstimate | None = None,
) -> float:
    """Return the energy in Wh that a constant discharge delivers, to the lower cut-off or SOC 0.

    Args:
        model: Any model.
        current: The discharge current, in A.
        soc: The initial state of charge, from 0 to 1, of a cell at equilibrium. By default it is 1.
        temperature: The initial temperature, in K. By default it is the ambient temperature.
        state: The ``state`` of a run or a plant, in place of ``soc`` and ``temperature``. It may
            also be a filter's ``unknowns``, together with ``temperature``.

    Raises:
        InputError: An argument cannot be used.
    """
    current = positive("current", current)
    discharge = Step("current", current, until=(Limit("soc", 0.0, "below"),))
    seconds_from_full = SECONDS_PER_HOUR * check_model(model).capacity / current
    start = _start_arguments(model, soc, temperature, state)
    (run,) = run_all([plan(model, discharge, period=seconds_from_full / _ENERGY_STEPS, **start)])
    for caveat in run.caveats:
        warn(caveat)
    return float(np.trapezoid(run["voltage"], run["discharged"]))
