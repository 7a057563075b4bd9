import numpy as np
import pytest

import celltruth as ct

SPM = ct.SPM("lg-m50")
CUT_OFF = SPM.cut_offs[1]
# A series resistance and an RC pair on a flat OCV, whose held current has a closed form.
R0, R1, TAU = 0.02, 0.03, 10.0
CIRCUIT = ct.ECM(
    ocv=([0, 1], [4.0, 4.0 + 1e-9]), capacity=5.0, r0=R0, r1=R1, tau1=TAU, cut_offs=(3.0, 4.2)
)


def held(load, **settings):
    return ct.protocols.step(load, hold_at_cut_off=True, **settings)


def test_a_held_pulse_follows_the_closed_form():
    time = np.arange(31.0)
    pulse = ct.Profile(time, np.full(31, -8.0))
    run = ct.simulate(CIRCUIT, held(pulse), soc=0.5, tolerance=1e-7)

    reached = -TAU * np.log(1 - (0.2 - 8 * R0) / (8 * R1))
    final, tau = 0.2 / (R0 + R1), TAU * R0 / (R0 + R1)
    since = np.maximum(time - reached, 0)
    charge = 8 * (time - since) + final * since + (8 - final) * tau * (1 - np.exp(-since / tau))
    np.testing.assert_array_equal(run["time"], time)
    np.testing.assert_allclose(run["current"][1:], -np.diff(charge), rtol=1e-4)
    assert (run.ending, run.steps[0].held_rows) == ("time", (time > reached).sum())


@pytest.mark.parametrize("model", [SPM, ct.P2D("lg-m50")], ids=["SPM", "P2D"])
@pytest.mark.parametrize("control", ["current", "power"])
def test_only_the_rows_that_reach_the_cut_off_change(model, control):
    current = np.random.default_rng(0).choice([-10, -10, -0.3, 0, 3, 5], 200)
    load = current * CUT_OFF if control == "power" else current
    profile = ct.Profile(100 + 2.0 * np.arange(200), **{control: load})
    run = ct.simulate(model, held(profile), soc=0.97)

    np.testing.assert_array_equal(run["time"], profile.time - 100)
    np.testing.assert_allclose(run["current"][1:] * 2 / 3600, np.diff(run["discharged"]), atol=1e-9)
    assert run["voltage"].max() < CUT_OFF + 2e-5
    at_cut_off = run["voltage"] > CUT_OFF - 1e-5
    assert run.steps[0].held_rows == at_cut_off.sum() > 20
    assert (current[at_cut_off] < 0).all()
    assert (run["current"][at_cut_off] <= 0).all()
    if control == "current":
        assert (run["current"][at_cut_off] > current[at_cut_off]).all()
        np.testing.assert_allclose(run["current"][~at_cut_off], current[~at_cut_off], atol=1e-9)


def test_a_profile_that_stays_below_the_cut_off_is_unchanged():
    profile = ct.profiles.urban(5.0, duration=300)
    run = ct.simulate(SPM, held(profile), soc=0.5)
    assert run.steps[0].held_rows == 0
    np.testing.assert_array_equal(run["voltage"], ct.simulate(SPM, profile, soc=0.5)["voltage"])


@pytest.mark.parametrize("period", [None, 60])
@pytest.mark.parametrize("solver", ["compiled", "idas"])
def test_a_held_constant_current_is_cc_cv(period, solver):
    options = {"soc": 0.8, "solver": solver}
    run = ct.simulate(SPM, held("Charge at 1C until C/5", period=period), **options)
    cc_cv = ct.simulate(SPM, "CC-CV at 1C to 4.2 V until C/5", **options)
    assert (run.ending, len(run.steps)) == ("current limit", 1)
    assert run["time"][-1] == pytest.approx(cc_cv["time"][-1], rel=2e-3)
    assert run["soc"][-1] == pytest.approx(cc_cv["soc"][-1], abs=1e-4)
    assert run.steps[0].held_rows == (run["time"] > cc_cv.steps[0].end + 1e-4).sum()
    if period:
        np.testing.assert_array_equal(np.diff(run["time"][:-1]), period)


@pytest.mark.parametrize(
    ("until", "name", "value"), [("0.8 Ah", "discharged", -0.8), ("97% SOC", "soc", 0.97)]
)
def test_the_steps_limits_apply_while_it_holds(until, name, value):
    run = ct.simulate(SPM, held(f"Charge at 1C until {until}", period=10), soc=0.8)
    assert run.steps[0].held_rows > 1
    assert run.completed
    assert run[name][-1] == pytest.approx(value, abs=1e-5)


