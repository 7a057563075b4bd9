"""The limit on a run's rows, which keeps a slip in ``period`` from filling the memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from celltruth.core.errors import InputError
from celltruth.core.units import SECONDS_PER_HOUR
from celltruth.lab.protocol_step import Step
from celltruth.model import Model

MAX_ROWS = 10_000_000
# With details, a row holds all of the model's unknowns. So the numbers in a run are limited too.
MAX_NUMBERS = 250_000_000
# Rows that are not kept take no memory, but more than these would take days.
MAX_ROWS_NOT_KEPT = 10_000_000_000
# All runs of a batch together may keep this many times the rows of one.
BATCH_FACTOR = 5

REMEDY = (
    'Lengthen period. In Python you can also use keep="cycles", '
    "or run it in parts that are joined by state=."
)

# A step that a limit may end is expected to last at least this long, in s.
_SHORTEST_LIMITED_STEP = 1.0


def row_limit(model: Model, details: bool, keeps_rows: bool) -> int:
    """Return the most rows that one run may have."""
    if not keeps_rows:
        return MAX_ROWS_NOT_KEPT
    if not details:
        return MAX_ROWS
    unknown_count = max(span.stop for span in model.dae.slices.values())
    return min(MAX_ROWS, MAX_NUMBERS // (len(model.dae.outputs) + unknown_count))


class BatchTooLarge(MemoryError):
    """A batch has too many rows. Like a lack of memory, that is no single run's fault."""


@dataclass
class BatchRows:
    """The count of the rows that all runs of a batch keep."""

    limit: int
    count: float = 0

    def add(self, rows: float) -> None:
        """Count more rows, and raise ``BatchTooLarge`` if they pass the limit."""
        self.count += rows
        if self.count > self.limit:
            raise BatchTooLarge(
                f"The runs would have more than {self.limit:,} rows in all, which is the limit. "
                'Lengthen period, use keep="cycles", or do fewer runs at a time.'
            )


def check_foreseen_rows(
    steps: Sequence[tuple[int, Step]],
    period: float | None,
    model: Model,
    soc: float | None,
    limit: int,
) -> None:
    """Raise an ``InputError`` if a run is sure to pass the limit. See ``foreseen_rows``."""
    if most_rows(steps, period) <= limit:
        return
    rows = foreseen_rows(steps, period, model, soc)
    if rows > limit:
        raise InputError(
            f"The run would have about {rows:,.0f} rows or more, and the limit is {limit:,}. "
            + REMEDY
        )


def most_rows(steps: Sequence[tuple[int, Step]], period: float | None) -> float:
    """Return a quick upper bound on ``foreseen_rows``."""
    return sum(_rows_in(step, _assured_duration(step), period) for _, step in steps)


def foreseen_rows(
    steps: Sequence[tuple[int, Step]], period: float | None, model: Model, soc: float | None
) -> float:
    """Return about how many rows a run has at least.

    A step with limits hardly counts, since they may end it at any time. The count stops where the
    charge that has passed would make the cell empty or full, since that may end the run.

    Args:
        steps: Each step, with the number of its cycle.
        period: The spacing of the rows in s, for steps without their own.
        model: The model of the cell.
        soc: The initial state of charge (SOC), or None if it is not known.
    """
    coulombs = SECONDS_PER_HOUR * model.capacity
    typical_voltage = float(model.ocv(0.5))
    # The SOC lies in this range, as far as the steps alone tell.
    lowest, highest = (0.0, 1.0) if soc is None else (soc, soc)
    rows = 0.0
    for _, step in steps:
        duration = _assured_duration(step)
        if step.until or step.control == "voltage":
            rows += _rows_in(step, duration, period)
            lowest, highest = 0.0, 1.0
            continue

        soc_rate = -_mean_current(step, model.nominal_capacity, typical_voltage) / coulombs
        if step.hold_at_cut_off:
            soc_rate = min(soc_rate, (1 - highest) / max(duration, _SHORTEST_LIMITED_STEP))
        change = soc_rate * duration
        if highest + change < 0 or lowest + change > 1:
            least_room = lowest if change < 0 else 1 - highest
            assured = max(least_room / abs(soc_rate), min(duration, _SHORTEST_LIMITED_STEP))
            return rows + _rows_in(step, assured, period)
        rows += _rows_in(step, duration, period)
        lowest = max(lowest + change, 0.0)
        highest = min(highest + change, 1.0)
    return rows


def _assured_duration(step: Step) -> float:
    """Return the time in s for which a step lasts, unless it ends the whole run."""
    duration = step.duration
    if duration is None:
        duration = math.inf if step.profile is None else step.profile.duration
    return min(duration, _SHORTEST_LIMITED_STEP) if step.until else duration


def _rows_in(step: Step, duration: float, period: float | None) -> float:
    period = step.period or period
    rows = 1.0 if period is None else duration / period
    if step.profile is not None and step.profile.duration > 0:
        rows = max(rows, (len(step.profile) - 1) * duration / step.profile.duration)
    return rows


def _mean_current(step: Step, one_c: float, voltage: float) -> float:
    """Return about the mean current in A of a step that does not set the voltage."""
    load = step.value
    profile = step.profile
    if profile is not None and profile.duration > 0:
        if profile.interpolation == "linear":
            load = float(np.trapezoid(profile.load, profile.time)) / profile.duration
        else:
            load = float(profile.load[1:] @ np.diff(profile.time)) / profile.duration
    if step.control == "resistance":
        return voltage / load if load else math.inf
    return load * {"current": 1.0, "c_rate": one_c, "power": 1 / voltage}[step.control]
