from dataclasses import replace

import numpy as np
import pytest

import celltruth as ct
from celltruth.bench.floor import floor
from celltruth.bench.suite import load_suite
from celltruth.bench.truth import Trial, trials, true_logs


def case(**keys):
    return load_suite({"plant": "spm", "thermal": False, "seeds": 1, **keys}).cases[0]


def truth(**keys):
    logs, remarks = true_logs(case(**keys).duty, [0])
    return logs and logs[0], " ".join(remarks)


def test_a_profile_is_repeated_down_to_ten_percent_as_simulate_would():
    profile = ct.Profile.from_steps([20, 10], [10, -1])
    log, remarks = truth(profile=profile)
    assert log["soc"][[0, -1]] == pytest.approx([0.9, 0.1], abs=1e-5) and not remarks
    run = ct.simulate(ct.SPM(ct.load_cell("lg-m50")), ct.Profile(log.time, log.current), soc=0.9)
    assert log.voltage == pytest.approx(run["voltage"], abs=1e-3)


@pytest.mark.parametrize(
    "profile", ["dst", "hppc", "urban", ct.Profile.from_steps([9, 20], powers=[-50, 40])]
)
def test_charging_pulses_are_held_at_the_cut_off_and_the_run_goes_on(profile):
    log, remarks = truth(
        profile=profile, soc=0.97, until=0.6, **{"peak": "3C"} if isinstance(profile, str) else {}
    )
    assert "held" in remarks and log["soc"][-1] == pytest.approx(0.6, abs=1e-5)
    assert log.voltage.max() == pytest.approx(4.2, abs=1e-4)
    assert np.diff(log.time)[:-1] == pytest.approx(1)
    counted = np.cumsum(log.current * np.diff(log.time, prepend=0)) / 3600
    assert log["soc"] == pytest.approx(0.97 - counted / log["capacity"], abs=1e-5)


def test_a_profile_that_charges_ends_at_the_cut_off():
    log, remarks = truth(profile=ct.Profile.from_steps([60], [-5]))
    assert not log and "upper cut-off" in remarks


def test_a_life_fades_to_its_capacity_without_a_jump_in_soc():
    log, _ = truth(
        profile=ct.Profile.from_steps([60], [5]), ageing={"capacity": "80%"}, life=2, until=0.6
    )
    assert log["capacity"][-1] / log["capacity"][0] == pytest.approx(0.8)
    counted = log.current[1:] * np.diff(log.time) / 3600 / log["capacity"][1:]
    assert np.diff(log["soc"]) == pytest.approx(-counted, abs=1e-4)


def test_a_late_start_is_under_load_and_shows_no_truth():
    late = case(profile="dst", skip="33%", guess_error=0.2, until=0.6)
    (trial,) = trials(late, true_logs(late.duty, late.seeds)[0])
    assert abs(trial.log.current[0]) > 1 and trial.log.time[0] == 0
    assert trial.guess == pytest.approx(trial.truth["soc"][0] + 0.2)
    assert not trial.log.truth and trial.log.counter is None


def test_the_floor_on_a_straight_ocv_is_that_of_a_mean():
    time = np.arange(1001.0)
    log = ct.Log(time, 0 * time, 0 * time + 3.6, 0 * time + 298.15, truth={"soc": 0 * time + 0.5})
    known = ct.Known(2.0, ct.ECM(([0, 1], [3.0, 4.2]), 2.0, 0.05))
    noisy = replace(case(), sensors=ct.Sensors(voltage_noise=0.012))
    expected = np.sqrt(np.mean(1 / ((time[300:] + 1) / 0.01**2 + 1 / 0.2**2)))
    assert floor(known, noisy, Trial(0, log, 0.5, log)) == pytest.approx(expected, rel=5e-3)
