import pickle
import tracemalloc

import numpy as np
import pytest

import celltruth as ct

P2D, SPM = ct.P2D("lg-m50"), ct.SPM("lg-m50")
CCCV = (
    "Discharge at 1C until 2.5 V",
    "Rest for 10 minutes",
    "Charge at 1C until 4.2 V",
    "Hold at 4.2 V until C/20",
)


def random_profile(rows=200, seed=0):
    return ct.Profile(np.arange(rows), np.random.default_rng(seed).uniform(-5, 15, rows))


@pytest.mark.parametrize("solver", ["compiled", "idas"])
def test_no_pulse_is_stepped_over(solver):
    time = np.arange(0, 1500, 2)
    current = 5.0 * ((time <= 500) | ((time > 1000) & (time <= 1010)))
    run = ct.simulate(SPM, ct.Profile(time, current), solver=solver)
    assert (1 - run["soc"][-1]) * SPM.capacity == pytest.approx(5 * 510 / 3600, rel=1e-8)
    np.testing.assert_array_equal(run["current"], current)


@pytest.mark.parametrize("origin", [1, -50, 1.7e9])
def test_a_profile_keeps_its_own_time_axis(origin):
    profile = random_profile()
    moved = ct.simulate(P2D, ct.Profile(profile.time + origin, profile.current), soc=0.7)
    np.testing.assert_array_equal(moved["time"], profile.time + origin)
    np.testing.assert_array_equal(moved["voltage"], ct.simulate(P2D, profile, soc=0.7)["voltage"])


@pytest.mark.parametrize("gap", [0, 1e-3])
@pytest.mark.parametrize("interpolation", ["hold", "linear"])
def test_edges_written_as_two_stamps_are_steps(gap, interpolation):
    profile = ct.Profile(
        [0, 10, 10 + gap, 20, 20 + gap, 30], [0, 0, 5, 5, 0, 0], interpolation=interpolation
    )
    run = ct.simulate(P2D, profile, soc=0.5)
    np.testing.assert_array_equal(run["time"], profile.time)
    table = ct.simulate(P2D, ct.Profile.from_steps([10, 10, 10], [0, 5, 0]), soc=0.5)
    np.testing.assert_allclose(run["voltage"][[0, 1, 3, 5]], table["voltage"], atol=5e-4)
    assert run["voltage"][1] - run["voltage"][2] > 0.05


def test_a_linear_profile_reports_the_mean_current():
    run = ct.simulate(SPM, ct.Profile([0, 100, 300], [0, 4, 2], interpolation="linear"))
    np.testing.assert_allclose(run["current"], [0, 2, 3])
    assert run["discharged"][-1] == pytest.approx(800 / 3600)


def test_a_drive_cycle_stops_at_the_cut_off_unless_told_not_to():
    profile = random_profile(400)
    run = ct.simulate(P2D, profile, soc=0.12)
    assert (run.ending, run.completed) == ("lower cut-off", False)
    assert run["voltage"][-1] == run["voltage"].min() == pytest.approx(2.5, abs=1e-6)
    np.testing.assert_array_equal(run["time"][:-1], profile.time[: len(run) - 1])
    assert ct.simulate(P2D, profile, soc=0.12, limits=False)["voltage"].min() < 2.45


def test_a_step_that_starts_at_its_limit_lasts_no_time_and_the_protocol_goes_on():
    steps = [
        "Hold at 4.2 V until C/100",
        "Rest for 1 minute",
        "Charge at 1C until 4.2 V",
        "Hold at 4.2 V for 1 minute",
    ]
    run = ct.simulate(P2D, steps, soc=0.9)
    assert [step.ending for step in run.steps] == ["current limit", "time", "voltage limit", "time"]
    assert run.steps[2].end == run.steps[2].start
    assert run["voltage"].max() < 4.2 + 1e-5


