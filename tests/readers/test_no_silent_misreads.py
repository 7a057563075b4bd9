"""Files that invite a wrong reading are read rightly, or give a warning or an error.

Any warning that a test does not expect fails it.
"""

import numpy as np
import pytest
from scipy.io import savemat

import celltruth as ct
from celltruth.core.errors import kind_of
from celltruth.data.assumptions import check_assumptions
from celltruth.data.reading_kinds import ReadingKind as Kind

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "Time [s],Current [A],Voltage [V]"
TIME = np.arange(7) * 10.0
CURRENT = np.array([0, 0, 2, 2, 2, 0, 0.0])
VOLTAGE = np.array([3.9, 3.9, 3.84, 3.835, 3.83, 3.888, 3.89])
MILLIAMPS = np.round(1000 * CURRENT).astype(int)
MILLIVOLTS = np.round(1000 * VOLTAGE).astype(int)
FREQUENCY = np.array([1000, 100, 10, 1, 0.1])
IMPEDANCE = 0.02 + 0.01 / (1 + 1j * FREQUENCY / 16)
SIGN = {"sign": "discharge-positive"}


def rows(*columns, separator=","):
    columns = np.broadcast_arrays(*(np.array(column, object) for column in columns))
    return [separator.join(map(str, row)) for row in zip(*columns, strict=True)]


def changed(values, row, value):
    return [value if index == row else old for index, old in enumerate(values)]


@pytest.fixture
def file(tmp_path):
    def save(*lines):
        path = tmp_path / "test.csv"
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return save


def assert_is_the_pulse(log):
    np.testing.assert_allclose(log.time - log.time[0], TIME)
    np.testing.assert_allclose(log.current, CURRENT)
    np.testing.assert_allclose(log.voltage, VOLTAGE)


def kinds(data):
    return [kind_of(note) for note in data.notes]


@pytest.mark.parametrize("first", ["Test", "Test Time", "Run time (s)"])
@pytest.mark.parametrize(
    ("label", "time"),
    [
        ("Time (s)", TIME),
        ("Total Time (Hours in hh:mm:ss.xxx)", [f"0:{t // 60:02.0f}:{t % 60:06.3f}" for t in TIME]),
        ("Date Time", [f"2025-03-15 09:{t // 60:02.0f}:{t % 60:02.0f}" for t in TIME]),
    ],
)
def test_a_constant_is_not_the_time(file, first, label, time):
    header = f"{first},{label},Current [A],Voltage [V]"
    assert_is_the_pulse(ct.read_log(file(header, *rows(4711, time, CURRENT, VOLTAGE))))


def test_a_column_named_test_is_the_time_only_if_it_runs(file):
    header = "Test,Current [A],Voltage [V]"
    assert_is_the_pulse(ct.read_log(file(header, *rows(TIME, CURRENT, VOLTAGE))))
    with pytest.raises(ct.FileError, match="needs a column of time"):
        ct.read_log(file(header, *rows([1, 1, 1, 1, 2, 2, 2], CURRENT, VOLTAGE)))
    with pytest.warns(ct.CelltruthWarning, match="no time passes"):
        ct.read_log(file(HEADER, *rows(5, CURRENT, VOLTAGE)))


@pytest.mark.parametrize(
    "label",
    [
        "Cell surface temperature (°C)",
        "Skin Temp [degC]",
        "T_can (°C)",
        "Temperature of cell surface / °C",
        "Battery case temperature",
        "Thermocouple 1 (°C)",
    ],
)
def test_the_temperature_of_the_cell_is_read(file, label):
    header = f"{HEADER},Room temperature (°C),{label}"
    log = ct.read_log(file(header, *rows(TIME, CURRENT, VOLTAGE, 25, 26)))
    np.testing.assert_allclose([log.ambient[0], log.temperature[0]], [298.15, 299.15])


@pytest.mark.parametrize(
    ("labels", "cells", "left_out"),
    [
        ("Heat sink temp (°C)", [30], "Heat sink temp"),
        ("T1 (°C),T2 (°C)", [25, 26], "T2"),
        ("T1 (°C),T2 (°C)", [0, 26], "T1"),
        ("Temperature", ["25 C"], "Temperature"),
        ("Pack voltage (V)", [48], "Pack voltage"),
    ],
)
def test_no_measured_column_is_dropped_without_a_note(file, labels, cells, left_out):
    log = ct.read_log(file(f"{HEADER},{labels}", *rows(TIME, CURRENT, VOLTAGE, *cells)))
    assert left_out in log.notes[kinds(log).index(Kind.COLUMNS_LEFT_OUT)]


