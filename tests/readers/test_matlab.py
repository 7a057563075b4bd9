import io
import struct
from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io.matlab
from scipy.io import loadmat, savemat

import celltruth as ct
from celltruth.readers.formats import mat_values, matfile, matfile_hdf5, matfile_level4
from celltruth.readers.formats.array_table import LazyText
from tests.readers.binary_files import TEST, assert_is_the_test, read_in_this_process

SCIPY_FILES = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
LOG = {
    "time": np.arange(4.0),
    "current": np.array([0, 2, 1, 0], np.uint8),
    "voltage": [4, 3.9, 4.1, 4],
}


def saved(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def assert_same(ours, theirs):
    if isinstance(ours, dict):
        assert set(ours) == {name for name in theirs if not name.startswith("__")}
        for name, value in ours.items():
            assert_same(value, theirs[name])
    elif isinstance(ours, list):
        for value, other in zip(ours, theirs, strict=True):
            assert_same(value, other)
    elif isinstance(ours, LazyText):
        assert ours.decode() == list(theirs)
    elif isinstance(ours, str):
        assert ours == "".join(theirs)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("packed", [False, True])
def test_variables_are_scipys(packed):
    data = saved(
        {
            "tests": {
                "cells": np.array([LOG, LOG], object),
                "z": np.array([1 + 2j, 3j], np.complex64),
                "one": 7,
            },
            "a_matrix": np.arange(6, dtype=np.int16).reshape(2, 3),
            "words": np.array(["25 °C", "D"], object),
            "letters": np.array(["CHA", "DCH"]),
            "title": "Cell 7",
        },
        do_compression=packed,
    )
    assert_same(
        matfile.MatFile(data, 10**6).variables(), loadmat(io.BytesIO(data), simplify_cells=True)
    )


@pytest.mark.parametrize(
    "name", ["panasonic-18650pf/25degC/c20_ocv.mat", "lg-m50/LGM50_5Ah_RateTest.mat"]
)
def test_matlabs_own_files_are_read_as_scipy_reads_them(shared, name):
    path = shared / "data" / "cells" / name
    assert_same(
        matfile.MatFile(path.read_bytes(), 10**9).variables(), loadmat(path, simplify_cells=True)
    )


@pytest.mark.parametrize("kind", [object, str])
def test_a_column_of_text_gives_the_direction(tmp_path, kind):
    (path := tmp_path / "a.mat").write_bytes(
        saved({"a": LOG | {"state": np.array(["PAU", "DCH", "C", "PAU"], kind)}})
    )
    assert list(ct.read_log(path).current) == [0, 2, -1, 0]


def test_damage_and_excess_are_refused(tmp_path):
    nested = LOG
    for _ in range(mat_values.MAX_DEPTH + 1):
        nested = {"inner": nested}
    plain, record = saved(LOG), saved({"a": LOG})
    for data, cause in (
        (saved(nested), "levels of nesting"),
        (
            plain[:176] + struct.pack("<I", 60_000) + plain[180:],
            "damaged",
        ),  # An unknown type of number
        (
            record[:160] + struct.pack("<I", 2**30) + record[164:],
            "200,000 arrays",
        ),  # The struct's first dimension
        (saved(LOG, do_compression=True)[:-9], "cut short"),
        (saved(LOG, format="4")[:-3], "cut short"),
    ):
        (path := tmp_path / "a.mat").write_bytes(data)
        with pytest.raises(ct.FileError, match=cause):
            ct.read_log(path)


def cells(*values, shape=(1, -1)):
    array = np.empty(len(values), object)
    for index, value in enumerate(values):
        array[index] = value
    return array.reshape(shape)


def structs(rows):
    array = np.empty((1, len(rows)), [(name, object) for name in rows[0]])
    for index, row in enumerate(rows):
        array[0, index] = tuple(row.values())
    return array


def save_7_3(path, variables):
    hdf5storage.savemat(str(path), variables, store_python_metadata=False, truncate_existing=True)


@pytest.fixture(params=["5", "7.3"])
def read(request, tmp_path, monkeypatch):
    """Save variables with another library, in each of MATLAB's formats, and read their logs."""
    read_in_this_process(monkeypatch)

    def save_and_read(variables, reader=ct.read_logs, **options):
        path = tmp_path / "a.mat"
        (savemat if request.param == "5" else save_7_3)(path, variables)
        return reader(path, **options)

    return save_and_read


TWICE = {name: cells(values, values) for name, values in TEST.items()}
ROWS = [{name: values[row] for name, values in TEST.items()} for row in range(7)]
BY_COLUMN = [cell for name, values in TEST.items() for cell in (name, *values)]
LAYOUTS = {
    "variables": (TEST, [""]),
    "struct": ({"lab": {"cell": TEST | {"operator": "someone"}}}, [""]),
    "struct array": ({"a": structs([TEST, TEST])}, ["a.1", "a.2"]),
    "cells of structs": ({"a": cells(TEST, TEST)}, ["a.1", "a.2"]),
    "a title before the structs": ({"a": cells("title", TEST, TEST)}, ["a.2", "a.3"]),
    "struct of cells": ({"a": TWICE}, ["a.1", "a.2"]),
    "variables of cells": (TWICE, ["1", "2"]),
    "one load for all": ({"a": TEST | {"voltage": TWICE["voltage"]}}, ["a.1", "a.2"]),
    "cells beside a log": ({"a": TEST | {"fits": TWICE["voltage"]}}, [""]),
    "an empty cell": (
        {name: cells(values, np.zeros((0, 0)), values) for name, values in TEST.items()},
        ["1", "3"],
    ),
    "nested cells": ({name: cells(inner) for name, inner in TWICE.items()}, ["1.1", "1.2"]),
    "labels over vectors": ({"a": cells(*TEST, *TEST.values(), shape=(2, 3))}, [""]),
    "labels over numbers": ({"a": cells(*BY_COLUMN, shape=(3, 8)).T}, [""]),
    "cells of numbers": ({name: cells(*values) for name, values in TEST.items()}, [""]),
    "a struct for each row": ({"a": structs(ROWS)}, [""]),
    "a summary beside a log": ({"a": TEST, "summary": structs(ROWS[:3])}, [""]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_its_records(read, layout):
    variables, names = LAYOUTS[layout]
    logs = read(variables)
    assert [log.name.partition(", record ")[2] for log in logs] == names
    for log in logs:
        assert_is_the_test(log)


def test_the_reported_cell_arrays_give_two_records(shared):
    first, second = ct.read_logs(shared / "findings" / "cases" / "cell-arrays.mat")
    assert_is_the_test(first)
    assert_is_the_test(second)


def test_the_axes_of_a_square_matrix_are_matlabs(read):
    matrix = np.column_stack([*TEST.values(), np.ones((7, 4))])
    [log] = read({"m": matrix}, columns={"time": 0, "current": 1, "voltage": 2})
    assert_is_the_test(log)


@pytest.mark.parametrize("max_cells", [3, 100])
def test_cells_of_text_give_the_direction(read, monkeypatch, max_cells):
    monkeypatch.setattr(mat_values, "MAX_CELLS", max_cells)
    state = cells("PAU", "DCH", "C", np.zeros((0, 0)))
    [log] = read({"a": LOG | {"voltage": np.array(LOG["voltage"]), "state": state}})
    assert list(log.current) == [0, 2, -1, 0]


def test_a_complex_vector_is_an_impedance(read):
    impedance = np.array([0.02 - 0.001j, 0.03 - 0.004j, 0.04 - 0.002j])
    variables = {"frequency": np.array([100.0, 10, 1]), "Z": impedance}
    assert list(read(variables, ct.read_spectrum).impedance) == list(impedance)


def test_the_text_of_the_header_is_free(tmp_path):
    (path := tmp_path / "a").write_bytes(b"Written by a logger".ljust(116) + saved(TEST)[116:])
    assert_is_the_test(ct.read_log(path))


def test_level_4_is_read(tmp_path):
    state = np.array(["PAU", "DCH", "CHA", "PAU"])
    (path := tmp_path / "a").write_bytes(saved(LOG | {"state": state}, format="4"))
    assert list(ct.read_log(path).current) == [0, 2, -1, 0]


@pytest.mark.parametrize("name", ["complex", "matrix", "multi", "string", "stringarray"])
def test_matlabs_own_files_of_level_4_are_read_as_scipy_reads_them(name):
    path = SCIPY_FILES / f"test{name}_4.2c_SOL2.mat"  # These are big-endian.
    assert_same(matfile_level4.variables(path.read_bytes()), loadmat(path, simplify_cells=True))


def test_matlabs_own_file_of_version_7_3_is_read():
    data = (SCIPY_FILES / "testhdf5_7.4_GLNX86.mat").read_bytes()
    [angles] = matfile_hdf5.variables("a.mat", data).values()
    np.testing.assert_allclose(angles, np.linspace(0, 2 * np.pi, 9))


def test_a_matrix_of_letters_in_version_7_3_has_a_string_in_each_row(tmp_path):
    save_7_3(path := tmp_path / "a.mat", LOG | {"voltage": np.array(LOG["voltage"])})
    with h5py.File(path, "a") as file:
        letters = np.array([list(map(ord, word)) for word in ("PAU", "DCH", "CHA", "PAU")], "u2")
        file.create_dataset("state", data=letters.T).attrs["MATLAB_class"] = np.bytes_("char")
    assert list(ct.read_log(path).current) == [0, 2, -1, 0]


def link_outside(file, other):
    file["more"] = h5py.ExternalLink(str(other), "/")


def store_outside(file, other):
    file.create_dataset("more", (7,), "f8", external=[(str(other), 0, 56)])


def map_outside(file, other):
    layout = h5py.VirtualLayout((7,), "f8")
    layout[:] = h5py.VirtualSource(str(other), "time", (7,))
    file.create_virtual_dataset("more", layout)


def contain_itself(file, other):
    group = file.create_group("more")
    group["again"] = group


def declare_too_much(file, other):
    file.create_dataset("more", (2**20, 2**20), "f8", chunks=(8, 8))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (link_outside, "another file"),
        (store_outside, "another file"),
        (map_outside, "another file"),
        (contain_itself, "16 levels"),
        (declare_too_much, "1,073,741,824 bytes"),
    ],
)
def test_version_7_3_stays_within_its_file_and_the_limits(tmp_path, monkeypatch, change, cause):
    read_in_this_process(monkeypatch)
    save_7_3(other := tmp_path / "other.mat", TEST)
    save_7_3(path := tmp_path / "a.mat", TEST)
    with h5py.File(path, "a") as file:
        change(file, other)
    with pytest.raises(ct.FileError, match=cause):
        ct.read_log(path)


def test_version_7_3_that_is_cut_short_is_refused(tmp_path):
    save_7_3(path := tmp_path / "a.mat", TEST)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ct.FileError, match="cut short"):
        ct.read_log(path)
