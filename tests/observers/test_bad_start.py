"""Bad samples at the start of a log are as harmless as later ones."""

import functools

import numpy as np
import pytest

import celltruth as ct
from celltruth.observers import EKF, UKF, Cascade, OCVInversion, default
from celltruth.observers.add_ons.start_over import StartOver
from celltruth.observers.direct import guess_from_voltage

CIRCUIT = ct.ECM(([0, 0.1, 0.5, 1], [3.0, 3.5, 3.7, 4.2]), 3.0, r0=0.02, r1=0.015, tau1=30.0)
FAULTS = [
    *(("voltage", value) for value in (0.0, 0.5, 3.0, 3.6, 4.2, 65.535, -999.0, np.nan)),
    *(("current", value) for value in (-99.0, 20.0, -9999.0, np.nan)),
    *(("temperature", value) for value in (233.15, 358.15, np.nan)),
]


def spme():
    return ct.SPMe("lg-m50")


def warm_spm():
    return ct.SPM("lg-m50", thermal=True)


@functools.cache
def drive(model):
    return ct.simulate(model, ct.profiles.urban(model.capacity), soc=0.8)


def spoiled(run, name, rows, value):
    columns = {each: run[each].copy() for each in ("time", "current", "voltage", "temperature")}
    columns[name][rows] = value
    return ct.Log(**columns)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("make_observer", "make_model"),
    [
        (EKF, lambda: CIRCUIT),
        (UKF, lambda: CIRCUIT),
        (default, lambda: CIRCUIT),
        (OCVInversion, lambda: CIRCUIT),
        (EKF, spme),
        slow(UKF, spme),
        slow(EKF, lambda: ct.SPM("lg-m50")),
        slow(EKF, lambda: ct.P2D("lg-m50")),
        slow(functools.partial(EKF, joint="lithium_inventory"), spme),
        slow(Cascade, warm_spm),
    ],
)
def test_bad_first_samples_do_no_lasting_harm(make_observer, make_model):
    model = make_model()
    run, observer = drive(model), make_observer(model)

    def last_error(log):
        return abs(ct.estimate(observer, log, soc=0.6)["soc"][-1] - run["soc"][-1])

    allowed = last_error(spoiled(run, "voltage", slice(0), 0)) + 0.01
    errors = {
        (name, value, rows.start, rows.stop): last_error(spoiled(run, name, rows, value))
        for name, value in FAULTS
        for rows in (slice(0, 1), slice(1, 2), slice(0, 3), slice(0, 8))
    }
    assert {fault: error for fault, error in errors.items() if error > allowed} == {}


@pytest.mark.parametrize("guess", [0.0, 0.5, 1.0])
def test_a_wrong_guess_is_not_taken_for_a_bad_sample(guess):
    observer = EKF(spme())
    without = observer.with_add_ons(
        each for each in observer.steps if not isinstance(each, StartOver)
    )
    log = spoiled(drive(observer.model), "voltage", slice(0), 0)
    found = ct.estimate(observer, log, guess)
    assert found.skipped == 0
    assert found["soc"] == pytest.approx(ct.estimate(without, log, guess)["soc"], abs=1e-9)


def test_a_few_bad_samples_do_not_outvote_more_good_ones():
    log = spoiled(drive(CIRCUIT), "voltage", slice(12, 22), 3.3)
    found = ct.estimate(EKF(CIRCUIT), log, 0.6)
    assert np.flatnonzero(found["skipped"]).tolist() == list(range(12, 22))


@pytest.mark.parametrize(("name", "value"), [("voltage", 3.0), ("voltage", 0), ("current", 20)])
def test_the_guess_from_the_voltage_passes_over_bad_first_samples(name, value):
    log = spoiled(drive(CIRCUIT), name, slice(0, 3), value)
    assert guess_from_voltage(CIRCUIT, log) == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "offset", "rows"),
    [(EKF, 1.0, 40), (EKF, 0.5, 20), (EKF, 0.3, 20), slow(UKF, 1.0, 40), slow(UKF, 0.5, 20)],
)
def test_a_physical_filter_recovers_from_a_voltage_that_settles_gradually(kind, offset, rows):
    model = spme()
    run = drive(model)
    settling = run["voltage"][:rows] - np.linspace(offset, 0, rows)
    with pytest.warns(ct.CelltruthWarning, match="diverged"):
        found = ct.estimate(kind(model), spoiled(run, "voltage", slice(rows), settling), soc=0.6)
    assert found["soc"][400:] == pytest.approx(run["soc"][400:], abs=0.02)
    assert not found["diverged"][400:].any()


@pytest.mark.parametrize("losses", [(0.2, 0, 0), (0.15, 0.1, 0.1)])
def test_an_aged_cell_is_not_taken_for_a_lost_soc(losses):
    aged = ct.SPMe(ct.load_cell("lg-m50").aged(*losses))
    steps = ["Discharge at 1C until 2.5 V", "Rest for 1 hour", "Charge at 1C until 4.2 V"]
    run = ct.simulate(aged, steps, soc=0.95, period=10)
    log = ct.Log(run["time"], run["current"], run["voltage"])
    assert not ct.estimate(EKF(spme()), log, soc=0.6).diverged


@pytest.mark.parametrize("period", [10, 30])
def test_clean_samples_of_a_start_under_load_are_not_disputed(period):
    """The model begins at rest, so its voltage falls at first where the cell's does not."""
    run = ct.simulate(spme(), "Discharge at 1C for 30 minutes", soc=0.9, period=period)
    log = ct.Log(run["time"], run["current"], run["voltage"]).rows(run["time"] >= 300)
    socs = np.linspace(0, 1, 51)
    circuit = ct.ECM((socs, spme().ocv(socs)), spme().capacity, r0=0.01, r1=0.025, tau1=8.0)
    assert ct.estimate(EKF(circuit), log, soc=0.6).skipped == 0
