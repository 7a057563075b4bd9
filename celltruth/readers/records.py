"""Find the rows that are samples, and the separate tests, or records, that they make."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from celltruth.core.errors import FileError, Note
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import limits, vendors
from celltruth.readers.file_table import FileTable
from celltruth.readers.parse_numbers import matches
from celltruth.readers.time_column import read_time

_MAX_LISTED_RECORDS = 250


def only_samples(table: FileTable, first_role: str, second_role: str) -> FileTable:
    """Return the rows that have a number in either role. The others are messages and summaries.

    Raises:
        FileError: No row is a sample, or one of the other rows holds a damaged number.
    """
    if table.is_bdf:
        return table
    is_sample = np.isfinite(table.raw_numbers(table[first_role]))
    second_numbers = table.select(~is_sample).raw_numbers(table[second_role])
    is_sample[~is_sample] = np.isfinite(second_numbers)
    if is_sample.all():
        return table

    # These values are read only for the error that a bad cell raises.
    if not is_sample.any():
        table.values(table[first_role], allow_missing=False)
    others = table.select(~is_sample)
    for role in first_role, second_role:
        starts_like_a_number = matches(others.text(table[role]), r"^\W*\d")
        others.select(starts_like_a_number).values(table[role])

    samples = table.select(is_sample)
    samples.note(
        ReadingKind.ROWS_LEFT_OUT,
        f"{len(others)} rows without {first_role} or {second_role} were left out.",
    )
    return samples


def split_into_records(tables: list[FileTable]) -> dict[str, FileTable]:
    """Return the separate tests in some tables, by name."""
    records: list[FileTable] = []
    for table in tables:
        starts = _starts_of_later_records(table)
        record_count = len(records) + len(starts) + 1
        limits.check_limit(table.source, record_count, limits.MAX_RECORDS, "records")
        for start, end in pairwise([0, *starts, len(table)]):
            records.append(table.select(slice(start, end)))

    # A workbook's sheets of steps and cycles have columns like those of its samples.
    detailed = [record for record in records if not vendors.is_summary_sheet(_name(record))]
    records = detailed or records

    names = [_name(record) for record in records]
    if len(set(names)) < len(names):
        names = [f"{name} {index}".strip() for index, name in enumerate(names)]
    return dict(zip(names, records, strict=True))


def _name(record: FileTable) -> str:
    return record.block_names[record.blocks[0]]


def _starts_of_later_records(table: FileTable) -> list[int]:
    """Return the first row of each block whose time starts again. Other blocks continue a test."""
    block_starts = np.flatnonzero(np.diff(table.blocks)) + 1
    is_timed = "time" in table.roles or "date" in table.roles
    if not block_starts.size or not is_timed:
        return block_starts.tolist()  # In a table of durations, nothing shows that a test goes on.
    time = read_time(table.select(slice(None)))  # The copy keeps these notes out of the table.
    return block_starts[time[block_starts] < time[block_starts - 1]].tolist()


def chosen_record(records: Mapping[str, FileTable], record: str | int | None) -> str:
    """Return the name of the record that the user chose, or of the only one.

    Args:
        records: The records of one file.
        record: A name, the end of a dotted name, or a position.

    Raises:
        FileError: The choice does not pick exactly one record.
    """
    names = list(records)
    if record is None and len(names) == 1:
        return names[0]
    if isinstance(record, int | np.integer) and -len(names) <= record < len(names):
        return names[record]
    if isinstance(record, str) and record in records:
        return record
    with_that_end = [name for name in names if name.endswith(f".{record}")]
    if len(with_that_end) == 1:
        return with_that_end[0]

    listed = [f"{name} ({len(records[name])} rows)" for name in names[:_MAX_LISTED_RECORDS]]
    if len(names) > _MAX_LISTED_RECORDS:
        listed.append("...")
    problem = "" if record is None else f", and record={record!r:.80} does not pick one of them"
    text = (
        f"{records[names[0]].source} holds {len(names)} records{problem}: {', '.join(listed)}. "
        "Choose one with record=, by the end of its name or by its position from 0."
    )
    raise FileError(Note(text, ReadingKind.NEEDS_RECORD))
