"""A load that is given sample by sample."""

from dataclasses import KW_ONLY, InitVar, dataclass
from typing import TYPE_CHECKING, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.data.columns import RowSelection, column, forward_rows, temperature_column

Interpolation = Literal["hold", "linear"]

_CONTROLS = ("current", "power", "voltage")
_MAX_REPEATED_ROWS = 100_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """A load over time, given as exactly one of current, power and voltage.

    Each column may be given as any sequence of numbers, and is copied to an array.

    Args:
        time: Time in s. It never decreases.
        current: Current in A. Discharge is positive.
        power: Power in W. Discharge is positive.
        voltage: Terminal voltage in V.
        ambient: Temperature of the surroundings in K, as one number or one for each row.
        interpolation: With "hold", row k holds during the interval that ends at ``time[k]``, so
            row 0 moves no charge. With "linear", the load runs in straight lines between rows.
        notes: What had to be assumed in reading the profile from its file.
        drop_backward: Whether to drop the rows in which time goes backwards.

    Raises:
        InputError: A column is empty, of another length or not finite, or time goes backwards.
    """

    time: Array
    current: Array | None = None
    _: KW_ONLY
    power: Array | None = None
    voltage: Array | None = None
    ambient: Array | None = None
    interpolation: Interpolation = "hold"
    # The notes are kept, but are no field, because the fields go into a data set's fingerprint.
    if TYPE_CHECKING:
        notes: tuple[str, ...] = ()
    else:
        notes: InitVar[tuple[str, ...]] = ()
    drop_backward: InitVar[bool] = False

    if TYPE_CHECKING:
        # The fields hold arrays, but the constructor takes any sequence of numbers.
        def __init__(
            self,
            time: ArrayLike,
            current: ArrayLike | None = None,
            *,
            power: ArrayLike | None = None,
            voltage: ArrayLike | None = None,
            ambient: ArrayLike | None = None,
            interpolation: Interpolation = "hold",
            notes: tuple[str, ...] = (),
            drop_backward: bool = False,
        ) -> None: ...

    else:

        def __post_init__(self, notes: tuple[str, ...], drop_backward: bool) -> None:
            object.__setattr__(self, "notes", tuple(notes))
            self._check_columns(drop_backward)

    def _check_columns(self, drop_backward: bool) -> None:
        given = [name for name in _CONTROLS if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError("A profile needs exactly one of current, power and voltage.")
        if self.interpolation not in get_args(Interpolation):
            raise unknown("interpolation", self.interpolation, get_args(Interpolation))

        time = column("time", self.time)
        columns = {"time": time, self.control: column(self.control, self.load, time.size)}
        if self.ambient is not None:
            columns["ambient"] = temperature_column("ambient", self.ambient, time.size)
        keep = forward_rows(time, drop_backward)
        for name, values in columns.items():
            object.__setattr__(self, name, values[keep])

    @classmethod
    def from_steps(
        cls,
        durations: ArrayLike,
        currents: ArrayLike | None = None,
        *,
        powers: ArrayLike | None = None,
    ) -> Self:
        """Return the profile of a table of constant steps. It starts at time 0.

        Args:
            durations: Duration of each step, in s.
            currents: Current of each step, in A. Discharge is positive.
            powers: Power of each step, in W, in place of the currents.

        Raises:
            InputError: A duration is negative, or the columns do not match.
        """
        durations = column("durations", durations)
        if (durations < 0).any():
            raise InputError(f"durations is negative in row {np.argmax(durations < 0)}.")

        if currents is not None:
            currents = _after_a_zero(column("currents", currents, durations.size))
        if powers is not None:
            powers = _after_a_zero(column("powers", powers, durations.size))
        return cls(_after_a_zero(np.cumsum(durations)), currents, power=powers)

    @property
    def control(self) -> str:
        """The name of the quantity that is prescribed: current, power or voltage."""
        return next(name for name in _CONTROLS if getattr(self, name) is not None)

    @property
    def load(self) -> Array:
        """The column of the prescribed quantity, in A, W or V."""
        return getattr(self, self.control)

    @property
    def duration(self) -> float:
        """The time from the first row to the last, in s."""
        return float(self.time[-1] - self.time[0])

    def scaled(self, factor: float) -> Self:
        """Return the same profile with a larger or smaller load.

        Args:
            factor: The number by which the load is multiplied.
        """
        return self._rebuilt(self.time, slice(None), factor)

    def repeated(self, times: int) -> Self:
        """Return the profile several times in a row. Row 0 is used once, since it spans no time.

        Args:
            times: How often the profile runs in all.

        Raises:
            InputError: ``times`` is not a whole number of at least 1, or the result would have
                over 100 million rows.
        """
        if not isinstance(times, int | np.integer) or times < 1:
            raise InputError(
                f"A profile repeats a whole number of times, at least once, not {times!r}."
            )
        if int(times) * (len(self) - 1) > _MAX_REPEATED_ROWS:
            raise InputError(
                f"{times:,} repeats would have over {_MAX_REPEATED_ROWS:,} rows, which is the "
                "limit. Give simulate a list of cycles in place of one long profile."
            )
        offsets = self.duration * np.arange(times)[:, None]
        time = np.concatenate([self.time[:1], (self.time[1:] + offsets).ravel()])
        rows = np.concatenate([[0], np.tile(np.arange(1, len(self)), times)])
        # Rounding could make time step back where two repeats meet.
        return self._rebuilt(np.maximum.accumulate(time), rows)

    def _rebuilt(self, time: Array, rows: RowSelection, factor: float = 1.0) -> Self:
        """Return a profile of some rows at new times, with the load multiplied by a factor."""
        columns = {self.control: factor * self.load[rows]}
        if self.ambient is not None:
            columns["ambient"] = self.ambient[rows]
        return type(self)(
            time, **columns, interpolation=self.interpolation, notes=self.notes, drop_backward=False
        )

    def __len__(self) -> int:
        return self.time.size

    def __repr__(self) -> str:
        span = f"{self.load.min():.4g} to {self.load.max():.4g}"
        return f"Profile({len(self)} rows, {self.duration:g} s, {self.control} from {span})"


def _after_a_zero(values: Array) -> Array:
    return np.concatenate([[0.0], values])