@pytest.mark.parametrize(
    ("text", "held", "value"),
    [
        ("Discharge at 15 W for 10 s", lambda v, i: v * i, 15),
        ("Charge at 8 W for 10 s", lambda v, i: v * i, -8),
        ("Discharge at 0.8 Ohm for 10 s", lambda v, i: v / i, 0.8),
        ("Hold at 3.6 V for 10 s", lambda v, i: v, 3.6),
    ],
)
@pytest.mark.parametrize("solver", ["compiled", "idas"])
def test_each_kind_of_control_holds_its_quantity(text, held, value, solver):
    run = ct.simulate(P2D, ["Discharge at 1C for 5 s", text], soc=0.5, solver=solver)
    assert held(run["voltage"][-1], run.state["current"][0]) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("until", "name", "value"),
    [
        ("40% SOC", "soc", 0.4),
        ("1.5 Ah", "discharged", 1.5),
        ("32 degC", "temperature", 305.15),
        ("3.5 V", "voltage", 3.5),
    ],
)
def test_each_kind_of_limit_is_met(until, name, value):
    run = ct.simulate(ct.P2D("lg-m50", thermal=True), f"Discharge at 1C until {until}")
    assert run[name][-1] == pytest.approx(value, abs=1e-5)
    assert run.ending == f"{name.replace('discharged', 'charge')} limit"


def test_a_named_voltage_takes_the_place_of_the_cut_off():
    assert ct.simulate(SPM, "Discharge at 1C until 2.3 V")["voltage"][-1] == pytest.approx(2.3)
    run = ct.simulate(SPM, ["Discharge at 1C for 2 hours", "Rest for 1 hour"])
    assert ([step.ending for step in run.steps], run.completed) == (["lower cut-off"], False)


def test_more_power_than_the_cell_has_is_named():
    run = ct.simulate(
        ct.SPM(SPM.cell.replace(contact_resistance=0.05)),
        "Discharge at 200 W for 1 minute",
        limits=False,
    )
    assert run.ending == "power out of reach"


def test_a_period_gives_even_rows_and_each_steps_end():
    run = ct.simulate(
        SPM,
        ["Discharge at 1C for 25 s", "Rest for 20 s", "Discharge at 1C until 0.02 Ah"],
        period=10,
    )
    np.testing.assert_allclose(run["time"], [0, 10, 20, 25, 35, 45, 55, 59.4])
    assert run["step"].tolist() == [0, 0, 0, 0, 1, 1, 2, 2]
    assert run["current"].tolist() == [5, 5, 5, 5, 0, 0, 5, 5]


def test_a_profile_is_a_step_that_repeats_to_fill_its_duration():
    pulses = ct.protocols.step(ct.Profile.from_steps([4, 6], [5, 0]), duration=22)
    run = ct.simulate(SPM, ["Rest for 100 s", pulses], period=100)
    assert run["time"].tolist() == [0, 100, 104, 110, 114, 120, 122]
    assert run["discharged"][-1] == pytest.approx(5 * 10 / 3600)


def test_a_run_continued_from_its_state_is_identical():
    model, profile = ct.P2D("lg-m50", thermal=True), random_profile()
    ambient = 298 + np.sin(profile.time)
    whole = ct.simulate(model, profile, soc=0.7, ambient=ambient)
    first = ct.simulate(
        model, ct.Profile(profile.time[:81], profile.current[:81]), soc=0.7, ambient=ambient[:81]
    )
    state = pickle.loads(pickle.dumps(first)).state
    rest = ct.simulate(
        model,
        ct.Profile(profile.time[80:], profile.current[80:]),
        state=state,
        ambient=ambient[80:],
    )
    for name in "voltage", "temperature", "discharged":
        np.testing.assert_array_equal(rest[name], whole[name][80:])
    with pytest.raises(ValueError, match="read-only"):
        state["temperature"][0] = 0


def test_cycle_summaries_are_the_same_without_the_rows_and_take_little_memory():
    model = ct.SPM("lg-m50", sei=True)
    full = ct.simulate(model, [CCCV] * 30)
    tracemalloc.start()
    thin = ct.simulate(model, [CCCV] * 30, keep="cycles")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(thin) == 30
    assert peak < sum(values.nbytes for values in full.columns.values()) / 2
    for name, values in full.cycles.items():
        np.testing.assert_allclose(thin.cycles[name], values, rtol=1e-12)
    assert (np.diff(full.cycles["capacity"]) < 0).all()


