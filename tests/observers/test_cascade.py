import itertools
import pickle

import numpy as np
import pytest

import celltruth as ct
from celltruth.observers.cascade import Cascade
from celltruth.observers.registry import resolve

CELL = ct.load_cell("guo-2011")
SENSORS = ct.Sensors(voltage_noise=1e-3, current_noise=1e-3, temperature_noise=0.1)


def discharge(cell, seconds=3000, soc=1.0):
    load = ct.Profile(np.arange(seconds + 1.0), np.full(seconds + 1, cell.nominal_capacity))
    return ct.simulate(ct.SPM(cell, thermal=True), load, soc=soc)


def dey(cell=CELL):
    return resolve("dey")[1](
        ct.Known(cell.capacity, spm=ct.SPM(cell, thermal=True), sensors=SENSORS)
    )


@pytest.mark.parametrize("cooling", [0.8, 1, 1.2])
def test_inventory_is_found_from_both_electrodes_wrong(cooling):
    run, observer = (
        discharge(CELL),
        dey(CELL.replace({"thermal.cooling": cooling * CELL.thermal.cooling})),
    )
    x, y = run["negative_bulk_stoichiometry"][0], run["positive_bulk_stoichiometry"][0]
    for seed, (size, one, other, _) in enumerate(
        itertools.product((0.1, 0.2), (1, -1), (1, -1), range(5))
    ):
        guess = {"negative": x * (1 + one * size), "positive": y * (1 + other * size)}
        found = ct.estimate(observer, SENSORS.measure(run, seed), 1.0, state=guess)
        error = found["lithium_inventory"] - run["lithium_inventory"]
        assert abs(error[-1]) < 0.002 * run["lithium_inventory"][-1] and not found.diverged
        assert np.mean(np.abs(error) < 3 * found["lithium_inventory_std"]) > 0.95


def test_the_guess_of_each_electrode_is_taken():
    observer = dey()
    observer.reset(1.0, {"negative": 0.6, "positive": 0.55})
    first = observer.step(0, 0.0, None, None)
    assert [
        first[f"{side}_bulk_stoichiometry"] for side in ("negative", "positive")
    ] == pytest.approx([0.6, 0.55])


@pytest.mark.parametrize("loss", [0.03, 0.07, 0.105])
def test_a_fade_to_80_percent_is_tracked(loss):
    run = discharge(aged := CELL.aged(loss), 4000)
    found = ct.estimate(dey(), SENSORS.measure(run), 1.0)
    np.testing.assert_allclose(found["capacity"][1800:], aged.capacity, rtol=0.02)
    assert found["soh"][-1] == pytest.approx(aged.capacity / CELL.capacity, abs=0.005)
    assert np.abs(found["soc"] - run["soc"])[1800:].max() < 0.01


def test_the_sliding_mode_recovers_the_heat():
    run = discharge(CELL)
    found = ct.estimate(dey(), ct.Sensors().measure(run), 1.0)
    np.testing.assert_allclose(
        found["pseudo_measurement"][300:], (run["heat"] + 6.8 * run["voltage"])[300:], rtol=3e-3
    )


def test_guards_and_gains_suit_another_cell():
    cell = ct.load_cell("a123-lfp")
    run = discharge(aged := cell.aged(0.08), 4000, soc=0.95)
    found = ct.estimate(
        Cascade(ct.SPM(cell, thermal=True), model_error=0), SENSORS.measure(run), 0.75
    )
    assert found["capacity"][-1] == pytest.approx(aged.capacity, rel=0.02)


def test_faulty_samples_and_no_thermometer():
    run = discharge(CELL)
    log = SENSORS.measure(run)
    holes = [
        np.where(np.arange(len(log)) % 97 == k, np.nan, log[name])
        for k, name in enumerate(log.columns)
    ]
    columns = dict(zip(log.columns, holes, strict=True)) | {"time": log.time}
    columns["voltage"][500], columns["temperature"][700] = 9.0, 380.0
    found = ct.estimate(dey(), ct.Log(**columns), 0.0, state={"negative": 1.2})
    assert found.skipped > 60 and found["lithium_inventory"][-1] == pytest.approx(
        CELL.balance.lithium, rel=0.005
    )
    blind = ct.estimate(dey(), ct.Log(log.time, log.current, log.voltage), 0.8)
    assert np.isfinite(blind["soc"]).all() and abs(blind["soc"][-1] - run["soc"][-1]) < 0.05


def test_a_cell_that_is_held_at_its_temperature_shows_no_heat():
    model = ct.SPM(CELL.replace(thermal=None))
    run = ct.simulate(model, "Discharge at 1C for 3000 s", period=1)
    with pytest.warns(ct.CelltruthWarning, match="voltage alone"):
        found = ct.estimate(Cascade(model), SENSORS.measure(run), 0.8)
    assert found["lithium_inventory"][-1] == pytest.approx(CELL.balance.lithium, rel=0.002)


def test_steps_and_a_pickled_copy_match_the_whole_log():
    log = SENSORS.measure(discharge(CELL, 50))
    whole, observer = ct.estimate(dey(), log, 0.8), dey()
    observer.reset(0.8)
    for k in range(len(log)):
        observer = pickle.loads(pickle.dumps(observer)) if k == 20 else observer
        last = observer.step(min(k, 1), log.current[k], log.voltage[k], log.temperature[k])
    assert last["soc"] == whole["soc"][-1]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Cascade(ct.P2D("lg-m50")), "single-particle"),
        (lambda: Cascade(ct.SPM(CELL, thermal=True), ambient=25), "Celsius"),
        (lambda: dey().reset(1, {"anode": 0.5}), "negative, positive"),
        (lambda: dey().reset(1, {"negative": 24000}), "stoichiometry"),
        (lambda: dey().reset(1, [0.7, 0.5]), "must be like"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ct.InputError, match=message):
        mistake()
