import gzip

import numpy as np
import pytest

import celltruth as ct
from celltruth.core.errors import kind_of
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.named_columns import read_named_columns


@pytest.fixture
def read(tmp_path):
    def run(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_named_columns(path, is_header=lambda names: "soc" in names)

    return run


@pytest.mark.parametrize(
    "content",
    [
        'cell,soc\n"a, b",0.5\nc,1.25e-1\nd,\n',
        "My filter, 2\r\n\r\ncell;soc\r\na, b;0,5\r\nc;1,25E-01\r\nd\r\n;\r\n".encode("utf-8-sig"),
        "# cell\tsoc\na, b\t0.5\n% A comment\nc\t.125\nd\tNaN".encode("utf-16"),
        # With the present time in these bytes, parallel workers would give the test different ids.
        gzip.compress(b"cell | soc\ra, b | 0.5\rc | 0.125\rd | N/A\r", mtime=0),
    ],
)
def test_text_and_numbers_however_they_are_saved(read, content):
    table = read(content)
    assert (table.names, len(table), table.text(0)) == (["cell", "soc"], 3, ["a, b", "c", "d"])
    np.testing.assert_array_equal(table.numbers(1), [0.5, 0.125, np.nan])


def test_a_single_column_needs_no_header(read):
    table = read("# Estimates\n0,5\n0,25\n")
    assert (table.names, list(table.numbers(0))) == ([""], [0.5, 0.25])


def test_a_header_without_rows_gives_empty_columns(read):
    assert read("soc\n").numbers(0).size == 0


@pytest.mark.parametrize(
    ("content", "kind", "message"),
    [
        ("", ReadingKind.NO_HEADER, "No column"),
        ("0,0.5\n1,0.5", ReadingKind.NO_HEADER, "No column"),
        ("soc\n0.5\n\nhalf", ReadingKind.BAD_CELL, "Line 4 has 'half' in the column 'soc'"),
        ("soc,time\n0.5,0\n0,5,1", ReadingKind.UNEVEN_ROW, "Line 3 has more fields"),
    ],
)
def test_a_bad_table_names_its_file_and_line(read, content, kind, message):
    with pytest.raises(ct.FileError, match=f"table.csv: {message}") as caught:
        read(content).numbers(0)
    assert kind_of(caught.value) is kind
