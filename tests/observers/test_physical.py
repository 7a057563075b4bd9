"""Filters on the electrochemical models, against a P2D plant."""

import warnings

import numpy as np
import pytest

import celltruth as ct
from celltruth.observers import EKF, UKF

CELL = ct.load_cell("lg-m50")


def coarse_p2d(cell):
    """It compiles in half the time."""
    return ct.P2D(cell, mesh=ct.Mesh().refined(0.6))


@pytest.fixture(scope="module")
def run():
    return ct.simulate(ct.P2D(CELL), ct.profiles.urban(CELL.nominal_capacity, c_rate=2), soc=0.8)


@pytest.fixture(scope="module")
def log(run):
    return ct.Sensors(voltage_noise=1e-3, dropped=0.01).measure(run, seed=0)


@pytest.mark.parametrize(
    ("kind", "model", "limit"),
    [
        (UKF, ct.SPM, 0.02),
        (EKF, ct.SPMe, 0.005),
        pytest.param(EKF, coarse_p2d, 0.005, marks=pytest.mark.slow),
    ],
)
def test_the_soc_and_what_no_sensor_sees_are_found(kind, model, limit, run, log):
    found = ct.estimate(kind(model(CELL)), log, 0.6)
    scores = ct.score(found, run)
    assert scores["soc_rmse"] < limit
    assert scores["coverage"] > 0.95
    assert scores["negative_surface_stoichiometry_rmse"] < 2 * limit
    assert scores["plating_potential_rmse"] < 2 * limit
    assert found["lithium_inventory"] == pytest.approx(run["lithium_inventory"], rel=1e-6)
    assert not found.diverged


@pytest.mark.slow
def test_the_p2d_filter_recovers_from_a_gap_a_spike_and_a_current_that_no_cell_could_carry(
    run, log
):
    time, current, voltage = log.time.copy(), log.current.copy(), log.voltage.copy()
    time[200:] += 4 * 3600
    current[200], current[100], voltage[50] = 0, 300, 9
    found = ct.estimate(EKF(coarse_p2d(CELL)), ct.Log(time, current, voltage), 0.0)
    assert all(np.isfinite(found[name]).all() for name in found)
    assert found["soc"][-1] == pytest.approx(run["soc"][-1], abs=0.02)
    assert found.diverged
    assert not found["diverged"][-1]


@pytest.mark.parametrize("option", ["sei", "double_layer"])
def test_a_filter_on_fields_with_scalar_algebraics_compiles(option):
    model = ct.SPMe("lg-m50", **{option: True})
    run = ct.simulate(model, "Discharge at C/2 for 5 minutes", soc=0.8, period=1)
    with warnings.catch_warnings(action="error"):  # The interpreter would come with a warning.
        estimate = ct.estimate(EKF(model), ct.Sensors().measure(run), soc=0.7)
    assert estimate["soc"][-1] == pytest.approx(run["soc"][-1], abs=0.002)
