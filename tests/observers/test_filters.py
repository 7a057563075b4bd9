"""The observers on a circuit whose truth is known: what they find, also in bad samples."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import celltruth as ct
from benchmarks import observers as benchmark
from celltruth.observers import EKF, UKF, CoulombCounter, OCVInversion, default, papers
from celltruth.observers.registry import OBSERVERS

MODEL = benchmark.circuit()
FEEDBACK = [EKF, UKF, default]
ALL = [*FEEDBACK, OCVInversion, papers.li, lambda model: CoulombCounter(model.capacity)]


def drive(plant=MODEL, soc=0.9, hours=2.0, **faults):
    """A log with its truth: a third of 1C on average, in steps of 10 s."""
    seconds = np.arange(3600 * hours)
    current = np.repeat(np.random.default_rng(1).normal(0, 2, seconds.size // 10), 10)
    current += plant.capacity / 3 - current.mean()
    current[0] = 0
    run = ct.simulate(plant, ct.Profile(seconds, current), soc=soc, limits=False)
    return ct.Sensors(voltage_noise=1e-3, **faults).measure(run, seed=0, truth=True)


@pytest.fixture(scope="module")
def log():
    return drive()


def changed(log, column, rows, values):
    new = log[column].copy()
    new[rows] = values
    return replace(log, **{column: new})


def test_counting_keeps_the_first_error_and_adds_the_bias(log):
    found = ct.estimate(CoulombCounter(3.0), replace(log, current=log.current + 0.03), 0.8)
    assert found["soc"] - log["soc"] == pytest.approx(-0.1 - 0.01 * log.time / 3600, abs=1e-6)


def test_inversion_reads_the_soc_of_an_exact_model(log):
    assert ct.score(ct.estimate(OCVInversion(MODEL), log, 0.1), log)["soc_rmse"] < 0.002


@pytest.mark.parametrize("make", FEEDBACK)
@pytest.mark.parametrize("guess", [0, 0.7, 1])
def test_any_guess_converges_within_its_deviation(make, guess, log):
    found = ct.estimate(make(MODEL), log, guess)
    scores = ct.score(found, log)
    assert scores["soc_rmse"] < 0.005
    assert scores["coverage"] == 1
    assert scores["soc_std"] < 0.015
    assert (found.skipped, found.diverged) == (0, False)


@pytest.mark.parametrize("make", ALL)
def test_steps_equal_a_whole_log_also_across_a_pickle(make, log):
    short, observer = changed(log.rows(slice(60)), "voltage", 7, np.nan), make(MODEL)
    whole = ct.estimate(observer, short, 0.6)
    observer.reset(0.6)
    for row in range(len(short)):
        observer = pickle.loads(pickle.dumps(observer)) if row == 30 else observer
        outputs = observer.step(min(row, 1), short.current[row], short.voltage[row], 298.15)
        assert outputs == {name: whole[name][row] for name in outputs}


@pytest.mark.parametrize(
    ("name", "plant", "faults", "true"),
    [
        ("r0", {"r0": 0.026}, {}, 0.026),
        ("tau1", {"tau1": 13.0}, {}, 13.0),
        ("capacity", {"capacity": 2.7}, {}, 2.7),
        ("current_bias", {}, {"current_bias": 0.06}, 0.06),
    ],
)
def test_a_joint_state_finds_what_differs(name, plant, faults, true):
    observer = EKF(MODEL, joint=name, model_error=0, drift={name: 0, "soc": 0})
    found = ct.estimate(observer, drive(MODEL.with_parameters(plant), **faults), 0.7)
    assert found[name][-1] == pytest.approx(true, rel=0.02)
    assert 0 < found[f"{name}_std"][-1] < 0.02 * true


def test_default_finds_a_fault_only_where_there_is_one(log):
    sound = ct.estimate(default(MODEL), log, 0.7)
    assert sound["capacity"][-1] == pytest.approx(3.0, rel=0.005)
    assert abs(sound["current_bias"][-1]) < 0.005
    for faulty in drive(current_bias=0.1), drive(MODEL.with_parameters({"capacity": 2.5})):
        best, plain = (
            ct.score(ct.estimate(make(MODEL), faulty, 0.7), faulty) for make in (default, EKF)
        )
        assert best["soc_rmse"] < min(0.02, plain["soc_rmse"])
        assert best["coverage"] > 0.95


def test_a_start_under_load_allows_for_the_load_before():
    model = MODEL.replace(
        hysteresis=0.02, hysteresis_rate=40.0, hysteresis_tau=300.0, lag1=100.0, lag_tau1=1000.0
    )
    log = drive(model)
    late = log.rows(slice(2400 + np.argmax(log.current[2400:] > 1), None))
    best, plain = (
        ct.estimate(each, late, 0.4) for each in (default(model), EKF(model, model_error=0))
    )
    assert ct.score(best, late)["soc_rmse"] < 0.01 < ct.score(plain, late)["soc_rmse"]


@pytest.mark.parametrize("make", [EKF, default])
def test_a_hard_load_after_a_rest_is_not_taken_for_an_earlier_one(make):
    model, seconds = MODEL.with_parameters({"tau2": 20.0}), np.arange(130.0)
    run = ct.simulate(model, ct.Profile(seconds, 12.0 * (seconds > 10)), soc=0.8, limits=False)
    assert ct.estimate(make(model), ct.Sensors().measure(run), 0.8)["soc"] == pytest.approx(
        run["soc"], abs=1e-3
    )


@pytest.mark.parametrize("make", FEEDBACK)
def test_missing_samples_and_spikes_are_skipped_and_counted(make, log):
    bad = changed(
        log, "voltage", [0, 500, 900, 901, 1500, 2000], [np.nan, np.nan, 0, 65535, 4.9, 2.0]
    )
    bad = changed(
        changed(bad, "current", [3000, 3100], [np.nan, 1e6]), "temperature", slice(10, 99), np.nan
    )
    found = ct.estimate(make(MODEL), bad, 0.7)
    assert (found.skipped, found.diverged) == (8, False)
    assert ct.score(found, log)["soc_max"] < 0.005


@pytest.mark.parametrize("make", FEEDBACK)
def test_charge_that_passed_in_a_gap_of_hours_is_found(make, log):
    kept = log.rows((log.time < 1000) | (log.time > 4000))
    kept = replace(kept, time=kept.time + 5 * 3600 * (kept.time > 1000))
    scores = ct.score(found := ct.estimate(make(MODEL), kept, 0.7), kept, after=kept.time[1300])
    assert scores["soc_max"] < 0.02
    assert scores["coverage"] == 1
    assert not found.diverged


@pytest.mark.parametrize("make", FEEDBACK)
def test_an_impossible_guess_warns_and_converges(make, log):
    with pytest.warns(ct.CelltruthWarning, match="impossible"):
        assert ct.score(ct.estimate(make(MODEL), log, 80), log)["soc_rmse"] < 0.005


@pytest.mark.parametrize("make", [*FEEDBACK, papers.li])
@pytest.mark.parametrize(
    ("column", "factor"),
    [("current", -1), ("current", 1000), ("current", 10), ("voltage", 2), ("voltage", 1000)],
)
def test_a_wrong_sign_or_unit_is_flagged(make, column, factor, log):
    found = ct.estimate(make(MODEL), replace(log, **{column: factor * log[column]}), 0.7)
    assert np.isfinite(found["soc"]).all()
    assert found.diverged


@pytest.mark.parametrize("make", ALL)
@given(st.lists(st.tuples(st.floats(0, 1e7), st.floats(), st.floats(), st.floats()), max_size=12))
def test_no_sample_makes_an_estimate_infinite(make, samples):
    observer = make(MODEL)
    for dt, current, voltage, temperature in samples:
        for sample in (dt, current, voltage, temperature), (1.0, 1.0, 3.7, 298.15):
            assert np.isfinite(list(observer.step(*sample).values())).all()


@pytest.mark.parametrize("name", ["li", "li-r0", "li-r1", "wu", "pizarro"])
def test_the_papers_filters_follow_a_cell(name, log):
    observer = OBSERVERS[name](
        ct.Known(3.0, MODEL), soc_initial=0.2, voltage_noise=0.02, rc_drift=1e-4
    )
    assert observer.model.pairs == (1 if name.startswith("li") else 2)
    assert ct.score(ct.estimate(observer, log, 0.7), log)["soc_rmse"] < 0.01


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: EKF(MODEL, joint="capacty"), "Did you mean 'capacity'"),
        (lambda: EKF(MODEL, joint=["r0", "r0"]), "twice"),
        (lambda: EKF(MODEL, voltage_nose=1e-3), "Did you mean 'voltage_noise'"),
        (lambda: EKF(MODEL, voltage_noise=-1), "voltage_noise"),
        (lambda: EKF(MODEL, initial=0.1), "by name"),
        (lambda: EKF(MODEL, drift={"rc": 1e-3}), "model_error=0"),
        (lambda: EKF(MODEL).step(-1, 0, 3.7), "dt"),
        (lambda: EKF(MODEL).step(1, "much", 3.7), "numbers"),
        (lambda: default(MODEL, joint="r0"), "use EKF"),
        (lambda: default("cell.json"), "needs a circuit"),
        (lambda: ct.estimate(EKF, drive(hours=0.1)), "EKF\\(model\\)"),
    ],
)
def test_a_mistake_is_named(build, message):
    with pytest.raises(ct.InputError, match=message):
        build()
