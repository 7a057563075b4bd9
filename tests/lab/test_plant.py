import pickle
import tracemalloc

import numpy as np
import pytest

import celltruth as ct

MODEL = ct.P2D("lg-m50", thermal=True)


def drive(plant, seed=0):
    loads = np.random.default_rng(seed).uniform(-1, 2, 30)
    controls = [
        {"current": 5 * x} if k % 7 < 4 else {"power": 18 * x} if k % 7 < 6 else {"voltage": 3.8}
        for k, x in enumerate(loads)
    ]
    return [plant.step(1.0, **control, ambient=298 + k % 5) for k, control in enumerate(controls)]


def test_stepping_equals_a_run_of_the_same_profile():
    current = np.concatenate([[0], np.random.default_rng(0).uniform(-5, 15, 100)])
    plant, run = (
        ct.Plant(MODEL, soc=0.7),
        ct.simulate(MODEL, ct.Profile(np.arange(101), current), soc=0.7),
    )
    samples = [plant.step(dt=1, current=load) for load in current[1:]]
    for name in samples[0]:
        np.testing.assert_array_equal([sample[name] for sample in samples], run[name][1:])


def test_a_state_put_back_or_pickled_continues_identically():
    plant = ct.Plant(MODEL, soc=0.7)
    drive(plant)
    state, twin = plant.state, pickle.loads(pickle.dumps(plant))
    expected = drive(plant, seed=1)
    plant.state = state
    assert drive(plant, seed=1) == expected == drive(twin, seed=1)


def test_memory_stays_flat():
    plant = ct.Plant(ct.SPM("lg-m50"), soc=0.5)
    tracemalloc.start()
    for k in range(20_000):
        sample = plant.step(1.0, 5.0 * (-1) ** k)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert sample["time"] == 20_000
    assert held < 100_000


def test_a_cut_off_stops_a_step_and_the_plant_goes_on_afterwards():
    plant = ct.Plant(MODEL, soc=0.1)
    with pytest.warns(ct.CelltruthWarning, match="lower cut-off"):
        stopped = plant.step(3600, 5)
    assert (plant.ending, stopped["voltage"]) == ("lower cut-off", pytest.approx(2.5))
    sample = plant.step(60, -5)
    assert (plant.ending, sample["time"]) == ("time", stopped["time"] + 60)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dt": 1}, "exactly one"),
        ({"dt": 1, "current": 1, "power": 1}, "exactly one"),
        ({"dt": -1.0, "current": 1}, "dt must be at least 0"),
        ({"dt": 1, "current": np.nan}, "current must be a finite number"),
        ({"dt": 1, "current": 1, "ambient": 25}, "Celsius"),
    ],
)
def test_a_bad_step_is_named_and_changes_nothing(arguments, message):
    plant = ct.Plant(MODEL, soc=0.5)
    with pytest.raises(ct.InputError, match=message):
        plant.step(**arguments)
    assert plant.step(1.0, 1.0) == ct.Plant(MODEL, soc=0.5).step(1.0, 1.0)
