"""What a reader assumed travels with the data, and is tested where the cell is known."""

import pickle

import numpy as np
import pytest

import celltruth as ct
from celltruth.core.errors import kind_of
from celltruth.data.assumptions import check_assumptions, list_assumptions
from celltruth.data.reading_kinds import ReadingKind
from celltruth.data.write import write_profile

pytestmark = pytest.mark.filterwarnings("error")

SECONDS = {"s": 1, "min": 60, "h": 3600, "ms": 1e-3}
AMPERES = {"A": 1, "mA": 1e-3}


def ocv(soc):
    return 3.0 + 1.2 * soc


def unlabelled(folder, time, current, voltage, time_unit="s", current_unit="A"):
    path = folder / "log.csv"
    rows = np.column_stack([time / SECONDS[time_unit], current / AMPERES[current_unit], voltage])
    np.savetxt(path, rows, delimiter=",", header="time,current,voltage", comments="")
    return ct.read_log(path, sign="discharge-positive")


def discharge(amperes, seconds):
    """A cell of 3 Ah and 20 mohm rests, and is then discharged."""
    time = np.linspace(0, seconds, 101)
    current = np.where(np.arange(101) < 3, 0.0, amperes)
    soc = 1 - np.cumsum(current) * time[1] / 3600 / 3
    return time, current, ocv(soc) - 0.02 * current


def warning_of(data, *cell):
    with pytest.warns(ct.CelltruthWarning) as caught:
        note = check_assumptions(data, *cell)
    assert [str(one.message) for one in caught] == [note]
    assert kind_of(caught[0].message) is note.kind
    return note


@pytest.mark.parametrize(("amperes", "seconds"), [(0.9, 9000), (0.15, 70000)])
@pytest.mark.parametrize(
    ("time_unit", "current_unit", "argument"),
    [
        ("h", "A", '{"time": "h"}'),
        ("min", "A", '{"time": "min"}'),
        ("ms", "A", '{"time": "ms"}'),
        ("s", "mA", '{"current": "mA"}'),
        ("h", "mA", '{"time": "h", "current": "mA"}'),
        ("min", "mA", '{"time": "min", "current": "mA"}'),
    ],
)
def test_a_known_cell_shows_the_unit(tmp_path, amperes, seconds, time_unit, current_unit, argument):
    log = unlabelled(tmp_path, *discharge(amperes, seconds), time_unit, current_unit)
    assert f"Read the file with units={argument}." in warning_of(log, 3.0, ocv)


@pytest.mark.parametrize(("amperes", "seconds"), [(3, 3000), (0.15, 70000), (9, 600), (3, 100)])
@pytest.mark.parametrize("capacity", [2.0, 3.0, 4.5])
def test_seconds_and_amperes_are_confirmed(tmp_path, amperes, seconds, capacity):
    log = unlabelled(tmp_path, *discharge(amperes, seconds))
    assert len(list_assumptions(log)) == 3
    assert check_assumptions(log, capacity, ocv) is None


@pytest.mark.parametrize(
    ("units", "argument"), [(("h", "A"), '{"time": "h"}'), (("s", "mA"), '{"current": "mA"}')]
)
def test_a_slow_test_shows_its_unit_without_a_capacity(tmp_path, units, argument):
    log = unlabelled(tmp_path, *discharge(0.15, 70000), *units)
    assert f"Read the file with units={argument}." in warning_of(log)


def test_what_cannot_be_confirmed_is_told(tmp_path):
    # A coin cell of 3 mAh, logged in mA, would give the same numbers.
    log = unlabelled(tmp_path, *discharge(0.15, 70000))
    note = warning_of(log)
    assert note.kind is ReadingKind.ASSUMED_CURRENT_UNIT
    assert "cannot confirm" in note
    assert check_assumptions(log, only_contradicted=True) is None


def test_data_without_assumptions_pass():
    time, current, voltage = discharge(3, 3000)
    log = ct.Log(time / 3600, current, voltage, notes=("my own note",))
    for data in log, ct.Profile(time, current), "Rest for 1 s":
        assert list_assumptions(data) == ()
        assert check_assumptions(data, 3.0, ocv) is None


def test_assumptions_survive_rows_and_pickling(tmp_path):
    log = unlabelled(tmp_path, *discharge(3, 3000), "h")
    copy = pickle.loads(pickle.dumps(log.rows(slice(10, 90))))
    assert warning_of(copy, 3.0, ocv).kind is ReadingKind.ASSUMED_TIME_UNIT