def records(tmp_path, odd_voltage, odd_current=-CURRENT):
    usual = {"time_s": TIME, "current_A": -CURRENT, "voltage_V": VOLTAGE}
    odd = usual | {"current_A": odd_current, "voltage_V": odd_voltage}
    savemat(tmp_path / "runs.mat", {"a": usual, "b": usual, "odd": odd})
    return tmp_path / "runs.mat"


@pytest.mark.parametrize("voltage", [[*VOLTAGE[:5], 0.3, 0.7], np.full(7, 3.3)])
def test_a_record_takes_the_sign_of_its_file(tmp_path, voltage):
    path = records(tmp_path, np.array(voltage))
    np.testing.assert_array_equal(ct.read_log(path, record="odd").current, CURRENT)
    np.testing.assert_array_equal(ct.read_logs(path)[2].current, CURRENT)
    np.testing.assert_array_equal(ct.read_profile(path, record="odd").current, CURRENT)


def test_a_record_that_responds_the_other_way_gives_a_warning(tmp_path):
    with pytest.warns(ct.CelltruthWarning, match="other records"):
        log = ct.read_log(records(tmp_path, np.array([*VOLTAGE[:5], 3.0, 3.1])), record="odd")
    np.testing.assert_array_equal(log.current, CURRENT)
    with pytest.warns(ct.CelltruthWarning, match="other records"):
        assert_is_the_pulse(ct.read_log(records(tmp_path, VOLTAGE, CURRENT), record="odd"))


def three_electrodes(file, *names):
    columns = {"freq/Hz": FREQUENCY, "<Ewe>/V": 3.8, "<Ece>/V": 0.1}
    for name, factor in {"Z": 1, "Zce": 2, "Zwe-ce": 3}.items():
        if name in names:
            columns[f"Re({name})/Ohm"] = factor * IMPEDANCE.real
            columns[f"-Im({name})/Ohm"] = -factor * IMPEDANCE.imag
    return file("\t".join(columns), *rows(*columns.values(), separator="\t"))


@pytest.mark.parametrize("names", [("Z", "Zce", "Zwe-ce"), ("Z", "Zce"), ("Zwe-ce",)])
def test_three_electrodes_give_the_whole_cell(file, names):
    spectrum = ct.read_spectrum(three_electrodes(file, *names))
    np.testing.assert_allclose(spectrum.impedance, 3 * IMPEDANCE)
    assert spectrum.voltage == pytest.approx(3.7)


def test_one_electrode_keeps_its_own_potential(file):
    spectra = [ct.read_spectrum(three_electrodes(file, "Z"))]
    assert "working electrode alone" in unconfirmed(spectra[0])
    path = three_electrodes(file, "Z", "Zwe-ce")
    spectra.append(ct.read_spectrum(path, columns={"real": "Re(Z)/Ohm"}))
    for spectrum in spectra:
        np.testing.assert_allclose(spectrum.impedance, IMPEDANCE)
        assert spectrum.voltage == pytest.approx(3.8)


@pytest.mark.parametrize("name", ["Zce", "Zwe-ce"])
def test_a_chosen_real_part_gets_its_own_imaginary_part(file, name):
    path = three_electrodes(file, "Z", "Zce", "Zwe-ce")
    expected = {"Zce": 2, "Zwe-ce": 3}[name] * IMPEDANCE
    columns = {"real": f"Re({name})/Ohm"}
    np.testing.assert_allclose(ct.read_spectrum(path, columns=columns).impedance, expected)
    columns["imaginary"] = f"-Im({name})/Ohm"
    np.testing.assert_allclose(ct.read_spectrum(path, columns=columns).impedance, expected)


def test_a_log_with_three_electrodes_gives_the_whole_cell(file):
    path = file("time/s,I/mA,Ewe/V,Ece/V", *rows(TIME, -MILLIAMPS, VOLTAGE + 0.1, 0.1))
    assert_is_the_pulse(ct.read_log(path))
    assert ct.read_log(path, columns={"voltage": "Ewe/V"}).voltage[0] == pytest.approx(4.0)


