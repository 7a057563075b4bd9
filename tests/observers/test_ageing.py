"""Filters that estimate lost lithium or material, against a plant that ``Cell.aged`` made."""

import numpy as np
import pytest

import celltruth as ct
from celltruth.observers import EKF, UKF

CELL = ct.load_cell("lg-m50")
CYCLE = [
    "Rest for 1 min",
    "Discharge at C/2 until 3% SOC",
    "Rest for 20 min",
    "Charge at C/2 until 4.2 V",
    "Hold at 4.2 V until C/20",
    "Rest for 10 min",
]
LITHIUM = "ageing.lithium_loss"
NEGATIVE = "ageing.negative_loss"
POSITIVE = "ageing.positive_loss"


def estimated(observer, aged):
    run = ct.simulate(ct.SPM(aged), CYCLE, soc=0.85, period=5)
    log = ct.Sensors(voltage_noise=1e-3).measure(run, seed=0)
    return ct.estimate(observer, log, 0.65), run


def assert_follows(found, run, tolerance):
    assert found["capacity"][-1] == pytest.approx(run["capacity"][-1], rel=tolerance)
    assert found["soh"][-1] == pytest.approx(run["soh"][-1], abs=tolerance)
    assert found["soc"][-1] == pytest.approx(run["soc"][-1], abs=tolerance)
    second_half = ct.score(found, run, after=run["time"][-1] / 2)
    assert second_half["soc_rmse"] < 2 * tolerance
    assert second_half["coverage"] == 1
    assert not found.diverged


@pytest.mark.parametrize("kind", [EKF, UKF])
def test_soc_and_capacity_follow_the_lithium(kind):
    observer = kind(ct.SPM(CELL), joint="lithium_inventory", load_error=0.02)
    found, run = estimated(observer, CELL.aged(0.1))
    assert run["soh"][-1] < 0.87
    assert_follows(found, run, 0.005)
    assert abs(found["capacity"][-1] - run["capacity"][-1]) < 3 * found["capacity_std"][-1] < 0.2


def test_lithium_loss_is_the_inventory_in_other_units():
    believed, aged = CELL.aged(0.04), CELL.aged(0.1)
    new_inventory = CELL.balance.lithium
    found = {}
    for name, unit in (LITHIUM, 1), ("lithium_inventory", new_inventory):
        settings = {"initial": {name: 0.08 * unit}, "drift": {name: 1e-6 * unit}}
        observer = EKF(ct.SPM(believed), joint=name, load_error=0.02, **settings)
        found[name], _ = estimated(observer, aged)
    as_loss, in_moles = found[LITHIUM], found["lithium_inventory"]
    assert as_loss[LITHIUM][-1] == pytest.approx(0.1, abs=0.005)
    assert as_loss[LITHIUM] == pytest.approx(1 - in_moles["lithium_inventory"] / new_inventory)
    assert as_loss[f"{LITHIUM}_std"] * new_inventory == pytest.approx(
        in_moles["lithium_inventory_std"]
    )
    with pytest.raises(ct.InputError, match="one quantity"):
        EKF(ct.SPM(CELL), joint=[LITHIUM, "lithium_inventory"])


def test_lost_material_moves_the_window_and_takes_no_lithium():
    observer = EKF(ct.SPM(CELL), joint=NEGATIVE, initial={NEGATIVE: 0.1}, load_error=0.02)
    found, run = estimated(observer, CELL.aged(negative_loss=0.15))
    assert run["soh"][-1] < 0.95
    assert found[NEGATIVE][-1] == pytest.approx(0.15, abs=0.01)
    assert found["lithium_inventory"] == pytest.approx(CELL.balance.lithium, rel=1e-4)
    assert_follows(found, run, 0.01)


def test_the_reported_capacity_is_that_of_the_cell_with_the_reported_losses():
    joint = [LITHIUM, NEGATIVE, POSITIVE]
    observer = EKF(ct.SPM(CELL), joint=joint, initial=dict.fromkeys(joint, 0.08), load_error=0.02)
    found, run = estimated(observer, CELL.aged(0.1, 0.05, 0.08))
    assert_follows(found, run, 0.01)
    for row in len(found) // 2, -1:
        cell = CELL.aged(*(found[name][row] for name in joint))
        assert found["capacity"][row] == pytest.approx(cell.capacity, rel=1e-4)


def test_a_joint_capacity_sets_the_state_of_health():
    found, _ = estimated(EKF(ct.SPM(CELL), joint="capacity", load_error=0.02), CELL.aged(0.1))
    assert found["soh"][-1] < 0.95
    assert found["soh"] == pytest.approx(found["capacity"] / CELL.capacity)


def test_a_cell_without_a_window_is_flagged_and_stays_finite():
    observer = ct.observers.Cascade(ct.SPM(ct.load_cell("guo-2011"), thermal=True))
    observer.reset(0.5, {"negative": 0.99, "positive": 0.99})
    outputs = observer.step(0, 0.0, None)
    assert outputs["diverged"]
    assert np.isfinite(list(outputs.values())).all()
