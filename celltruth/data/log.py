"""What sensors recorded, on a cycler or in a simulation."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from typing import Any, Self

from celltruth.core.arrays import Array
from celltruth.core.errors import unknown
from celltruth.core.files import PathLike
from celltruth.data.columns import column, forward_rows, refuse_celsius
from celltruth.data.write import to_bdf, write_bdf

MEASURED = ("time", "current", "voltage", "temperature", "ambient", "counter")


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """Measurements over time. NaN means missing, and a column that was not measured is None.

    Attributes:
        time: s, never decreasing.
        current: A, positive on discharge, during the interval that ends in its row.
        voltage: V.
        temperature: Of the cell, in K.
        ambient: K.
        counter: The tester's own count of net discharge, in Ah.
        truth: True columns by name, where the log is labelled for training.
        name: Where the log came from.
        notes: What a reader had to assume.
    """

    time: Any
    current: Any
    voltage: Any
    temperature: Any = None
    ambient: Any = None
    counter: Any = None
    _: KW_ONLY
    truth: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    notes: tuple[str, ...] = ()
    drop_backward: InitVar[bool] = False

    def __post_init__(self, drop_backward: bool) -> None:
        time = column("time", self.time)
        keep = forward_rows(time, drop_backward)
        for name in MEASURED:
            values = getattr(self, name)
            if values is not None or name in ("current", "voltage"):
                object.__setattr__(self, name, column(name, values, time.size, missing=True)[keep])
        for name in "temperature", "ambient":
            refuse_celsius(name, getattr(self, name))
        truth = {
            name: column(name, values, time.size, missing=True)[keep]
            for name, values in self.truth.items()
        }
        object.__setattr__(self, "truth", truth)

    @property
    def columns(self) -> dict[str, Array]:
        """The measured columns that are present, then the true ones that have no measured namesake."""
        measured = {
            name: values for name in MEASURED if (values := getattr(self, name)) is not None
        }
        return measured | {
            name: values for name, values in self.truth.items() if name not in measured
        }

    def rows(self, selection: Any) -> Self:
        """The rows that a slice, a mask or a list of indices selects."""
        measured = {
            name: values[selection] for name, values in self.columns.items() if name in MEASURED
        }
        return replace(
            self, **measured, truth={name: values[selection] for name, values in self.truth.items()}
        )

    def save(self, path: PathLike) -> None:
        """Write the log in the Battery Data Format, as CSV (.csv, .bdf, .gz) or Parquet (.parquet)."""
        write_bdf(path, self._labelled())

    def plot(self, *names: str) -> Any:
        """A matplotlib figure of the named columns over time; by default the measured ones."""
        from celltruth.data.time_plots import plot_columns

        return plot_columns(
            self, names or tuple(name for name in MEASURED[1:] if getattr(self, name) is not None)
        )

    def to_dataframe(self, *, bdf: bool = False) -> Any:
        """A pandas table in our names, units and signs, or with ``bdf`` in BDF's. True columns start with ``true``."""
        import pandas as pd

        return pd.DataFrame(to_bdf(self._labelled()) if bdf else self._labelled())

    def _labelled(self) -> dict[str, Array]:
        measured = {
            name: values for name in MEASURED if (values := getattr(self, name)) is not None
        }
        return measured | {f"true_{name}": values for name, values in self.truth.items()}

    def __getitem__(self, name: str) -> Array:
        if name not in (columns := self.columns):
            raise unknown("column", name, columns)
        return columns[name]

    def __len__(self) -> int:
        return self.time.size

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return f"Log({name}{len(self)} rows, {self.time[-1] - self.time[0]:g} s: {', '.join(self.columns)})"