def test_a_profile_keeps_its_assumptions(tmp_path):
    path = tmp_path / "load.csv"
    path.write_text("time_s,current\n" + "".join(f"{second},900\n" for second in range(600)))
    with pytest.warns(ct.CelltruthWarning):
        profile = ct.read_profile(path, sign="discharge-positive")
    copy = pickle.loads(pickle.dumps(profile.scaled(2).repeated(2)))
    assert list_assumptions(copy) == list_assumptions(profile) != ()
    assert 'Read the file with units={"current": "mA"}' in warning_of(copy, 3.0, ocv)


def test_sensors_pass_the_assumptions_on(tmp_path):
    log = unlabelled(tmp_path, *discharge(1.0, 3600))
    assert list_assumptions(ct.Sensors().measure(log)) == list_assumptions(log) != ()


def test_a_spectrum_in_milliohm_is_contradicted(tmp_path):
    path = tmp_path / "eis.csv"
    path.write_text("freq,real,imag\n1000,20,-1\n100,22,-3\n10,26,-4\n1,30,-2\n")
    assert 'units={"real": "mohm"}' in warning_of(ct.read_spectrum(path), 3.0)
    assert check_assumptions(ct.read_spectrum(path), 0.003) is None


@pytest.mark.parametrize("time_unit", SECONDS)
def test_a_measured_drive_cycle_shows_its_unit(shared, tmp_path, time_unit):
    folder = shared / "data/cells/panasonic-18650pf/25degC"
    slow = ct.read_log(folder / "c20_ocv.mat")
    curve = slow.voltage[slow.current > 0.1][::-1]
    cell = 2.9, lambda soc: np.interp(soc, np.linspace(0, 1, curve.size), curve)
    assert check_assumptions(slow) is None

    drive = ct.read_log(folder / "us06.mat")
    log = unlabelled(tmp_path, drive.time, drive.current, drive.voltage, time_unit)
    if time_unit == "s":
        assert check_assumptions(log, *cell) is None
    else:
        assert f'Read the file with units={{"time": "{time_unit}"}}' in warning_of(log, *cell)


@pytest.mark.parametrize("ending", [".csv", ".parquet"])
def test_a_saved_copy_keeps_its_assumptions(tmp_path, ending):
    path = tmp_path / f"copy{ending}"
    unlabelled(tmp_path, *discharge(3, 3000), "h").save(path)
    assert 'Read the file with units={"time": "h"}' in warning_of(ct.read_log(path), 3.0, ocv)

    settled = ct.read_log(path, units={"time": "h", "current": "A"})
    assert settled.time[-1] == pytest.approx(3000)
    assert list_assumptions(settled) == ()


def test_a_saved_spectrum_and_profile_keep_their_assumptions(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("freq,real,imag\n1000,20,-1\n100,22,-3\n10,26,-4\n1,30,-2\n")
    ct.read_spectrum(path).save(path)
    assert 'units={"real": "mohm"}' in warning_of(ct.read_spectrum(path), 3.0)

    path.write_text("time_s,current_A\n0,0\n10,1\n")
    with pytest.warns(ct.CelltruthWarning):
        write_profile(path, ct.read_profile(path))
    with pytest.warns(ct.CelltruthWarning, match="copy of a file"):
        copy = ct.read_profile(path)
    assert warning_of(copy, 3.0).kind is ReadingKind.GUESSED_SIGN


def test_a_counter_confirms_the_units_only_if_it_has_one(tmp_path):
    time, current, voltage = discharge(0.15, 70000)
    rows = np.column_stack([time, current, voltage, np.cumsum(current) * time[1] / 3600])
    path = tmp_path / "log.csv"
    np.savetxt(path, rows, delimiter=",", header="time,current,voltage,capacity_Ah", comments="")
    assert check_assumptions(ct.read_log(path)) is None
    np.savetxt(path, rows, delimiter=",", header="time,current,voltage,capacity", comments="")
    assert warning_of(ct.read_log(path)).kind is ReadingKind.ASSUMED_CURRENT_UNIT


def test_a_pause_in_the_log_is_not_counted_as_charge(tmp_path):
    time, current, voltage = discharge(3, 3000)
    time[3:] += 50_000
    assert check_assumptions(unlabelled(tmp_path, time, current, voltage), 3.0, ocv) is None
