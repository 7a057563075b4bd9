import io
import struct

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import celltruth as ct
from celltruth.readers.formats import matfile
from celltruth.readers.formats.array_table import LazyText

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
    elif ours is None:
        assert isinstance(theirs, str)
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
    for _ in range(matfile.MAX_DEPTH + 1):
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
        (plain.replace(b"5.0", b"7.3", 1), "-v7"),
    ):
        (path := tmp_path / "a.mat").write_bytes(data)
        with pytest.raises(ct.FileError, match=cause):
            ct.read_log(path)