@pytest.mark.parametrize(
    ("separator", "cell"), [(",", '"1,500"'), ("\t", "1,500"), (";", "1.500"), (";", "1,500")]
)
@pytest.mark.parametrize("length", [4, 1001])
def test_thousands_are_told_from_their_neighbours(file, separator, cell, length):
    cells = changed([0, *[750] * (length - 1)], 2, cell)
    lines = rows(np.arange(length), cells, separator=separator)
    profile = ct.read_profile(file(f"Time [s]{separator}Current [mA]", *lines), **SIGN)
    np.testing.assert_allclose(profile.current[:4], [0, 0.75, 1.5, 0.75])


@pytest.mark.parametrize(("separator", "mark"), [(";", "."), ("\t", ","), (";", ",")])
def test_the_voltage_tells_thousands_from_decimals(file, separator, mark):
    current = [f"{value:,}".replace(",", mark) for value in MILLIAMPS]
    voltage = [f"{value:,}".replace(",", mark) for value in MILLIVOLTS]
    lines = rows(TIME.astype(int), current, voltage, separator=separator)
    for labels in ["t (s)", "I (mA)", "U (mV)"], ["t (s)", "I (A)", "U (V)"]:
        assert_is_the_pulse(ct.read_log(file(separator.join(labels), *lines)))


@pytest.mark.parametrize(("separator", "cell"), [(",", '"1,500"'), ("\t", "1,500"), (";", "1.500")])
def test_thousands_that_cannot_be_told_give_a_warning(file, separator, cell):
    lines = rows([0, 10, 20], [0, cell, cell], separator=separator)
    with pytest.warns(ct.CelltruthWarning, match="may mean 1500"):
        ct.read_profile(file(f"Time [s]{separator}Current [mA]", *lines), **SIGN)


@pytest.mark.parametrize(("separator", "cell"), [(",", "1.500"), ("\t", "1.500"), (";", "1,500")])
def test_ordinary_decimals_are_quiet(file, separator, cell):
    lines = rows([0, 10, 20], [0, cell, cell], separator=separator)
    profile = ct.read_profile(file(f"Time [s]{separator}Current [mA]", *lines), **SIGN)
    assert profile.current[1] == pytest.approx(0.0015)


@pytest.mark.parametrize("missing", [0, 1, 2])
@pytest.mark.parametrize("row", [0, 3])
@pytest.mark.parametrize("more", [[], [25.0], [25.0, 25.1], ["D"]])
def test_a_row_that_lacks_a_field_gives_no_wrong_number(file, missing, row, more):
    header = ",".join([HEADER, *"XY"[: len(more)]])
    lines = rows(TIME + 100, CURRENT, VOLTAGE, *more)
    cells = lines[row].split(",")
    del cells[missing]
    with pytest.warns(ct.CelltruthWarning, match=f"line {row + 2} is short"):
        log = ct.read_log(file(header, *changed(lines, row, ",".join(cells))), **SIGN)
    whole = np.isfinite(log.voltage)
    np.testing.assert_array_equal(log.current[whole], np.delete(CURRENT, row))
    np.testing.assert_array_equal(log.voltage[whole], np.delete(VOLTAGE, row))


def test_omitted_fields_at_the_end_do_no_harm(file):
    lines = changed(rows(TIME, CURRENT, VOLTAGE, 25), 3, "30,2,3.835")
    log = ct.read_log(file(f"{HEADER},Temperature [degC]", *lines))
    assert_is_the_pulse(log)
    assert Kind.SHORT_ROWS in kinds(log)


@pytest.mark.parametrize("sentinel", [-999, 9999, -9999, -999.9, 65535, -32768, 1e30, 9.91e37])
@pytest.mark.parametrize("name", ["current", "voltage"])
def test_a_sentinel_is_a_missing_value(file, name, sentinel):
    columns = {"current": CURRENT, "voltage": VOLTAGE}
    expected = changed(columns[name], 3, np.nan)
    columns[name] = changed(columns[name], 3, sentinel)
    with pytest.warns(ct.CelltruthWarning, match="line 5. It was taken to mark a missing"):
        log = ct.read_log(file(HEADER, *rows(TIME, *columns.values())))
    np.testing.assert_array_equal(log[name], expected)


