import warnings

import numpy as np
import pytest

import celltruth as ct
from celltruth.readers.read import read_speed

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def file(tmp_path):
    def save(text):
        (path := tmp_path / "load.csv").write_text(text)
        return path

    return save


@pytest.mark.parametrize(
    ("header", "control", "factor"),
    [
        ("", "current", 1),
        ("# A cycle,\n# time [s],current [mA]\n", "current", 1e-3),
        ("t_s,Power [kW]\n", "power", 1e3),
    ],
)
def test_an_open_sign_is_ours_with_a_warning(file, header, control, factor):
    path = file(header + "0,0\n1,2\n3,-1\n")
    with pytest.warns(ct.CelltruthWarning, match="positive was taken as discharge"):
        profile = ct.read_profile(path)
    assert (profile.control, list(profile.time), list(profile.load)) == (
        control,
        [0, 1, 3],
        [0, 2 * factor, -factor],
    )
    units = {} if header else {"time": "s", "current": "A"}
    assert ct.read_profile(path, sign="charge-positive", peak=8, units=units).load == pytest.approx(
        [0, -8, 4]
    )


def test_a_stated_sign_bdf_and_a_log_need_no_warning(file):
    for text in (
        "# Discharge is negative\ntime (s),I (A)\n0,0\n1,-2\n2,-2",
        "Test Time / s,Current / A\n0,0\n1,-2\n2,-2",
        "Time (s),Current (A),Voltage (V)\n0,0,4\n1,-2,3.9\n2,-2,3.89",
    ):
        assert list(ct.read_profile(file(text)).current) == [0, 2, 2]


def test_steps_in_percent_of_peak_and_in_c_rates(file):
    path = file("step,duration_min,power_percent_of_peak\n1,1,-50\n2,2,12.5\n")
    with pytest.raises(ct.FileError, match="peak="):
        ct.read_profile(path)
    with pytest.warns(ct.CelltruthWarning, match="negative was taken as discharge"):
        profile = ct.read_profile(path, peak=40)
    assert (list(profile.time), list(profile.power)) == ([0, 60, 180], [0, 20, -5])
    path = file("Duration (s),C-rate\n10,2\n")
    assert list(ct.read_profile(path, capacity=3, sign="discharge-positive").current) == [0, 6]


@pytest.mark.parametrize("line", ["1,", "1,NaN", "NaN,2", ",2", "x1,2"])
def test_a_gap_in_a_profile_is_an_error(file, line):
    with pytest.raises(ct.FileError, match="line 3"):
        ct.read_profile(file(f"Time (s),Current (A)\n0,1\n{line}\n2,1"), sign="discharge-positive")


def test_each_table_of_durations_is_a_record(file):
    path = file("Duration (s),Current (A)\n10,1\n20,2\nDuration (s),Current (A)\n5,3\n")
    with pytest.raises(ct.FileError, match=r"2 records.*record="):
        ct.read_profile(path)
    profile = ct.read_profile(path, record=1, sign="discharge-positive")
    assert (list(profile.time), list(profile.current)) == ([0, 5], [0, 3])


def test_speed_needs_a_unit(file):
    assert read_speed(file("Test Time, secs Target Speed, mph\n0\t0\n1\t10"))[1][
        1
    ] == pytest.approx(4.4704)
    with pytest.raises(ct.FileError, match="speed_kmh"):
        read_speed(file("time,speed\n0,0\n1,36"))
    assert read_speed(file("0,0\n1,36"), units={"speed": "km/h"})[1][1] == pytest.approx(10)


@pytest.mark.parametrize("seconds_per_unit", [1e-3, 60, 3600])
def test_accelerations_show_that_a_time_without_a_unit_is_not_in_seconds(file, seconds_per_unit):
    def cycle(unit):
        rows = [f"{time / unit},{speed}" for time, speed in [(0, 0), (10, 50), (60, 50), (70, 0)]]
        return file("\n".join(["time,speed (km/h)", *rows]))

    with warnings.catch_warnings(action="error"):
        read_speed(cycle(1))
    with pytest.warns(ct.CelltruthWarning, match="time_min"):
        read_speed(cycle(seconds_per_unit))


def test_real_cycles(shared):
    folder = shared / "data" / "drive-cycles"
    for name, km in {
        "udds.csv": 11.99,
        "uddscol.txt": 11.99,
        "ftpcol.txt": 17.77,
        "la92.csv": 15.80,
    }.items():
        time, speed = read_speed(folder / "speed" / name)
        assert np.trapezoid(speed, time) / 1000 == pytest.approx(km, abs=0.005)
    with pytest.warns(ct.CelltruthWarning):
        assert ct.read_profile(folder / "cell/US06.csv").current.max() == 8.1
        assert ct.read_profile(folder / "cell/WLTC.csv").power.max() == pytest.approx(
            43.2e3, abs=100
        )
        steps = ct.read_profile(folder / "cell/usabc_dst.csv", peak=1)
    assert np.sum(steps.power[1:] * np.diff(steps.time)) / 360 == pytest.approx(0.125)
