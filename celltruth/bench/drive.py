"""A cell's run on the bench, with its charging pulses limited as a battery management system limits them."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from celltruth.cells.model import Model
from celltruth.data.columns import Array
from celltruth.data.profile import Profile
from celltruth.engine.integrate import Lane
from celltruth.lab.cycler import TIME
from celltruth.lab.run import Run
from celltruth.lab.simulate import plan
from celltruth.lab.step import Limit, Step

_CHUNK = 2000  # rows of the profile at a time
Columns = dict[str, Array]


class Driven(NamedTuple):
    """``ending`` and ``duration`` in s are those of the load, and ``limited`` counts the rows held at the cut-off."""

    columns: Columns
    ending: str
    duration: float
    limited: int
    caveats: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Drive:
    """A job for ``perform_all``: a protocol, or a profile that is followed down to the SOC ``until``.

    A profile's row that reaches the upper cut-off is finished at that voltage, unless the profile mostly charges.
    The steps of ``recharge`` run after the load, and unrecorded before it, so that it starts as the last one ended.
    """

    model: Model
    load: Profile | Sequence[Step]
    soc: float
    temperature: float
    until: float
    recharge: Sequence[Step] = ()

    def perform(self, lane: Lane, report: Callable[[float], None]) -> Generator[None, None, Driven]:
        runs: list[Run] = []

        def follow(steps: Sequence[Step]) -> Generator[None, None, Run]:
            start: Any = {"state": runs[-1].state} if runs else {"soc": self.soc, "temperature": self.temperature}
            runs.append((yield from plan(self.model, list(steps), **start).perform(lane, report)))
            return runs[-1]

        if self.recharge:
            yield from follow(self.recharge)
        first, limited = len(runs), 0
        if isinstance(self.load, Profile):
            limited = yield from self._follow_profile(self.load, follow)
            columns = _on_grid(joined([run.columns for run in runs[first:]]), self.load.time)
        else:
            columns = joined([(yield from follow(self.load)).columns])
        ending, duration = runs[-1].ending, float(columns["time"][-1])
        if self.recharge:
            columns = joined([columns, (yield from follow(self.recharge)).columns])
        return Driven(columns, ending, duration, limited, tuple(text for run in runs for text in run.caveats[:1]))

    def _follow_profile(self, profile: Profile, follow: Callable[..., Any]) -> Generator[None, None, int]:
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
            run = yield from follow([Step("voltage", self.model.cut_offs[1], duration=time[row] - reached)])
            if run.ending != TIME:
                break
        return limited


def joined(parts: Sequence[Any]) -> Columns:
    """Runs' columns end to end, from time zero. Each but the first loses its row 0, which repeats the row before."""
    names = [name for name in parts[0] if name not in ("step", "cycle")]
    columns = {name: np.concatenate([parts[0][name][:1], *(part[name][1:] for part in parts)]) for name in names}
    columns["time"] = np.cumsum(np.concatenate([[0.0], *(np.diff(part["time"]) for part in parts)])).round(9)
    return columns


def _on_grid(columns: Columns, grid: Array) -> Columns:
    """The rows at the profile's own times, each with the mean current since the one before, and the run's end."""
    time = columns["time"]
    rows = np.searchsorted(time, grid[grid < time[-1] + 1e-6] - 1e-6)
    if time[-1] > time[rows[-1]] + 1e-6:
        rows = np.append(rows, time.size - 1)
    kept = {name: values[rows] for name, values in columns.items()}
    merged = np.flatnonzero(np.diff(rows) > 1)
    kept["current"][merged + 1] = 3600 * (np.diff(kept["discharged"]) / np.diff(kept["time"]))[merged]
    return kept