def test_the_hold_ends_once_the_cell_can_take_the_whole_current():
    # The first step polarises the RC pair. As that relaxes, the current at 4.2 V rises to 4 A.
    protocol = ["Hold at 4.26 V for 100 s", held("Charge at 3 A for 60 s")]
    run = ct.simulate(CIRCUIT, protocol, soc=0.5)
    current = run["current"][run["step"] == 1]
    assert current[0] > -2.5
    assert current.min() == pytest.approx(-3, abs=1e-4)
    assert run["voltage"][-1] == pytest.approx(4 + 3 * (R0 + R1), abs=1e-3)


def test_a_cell_above_the_cut_off_rests_and_is_never_discharged():
    protocol = ["Hold at 4.6 V for 100 s", held("Charge at 8 A for 60 s")]
    run = ct.simulate(CIRCUIT, protocol, soc=0.5)
    rows = run["step"] == 1
    assert run["current"][rows].max() < 1e-4
    resting = rows & (run["voltage"] > 4.2 + 1e-4)
    assert run["time"][resting][-1] == pytest.approx(100 + TAU * np.log(0.36 / 0.2), abs=1)
    assert (run.ending, run["current"][-1]) == ("time", pytest.approx(-4, abs=0.01))


def test_a_double_layer_without_series_resistance_can_be_held():
    model = ct.SPM("lg-m50", double_layer=True)
    current = np.tile([0, -10, -10, -10, -1, 5], 10)
    run = ct.simulate(model, held(ct.Profile(np.arange(60), current)), soc=0.98)
    assert (run.ending, len(run)) == ("time", 60)
    assert run["voltage"].max() < CUT_OFF + 2e-5
    assert (np.abs(run["current"]) <= np.abs(current) + 1e-3).all()


@pytest.mark.parametrize("seed", range(8))
def test_a_circuit_without_series_resistance_is_held_to_the_end(seed):
    circuit = ct.ECM(ocv=([0, 1], [3.0, 4.2]), capacity=5.0, r1=0.03, tau1=3, cut_offs=(2.8, 4.15))
    current = np.random.default_rng(seed).uniform(-8, 4, 60)
    protocol = [held(ct.Profile(10.0 * np.arange(60), current)), held("Charge at 2 A for 1 hour")]
    run = ct.simulate(circuit, protocol, soc=0.93)
    assert run.completed
    assert run["voltage"].max() < 4.15 + 1e-4
    assert run["soc"][-1] == pytest.approx(1.15 / 1.2, abs=1e-3)


def test_held_runs_side_by_side_equal_single_ones():
    steps = [held(ct.profiles.hybrid(5.0, duration=120, seed=seed)) for seed in range(5)]
    for step, run in zip(steps, ct.simulate_many(SPM, steps, soc=0.95), strict=True):
        alone = ct.simulate(SPM, step, soc=0.95)
        assert run.steps[0].held_rows == alone.steps[0].held_rows > 0
        np.testing.assert_array_equal(run.to_dataframe(), alone.to_dataframe())


def test_the_lower_cut_off_still_ends_the_run():
    pulses = ct.Profile.from_steps([1, 30], [-20, 5])
    run = ct.simulate(SPM, [held(pulses, duration="3h"), "Rest for 1 s"])
    assert (run.ending, run.completed) == ("lower cut-off", False)
    assert run.steps[0].held_rows > 0


def test_there_is_nothing_to_hold_where_the_cut_off_does_not_apply():
    named = ct.simulate(SPM, held("Charge at 1C until 4.25 V"), soc=0.8)
    ignored = ct.simulate(SPM, held("Charge at 1C for 10 minutes"), soc=0.8, limits=False)
    for run in named, ignored:
        assert run.steps[0].held_rows == 0
        assert run["voltage"][-1] > 4.21


def test_bad_settings_are_named():
    with pytest.raises(ct.InputError, match="linear"):
        held(ct.Profile([0, 1], [0, -1], interpolation="linear"))
    with pytest.raises(ct.InputError, match="hold_at_cut_off=True or"):
        ct.protocols.step("Rest for 1 s", hold_at_cut_off="lower")
