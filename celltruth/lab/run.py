"""The result of a simulation: the true values, free of any sensor's errors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import unknown, warn
from celltruth.core.files import PathLike
from celltruth.core.units import FARADAY, SECONDS_PER_HOUR, ZERO_CELSIUS
from celltruth.lab.cell_state import State
from celltruth.lab.endings import Ending

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Each of PyBaMM's names gives one of our columns, and a factor on it.
PYBAMM_NAMES = {
    "Time [s]": ("time", 1),
    "Time [h]": ("time", 1 / SECONDS_PER_HOUR),
    "Voltage [V]": ("voltage", 1),
    "Terminal voltage [V]": ("voltage", 1),
    "Current [A]": ("current", 1),
    "Discharge capacity [A.h]": ("discharged", 1),
    "Volume-averaged cell temperature [K]": ("temperature", 1),
    "Bulk open-circuit voltage [V]": ("ocv", 1),
    "Electrolyte concentration [mol.m-3]": ("salt_concentration", 1),
    "Total lithium in particles [mol]": ("lithium_inventory", 1),
    "Total lithium capacity in particles [A.h]": ("lithium_inventory", FARADAY / SECONDS_PER_HOUR),
}

# A run that was put together by hand has no model that could name its cycle outputs.
DEFAULT_CYCLE_OUTPUTS = ("capacity", "soh", "lithium_inventory", "sei_thickness", "sei_lithium")


@dataclass(frozen=True)
class StepRecord:
    """What happened in one step of a protocol.

    Attributes:
        text: The description of the step.
        cycle: The number of its cycle, from 0.
        start: The time at which it started, in s.
        end: The time at which it ended, in s.
        ending: Why it ended.
        cause: What had run out inside the cell, if that is why the voltage reached its limit.
        held_rows: The number of rows in which ``hold_at_cut_off`` reduced the load.
    """

    text: str
    cycle: int
    start: float
    end: float
    ending: Ending
    cause: str = ""
    held_rows: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Rows of true values, which ``simulate`` returns. Read them by name: ``run["voltage"]``.

    Attributes:
        columns: The outputs by name, each with one value for each row, in SI units and Ah.
        details: The profiles across the cell and inside the particles, if they were asked for.
        steps: A record of each step that was begun, with the reason why it ended.
        completed: Whether the protocol ran to its end. A cut-off, a physical limit of the model, a
            step's limit that is never reached, too many rows or a failure of the solver stop it.
        caveats: The reasons to doubt the result, as sentences.
        state: The state at the end, from which another run or a plant can continue.
    """

    columns: Mapping[str, Array]
    details: Mapping[str, Array]
    steps: tuple[StepRecord, ...]
    completed: bool
    caveats: tuple[str, ...]
    state: State
    # This is the summary of the cycles, if their rows were dropped. Otherwise the summary is made
    # on request, and this names the outputs whose values it keeps at the end of each cycle.
    _cycles: Mapping[str, Array] | tuple[str, ...] | None = None
    # These are the warnings that reading an output gives, by its name.
    _column_caveats: Mapping[str, str] | None = None

    @property
    def ending(self) -> Ending:
        """The reason why the last step ended, such as ``"time"`` or ``"lower cut-off"``."""
        return self.steps[-1].ending

    @property
    def cycles(self) -> Mapping[str, Array]:
        """A summary by name, with one value for each cycle."""
        if isinstance(self._cycles, Mapping):
            return self._cycles
        outputs = DEFAULT_CYCLE_OUTPUTS if self._cycles is None else self._cycles
        return summarise_cycles(self.columns, outputs)

    def __getitem__(self, name: str) -> Array:
        our_name, factor = PYBAMM_NAMES.get(name, (name, 1))
        if self._column_caveats and our_name in self._column_caveats:
            warn(self._column_caveats[our_name])
        for outputs in self.columns, self.details:
            if our_name in outputs:
                values = outputs[our_name]
                return values if factor == 1 else factor * values

        error = unknown("output", name, [*self.columns, *self.details])
        if not self.details:
            error.args = (f"{error} Profiles across the cell need simulate(..., details=True).",)
        raise error

    def __contains__(self, name: str) -> bool:
        return name in self.columns or name in self.details

    def __len__(self) -> int:
        return len(self["time"])

    def to_dataframe(self) -> "pd.DataFrame":
        """Return the columns as a pandas DataFrame."""
        import pandas as pd

        self._warn_about_columns()
        return pd.DataFrame(dict(self.columns))

    def save(self, path: PathLike) -> None:
        """Write the columns in the Battery Data Format (BDF), where charging is positive.

        Args:
            path: The file to write. Its ending chooses between CSV and Parquet.

        Raises:
            FileError: The ending is unknown, or the file cannot be written.
        """
        from celltruth.data.write import write_bdf

        write_bdf(path, self.columns)
        self._warn_about_columns()

    def _warn_about_columns(self) -> None:
        for caveat in (self._column_caveats or {}).values():
            warn(caveat)

    def plot(self, *names: str) -> "Figure":
        """Plot columns against time, and return the matplotlib figure.

        Args:
            *names: The columns. By default they are voltage, current, SOC and temperature.

        Raises:
            InputError: The run has no such column.
        """
        from celltruth.data.time_plots import plot_columns

        return plot_columns(self, names or ("voltage", "current", "soc", "temperature"))

    def __repr__(self) -> str:
        duration = self["time"][-1] - self.steps[0].start
        discharged = self["discharged"][-1] - self["discharged"][0]
        soc = self["soc"]
        voltage = self["voltage"]
        celsius = self["temperature"] - ZERO_CELSIUS
        last = self.steps[-1]
        verb = "ended" if self.completed else "stopped"
        reason = f"{last.ending} ({last.cause})" if last.cause else last.ending
        lines = [
            f"Run of {len(self)} rows over {duration:.6g} s",
            f"  SOC          {soc[0]:.1%} to {soc[-1]:.1%}, {discharged:.4g} Ah out",
            f"  voltage      {voltage.min():.3f} to {voltage.max():.3f} V",
            f"  temperature  {celsius.min():.1f} to {celsius.max():.1f} °C",
            f"  {verb:<11}  by {reason} in step {len(self.steps)}: {last.text}",
        ]
        lines += [f"  caveat       {caveat}" for caveat in self.caveats]
        return "\n".join(lines)


