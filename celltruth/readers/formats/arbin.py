"""Arbin's ``.res`` files, which are Microsoft Access databases. access-parser reads their tables.

The units are s, A, V, Ah and °C, and charging is positive. One database may hold several tests, and
it keeps their rows in any order.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from celltruth.core.arrays import Array
from celltruth.core.errors import FileError, Note
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import limits
from celltruth.readers.file_table import FileTable
from celltruth.readers.formats import libraries
from celltruth.readers.formats.array_table import table_of_arrays
from celltruth.readers.labels import Choices

if TYPE_CHECKING:
    import pandas as pd
    from access_parser import AccessParser

ENDINGS = (".res",)

_SIGNATURES = (b"\0\x01\0\0Standard Jet DB", b"\0\x01\0\0Standard ACE DB")
_SMALLEST_PAGE_BYTES = 2048
_SAMPLES_TABLE = "Channel_Normal_Table"
_AUXILIARY_TABLE = "Auxiliary_Table"
_TESTS_TABLE = "Global_Table"

# The database's columns get the labels of Arbin's own export, which state their units.
_LABELS = {
    "Data_Point": "Data_Point",
    "Test_Time": "Test_Time(s)",
    "Step_Time": "Step_Time(s)",
    "Step_Index": "Step_Index",
    "Cycle_Index": "Cycle_Index",
    "Current": "Current(A)",
    "Voltage": "Voltage(V)",
    "Charge_Capacity": "Charge_Capacity(Ah)",
    "Discharge_Capacity": "Discharge_Capacity(Ah)",
}
# The keys are the values of the column Data_Type. Pressures and other inputs are not read.
_AUXILIARY_LABELS = {0: "Aux_Voltage_{}(V)", 1: "Aux_Temperature_{}(C)"}
_AUXILIARY_COLUMNS = ["Test_ID", "Data_Point", "Data_Type", "Auxiliary_Index", "X"]

_Columns = dict[str, Array]


def recognises(data: bytes) -> bool:
    """Return whether a file is an Access database."""
    return data.startswith(_SIGNATURES)


def tables(source: str, data: bytes, choices: Choices) -> list[FileTable]:
    """Return a table for each test. If there are several, each has the name of its test."""
    libraries.require(source, "an Access database, such as an Arbin .res file", "access_parser")
    limits.check_limit(source, len(data), libraries.MAX_TESTER_BYTES, "bytes")
    if len(data) % _SMALLEST_PAGE_BYTES:
        raise libraries.damaged(source, "it ends within a page of the database")

    found = []
    for name, columns in libraries.read_in_subprocess(_read_tests, source, data, "access_parser"):
        row_count = columns["Data_Point"].size
        found.append(table_of_arrays(source, name, list(columns.items()), row_count, choices))
    return found


def _read_tests(source: str, copy: Path) -> list[tuple[str, _Columns]]:
    """Return the name and the columns of each test."""
    from access_parser import AccessParser

    database = AccessParser(str(copy))
    if _SAMPLES_TABLE not in database.catalog:
        message = (
            f"{source} is an Access database without Arbin's {_SAMPLES_TABLE}. "
            "Export its table of samples as text or xlsx."
        )
        raise FileError(Note(message, ReadingKind.NO_DATA))
    samples = _read_table(source, database, _SAMPLES_TABLE, ["Test_ID", *_LABELS])
    auxiliary = _read_table(source, database, _AUXILIARY_TABLE, _AUXILIARY_COLUMNS)
    if samples[["Test_ID", "Data_Point"]].isna().any(axis=None):
        raise libraries.damaged(source, "some of its rows have no number")

    test_count = samples["Test_ID"].nunique()
    limits.check_limit(source, test_count, limits.MAX_RECORDS, "records")
    names = _test_names(database) if test_count > 1 else {}
    tests = []
    for test_id, rows in samples.groupby("Test_ID"):
        rows = rows.sort_values("Data_Point", kind="stable")
        columns = {label: rows[name].to_numpy() for name, label in _LABELS.items() if name in rows}
        inputs = auxiliary[auxiliary["Test_ID"] == test_id]
        columns |= _auxiliary_columns(inputs, columns["Data_Point"])
        name = names.get(test_id) or f"test {test_id:.0f}"
        tests.append((name if test_count > 1 else "", columns))
    return tests


def _read_table(
    source: str, database: "AccessParser", name: str, wanted: list[str]
) -> "pd.DataFrame":
    """Return some numeric columns of a table. It is empty if the database has no such table."""
    import pandas as pd

    empty = pd.DataFrame(columns=wanted, dtype=float)
    if name not in database.catalog:
        return empty
    table = database.get_table(name)
    if table is None:
        raise libraries.damaged(source, f"its {name} is missing")
    values = table.parse()
    # A table without rows has an empty string for each column.
    present = {column: values[column] for column in wanted if values.get(column)}
    frame = pd.DataFrame(present, dtype=float)

    # access-parser passes over the pages that it cannot read.
    stated_count = table.table_header.number_of_rows
    if len(frame) < stated_count:
        cause = f"only {len(frame):,} of the {stated_count:,} rows of its {name} were found"
        raise libraries.damaged(source, cause)
    return frame if len(frame) else empty


def _test_names(database: "AccessParser") -> dict[int, str]:
    table = database.get_table(_TESTS_TABLE)
    if table is None:
        return {}
    values = table.parse()
    return dict(zip(values["Test_ID"], values["Test_Name"], strict=True))


def _auxiliary_columns(inputs: "pd.DataFrame", data_points: Array) -> _Columns:
    """Return each auxiliary input of one test. It is NaN at the data points where it has no row."""
    columns = {}
    for (data_type, index), rows in inputs.groupby(["Data_Type", "Auxiliary_Index"]):
        if data_type in _AUXILIARY_LABELS:
            readings = rows.drop_duplicates("Data_Point").set_index("Data_Point")["X"]
            label = _AUXILIARY_LABELS[data_type].format(int(index))
            columns[label] = readings.reindex(data_points).to_numpy()
    return columns
