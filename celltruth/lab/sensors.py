"""Imperfect sensors, which turn a run's truth into a log."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import FileError, InputError, unknown
from celltruth.core.files import PathLike
from celltruth.core.randomness import stream
from celltruth.core.toml_file import read_toml
from celltruth.core.units import ZERO_CELSIUS, fraction, number, quantity
from celltruth.data.log import Log
from celltruth.lab.words import amperes

_CHANNELS = ("current", "voltage", "temperature")
_SHARES = ("late", "stuck", "dropped")
_STREAMS = ("noise", *_SHARES)  # A seed's results depend on these orders: add only at the end.
_OTHER_WORDS = {
    "offset": "bias",
    "quantisation": "resolution",
    "quantization": "resolution",
    "gain": "gain_error",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Sensors:
    """The errors of the current (A), voltage (V) and temperature (K) sensors. By default there are none.

    A channel reads ``(1 + gain_error) * truth + bias + drift * hours + noise``, rounded to its ``resolution``.
    ``noise`` is the standard deviation of white Gaussian noise. Temperature is scaled and rounded in Celsius.

    Attributes:
        voltage_delay: s by which the voltage lags behind the other channels.
        late: The share of samples that give the reading of the row before.
        stuck: The share of samples that repeat the last good one, in spells of ``stuck_samples`` rows.
        dropped: The share of samples that are NaN. These three strike each channel on its own.
    """

    current_noise: float = 0.0
    current_bias: float = 0.0
    current_gain_error: float = 0.0
    current_drift: float = 0.0
    current_resolution: float = 0.0
    voltage_noise: float = 0.0
    voltage_bias: float = 0.0
    voltage_gain_error: float = 0.0
    voltage_drift: float = 0.0
    voltage_resolution: float = 0.0
    temperature_noise: float = 0.0
    temperature_bias: float = 0.0
    temperature_gain_error: float = 0.0
    temperature_drift: float = 0.0
    temperature_resolution: float = 0.0
    voltage_delay: float = 0.0
    late: float = 0.0
    stuck: float = 0.0
    stuck_samples: int = 30
    dropped: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, _checked(name, value))

    @classmethod
    def load(cls, source: PathLike | Mapping[str, Any], *, capacity: float | None = None) -> Self:
        """Read a TOML file or a mapping, whose values may carry units: ``1mV``, ``2%``, ``5 mA/h``.

        Currents may be C-rates, such as ``C/50``, of ``capacity`` in Ah. ``noise`` in a table ``voltage`` is
        ``voltage_noise``.
        """
        if not isinstance(source, Mapping):
            if not (settings := read_toml(source)):
                raise FileError(
                    f'{source} sets nothing. Add a line such as: voltage_noise = "1 mV"'
                )
            try:
                return cls.load(settings, capacity=capacity)
            except InputError as error:
                raise FileError(f"{source}: {error}") from None
        values: dict[str, Any] = {}
        for key, entry in source.items():
            prefix, table = (f"{key}_", entry) if isinstance(entry, Mapping) else ("", {key: entry})
            for word, value in table.items():
                name = f"{word}" if key == "sensors" else f"{prefix}{word}"
                if name in values:
                    raise InputError(f"{name} is given twice. Keep one.")
                values[name] = _read(name, value, capacity)
        return cls(**values)

    def measure(self, run: Any, seed: int = 0, *, truth: bool = False) -> Log:
        """What these sensors record of ``run``; with ``truth``, its true columns go along as ``Log.truth``.

        Each fault of each channel has its own random stream, so changing one leaves the others as they were.
        """
        if not isinstance(columns := getattr(run, "columns", None), Mapping):
            raise InputError(f"Sensors measure one Run or Log, not a {type(run).__name__}.")
        time = columns["time"]
        readings = [
            self._record(name, time, columns[name], seed) if name in columns else None
            for name in _CHANNELS
        ]
        current, voltage, temperature = readings
        labels = (
            {name: values for name, values in columns.items() if np.ndim(values) == 1}
            if truth
            else {}
        )
        return Log(
            time, current, voltage, temperature, ambient=columns.get("ambient"), truth=labels
        )

    def _record(self, channel: str, time: Array, true: Array, seed: int) -> Array:
        noise, bias, gain_error, drift, resolution = (
            getattr(self, f"{channel}_{fault}")
            for fault in ("noise", "bias", "gain_error", "drift", "resolution")
        )

        def random(fault: str) -> np.random.Generator:
            return stream(seed, "sensors", _CHANNELS.index(channel), _STREAMS.index(fault))

        if channel == "voltage" and self.voltage_delay:
            true = np.interp(time - self.voltage_delay, time, true)
        zero, rows = ZERO_CELSIUS if channel == "temperature" else 0.0, np.arange(time.size)
        reading = true + gain_error * (true - zero) + bias + drift / 3600 * (time - time[0])
        if noise:
            reading += noise * random("noise").standard_normal(time.size)
        if resolution:
            reading = zero + resolution * np.round((reading - zero) / resolution)
        if self.late:
            reading = reading[np.maximum(rows - (random("late").random(time.size) < self.late), 0)]
        if self.stuck:
            # Spells may overlap, so a row is free only if none began in the rows that could reach it.
            begins = random("stuck").random(time.size) >= (1 - self.stuck) ** (
                1 / self.stuck_samples
            )
            free = rows >= np.maximum.accumulate(np.where(begins, rows + self.stuck_samples, 0))
            reading = reading[np.maximum.accumulate(np.where(free, rows, 0))]
        if self.dropped:
            reading[random("dropped").random(time.size) < self.dropped] = np.nan
        return reading

    def __repr__(self) -> str:
        changed = (
            field.name for field in fields(self) if getattr(self, field.name) != field.default
        )
        return f"Sensors({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"


def _checked(name: str, value: Any) -> float:
    if name in _SHARES:
        return fraction(name, value)
    if name == "stuck_samples":
        if not number(name, value, 1, 1e9).is_integer():
            raise InputError(f"stuck_samples must be a whole number, not {value}.")
        return int(value)
    if name.endswith("gain_error"):
        if abs(error := number(name, value)) >= 1:
            raise InputError(
                f"{name} is a fraction between -1 and 1, not {error:g}. A reading 1% high is 0.01."
            )
        return error
    return number(name, value) if name.endswith(("bias", "drift")) else number(name, value, low=0)


def _read(name: str, value: Any, capacity: float | None) -> float:
    """One setting, with its unit, as a number."""
    channel, _, fault = name.partition("_")
    if channel in _CHANNELS and fault in _OTHER_WORDS:
        raise InputError(
            f"Unknown sensor setting {name!r}. Did you mean '{channel}_{_OTHER_WORDS[fault]}'?"
        )
    if name not in (names := [field.name for field in fields(Sensors)]):
        raise unknown("sensor setting", name, names)
    if fault == "drift" and isinstance(value, str):
        value = value.strip().removesuffix("/h")
    if channel not in _CHANNELS or fault == "gain_error":
        return quantity(name, value, "")
    if channel == "current":
        return amperes(name, value, capacity)
    return quantity(
        name,
        value,
        "s" if fault == "delay" else "V" if channel == "voltage" else "K",
        difference=True,
    )