def test_a_sentinel_is_refused_where_nothing_may_be_missing(file):
    load = rows(TIME, changed(CURRENT, 3, -999))
    with pytest.raises(ct.FileError, match=r"line 5.*marks a missing"):
        ct.read_profile(file("Time [s],Current [A]", *load), **SIGN)
    points = rows(FREQUENCY, changed(IMPEDANCE.real, 3, -999), IMPEDANCE.imag)
    with pytest.raises(ct.FileError, match=r"line 5.*marks a missing"):
        ct.read_spectrum(file("f (Hz),Zre (ohm),Zim (ohm)", *points))
    with pytest.raises(ct.FileError, match=r"line 2.*marks a missing"):
        ct.read_log(file(HEADER, *rows(changed(TIME, 0, -999), CURRENT, VOLTAGE)))


def test_a_sentinel_in_a_bdf_file_is_kept_with_a_warning(file):
    lines = rows(TIME, -CURRENT, changed(VOLTAGE, 3, -999))
    with pytest.warns(ct.CelltruthWarning, match="It was kept"):
        log = ct.read_log(file("Test Time / s,Current / A,Voltage / V", *lines))
    assert log.voltage[3] == -999


def test_a_sentinel_among_temperatures_is_missing(file):
    lines = rows(TIME, CURRENT, VOLTAGE, [25, -99, 25, 99.9, 25, -999, 25])
    log = ct.read_log(file(f"{HEADER},Temperature [degC]", *lines))
    np.testing.assert_allclose(log.temperature, [298.15, np.nan] * 3 + [298.15])


@pytest.mark.parametrize("current", [[0, 0, 999, 999, 999, 0, 0], [9, 9, 999, 999, 999, 9, 9]])
def test_a_pulse_of_999_milliamperes_is_kept(file, current):
    log = ct.read_log(file("Time [s],Current [mA],Voltage [V]", *rows(TIME, current, VOLTAGE)))
    assert log.current.max() == pytest.approx(0.999)


@pytest.mark.parametrize(
    ("lines", "coulombs", "kind"),
    [
        ("0,5 100,0 110,0", 500, Kind.TIMES_START_STEPS),
        ("0,5 100,-2 150,1 160,1", 410, Kind.TIMES_START_STEPS),
        ("0,5 100,0", 500, Kind.TIMES_START_STEPS),
        ("0,0 10,5 110,0", 50, Kind.GUESSED_STEP_TIMES),
        ("0,5 100,1 110,2", 120, Kind.GUESSED_STEP_TIMES),
        ("100,5 110,0", 0, Kind.GUESSED_STEP_TIMES),
    ],
)
def test_times_that_may_start_their_steps_give_a_warning(file, lines, coulombs, kind):
    with pytest.warns(ct.CelltruthWarning, match="Duration") as caught:
        profile = ct.read_profile(file("Time [s],Current [A]", *lines.split()), **SIGN)
    assert [kind_of(one.message) for one in caught] == [kind]
    assert profile.current[1:] @ np.diff(profile.time) == coulombs


@pytest.mark.parametrize(
    "lines", ["0,0 100,5", "0,5 100,5 110,0", "0,5 100,5 100,0 110,0", "0,0 10,5 20,0 30,3 40,0"]
)
def test_times_that_end_their_steps_are_quiet(file, lines):
    profile = ct.read_profile(file("Time [s],Current [A]", *lines.split()), **SIGN)
    assert list(profile.current) == [float(line.split(",")[1]) for line in lines.split()]


COUNTER = np.cumsum(CURRENT) * 10 / 3600
DATES = [f"2025-03-15 09:{minute:02.0f}:00" for minute in TIME / 10]


