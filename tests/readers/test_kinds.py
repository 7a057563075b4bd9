"""Every note, warning and error of a reader has a kind, and names no flag of the command line."""

import inspect
import pickle
import warnings
from dataclasses import replace

import pytest

import celltruth as ct
from celltruth.core.errors import kind_of
from celltruth.data.reading_kinds import ReadingKind as Kind

HEADER = "Time (s),Current (A),Voltage (V)"
PULSE = "\n0,0,4\n1,1,3.9\n2,1,3.89\n3,0,3.99"
ARC = "\n1000,1,-0.1\n100,1.3,-0.7\n10,2,-1\n1,2.7,-0.7\n0.1,3,-0.1"
Z_HEADER = "f (Hz),Zre (ohm),Zim (ohm)"


def table(header, *rows):
    return "\n".join([header, *rows])


@pytest.fixture
def file(tmp_path):
    def save(text, name="test.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def kinds(messages):
    assert not any("--" in str(message).rpartition("test.csv")[2] for message in messages)
    return [kind_of(message) for message in messages]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HEADER + PULSE, [Kind.SIGN_FROM_VOLTAGE]),
        (
            table("Time,Current,Voltage,Temperature", "0,0,4,25"),
            [
                Kind.ASSUMED_TIME_UNIT,
                Kind.ASSUMED_CURRENT_UNIT,
                Kind.ASSUMED_VOLTAGE_UNIT,
                Kind.ASSUMED_TEMPERATURE_UNIT,
            ],
        ),
        (table(HEADER + ",State", "0,1,4,D", "1,1,4,C"), [Kind.DIRECTION_FROM_COLUMN]),
        (table(HEADER + ",State", "0,1,4,D", "1,-1,4,C"), [Kind.SIGN_FROM_COLUMN]),
        (table(HEADER + ",Data_Point", "0,1,4,1", "1,1,4,2"), [Kind.SIGN_FROM_VENDOR]),
        (table(HEADER + ",Temp (C)", "0,0,4,0", "1,0,4,0"), [Kind.SENSOR_LEFT_OUT]),
        (table(HEADER + ",Temp (C)", "0,0,4,25", "1,0,4,-999"), [Kind.TEMPERATURES_LEFT_OUT]),
        (table(HEADER, "0,0,4", "1,Paused,", "2,0,4"), [Kind.ROWS_LEFT_OUT]),
        (table(HEADER, "23:59:58,0,4", "23:59:59,0,4", "0:00:00,0,4"), [Kind.TIME_CONTINUED]),
        (table(HEADER, "1.2.2024 23:00,0,4", "2.2.2024 1:00,0,4"), [Kind.ASSUMED_DATE_ORDER]),
        (
            table("Time,I (A),U (V),Date", "0,0,4,2024-01-01 10:00", "1,0,4,2024-01-01 11:00"),
            [Kind.TIME_UNIT_FROM_DATES],
        ),
    ],
)
def test_the_notes_of_a_log(file, text, expected):
    assert kinds(ct.read_log(file(text)).notes) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("f,Zre,Zim" + ARC, [Kind.ASSUMED_FREQUENCY_UNIT, Kind.ASSUMED_IMPEDANCE_UNIT]),
        ("f (Hz),|Z|,Phase" + ARC, [Kind.ASSUMED_IMPEDANCE_UNIT, Kind.ASSUMED_PHASE_UNIT]),
        ("f (Hz),Zreal1,Zimg1" + ARC, [Kind.IMPEDANCE_UNIT_FROM_VENDOR]),
        (
            ARC,
            [Kind.ASSUMED_COLUMN_ORDER, Kind.ASSUMED_FREQUENCY_UNIT, Kind.ASSUMED_IMPEDANCE_UNIT],
        ),
    ],
)
def test_the_notes_of_a_spectrum(file, text, expected):
    assert kinds(ct.read_spectrum(file(text)).notes) == expected


