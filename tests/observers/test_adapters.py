import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import celltruth as ct
from celltruth.observers import CHECKS, McMaster, WholeLog, check_observer

TIME = np.arange(400.0)
LOG = ct.Log(
    TIME,
    2 + np.sin(TIME / 9),
    4 - TIME / 1000,
    np.full(400, 298.15),
    counter=TIME,
    truth={"soc": TIME},
)


def counting(X, z=None):
    soc = 0.8 if z is None else z + X[0] / 3600 / 5
    return soc, soc


def counted(log, soc, known):
    return (
        soc
        - np.cumsum(np.nan_to_num(log.current) * np.diff(log.time, prepend=log.time[0]))
        / 3600
        / known.capacity
    )


@pytest.mark.parametrize("observer", [McMaster(counting), WholeLog(counted)])
def test_adapters_keep_the_contract(observer):
    assert check_observer(observer) == list(CHECKS)


def test_mcmaster_gets_its_own_signs_and_units():
    seen = []
    log = ct.Log(
        [5, 6, 7, 8],
        [9, 1, np.nan, -2],
        [np.nan, 3.9, 3.8, np.nan],
        [273.15, np.nan, 283.15, 283.15],
    )
    found = ct.estimate(McMaster(lambda X, z=10: (seen.append(X) or z / 100, z + 1)), log, 0.7)
    np.testing.assert_allclose(seen, [[-1, 3.9, 0], [-1, 3.8, 10], [2, 3.8, 10]])
    np.testing.assert_allclose(found["soc"], [0.7, 0.1, 0.11, 0.12])


@given(st.lists(st.tuples(st.floats(0, 20), st.floats(-9, 9)), min_size=1, max_size=30))
def test_mcmaster_counts_all_charge_however_it_is_sampled(steps):
    dt, current = np.transpose([(0, 0), *steps, (1, 0)])
    found = ct.estimate(McMaster(counting), ct.Log(np.cumsum(dt), current, np.full(dt.size, 4)))
    assert found["soc"][-1] == pytest.approx(0.8 - dt @ current / 18000, abs=1e-6)


def test_a_whole_log_gives_what_its_steps_give():
    observer = WholeLog(counted)(ct.Known(5.0))
    whole = ct.estimate(observer, LOG, 0.9)["soc"]
    steps = [
        observer.step(min(k, 1), LOG.current[k], LOG.voltage[k], 298.15)["soc"] for k in range(20)
    ]
    np.testing.assert_allclose(steps, whole[:20])
    assert whole[-1] == pytest.approx(0.9 - LOG.current[1:].sum() / 18000)


def test_the_function_sees_only_measurements_and_may_return_a_table():
    found = ct.estimate(
        WholeLog(lambda log: pd.DataFrame({"soc": log.voltage / 5, "n": len(log.columns)})), LOG
    )
    assert found["n"][0] == 4 and found["soc"][0] == 0.8


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda log: np.convolve(log.voltage, np.ones(3) / 12, "same"), "looks ahead"),
        (lambda log: log.voltage / log.voltage.mean(), "looks ahead"),
        (lambda log: log.voltage / log.voltage.max(), "looks ahead"),
        (lambda log: np.linspace(1, 0, len(log)), "looks ahead"),
        (lambda log: np.random.default_rng().random(len(log)), "Seed"),
        (lambda log: log.voltage[1:], "one SOC for each"),
        (lambda log: {"SOC": log.voltage}, "with 'soc'"),
    ],
)
def test_a_function_that_cheats_or_errs_is_refused(function, message):
    with pytest.raises(ct.InputError, match=message):
        ct.estimate(WholeLog(function), LOG)


def test_bad_mcmaster_functions_are_named():
    with pytest.raises(ct.InputError, match=r"\(soc, z\)"):
        ct.estimate(McMaster(lambda X, z: 0.5), LOG)
    with pytest.raises(ct.InputError, match="wraps a function"):
        McMaster("Model.m")
