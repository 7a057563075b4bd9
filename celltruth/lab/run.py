"""The result of a simulation: the truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import unknown
from celltruth.core.files import PathLike
from celltruth.core.units import FARADAY, ZERO_CELSIUS
from celltruth.lab.state import State

# PyBaMM's names, as one of ours and a factor.
ALIASES = {
    "Time [s]": ("time", 1),
    "Time [h]": ("time", 1 / 3600),
    "Voltage [V]": ("voltage", 1),
    "Terminal voltage [V]": ("voltage", 1),
    "Current [A]": ("current", 1),
    "Discharge capacity [A.h]": ("discharged", 1),
    "Volume-averaged cell temperature [K]": ("temperature", 1),
    "Bulk open-circuit voltage [V]": ("ocv", 1),
    "Electrolyte concentration [mol.m-3]": ("salt_concentration", 1),
    "Total lithium in particles [mol]": ("lithium_inventory", 1),
    "Total lithium capacity in particles [A.h]": ("lithium_inventory", FARADAY / 3600),
}


@dataclass(frozen=True)
class StepRecord:
    """What became of one step of a protocol. Times are in s.

    ``cause`` names what had run out inside the cell, if that is why the voltage reached its limit.
    """

    text: str
    cycle: int
    start: float
    end: float
    ending: str
    cause: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Rows of true values, read by name: ``run["voltage"]``.

    Attributes:
        columns: One value for each row, by name.
        details: The profiles across the cell and in the particles, where they were asked for.
        steps: Each step that was begun, with why it ended.
        completed: Whether the protocol ran to its end, without a cut-off, a physical limit or a failure.
        caveats: Reasons to doubt the result.
        state: At the end, for continuing.
    """

    columns: Mapping[str, Array]
    details: Mapping[str, Array]
    steps: tuple[StepRecord, ...]
    completed: bool
    caveats: tuple[str, ...]
    state: State
    _cycles: Mapping[str, Array] | None = None

    @property
    def ending(self) -> str:
        """Why the last step ended."""
        return self.steps[-1].ending

    @property
    def cycles(self) -> Mapping[str, Array]:
        """A summary with one value for each cycle, by name."""
        return summarise_cycles(self.columns) if self._cycles is None else self._cycles

    def __getitem__(self, name: str) -> Array:
        ours, factor = ALIASES.get(name, (name, 1))
        for values in self.columns, self.details:
            if ours in values:
                return values[ours] if factor == 1 else factor * values[ours]
        error = unknown("output", name, [*self.columns, *self.details])
        if not self.details:
            error.args = (f"{error} Profiles across the cell need simulate(..., details=True).",)
        raise error

    def __contains__(self, name: str) -> bool:
        return name in self.columns or name in self.details

    def __len__(self) -> int:
        return len(self["time"])

    def to_dataframe(self) -> Any:
        """The columns as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(dict(self.columns))

    def save(self, path: PathLike) -> None:
        """Write the columns in the Battery Data Format, as CSV or Parquet by the file's ending."""
        from celltruth.data.write import write_bdf

        write_bdf(path, self.columns)

    def plot(self, *names: str) -> Any:
        """A matplotlib figure of the named columns over time; by default voltage, current, SOC and temperature."""
        from celltruth.data.time_plots import plot_columns

        return plot_columns(self, names or ("voltage", "current", "soc", "temperature"))

    def __repr__(self) -> str:
        time, soc, voltage, temperature = (
            self[name] for name in ("time", "soc", "voltage", "temperature")
        )
        last, celsius, out = (
            self.steps[-1],
            temperature - ZERO_CELSIUS,
            np.diff(self["discharged"][[0, -1]])[0],
        )
        why = f"{last.ending} ({last.cause})" if last.cause else last.ending
        lines = [
            f"Run of {len(self)} rows over {time[-1] - self.steps[0].start:.6g} s",
            f"  SOC          {soc[0]:.1%} to {soc[-1]:.1%}, {out:.4g} Ah out",
            f"  voltage      {voltage.min():.3f} to {voltage.max():.3f} V",
            f"  temperature  {celsius.min():.1f} to {celsius.max():.1f} °C",
            f"  {'ended' if self.completed else 'stopped':<11}  by {why} in step {len(self.steps)}: {last.text}",
        ]
        return "\n".join([*lines, *(f"  caveat       {caveat}" for caveat in self.caveats)])


def summarise_cycles(columns: Mapping[str, Array], before: float | None = None) -> dict[str, Array]:
    """Charge in and out in Ah, extremes, and the health at each cycle's end.

    ``before`` is the net discharge in the row before these, if there was one.
    """
    starts = np.flatnonzero(np.diff(columns["cycle"], prepend=-1))
    ends = np.append(starts[1:], len(columns["cycle"])) - 1
    moved = np.diff(
        columns["discharged"], prepend=columns["discharged"][0] if before is None else before
    )
    at_end = (
        "cycle",
        "time",
        "capacity",
        "soh",
        "lithium_inventory",
        "sei_thickness",
        "sei_lithium",
    )
    return {name: columns[name][ends] for name in at_end if name in columns} | {
        "discharge_capacity": np.add.reduceat(moved.clip(min=0), starts),
        "charge_capacity": np.add.reduceat((-moved).clip(min=0), starts),
        "lowest_voltage": np.minimum.reduceat(columns["voltage"], starts),
        "highest_voltage": np.maximum.reduceat(columns["voltage"], starts),
        "highest_temperature": np.maximum.reduceat(columns["temperature"], starts),
    }
