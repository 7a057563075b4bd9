"""A cell's run on the bench, with its charging pulses limited as a battery management system limits them."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from celltruth.core.arrays import Array
from celltruth.data.log import MEASURED, Log
from celltruth.data.profile import Profile
from celltruth.lab.cycler import TIME
from celltruth.lab.run import Run
from celltruth.lab.simulate import plan
from celltruth.lab.step import Limit, Step
from celltruth.model import Model
from celltruth.solver.integrate import Lane

_CHUNK = 2000  # rows of the profile at a time
Columns = dict[str, Array]


class Driven(NamedTuple):
    """The load began in row ``start``, lasted ``duration`` s, and was held at the cut-off in ``limited`` rows."""

    columns: Columns
    start: int
    duration: float
    ending: str
    limited: int
    caveats: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Drive:
    """A job for ``perform_all``: a protocol, or a profile that is followed down to the SOC ``until``.

    A profile's row that reaches the upper cut-off is finished at that voltage, unless the profile mostly charges.
    The steps ``before`` and ``after`` run around the load.
    """

    model: Model
    load: Profile | Sequence[Step]
    soc: float
    temperature: float
    until: float
    before: Sequence[Step] = ()
    after: Sequence[Step] = ()

    def perform(self, lane: Lane, report: Callable[[float], None]) -> Generator[None, None, Driven]:
        runs: list[Run] = []

        def follow(steps: Sequence[Step]) -> Generator[None, None, Run]:
            start: Any = (
                {"state": runs[-1].state}
                if runs
                else {"soc": self.soc, "temperature": self.temperature}
            )
            runs.append((yield from plan(self.model, list(steps), **start).perform(lane, report)))
            return runs[-1]

        before = [(yield from follow(self.before)).columns] if self.before else []
        if isinstance(self.load, Profile):
            limited = yield from self._follow_profile(self.load, follow)
            loaded = _on_grid(joined([run.columns for run in runs[len(before) :]]), self.load.time)
        else:
            loaded, limited = joined([(yield from follow(self.load)).columns]), 0
        start, ending = sum(len(part["time"]) - 1 for part in before), runs[-1].ending
        after = [(yield from follow(self.after)).columns] if self.after else []
        caveats = tuple(text for run in runs for text in run.caveats[:1])
        return Driven(
            joined([*before, loaded, *after]),
            start,
            float(loaded["time"][-1]),
            ending,
            limited,
            caveats,
        )

    def _follow_profile(
        self, profile: Profile, follow: Callable[..., Any]
    ) -> Generator[None, None, int]:
        time, load, empty = profile.time, profile.load, (Limit("soc", self.until, "below"),)
        discharges = load.sum() > -0.1 * np.abs(load).sum()
        row = limited = 0
        while row < len(profile) - 1:
            rows = slice(row, row + _CHUNK + 1)
            chunk: Any = {profile.control: load[rows]}
            run = yield from follow([Step(profile=Profile(time[rows], **chunk), until=empty)])
            if run.ending == TIME:
                row += _CHUNK
                continue
            if run.ending != "upper cut-off" or not discharges:
                break
            reached = time[row] + run["time"][-1] - run["time"][0]
            row, limited = int(np.searchsorted(time, reached + 1e-6)), limited + 1
            if row == len(profile):
                break
            run = yield from follow(
                [Step("voltage", self.model.cut_offs[1], duration=time[row] - reached)]
            )
            if run.ending != TIME:
                break
        return limited


def true_log(columns: Columns) -> Log:
    """A run's columns as a log of true values."""
    inner = {
        name: values for name, values in columns.items() if name not in (*MEASURED, "discharged")
    }
    measured: Any = {name: columns[name] for name in MEASURED if name in columns}
    log = Log(**measured, truth=inner)
    return log.rows(
        np.diff(log.time, prepend=-1) > 1e-4
    )  # A step that starts at its limit leaves a row of no length.


def joined(parts: Sequence[Any]) -> Columns:
    """Runs' columns end to end, from time zero. Each but the first loses its row 0, which repeats the row before."""
    names = [name for name in parts[0] if name not in ("step", "cycle")]
    columns = {
        name: np.concatenate([parts[0][name][:1], *(part[name][1:] for part in parts)])
        for name in names
    }
    columns["time"] = np.cumsum(
        np.concatenate([[0.0], *(np.diff(part["time"]) for part in parts)])
    ).round(9)
    return columns


def _on_grid(columns: Columns, grid: Array) -> Columns:
    """The rows at the profile's own times, each with the mean current since the one before, and the run's end."""
    time = columns["time"]
    rows = np.searchsorted(time, grid[grid < time[-1] + 1e-6] - 1e-6)
    if time[-1] > time[rows[-1]] + 1e-6:
        rows = np.append(rows, time.size - 1)
    kept = {name: values[rows] for name, values in columns.items()}
    merged = np.flatnonzero(np.diff(rows) > 1)
    kept["current"][merged + 1] = (
        3600 * (np.diff(kept["discharged"]) / np.diff(kept["time"]))[merged]
    )
    return kept