@pytest.mark.parametrize(
    ("header", "columns", "role", "unit"),
    [
        (HEADER, (TIME, CURRENT, MILLIVOLTS), "voltage", "mV"),
        ("Time [s],Current [A],Voltage [mV]", (TIME, CURRENT, VOLTAGE), "voltage", "V"),
        (HEADER, (TIME, MILLIAMPS, VOLTAGE), "current", "mA"),
        (HEADER, (TIME * 1000, MILLIAMPS / 10, VOLTAGE), "current", "mA"),
        (f"{HEADER},Net Capacity [Ah]", (TIME, CURRENT, VOLTAGE, COUNTER / 1e3), "current", "mA"),
        (f"{HEADER},Power [mW]", (TIME, CURRENT, VOLTAGE, CURRENT * VOLTAGE), "current", "mA"),
        (f"{HEADER},Date Time", (TIME / 10, CURRENT, VOLTAGE, DATES), "time", "min"),
        (f"{HEADER},Temperature [degC]", (TIME, CURRENT, VOLTAGE, 298), "temperature", "K"),
        (f"{HEADER},Temperature [K]", (TIME, CURRENT, VOLTAGE, 25), "temperature", "degC"),
    ],
)
def test_an_impossible_log_names_its_fix(file, header, columns, role, unit):
    path = file(header, *rows(*columns))
    with pytest.warns(ct.CelltruthWarning) as caught:
        log = ct.read_log(path, **SIGN)
    assert len(caught) == 1
    for message in str(caught[0].message), str(unconfirmed(log)):
        assert f'units={{"{role}": "{unit}"}}' in message
    assert check_assumptions(ct.read_log(path, units={role: unit})) is None


def unconfirmed(data):
    with pytest.warns(ct.CelltruthWarning):
        return check_assumptions(data)


@pytest.mark.parametrize(
    ("current", "voltage"),
    [(CURRENT, VOLTAGE - 4.5), (600 * CURRENT, 350 * VOLTAGE), (300 * CURRENT, 2 * VOLTAGE - 4)],
)
def test_negative_voltages_packs_and_large_cells_are_quiet(file, current, voltage):
    log = ct.read_log(file(HEADER, *rows(TIME, current, voltage)))
    np.testing.assert_allclose([log.current, log.voltage], [current, voltage])


@pytest.mark.parametrize("separator", ",\t;")
def test_too_many_columns_are_told_the_limit(file, separator):
    header = separator.join([*HEADER.split(","), *(f"x{index}" for index in range(2100))])
    path = file(header, *rows(TIME, CURRENT, VOLTAGE, *[0] * 2100, separator=separator))
    with pytest.raises(ct.FileError, match="more than 2,000 columns, which is the limit"):
        ct.read_log(path)


@pytest.mark.parametrize("header", ["s,mV,mA", "Duration (sec),mV,mA", "Time (s),[mV],(mA)"])
def test_labels_may_be_units(file, header):
    path = file("Cell 7", header, *rows(TIME + 1, MILLIVOLTS, -MILLIAMPS))
    assert_is_the_pulse(ct.read_log(path))
    assert ct.read_profile(path).duration == 60


def test_a_chosen_label_may_be_a_unit(file):
    path = file("s,mV,mA,V", *rows(TIME, MILLIVOLTS, MILLIAMPS, 12))
    assert_is_the_pulse(ct.read_log(path, columns={"voltage": "mV"}))


@pytest.mark.parametrize(
    "titles",
    [
        ["Operator\tsomeone", "Date\t2025/03/15", "***End_of_Header***\t", "\t"],
        ["Operator\tsomeone\t\t", "Cell\tnumber seven\t\t"],
        ["Samples\t7\t7\t7", "Delta_X\t10\t10\t10", "***End_of_Header***"],
        ["2025-03-15 first pulse", "Cell 7"],
    ],
)
def test_a_table_without_a_header_may_have_titles(file, titles):
    path = file(*titles, *rows(TIME, CURRENT, VOLTAGE, 25, separator="\t"))
    with pytest.raises(ct.FileError, match="no header"):
        ct.read_log(path)
    assert_is_the_pulse(ct.read_log(path, columns={"time": 0, "current": 1, "voltage": 2}))