def summarise_cycles(
    columns: Mapping[str, Array], outputs: Iterable[str], discharged_before: float | None = None
) -> dict[str, Array]:
    """Return for each cycle some outputs at its end, the charge in and out in Ah, and extremes.

    Args:
        columns: The rows of one or more whole cycles.
        outputs: The names of the outputs whose last values are kept.
        discharged_before: The net discharge in Ah in the row before these, if there was one.
    """
    cycle = columns["cycle"]
    first_rows = np.flatnonzero(np.diff(cycle, prepend=-1))
    last_rows = np.append(first_rows[1:], len(cycle)) - 1
    if discharged_before is None:
        discharged_before = columns["discharged"][0]
    discharge_in_row = np.diff(columns["discharged"], prepend=discharged_before)

    kept_names = [name for name in ("cycle", "time", *outputs) if name in columns]
    return {
        **{name: columns[name][last_rows] for name in kept_names},
        "discharge_capacity": np.add.reduceat(discharge_in_row.clip(min=0), first_rows),
        "charge_capacity": np.add.reduceat((-discharge_in_row).clip(min=0), first_rows),
        "lowest_voltage": np.minimum.reduceat(columns["voltage"], first_rows),
        "highest_voltage": np.maximum.reduceat(columns["voltage"], first_rows),
        "highest_temperature": np.maximum.reduceat(columns["temperature"], first_rows),
    }


def joined_summary(earlier: Mapping[str, float], later: Mapping[str, Array]) -> dict[str, Array]:
    """Return the summary of one cycle, from the summaries of two consecutive parts of it."""
    joins = {
        "discharge_capacity": np.add,
        "charge_capacity": np.add,
        "lowest_voltage": np.minimum,
        "highest_voltage": np.maximum,
        "highest_temperature": np.maximum,
    }
    return {**later, **{name: join(earlier[name], later[name]) for name, join in joins.items()}}