@pytest.mark.parametrize("keep", ["rows", "cycles"])
def test_the_model_chooses_the_outputs_that_cycles_keep(keep):
    class Watched(ct.SPM):
        cycle_outputs = ("plating_potential",)

    model = Watched("lg-m50")
    rows = ct.simulate(model, [CCCV] * 2)
    cycles = pickle.loads(pickle.dumps(ct.simulate(model, [CCCV] * 2, keep=keep))).cycles
    at_ends = [rows["plating_potential"][rows["cycle"] == cycle][-1] for cycle in (0, 1)]
    assert cycles["plating_potential"].tolist() == at_ends
    assert "soh" not in cycles


def test_a_run_put_together_by_hand_has_cycles_too():
    run = ct.simulate(SPM, [CCCV] * 2)
    by_hand = ct.Run(run.columns, run.details, run.steps, run.completed, run.caveats, run.state)
    assert by_hand.cycles["capacity"].tolist() == run.cycles["capacity"].tolist()


@pytest.mark.parametrize("threads", [1, 2])
def test_many_runs_equal_single_ones_to_the_bit(threads):
    protocols = [random_profile(50 + 20 * k, k) for k in range(9)] + [
        list(CCCV),
        "Discharge at 8C for 1 hour",
    ]
    socs, radii = np.linspace(0.1, 0.9, 11), np.linspace(4e-6, 7e-6, 11)
    with pytest.warns(ct.CelltruthWarning, match="some of the runs"):
        runs = ct.simulate_many(
            P2D, protocols, soc=socs, parameters={"negative.radius": radii}, threads=threads
        )
    for run, protocol, soc, radius in list(zip(runs, protocols, socs, radii, strict=True))[:-1]:
        alone = ct.simulate(P2D.with_parameters({"negative.radius": radius}), protocol, soc=soc)
        assert run.steps == alone.steps
        np.testing.assert_array_equal(run.to_dataframe(), alone.to_dataframe())


def test_pybamms_names_and_a_plot():
    run = ct.simulate(P2D, "Discharge at 1C for 30 minutes")
    assert run["Time [h]"][-1] == pytest.approx(0.5)
    assert run["Discharge capacity [A.h]"][-1] == pytest.approx(2.5)
    assert run["Bulk open-circuit voltage [V]"][-1] == pytest.approx(P2D.ocv(run["soc"][-1]))
    assert [axis.get_ylabel() for axis in run.plot("voltage", "soc").axes] == ["Voltage / V", "SOC"]
    with pytest.raises(KeyError, match="Did you mean 'voltage'"):
        run["voltag"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ct.Profile([], []), "time is empty: row 0"),
        (lambda: ct.Profile([0, 1, 2], [1, 1]), "row 2 is unmatched"),
        (lambda: ct.Profile([0, 2, 1], [1, 1, 1]), "backwards in row 2.*drop_backward"),
        (lambda: ct.Profile([0, 1, 2], [1, np.nan, 1]), "current is NaN in row 1"),
        (lambda: ct.simulate(SPM, CCCV, temperature=25), "Did you mean Celsius"),
        (lambda: ct.simulate(SPM, CCCV, soc=80), "Did you mean 80%"),
        (lambda: ct.simulate(SPM.cell, CCCV), "A model is needed"),
        (lambda: ct.simulate(SPM, CCCV, solver="ida"), "Did you mean 'idas'"),
        (lambda: ct.simulate(SPM, CCCV, ambient=[298, 299]), "needs a Profile"),
        (lambda: ct.simulate(SPM, CCCV, state=ct.Plant(P2D).state), "another mesh"),
        (lambda: ct.simulate(SPM, CCCV, state=ct.Plant(SPM).state, soc=0.5), "either state"),
        (lambda: ct.simulate_many(SPM, [CCCV] * 3, soc=[0.5, 0.6]), "lengths"),
        (lambda: ct.simulate_many(SPM, [CCCV], parameters={"area": [1, -1]}), "Run 1: area"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ct.InputError, match=message):
        call()