@pytest.mark.parametrize(
    "between",
    [
        "DC=3.7, TM=12.5\tModel: none\tcell 1",
        "cell one\tcell one\tcell one",
        "-----\t-----\t-----",
        "Measured at 25 degC",
        "25 degC, 50% SOC",
        "Sample 1\tSOC 50\t3.7 V",
    ],
)
@pytest.mark.parametrize("header", ["Data: Frequency\tData: Z'\tData: Z''", "f/Hz\tZre\tZim"])
def test_a_line_may_stand_between_the_header_and_the_rows(file, header, between):
    points = rows(FREQUENCY, IMPEDANCE.real, IMPEDANCE.imag, separator="\t")
    spectrum = ct.read_spectrum(file("Export", header, between, *points))
    np.testing.assert_allclose(spectrum.impedance, IMPEDANCE)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("header", [HEADER, '""Time [s]"",""Current [A]"",""Voltage [V]""'])
def test_rows_may_be_quoted_whole(file, separator, header):
    lines = [header.replace(",", separator), *rows(TIME, CURRENT, VOLTAGE, separator=separator)]
    assert_is_the_pulse(ct.read_log(file("[Data]", *(f'"{line}"' for line in lines))))


def test_ivium_spectra_are_read(file):
    points = rows(IMPEDANCE.real, IMPEDANCE.imag, FREQUENCY, separator="  ")
    sweep = ["\0" * 20 + "H", "Method=Impedance", "primary_data", "3", "5", *points]
    after = ["ocpdata", "3", "1", "0 3.7 0"]
    spectra = ct.read_spectra(file(*sweep, *after, *sweep))
    np.testing.assert_allclose([one.impedance for one in spectra], [IMPEDANCE] * 2)
    np.testing.assert_allclose(spectra[0].frequency, FREQUENCY)
    with pytest.raises(ct.FileError, match="cut short"):
        ct.read_spectra(file(*sweep[:-2]))
    with pytest.raises(ct.FileError, match="CyclicVoltammetry"):
        ct.read_spectra(file(*changed(sweep, 1, "Method=CyclicVoltammetry")))


def test_text_may_be_padded_with_zero_bytes(file):
    assert_is_the_pulse(ct.read_log(file("\0" * 20, HEADER, *rows(TIME, CURRENT, VOLTAGE))))


@pytest.mark.parametrize("cell", ["NaN", "inf", "n/a", "#DIV/0!", "abc"])
def test_a_damaged_first_row_is_not_taken_for_units(file, cell):
    with pytest.raises(ct.FileError, match="line 2"):
        ct.read_profile(file("Duration [s],Power [W]", f"{cell},1500", "10,20", "30,5"), **SIGN)


def test_a_voltage_without_a_unit_does_not_settle_thousands(file):
    current, voltage = ([f"{value:,}" for value in one] for one in (MILLIAMPS, MILLIVOLTS))
    path = file("t (s)\tI (mA)\tU", *rows(TIME.astype(int), current, voltage, separator="\t"))
    with pytest.warns(ct.CelltruthWarning, match="may mean 2000"):
        ct.read_log(path)


def stamps(seconds):
    return np.datetime64("2025-03-15T09:00:00") + np.array(seconds, "timedelta64[s]")


@pytest.mark.parametrize("label", ["Test", "Time", "T"])
def test_a_count_yields_to_the_dates(file, label):
    header = f"{label},Date Time,Current (A),Voltage (V)"
    path = file(header, *rows(range(1, 8), stamps(TIME), CURRENT, VOLTAGE))
    assert_is_the_pulse(ct.read_log(path))
    assert Kind.TIME_FROM_OTHER_COLUMN in kinds(ct.read_log(path))
    with pytest.warns(ct.CelltruthWarning, match="does not keep step"):
        assert ct.read_log(path, columns={"time": label}).time[-1] == 7
    assert ct.read_log(path, units={"time": "s"}).time[-1] == 7


@pytest.mark.parametrize(
    "dates",
    [
        stamps([0, 0, 0, 30, 30, 30, 45]),
        stamps([0, 10, 20, 5, 15, 25, 35]),
        changed(stamps(TIME), 3, "?"),
    ],
)
def test_a_count_beside_doubtful_dates_gives_a_warning(file, dates):
    path = file("Test,Date Time,Current (A),Voltage (V)", *rows(range(7), dates, CURRENT, VOLTAGE))
    with pytest.warns(ct.CelltruthWarning, match="does not keep step"):
        assert ct.read_log(path).time[-1] == 6


