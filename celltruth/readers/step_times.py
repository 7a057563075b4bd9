"""Tell whether the times in a table of loads are the ends of its steps, or their starts.

Our rows end their intervals. People often type the other kind: each row starts a step, and a last
row marks the end. Read in our way, such a table gives every load the duration of the one before.
"""

import numpy as np

from celltruth.core.arrays import Array, IntArray
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.file_table import FileTable

_NEGLIGIBLE_CHARGE = 0.05  # The two readings are alike if they differ by this fraction.
_JITTER = 0.01  # Even intervals differ by up to this fraction.
_LONGEST_SAMPLING_INTERVAL = 1.0  # s
_REMEDY = "To be sure, give each step its length, in a column named 'Duration [s]'."


def rows_of_intervals(table: FileTable, time: Array, load: Array) -> IntArray:
    """Return, for each row, the row whose load holds during the interval that ends in it.

    It warns if the times were taken as starts, or if they may be starts.
    """
    rows = np.arange(time.size)
    if table.is_bdf or time.size < 2 or not _readings_differ(time, load):
        return rows

    # Each reading ignores the load of one row, which its writer leaves at zero or repeats.
    first_is_filler = load[0] in (0, load[1])
    last_is_filler = load[-1] in (0, load[-2])
    intervals = np.diff(time)
    is_even = np.allclose(intervals, intervals[0], rtol=_JITTER)
    is_sampled = is_even and intervals[0] <= _LONGEST_SAMPLING_INTERVAL
    if time[0] == 0 and last_is_filler and not first_is_filler and not is_sampled:
        table.note_and_warn(
            ReadingKind.TIMES_START_STEPS,
            "Each row was read as the start of a step that lasts until the next row, since the "
            f"first row has a load and the last one only marks the end. {_REMEDY}",
        )
        return np.maximum(rows - 1, 0)

    # In a record of samples, a load lasts for several rows. In a table of steps it does not.
    repeats = np.diff(load) == 0
    fits_only_ends = not last_is_filler or (repeats[0] and not repeats[-1]) or repeats[1:-1].any()
    if not first_is_filler:
        consequence = "so the load in the first row moves no charge"
    elif fits_only_ends or is_even:  # With even rows, every load lasts as long either way.
        return rows
    else:
        consequence = "but the rows may as well be the starts of steps"
    table.note_and_warn(
        ReadingKind.GUESSED_STEP_TIMES,
        f"Each load was read as lasting from the row before until its own row, {consequence}. "
        + _REMEDY,
    )
    return rows


def _readings_differ(time: Array, load: Array) -> bool:
    """Return whether it matters to the charge in either direction which way the table is read."""
    intervals = np.diff(time)
    # A first row after time 0 may be the end of a step that began at 0.
    first_step = time[0] if 0 < time[0] <= intervals.max() and load[0] != load[1] else 0.0
    difference = abs(load[0]) * first_step
    throughput = 0.0
    for part in np.maximum(load, 0), np.minimum(load, 0):
        as_ends = abs(float(part[1:] @ intervals))
        as_starts = abs(float(part[:-1] @ intervals))
        difference += abs(as_ends - as_starts)
        throughput += max(as_ends, as_starts)
    return bool(difference > _NEGLIGIBLE_CHARGE * throughput)
