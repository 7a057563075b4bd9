import pickle

import numpy as np
import pytest

import celltruth as ct
from celltruth.lab.protocol import parse_protocol
from celltruth.lab.protocol_step import Limit, Step

REST = "Rest for 1 s"
PROFILE = ct.Profile([0, 1, 2], power=[0, 5, 6])


@pytest.mark.parametrize(
    ("protocol", "cycles"),
    [
        ([REST, PROFILE, Step(duration=1)], [0, 0, 0]),
        ((REST, REST), [0, 0]),
        ([(REST, REST)] * 2, [0, 0, 1, 1]),
        ([REST, (REST, [REST, (REST,)]), REST, [(REST,)]], [0, 1, 1, 1, 1, 2]),
        (f"{REST}; ({REST}; ({REST}) x 2) x 2; {REST}", [0, 1, 1, 1, 2, 2, 2, 2]),
    ],
)
def test_cycle_numbers(protocol, cycles):
    assert [cycle for cycle, _ in parse_protocol(protocol)] == cycles


def test_a_repeated_text_is_parsed_once():
    assert len({id(step) for _, step in parse_protocol([(REST, "Rest for 2 s")] * 1000)}) == 2


def test_step_adds_settings():
    step = ct.protocols.step(
        PROFILE, duration="2h", until="< 3 V or 10% SOC", ambient="0degC", period=5
    )
    assert (step.control, step.profile, step.duration, step.period) == ("power", PROFILE, 7200, 5)
    assert (step.until, step.ambient) == ((Limit("voltage", 3, "below"), Limit("soc", 0.1)), 273.15)
    assert pickle.loads(pickle.dumps(step)).until == step.until


@pytest.mark.parametrize(
    ("load", "settings", "message"),
    [
        (REST, {"ambient": 25}, "Celsius"),
        (REST, {"duration": 0}, "above zero"),
        (REST, {"until": 3.0}, "text with a unit"),
        (f"{REST}; {REST}", {}, "one step"),
        (ct.Profile([0], [1]), {"duration": 5}, "spans no time"),
    ],
)
def test_step_refuses(load, settings, message):
    with pytest.raises(ct.InputError, match=message):
        ct.protocols.step(load, **settings)


def test_refuses_what_is_no_protocol():
    endless = []
    endless.append(endless)
    cases = {
        "empty": [()],
        "nest": endless,
        "Profile": np.ones(3),
        "1,000,000": [f"({REST}) x 999999", REST, REST],
    }
    for message, protocol in cases.items():
        with pytest.raises(ct.InputError, match=message):
            parse_protocol(protocol)


@pytest.mark.slow
def test_a_pybamm_experiment():
    pybamm = pytest.importorskip("pybamm")
    cycle = (
        "Charge at 1C until 4.2 V",
        pybamm.step.power(np.array([[0, 1.0], [9, 2.0]]), termination="< 3 V"),
    )
    steps = parse_protocol(
        pybamm.Experiment([REST, cycle, cycle], period="5 s", temperature="10 oC")
    )
    assert [number for number, _ in steps] == [0, 1, 1, 2, 2]
    assert steps[1][1] == Step(
        "c_rate", -1, None, None, (Limit("voltage", 4.2),), 5, 283.15, cycle[0]
    )
    drive = steps[2][1]
    assert (drive.profile.power.tolist(), drive.profile.interpolation, drive.duration) == (
        [1, 2],
        "linear",
        9,
    )
    for unsupported in (
        pybamm.Experiment([REST], termination="80% capacity"),
        pybamm.step.current(np.cos),
    ):
        with pytest.raises(ct.InputError):
            parse_protocol(unsupported)


@pytest.mark.parametrize("line_end", ["\n", "\r", "\r\n", "\x85", "\u2028", "\f"])
def test_a_comment_ends_with_its_line(line_end):
    lines = ["\ufeffRest for 1 s # first", "# second", "Rest for 2 s", "Rest for 3 s # last"]
    steps = parse_protocol(line_end.join(lines))
    assert [step.duration for _, step in steps] == [1, 2, 3]
    with pytest.raises(ct.InputError, match="line 5"):
        parse_protocol(line_end.join([*lines, "Rust for 4 s"]))


def test_a_year_has_365_days_and_months_are_explained():
    ((_, step),) = parse_protocol("Rest for 2 years 1 day")
    assert step.duration == 731 * 86400
    with pytest.raises(ct.InputError, match="Write days, weeks or years"):
        parse_protocol("Rest for 6 months")


@pytest.mark.slow
def test_pybamms_table_of_c_rates_follows_the_models_capacity():
    pybamm = pytest.importorskip("pybamm")
    table = np.array([[0.0, 1.0], [50.0, 2.0], [100.0, 1.0]])
    experiment = pybamm.Experiment([pybamm.step.c_rate(table)])
    model = ct.SPMe("lg-m50")
    assert ct.simulate(model, experiment, soc=0.5)["discharged"][-1] == pytest.approx(7.5 / 36)

    repeated = ct.protocols.step(pybamm.step.c_rate(table, duration=200), period=10)
    runs = ct.simulate_many(model, repeated, parameters={"nominal_capacity": [5, 2.5]})
    assert [run["discharged"][-1] for run in runs] == pytest.approx([15 / 36, 7.5 / 36])
    assert len(ct.simulate_many(model, experiment, soc=[0.5, 0.6])) == 2
    with pytest.raises(ct.InputError, match="table of resistances"):
        parse_protocol(pybamm.step.resistance(table))
