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
