"""What sensors recorded, on a cycler or in a simulation."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array, IntArray
from celltruth.core.errors import kind_of, unknown, warn
from celltruth.core.files import PathLike
from celltruth.core.units import switch
from celltruth.data.columns import RowSelection, column, forward_rows, refuse_celsius
from celltruth.data.plausible import impossible_measurements, settled_in_log
from celltruth.data.reading_kinds import ReadingKind
from celltruth.data.saved_assumptions import flag_columns
from celltruth.data.write import to_bdf, write_bdf

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_REQUIRED = ("time", "current", "voltage")
MEASURED = (*_REQUIRED, "temperature", "ambient", "counter")


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """Measurements over time. NaN means missing, and a column that was not measured is None.

    Each column may be given as any sequence of numbers, and is copied to an array. A masked
    value becomes NaN. A voltage or temperature that no battery has gives a ``CelltruthWarning``.

    Args:
        time: Time in s. It never decreases.
        current: Mean current in A during the interval that ends in its row. Discharge is positive.
        voltage: Terminal voltage in V.
        temperature: Temperature of the cell in K.
        ambient: Temperature of the surroundings in K.
        counter: The tester's own count of net discharge, in Ah.
        truth: True columns by name, such as ``soc``, where the log is labelled for training.
        name: Where the log came from.
        notes: What had to be assumed in reading the log from its file.
        drop_backward: Whether to drop the rows in which time goes backwards.

    Raises:
        InputError: A column is empty, infinite or of another length, time is missing or goes
            backwards, or a temperature is in Celsius.
    """

    time: Array
    current: Array
    voltage: Array
    temperature: Array | None = None
    ambient: Array | None = None
    counter: Array | None = None
    _: KW_ONLY
    truth: Mapping[str, Array] = field(default_factory=dict)
    name: str = ""
    notes: tuple[str, ...] = ()
    drop_backward: InitVar[bool] = False

    if TYPE_CHECKING:
        # The fields hold arrays, but the constructor takes any sequence of numbers.
        def __init__(
            self,
            time: ArrayLike,
            current: ArrayLike,
            voltage: ArrayLike,
            temperature: ArrayLike | None = None,
            ambient: ArrayLike | None = None,
            counter: ArrayLike | None = None,
            *,
            truth: Mapping[str, ArrayLike] = ...,
            name: str = "",
            notes: tuple[str, ...] = (),
            drop_backward: bool = False,
        ) -> None: ...

    def __post_init__(self, drop_backward: bool) -> None:
        time = column("time", self.time)
        keep = forward_rows(time, drop_backward)
        for name in MEASURED:
            given = getattr(self, name)
            if given is not None or name in _REQUIRED:
                values = column(name, given, time.size, missing=True)
                object.__setattr__(self, name, values[keep])
        refuse_celsius("temperature", self.temperature)
        refuse_celsius("ambient", self.ambient)
        truth = {
            name: column(name, given, time.size, missing=True)[keep]
            for name, given in self.truth.items()
        }
        object.__setattr__(self, "truth", truth)

        has_been_told = ReadingKind.IMPOSSIBLE_VALUES in map(kind_of, self.notes)
        if not has_been_told:
            for text in impossible_measurements(self.voltage, self.temperature, self.ambient):
                warn(text)

    @property
    def columns(self) -> dict[str, Array]:
        """The measured columns by name, and then the true ones that were not also measured."""
        columns = self._measured()
        for name, values in self.truth.items():
            columns.setdefault(name, values)
        return columns

    def rows(self, selection: RowSelection) -> Self:
        """Return a log of some of the rows.

        Args:
            selection: A slice, a mask or a list of indices.

        Raises:
            InputError: No row is selected, or time would go backwards.
        """
        if isinstance(selection, np.ma.MaskedArray):
            # A comparison with a masked value selects nothing.
            is_mask = selection.dtype.kind == "b"
            selection = selection.filled(False) if is_mask else selection.compressed()
        columns = self.columns
        measured = {name: columns[name][selection] for name in MEASURED if name in columns}
        truth = {name: values[selection] for name, values in self.truth.items()}
        return type(self)(
            **measured, truth=truth, name=self.name, notes=self.notes, drop_backward=False
        )

    def save(self, path: PathLike) -> None:
        """Write the log in the Battery Data Format (BDF).

        A unit or a sign that was assumed in reading it is marked by a column of its own.

        Args:
            path: The file. Its ending chooses CSV (.csv, .bdf, .gz) or Parquet (.parquet).

        Raises:
            FileError: The ending is unknown, or the file cannot be written.
        """
        write_bdf(path, {**self._measured_and_true(), **assumption_flags(self)})

    def plot(self, *names: str) -> "Figure":
        """Return a matplotlib figure of columns over time.

        Args:
            names: The columns to draw, each in its own panel. By default, all measured ones.

        Raises:
            InputError: The log has no column of that name.
        """
        from celltruth.data.time_plots import plot_columns

        measured = tuple(name for name in self._measured() if name != "time")
        return plot_columns(self, names or measured)

    def to_dataframe(self, *, bdf: bool = False) -> "pd.DataFrame":
        """Return the log as a pandas table. The names of true columns start with ``true``.

        Args:
            bdf: Whether to use the labels, units and signs of the Battery Data Format, in place
                of celltruth's.
        """
        import pandas as pd

        columns = self._measured_and_true()
        return pd.DataFrame(to_bdf(columns) if switch("bdf", bdf) else columns)

    def _measured(self) -> dict[str, Array]:
        columns = {name: getattr(self, name) for name in MEASURED}
        return {name: values for name, values in columns.items() if values is not None}

    def _measured_and_true(self) -> dict[str, Array]:
        true_columns = {f"true_{name}": values for name, values in self.truth.items()}
        return self._measured() | true_columns

    def __getitem__(self, name: str) -> Array:
        columns = self.columns
        if name not in columns:
            raise unknown("column", name, columns)
        return columns[name]

    def __len__(self) -> int:
        return self.time.size

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        duration = self.time[-1] - self.time[0]
        return f"Log({name}{len(self)} rows, {duration:g} s: {', '.join(self.columns)})"


def assumption_flags(log: Log) -> dict[str, IntArray]:
    """Return the columns that mark, in a saved copy of a log, what its reader assumed."""
    settled = settled_in_log(log.voltage, log.temperature, log.ambient)
    return flag_columns(log.notes, len(log), settled)