@pytest.mark.parametrize(
    "seconds", [[0, 10, 20, 5030, 5040, 5050, 5060], [0, 0, 60, 60, 60, 60, 120], [0] * 7]
)
def test_a_pause_or_a_coarse_date_does_not_overrule_the_time(file, seconds):
    lines = rows(TIME, stamps(seconds), CURRENT, VOLTAGE)
    assert_is_the_pulse(ct.read_log(file("Time,Date Time,Current (A),Voltage (V)", *lines)))


POSITIONS = {"time": 0, "current": 1, "voltage": 2}


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("columns", [None, POSITIONS])
@pytest.mark.parametrize(
    "between",
    [
        ["channel 1,channel 2,channel 3", "min,mA,V"],
        ["min,mA,V", "channel 1,channel 2,channel 3"],
        ["A,B,C", "Cell seven", "[min],[mA],[V]"],
    ],
)
def test_a_row_of_units_is_found_among_other_lines(file, between, columns, separator):
    lines = ["Time,Current,Voltage", *between, *rows(TIME / 60, MILLIAMPS, VOLTAGE)]
    path = file(*(line.replace(",", separator) for line in lines))
    assert_is_the_pulse(ct.read_log(path, columns=columns))


def test_a_remark_is_not_a_row_of_units(file):
    lines = ["Time,Current,Voltage", "First pulse", "Channel,A", *rows(TIME, CURRENT, VOLTAGE)]
    assert_is_the_pulse(ct.read_log(file(*lines)))


@pytest.mark.parametrize("columns", [None, POSITIONS])
@pytest.mark.parametrize("header", ["s,A,V", "[s],[A],[V]", "sec,amp,volt", "secs,I (A),(V)"])
def test_a_label_that_is_a_unit_leaves_nothing_to_assume(file, header, columns):
    log = ct.read_log(file(header, *rows(TIME, CURRENT, VOLTAGE)), columns=columns)
    assert_is_the_pulse(log)
    assert not [note for note in log.notes if "no unit" in note]


def test_a_bare_v_may_be_a_name(file):
    lines = rows(TIME, MILLIAMPS, MILLIVOLTS)
    assert_is_the_pulse(ct.read_log(file("sec,A,V", "s,mA,mV", *lines)))
    with pytest.raises(ct.FileError, match="'V' has no unit"):
        ct.read_log(file("t (s),I (mA),V", *lines))


@pytest.mark.parametrize("above", [[], ["Logger export"]])
@pytest.mark.parametrize("title", ["Started,2025-03-15,09:00", "15.03.2025,09:00,first pulse"])
def test_a_title_may_be_as_wide_as_the_table(file, above, title):
    path = file(*above, title, *rows(TIME, CURRENT, VOLTAGE))
    assert_is_the_pulse(ct.read_log(path, columns=POSITIONS))


@pytest.mark.parametrize("line", ["2025,3,15", "Cell,7,2", "0,O,3.9"])
def test_a_first_row_that_may_be_a_title_is_named(file, line):
    lines = [line, *rows(TIME, CURRENT, VOLTAGE)]
    with pytest.raises(ct.FileError, match="line 2, may be a title"):
        ct.read_log(file("My test", *lines), columns=POSITIONS)
    with pytest.raises(ct.FileError) as caught:
        ct.read_log(file(HEADER, *lines))
    assert "may be a title" not in str(caught.value)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Hz,Ohm,Ohm", (IMPEDANCE.real, IMPEDANCE.imag)),
        ("[Hz],[mΩ],[mΩ]", (1000 * IMPEDANCE.real, 1000 * IMPEDANCE.imag)),
        ("Frequency (Hz),Ohm,-Ohm", (IMPEDANCE.real, -IMPEDANCE.imag)),
        ("Hz,Ohm,deg", (abs(IMPEDANCE), np.angle(IMPEDANCE, deg=True))),
    ],
)
def test_a_spectrum_may_be_labelled_with_units(file, header, columns):
    spectrum = ct.read_spectrum(file(header, *rows(FREQUENCY, *columns)))
    np.testing.assert_allclose(spectrum.frequency, FREQUENCY)
    np.testing.assert_allclose(spectrum.impedance, IMPEDANCE)
    assert kinds(spectrum) == ([] if "deg" in header else [Kind.ASSUMED_COLUMN_ORDER])
