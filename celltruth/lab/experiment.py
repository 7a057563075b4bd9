"""One run from start to end, as a job for a lane."""

import functools
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import stack
from celltruth.core.arrays import Array
from celltruth.lab import schedule
from celltruth.lab.cycler import FAILURE, TIME, TOLERANCE, Channel, weights
from celltruth.lab.run import Run, StepRecord, summarise_cycles
from celltruth.lab.state import State
from celltruth.lab.step import Step
from celltruth.model import Model
from celltruth.solver.dae import DAE
from celltruth.solver.integrate import Lane


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    """A model under a protocol, with every choice of ``simulate`` made and checked."""

    model: Model
    steps: Sequence[tuple[int, Step]]
    soc: float
    temperature: float
    ambient: float
    state: State | None = None
    start: float | None = None
    period: float | None = None
    limits: bool = True
    details: bool = False
    keep: Literal["rows", "cycles"] = "rows"
    tolerance: float = TOLERANCE

    def perform(
        self, lane: Lane, report: Callable[[float], None] = lambda done: None
    ) -> Generator[None, None, Run]:
        """``report`` hears how many steps are done."""
        channel = Channel(lane, self.model, self.limits, self.tolerance)
        if self.state is None:
            yield from channel.rest(self.soc, self.temperature, self.ambient)
        else:
            yield from channel.resume(self.state)
        lane.set(
            detailed=self.details,
            unwritten=1,
            time=lane["time"] if self.start is None else self.start,
        )
        recorder = _Recorder(self, channel)
        records = []
        for index, (cycle, step) in enumerate(self.steps):
            start, period = float(lane["time"][0]), step.period or self.period
            channel.hold(
                weights(step.control.replace("c_rate", "current"), step.value),
                schedule.limits(step, channel),
            )
            if step.profile is None:
                lane.set(linear=0, dense=period is None, must_jump=1)
            else:
                lane.set(linear=step.profile.interpolation == "linear", dense=0)
            span = step.duration or (step.profile and step.profile.duration) or np.inf
            ending, ambient = TIME, step.ambient or (lane["inputs"][1] if index else self.ambient)
            for rows in schedule.rows(step, channel, start, period, ambient, first=index == 0):
                pieces = yield from lane.follow(
                    rows, functools.partial(_tell, report, index, start, span)
                )
                recorder.add(cycle, index, pieces)
                if (ending := channel.conclude()) != TIME:
                    break
            cause = (
                self.model.strain(channel.reading)
                if ending == "voltage limit" or "cut-off" in ending
                else ""
            )
            records.append(
                StepRecord(step.text, cycle, start, float(lane["time"][0]), ending, cause)
            )
            if not (completed := ending == TIME or ending.endswith(" limit")):
                break
        return recorder.finish(tuple(records), completed)


def _tell(
    report: Callable[[float], None], index: int, start: float, span: float, time: float
) -> None:
    report(index + (time - start) / span)


class _Recorder:
    """Collects the output, and thins it to one row for each cycle if only those are kept."""

    def __init__(self, experiment: Experiment, channel: Channel) -> None:
        self.experiment, self.channel = experiment, channel
        self.names = ["time", "current", *channel.dae.outputs]
        self.pieces: list[tuple[int, int, Array]] = []
        self.kept: list[tuple[int, int, Array]] = []
        self.summaries: list[Array] = []
        self.caveats: dict[str, None] = {}

    def add(self, cycle: int, step: int, pieces: list[Array]) -> None:
        if self.experiment.keep == "cycles" and self.pieces and self.pieces[-1][0] != cycle:
            self._thin()
        # A copy frees the unused end of a buffer.
        self.pieces += [
            (cycle, step, x.copy() if 2 * x.size < _room(x) else x) for x in pieces if len(x)
        ]

    def finish(self, records: tuple[StepRecord, ...], completed: bool) -> Run:
        cycles = None
        if self.experiment.keep == "cycles":
            if self.pieces:
                self._thin()
            self.pieces, cycles = (
                self.kept,
                dict(zip(self.summary_names, np.array(self.summaries).T, strict=True)),
            )
        columns, table = self._columns()
        if records[-1].ending == FAILURE:
            self.caveats[
                f"The solver failed at {records[-1].end:.6g} s. The rows up to there stand."
            ] = None
        details = {}
        if self.experiment.details:
            details = _details(
                self.channel.dae, table[:, len(self.names) :], self.channel.lane["parameters"]
            )
        return Run(
            columns, details, records, completed, tuple(self.caveats), self.channel.state, cycles
        )

    def _columns(self) -> tuple[dict[str, Array], Array]:
        cycles, steps, tables = zip(*self.pieces, strict=True)
        table, sizes = (
            tables[0] if len(tables) == 1 else np.concatenate(tables),
            [len(each) for each in tables],
        )
        columns = dict(zip(self.names, table.T, strict=False))
        columns |= {"step": np.repeat(steps, sizes), "cycle": np.repeat(cycles, sizes)}
        self.caveats |= dict.fromkeys(self.experiment.model.caveats(columns))
        return columns, table

    def _thin(self) -> None:
        before = self.kept[-1][2][0, self.names.index("discharged")] if self.kept else None
        summary = summarise_cycles(self._columns()[0], before)
        self.summary_names = list(summary)
        self.summaries.append(np.concatenate(list(summary.values())))
        cycle, step, table = self.pieces[-1]
        self.kept.append((cycle, step, table[-1:].copy()))
        self.pieces = []


def _room(piece: Array) -> int:
    return piece.size if piece.base is None else piece.base.size


def _details(dae: DAE, rows: Array, parameters: Array) -> dict[str, Array]:
    """Each detail with a leading axis of rows, unless it is fixed, as positions are."""
    changing = stack([dae.x, dae.z, *dae.inputs.values()])
    found = {}
    for name, expression in dae.details.items():
        used = rows if ca.depends_on(ca.SX(expression), changing) else rows[:1]
        function = ca.Function("detail", [changing, dae.p], [stack([expression.T])]).map(len(used))
        values = function(used.T, parameters).full().T.reshape(len(used), *expression.shape)
        values = values[..., 0] if expression.is_column() else values
        found[name] = values if used is rows else values[0]
    return found
