import tracemalloc
import warnings

import numpy as np
import pytest

import celltruth as ct
from celltruth.lab import recorder, row_limit, setpoints
from celltruth.protocols import step

pytestmark = pytest.mark.filterwarnings("error::celltruth.CelltruthWarning")
SPM = ct.SPM("lg-m50")
CIRCUIT = ct.ECM(([0, 1], [3.0, 4.2]), capacity=2.0, r0=0.02, r1=0.01, tau1=30)
BALANCED = ct.Profile.from_steps([1] * 10, [1, -1] * 5)
DRAINING = ct.Profile.from_steps([60, 60], [3, 1])


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(row_limit, "MAX_ROWS", 10_000)


@pytest.mark.parametrize(
    ("protocol", "options"),
    [
        ("Rest for 365 days", {"period": 1}),
        ("Rest for 1 year (1 s period)", {}),
        ("Rest for 1 hour", {"period": 1e-9}),
        ("Rest for 1 hour", {"period": 1e-9, "keep": "cycles"}),
        ("Rest for 1e300 s", {"period": 1e-300}),
        ("Hold at 3.7 V for 200 days", {"period": 1}),
        ("Discharge at 1C until 3 V", {"period": 1e-9}),
        ("Discharge at 1C for 10 hours", {"period": 1e-5}),
        ("Discharge at 1C until 3 V; Rest for 1 year", {"period": 1}),
        ("(Discharge at 1C for 10 min; Charge at 1C for 10 min) x 10000", {"period": 1}),
        ("Rest for 100 days", {"period": 1, "details": True}),
        (DRAINING, {"period": 1e-9}),
        (step(BALANCED, duration=1e9), {}),
        (step(DRAINING.scaled(-1), duration=1e9, hold_at_cut_off=True), {}),
        ([BALANCED.repeated(1000)] * 2000, {}),
    ],
)
def test_too_many_rows_are_refused_at_once(protocol, options):
    with pytest.raises(ct.InputError, match=r"rows or more, and the limit is .*Lengthen period"):
        ct.simulate(SPM, protocol, soc=0.5, **options)


@pytest.mark.parametrize(
    ("protocol", "ending"),
    [
        ("Discharge at 1C for 1000 days or until 3.5 V", "voltage limit"),
        ("Discharge at 1C for 1000 days", "lower cut-off"),
        ("Discharge at 5 W for 1000 days; Rest for 1 year", "lower cut-off"),
        ("Discharge at 2 Ohm for 1000 days", "lower cut-off"),
        ("(Discharge at 1C for 20 min; Rest for 1 hour) x 10000", "lower cut-off"),
        (step(DRAINING, duration=1e12), "lower cut-off"),
        (step(DRAINING, duration=1e12, until="50% SOC"), "soc limit"),
    ],
)
def test_a_long_step_that_a_limit_ends_early_is_not_refused(protocol, ending):
    with warnings.catch_warnings(action="ignore"):
        assert ct.simulate(CIRCUIT, protocol, period=1).ending == ending


def test_a_million_rows_work():
    assert len(ct.simulate(CIRCUIT, "Rest for 1e6 s", period=1)) == 1_000_001


@pytest.mark.parametrize(
    ("protocol", "period"),
    [
        ("Rest until 2 V", 1),
        ("(Discharge at 1C until 3.2 V; Charge at 1C until 4 V) x 5000", None),
        (step(DRAINING, until="< 2 V"), 1e-4),
    ],
)
def test_a_run_that_reaches_the_limit_keeps_its_rows(small_limit, protocol, period):
    with pytest.warns(ct.CelltruthWarning, match="row limit.*limited to 10,000 rows"):
        run = ct.simulate(CIRCUIT, protocol, period=period)
    assert (run.ending, run.completed) == ("row limit", False)
    assert 10_000 <= len(run) < 80_000
    assert run.state.time == run["time"][-1]


@pytest.mark.parametrize("on_error", ["raise", "return"])
@pytest.mark.parametrize("protocol", ["Rest for 9000 s", "Discharge at C/2 until 3.1 V"])
def test_a_batch_has_a_limit_too(small_limit, protocol, on_error):
    with pytest.raises(ct.InputError, match="more than 50,000 rows in all"):
        ct.simulate_many(CIRCUIT, [protocol] * 12, period=1, on_error=on_error, threads=2)
    assert len(ct.simulate_many(CIRCUIT, [protocol] * 12, period=1, keep="cycles")) == 12


@pytest.mark.parametrize("simulate", [ct.simulate, ct.simulate_many])
def test_a_lack_of_memory_is_a_clear_error(monkeypatch, simulate):
    monkeypatch.setattr(recorder, "_compact", lambda table: np.empty(2**59))
    with pytest.raises(ct.InputError, match=r"not enough memory.*Lengthen period"):
        simulate(CIRCUIT, "Rest for 1 s")


def test_one_long_cycle_is_summarised_in_little_memory(monkeypatch):
    cycle = ("Discharge at C/2 for 1 hour", "Charge at C/4 for 1 hour", "Rest for 1 hour")
    whole = ct.simulate(CIRCUIT, [cycle] * 2, period=0.025)
    monkeypatch.setattr(row_limit, "MAX_ROWS", 10_000)
    tracemalloc.start()
    thin = ct.simulate(CIRCUIT, [cycle] * 2, period=0.025, keep="cycles")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(thin) == 2
    assert peak < sum(values.nbytes for values in whole.columns.values()) / 4
    for name, values in whole.cycles.items():
        np.testing.assert_allclose(thin.cycles[name], values, rtol=1e-10)


@pytest.mark.parametrize("interpolation", ["hold", "linear"])
@pytest.mark.parametrize("period", [None, 0.25, 0.7])
def test_batches_of_a_profiles_rows_do_not_show(monkeypatch, interpolation, period):
    time = [0, 1, 1, 2.5, 3, 7, 7, 8, 9, 10, 12.2]
    profile = ct.Profile(time, np.cos(np.arange(11)), interpolation=interpolation)
    protocol = ["Rest for 1 s", step(profile, duration=31.3), profile]
    whole = ct.simulate(CIRCUIT, protocol, soc=0.5, period=period)
    monkeypatch.setattr(setpoints, "_EVEN_ROWS_IN_PIECE", 4)
    monkeypatch.setattr(setpoints, "_PROFILE_BATCH_NUMBERS", 100)  # This is about four rows.
    batched = ct.simulate(CIRCUIT, protocol, soc=0.5, period=period)
    np.testing.assert_allclose(batched.to_dataframe(), whole.to_dataframe(), atol=1e-12)


def test_a_profile_is_not_repeated_past_the_limit():
    with pytest.raises(ct.InputError, match="over 100,000,000 rows"):
        BALANCED.repeated(10**9)
