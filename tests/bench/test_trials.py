from dataclasses import replace

import numpy as np
import pytest

import celltruth as ct
from celltruth.bench.floor import floor
from celltruth.bench.trials import SeedTrial, make_trials
from celltruth.scenarios.suite.read import load_suite
from celltruth.scenarios.suite.truth import true_logs


def case(**keys):
    return load_suite({"plant": "spm", "thermal": False, "seeds": 1, **keys}).cases[0]


def test_a_late_start_is_under_load_and_shows_no_truth():
    late = case(profile="dst", skip="33%", guess_error=0.2, until=0.6)
    (trial,) = make_trials(late, true_logs(late.conditions, late.seeds)[0])
    assert abs(trial.log.current[0]) > 1 and trial.log.time[0] == 0
    assert trial.guess == pytest.approx(trial.truth["soc"][0] + 0.2)
    assert not trial.log.truth and trial.log.counter is None


def test_the_floor_on_a_straight_ocv_is_that_of_a_mean():
    time = np.arange(1001.0)
    log = ct.Log(time, 0 * time, 0 * time + 3.6, 0 * time + 298.15, truth={"soc": 0 * time + 0.5})
    circuit = ct.ECM(([0, 1], [3.0, 4.2]), 2.0, 0.05)
    noisy = replace(case(), sensors=ct.Sensors(voltage_noise=0.012))
    expected = np.sqrt(np.mean(1 / ((time[300:] + 1) / 0.01**2 + 1 / 0.2**2)))
    assert floor(circuit, 2.0, noisy, SeedTrial(0, log, 0.5, log)) == pytest.approx(
        expected, rel=5e-3
    )