def test_kinds_travel_with_the_data(file):
    log = ct.read_log(file(HEADER + PULSE))
    for copy in log.rows([0, 1]), replace(log, name="other"), pickle.loads(pickle.dumps(log)):
        assert kinds(copy.notes) == [Kind.SIGN_FROM_VOLTAGE]
    spectrum = ct.read_spectrum(file(Z_HEADER + ARC, "soc50_25degC.csv"))
    for copy in replace(spectrum, name="other"), pickle.loads(pickle.dumps(spectrum)):
        assert kinds(copy.notes) == [Kind.TEMPERATURE_FROM_FILE_NAME, Kind.SOC_FROM_FILE_NAME]


@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (ct.read_log, table(HEADER, "0,1,4", "1,1,4"), Kind.GUESSED_SIGN),
        (ct.read_log, "Test Time / s,Current / A,Voltage / V" + PULSE, Kind.CONTRADICTED_SIGN),
        (ct.read_log, HEADER + PULSE + "\nCycle,Charge,Energy\n1,2,3", Kind.TABLE_LEFT_OUT),
        (ct.read_profile, table("Time (s),Current (A)", "0,1", "1,1"), Kind.GUESSED_SIGN),
        (ct.read_profile, table("Time,Power", "0,1", "1,1"), Kind.SEVERAL_ASSUMPTIONS),
        (ct.read_spectrum, Z_HEADER + ARC + ARC, Kind.SWEEPS_JOINED),
        (ct.read_spectrum, Z_HEADER + ARC.replace("-", ""), Kind.MIRRORED_IMPEDANCE),
    ],
)
def test_warnings(file, read, text, expected):
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(file(text))
    assert kinds([warning.message for warning in caught]) == [expected]


@pytest.mark.parametrize(
    ("read", "text", "expected", "argument"),
    [
        (ct.read_log, "Time,Shunt,Voltage" + PULSE, Kind.NEEDS_COLUMN, "columns"),
        (ct.read_log, PULSE, Kind.NEEDS_COLUMN, "columns"),
        (ct.read_log, "Time,Current,Probe" + PULSE, Kind.PROFILE_IS_NO_LOG, "columns"),
        (ct.read_log, table("Time,Current,Voltage", "0,0,3800"), Kind.NEEDS_UNIT, "units"),
        (ct.read_log, table(HEADER + PULSE, HEADER + PULSE), Kind.NEEDS_RECORD, "record"),
        (ct.read_log, HEADER + PULSE + "\n2.5,0,4", Kind.TIME_GOES_BACKWARDS, "drop_backward"),
        (ct.read_profile, table("Time (s),C-rate", "0,1"), Kind.RATE_NEEDS_CAPACITY, "capacity"),
        (ct.read_profile, table("Time (s),Power (%)", "0,1"), Kind.PERCENTAGE_NEEDS_PEAK, "peak"),
        (ct.read_log, "", Kind.NO_DATA, None),
        (ct.read_log, "text and more text" * 20 + "\0" * 20 + "end", Kind.UNREADABLE, None),
        (ct.read_log, HEADER + PULSE + "\n4,0,4x", Kind.BAD_CELL, None),
        (ct.read_log, HEADER + PULSE + "\n4,0,3,9", Kind.UNEVEN_ROW, None),
        (ct.read_log, "Time,Current (%),Voltage" + PULSE, Kind.UNUSABLE_UNIT, None),
    ],
)
def test_an_error_says_which_argument_settles_it(file, read, text, expected, argument):
    with pytest.raises(ct.FileError) as caught:
        read(file(text))
    assert kinds([caught.value, pickle.loads(pickle.dumps(caught.value))]) == [expected] * 2
    if argument is None:
        assert expected.arguments == ()
    else:
        assert argument in expected.arguments and f"{argument}=" in str(caught.value)


def test_the_arguments_of_each_kind_exist():
    real = {*inspect.signature(ct.read_profile).parameters, "sweep"}
    assert {argument for kind in Kind for argument in kind.arguments} == real - {"path"}
