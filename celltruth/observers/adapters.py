"""Estimators of other shapes as observers: McMaster's function, and a function of a whole log."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.units import ROOM_TEMPERATURE, ZERO_CELSIUS, number, positive
from celltruth.data.log import Log
from celltruth.observers import doubts
from celltruth.observers.causality import causality_fault
from celltruth.observers.contract import Known
from celltruth.observers.stepping import Unchecked, parameters_of

# One step calls McMaster's function at most this many times.
_MAX_CALLS = 1_000_000
# A period is over when no more than this fraction of it is left, since times are rounded.
_PERIOD_TOLERANCE = 1e-4
# A function of a whole log is trusted once it has been causal on a log longer than this.
_CONVINCING_ROWS = 100


class _Adapter:
    """An observer that also stands for its class: called with ``known``, it gives a new one."""

    def __init__(self, function: Callable[..., Unchecked]) -> None:
        if not callable(function):
            raise InputError(f"{type(self).__name__} wraps a function, not {function!r:.80}.")
        self.function = function
        self.known: Known | None = None
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        # The bench sends this module to its worker processes by value.
        self.__module__ = getattr(function, "__module__", None) or __name__
        self.reset(0.5)

    def reset(self, soc: float) -> None:
        self.soc = soc

    def __call__(self, known: Known) -> Self:
        fresh = copy.copy(self)
        fresh.known = known
        fresh.reset(0.5)
        return fresh


class McMaster(_Adapter):
    """Wraps a function ``Model(X, z) -> (soc, z)``, as in McMaster's blind benchmark.

    The function is told no time. So it is called for the first row, and then once in every period
    with the mean current. The last good value stands in for one that is missing.

    Args:
        function: Its ``X`` holds the current in A, positive on charge, the voltage in V and the
            temperature in °C. Its ``z`` starts as that argument's default, or as None.
        period: The time between two calls, in s.

    Raises:
        InputError: ``function`` cannot be called, or ``period`` is not above zero.
    """

    def __init__(self, function: Callable[..., Unchecked], period: float = 1.0) -> None:
        self.period = positive("period", period)
        super().__init__(function)

    def reset(self, soc: float) -> None:
        """Start again. The state of charge ``soc`` is reported until the function's first call."""
        super().reset(soc)
        self._z = copy.deepcopy(self._default_z())
        self._has_started = False
        self._current = 0.0
        self._voltage = math.nan
        self._temperature = ROOM_TEMPERATURE
        # These two count from the last call, in s and in As.
        self._time = 0.0
        self._charge = 0.0

    def step(
        self, dt: float, current: float, voltage: float, temperature: float
    ) -> dict[str, float]:
        """Take one sample, and return the function's latest ``soc``. NaN means missing.

        Args:
            dt: The time since the sample before, in s.
            current: The mean current during that time, in A, positive on discharge.
            voltage: The terminal voltage, in V.
            temperature: The cell's temperature, in K.

        Raises:
            InputError: ``dt`` is out of range, or the function does not return ``(soc, z)``.
        """
        dt = number("dt", dt, 0, _MAX_CALLS * self.period)
        self._current = _unless_missing(current, self._current)
        self._voltage = _unless_missing(voltage, self._voltage)
        self._temperature = _unless_missing(temperature, self._temperature)
        if not self._has_started and dt == 0:
            self._call(self._current)

        while dt >= self.period - self._time - _PERIOD_TOLERANCE * self.period:
            rest_of_period = self.period - self._time
            self._call((self._charge + self._current * rest_of_period) / self.period)
            dt -= rest_of_period
            self._time = 0.0
            self._charge = 0.0
        self._time += dt
        self._charge += self._current * dt
        return {"soc": self.soc}

    def _default_z(self) -> object:
        parameters = list(parameters_of(self.function).values())
        if len(parameters) < 2 or parameters[1].default is inspect.Parameter.empty:
            return None
        return parameters[1].default

    def _call(self, mean_current: float) -> None:
        if math.isnan(self._voltage):
            return
        inputs = np.array([-mean_current, self._voltage, self._temperature - ZERO_CELSIUS])
        result = self.function(inputs, self._z)
        if not isinstance(result, tuple | list) or len(result) != 2 or np.size(result[0]) != 1:
            raise InputError(f"{self.__name__} returned {result!r:.80}. It must return (soc, z).")
        self.soc = np.asarray(result[0], dtype=float).item()
        self._z = result[1]
        self._has_started = True


class WholeLog(_Adapter):
    """Wraps a function from a ``Log`` to the state of charge (SOC) in each row.

    On its first log the function is also tried on parts, and is refused if it looks ahead.

    Args:
        function: It returns one SOC for each row, or a mapping of such columns with ``soc``. If it
            has arguments named ``soc`` and ``known``, it gets the first guess and the ``Known``.

    Raises:
        InputError: ``function`` cannot be called.
    """

    _is_trusted = False

    def reset(self, soc: float) -> None:
        """Start again from the guess ``soc``, a fraction from 0 to 1."""
        super().reset(soc)
        self._rows: list[tuple[float, ...]] = []

    def step(
        self, dt: float, current: float, voltage: float, temperature: float
    ) -> dict[str, float]:
        """Take one sample, and return the last row of the function's columns.

        This maps all samples so far again, which is slow.

        Args:
            dt: The time since the sample before, in s.
            current: The mean current during that time, in A, positive on discharge.
            voltage: The terminal voltage, in V.
            temperature: The cell's temperature, in K.
        """
        time_before = self._rows[-1][0] if self._rows else 0
        self._rows.append((time_before + dt, current, voltage, temperature))
        columns = self.columns(Log(*np.array(self._rows, dtype=float).T))
        return {name: float(values[-1]) for name, values in columns.items()}

    def run_log(self, log: Log) -> dict[str, Array]:
        """Return the function's columns for ``log``.

        Raises:
            InputError: The function looks ahead, or does not return one value for each row.
        """
        doubts.warn_about_log(self.known, log)
        if not self._is_trusted:
            fault = causality_fault(self.columns, log)
            if fault:
                raise InputError(f"{self.__name__}: {fault}")
            self._is_trusted = len(log) > _CONVINCING_ROWS
        columns = self.columns(log)
        doubts.warn_about_estimates(columns)
        return columns

    def columns(self, log: Log) -> dict[str, Array]:
        """Return the function's columns for ``log``, without checking whether it looks ahead.

        The function sees neither the truth nor the tester's counter.

        Raises:
            InputError: The function does not return one value for each row.
        """
        wanted = parameters_of(self.function)
        offered = {"soc": self.soc, "known": self.known}
        keywords = {name: value for name, value in offered.items() if name in wanted}
        measurements = replace(log, counter=None, truth={}, name="", notes=())
        with doubts.silenced():
            result = self.function(measurements, **keywords)
        try:
            has_names = isinstance(result, Mapping) or hasattr(result, "columns")
            named = dict(result) if has_names else {"soc": result}
            names = "soc", *named
            return {name: np.array(named[name], dtype=float).reshape(len(log)) for name in names}
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{self.__name__} returned {result!r:.80}. Return one SOC for each of the log's "
                f"{len(log)} rows, or a mapping of such columns with 'soc'."
            ) from None


def _unless_missing(value: float | None, last_good: float) -> float:
    return last_good if value is None or math.isnan(value) else value
