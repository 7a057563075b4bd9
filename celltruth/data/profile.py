"""A load that is given sample by sample."""

from dataclasses import KW_ONLY, InitVar, dataclass
from typing import Any, Literal, Self

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.data.columns import column, forward_rows, temperature_column

_LOADS = ("current", "power", "voltage")


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """Current in A, power in W or voltage in V, over time in s. Positive discharges.

    Row k holds during the interval that ends at ``time[k]``, so row 0 moves no charge. With
    ``interpolation="linear"`` the load runs in straight lines from row to row instead. ``ambient`` is in K.

    Raises:
        InputError: A column is empty, of another length or not finite, or time goes backwards.
    """

    time: Any
    current: Any = None
    _: KW_ONLY
    power: Any = None
    voltage: Any = None
    ambient: Any = None
    interpolation: Literal["hold", "linear"] = "hold"
    drop_backward: InitVar[bool] = False

    def __post_init__(self, drop_backward: bool) -> None:
        if sum(getattr(self, name) is not None for name in _LOADS) != 1:
            raise InputError("A profile needs exactly one of current, power and voltage.")
        if self.interpolation not in ("hold", "linear"):
            raise unknown("interpolation", self.interpolation, ["hold", "linear"])
        time = column("time", self.time)
        columns = {"time": time, self.control: column(self.control, self.load, time.size)}
        if self.ambient is not None:
            columns["ambient"] = temperature_column("ambient", self.ambient, time.size)
        keep = forward_rows(time, drop_backward)
        for name, values in columns.items():
            object.__setattr__(self, name, values[keep])

    @classmethod
    def from_steps(cls, durations: Any, currents: Any = None, *, powers: Any = None) -> Self:
        """A profile from a table of steps: durations in s, and currents in A or powers in W."""
        spans = column("durations", durations)
        if (spans < 0).any():
            raise InputError(f"durations is negative in row {np.argmax(spans < 0)}.")

        def rows(name: str, values: Any) -> Array | None:
            return (
                None
                if values is None
                else np.concatenate([[0.0], column(name, values, spans.size)])
            )

        time = np.concatenate([[0.0], np.cumsum(spans)])
        return cls(time, rows("currents", currents), power=rows("powers", powers))

    @property
    def control(self) -> str:
        """The quantity that is prescribed: current, power or voltage."""
        return next(name for name in _LOADS if getattr(self, name) is not None)

    @property
    def load(self) -> Array:
        """The prescribed quantity's column."""
        return getattr(self, self.control)

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    def scaled(self, factor: float) -> Self:
        """The same profile with its load multiplied by ``factor``."""
        return self._taken(self.time, slice(None), factor)

    def repeated(self, times: int) -> Self:
        """The profile ``times`` times in a row. Row 0 is used once, since it spans no time."""
        if not isinstance(times, int | np.integer) or times < 1:
            raise InputError(
                f"A profile repeats a whole number of times, at least once, not {times!r}."
            )
        later = (self.time[1:] + self.duration * np.arange(times)[:, None]).ravel()
        rows = np.concatenate([[0], np.tile(np.arange(1, len(self)), times)])
        return self._taken(np.maximum.accumulate(np.concatenate([self.time[:1], later])), rows)

    def _taken(self, time: Array, rows: Any, factor: float = 1.0) -> Self:
        ambient = None if self.ambient is None else self.ambient[rows]
        load: dict[str, Any] = {self.control: factor * self.load[rows]}
        return type(self)(time, **load, ambient=ambient, interpolation=self.interpolation)

    def __len__(self) -> int:
        return self.time.size

    def __repr__(self) -> str:
        span = f"{self.load.min():.4g} to {self.load.max():.4g}"
        return f"Profile({len(self)} rows, {self.duration:g} s, {self.control} from {span})"
