"""Estimators of other shapes as observers: McMaster's function, and one that maps a whole log."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.units import ROOM_TEMPERATURE, ZERO_CELSIUS, number, positive
from celltruth.data.log import Log
from celltruth.observers.contract import Known

MAX_CALLS = 1_000_000  # of McMaster's function in one step
SAME = 1e-5  # of SOC; single precision may round differently for logs of different lengths
_CUTS = (0.13, 0.37, 0.61, 0.89)  # shares of a log that are tried alone


class _Adapter:
    """An observer that also stands for its class: called with ``known``, it gives a new one of its kind."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise InputError(f"{type(self).__name__} wraps a function, not {function!r:.80}.")
        self.function, self.known = function, None
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        self.__module__ = (
            getattr(function, "__module__", None) or __name__
        )  # The bench sends that module by value.
        self.reset(0.5)

    def reset(self, soc: float) -> None:
        self.soc = soc

    def __call__(self, known: Known) -> Self:
        vars(fresh := copy.copy(self)).update(known=known)
        fresh.reset(0.5)
        return fresh

    def _parameters(self) -> Mapping[str, inspect.Parameter]:
        try:
            return inspect.signature(self.function).parameters
        except (TypeError, ValueError):
            return {}


class McMaster(_Adapter):
    """A function ``Model(X, z) -> (soc, z)``, as in McMaster's blind benchmark.

    ``X`` is the current in A, positive on charge, the voltage in V and the temperature in °C. ``z`` starts as its
    default, or None. The function is told no time, so it is called for the first row and then once every ``period``
    s, with the mean current. The last good value stands in for one that is missing.
    """

    def __init__(self, function: Callable[..., Any], period: float = 1.0) -> None:
        self.period = positive("period", period)
        super().__init__(function)

    def reset(self, soc: float) -> None:
        super().reset(soc)
        defaults = [each.default for each in self._parameters().values()][1:2]
        self._z = copy.deepcopy(
            next((z for z in defaults if z is not inspect.Parameter.empty), None)
        )
        self._held, self._started = [0.0, math.nan, ROOM_TEMPERATURE], False
        self._time = self._charge = 0.0  # since the last call

    def step(
        self, dt: float, current: float, voltage: float, temperature: float
    ) -> dict[str, float]:
        dt = number("dt", dt, 0, MAX_CALLS * self.period)
        pairs = zip((current, voltage, temperature), self._held, strict=True)
        self._held = current, _, _ = [
            old if new is None or math.isnan(new) else new for new, old in pairs
        ]
        if not self._started and not dt:
            self._call(current)
        while dt >= (part := self.period - self._time) - 1e-4 * self.period:
            self._call((self._charge + current * part) / self.period)
            dt, self._time, self._charge = dt - part, 0.0, 0.0
        self._time, self._charge = self._time + dt, self._charge + current * dt
        return {"soc": self.soc}

    def _call(self, current: float) -> None:
        _, voltage, temperature = self._held
        if not math.isnan(voltage):
            result = self.function(
                np.array([-current, voltage, temperature - ZERO_CELSIUS]), self._z
            )
            if not isinstance(result, tuple | list) or len(result) != 2 or np.size(result[0]) != 1:
                raise InputError(
                    f"{self.__name__} returned {result!r:.80}. It must return (soc, z)."
                )
            self.soc, self._z, self._started = (
                np.asarray(result[0], dtype=float).item(),
                result[1],
                True,
            )


class WholeLog(_Adapter):
    """A function from a ``Log`` to the SOC in each row, or to a mapping of such columns.

    It also gets ``soc``, the first guess, and ``known`` where it has arguments of those names. On its first log it is
    tried on parts too, and refused if it looks ahead. ``step`` maps all samples so far again, which is slow.
    """

    _trusted = False

    def reset(self, soc: float) -> None:
        super().reset(soc)
        self._rows: list[tuple[float, ...]] = []

    def step(
        self, dt: float, current: float, voltage: float, temperature: float
    ) -> dict[str, float]:
        self._rows.append(
            (dt + (self._rows[-1][0] if self._rows else 0), current, voltage, temperature)
        )
        columns = self.columns(Log(*np.array(self._rows, dtype=float).T))
        return {name: float(values[-1]) for name, values in columns.items()}

    def run_log(self, log: Log) -> dict[str, Array]:
        if not self._trusted and (fault := looks_ahead(self.columns, log)):
            raise InputError(f"{self.__name__}: {fault}")
        self._trusted |= len(log) > 100
        return self.columns(log)

    def columns(self, log: Log) -> dict[str, Array]:
        """What the function gives, unchecked for looking ahead. It sees neither the truth nor the tester's counter."""
        extras = {
            name: getattr(self, name) for name in ("soc", "known") if name in self._parameters()
        }
        result = self.function(replace(log, counter=None, truth={}, name="", notes=()), **extras)
        try:
            named = (
                dict(result)
                if isinstance(result, Mapping) or hasattr(result, "columns")
                else {"soc": result}
            )
            return {
                name: np.array(named[name], dtype=float).reshape(len(log))
                for name in ("soc", *named)
            }
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{self.__name__} returned {result!r:.80}. Return one SOC for each of the log's {len(log)} rows, "
                "or a mapping of such columns with 'soc'."
            ) from None


def looks_ahead(mapped: Callable[[Log], Mapping[str, Array]], log: Log) -> str:
    """What is wrong if the SOC of a row changes when later rows are cut off or altered; otherwise nothing."""

    def first_change(other: Log, rows: int) -> list[int]:
        same = np.isclose(
            mapped(other)["soc"][:rows], whole[:rows], rtol=0, atol=SAME, equal_nan=True
        )
        return np.flatnonzero(~same)[:1].tolist()

    whole, index = np.array(mapped(log)["soc"]), np.arange(len(log))
    cuts = [math.ceil(share * len(log)) for share in _CUTS]
    # A cut may keep the log's extremes, so one trial also gives it new ones.
    altered: dict[str, Any] = {}
    for name in "current", "voltage":
        extremes = np.where(
            index % 2, np.fmax.reduce(log[name]) + 0.01, np.fmin.reduce(log[name]) - 0.01
        )
        altered[name] = np.where(index < cuts[-1], log[name], extremes)
    for other, rows in [
        *((log.rows(slice(rows)), rows) for rows in cuts),
        (replace(log, **altered), cuts[-1]),
    ]:
        for row in first_change(other, rows):
            if first_change(log, len(log)):
                return "It gives another SOC for the same log. Seed what is random, and keep no state between logs."
            return (
                f"It looks ahead: the SOC of row {row} depends on the rows from {rows} on. Use no centred window, "
                "backward pass or interpolation, and scale by nothing that is taken over the whole log."
            )
    return ""
