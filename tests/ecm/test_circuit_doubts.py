"""A circuit with a value in a wrong unit warns, and any real one is quiet."""

import warnings

import numpy as np
import pytest

import celltruth as ct
from celltruth.core.errors import CelltruthWarning

CELL = ([0, 1], [3.0, 4.2])
PACK = ([0, 1], [600.0, 840.0])


@pytest.mark.parametrize(
    ("ocv", "capacity", "elements", "unit"),
    [
        (CELL, 3000, {"r0": 0.02}, "mAh"),
        (CELL, 3000, {}, "mAh"),
        (([0, 1], [3000, 4200]), 3, {"r0": 0.02}, "mV"),
        (CELL, 5, {"r0": 20}, "milliohm"),
        (CELL, 5, {"r0": 0.02, "r1": {"soc": [0, 1], "values": [15, 10]}, "tau1": 30}, "milliohm"),
        (PACK, 100, {"r0": 150}, "milliohm"),
    ],
)
def test_a_wrong_unit_warns_once(ocv, capacity, elements, unit):
    with pytest.warns(CelltruthWarning, match=unit) as caught:
        circuit = ct.ECM(ocv, capacity, **elements)
        circuit.replace(efficiency=0.99).with_parameters({"capacity": capacity})
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("ocv", "capacity", "elements"),
    [
        (PACK, 300, {"r0": 0.3, "r1": 0.2, "tau1": 30}),
        (CELL, 3000, {"r0": 5e-5}),
        (CELL, 0.002, {"r0": 50, "r1": 400, "c1": 0.01}),
        (CELL, 0.22, {"r0": 20}),
        (CELL, 3, {"r0": 0.02, "r1": 1e6, "c1": 1e4}),
        (([0, 1], [0.01, 0.2]), 0.004, {"r0": 30}),
    ],
)
def test_real_circuits_are_quiet(ocv, capacity, elements):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ct.ECM(ocv, capacity, **elements)
    assert not caught


def test_the_equivalent_soc_error_doubts_a_time_that_was_in_hours(tmp_path):
    circuit = ct.ECM(CELL, 3.0, r0=0.02)
    run = ct.simulate(circuit, "Discharge at 1C for 45 minutes", soc=0.95)
    rows = np.column_stack([run["time"] / 3600, run["current"], run["voltage"]])
    path = tmp_path / "hours.csv"
    np.savetxt(path, rows, delimiter=",", header="time,current (A),voltage (V)", comments="")
    with warnings.catch_warnings(action="ignore"):
        log = ct.read_log(path)
    with pytest.warns(CelltruthWarning, match="hours"):
        ct.equivalent_soc_error(circuit, log)
