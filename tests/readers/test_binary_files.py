import gzip
import io
import json
import struct
import sys
import tempfile

import numpy as np
import pytest
from galvani import MPRfile

import celltruth as ct
from celltruth.core.errors import kind_of
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import formats
from celltruth.readers.formats import libraries
from tests.readers import binary_files
from tests.readers.binary_files import CELSIUS, CHARGE_MAH, TEST, assert_is_the_test, mpr

pytestmark = pytest.mark.filterwarnings(
    "error::celltruth.CelltruthWarning", "ignore:The inplace keyword"
)

TIME = {4: ("<f8", TEST["time"])}
VOLTAGE = {6: ("<f4", TEST["voltage"])}
MILLIAMPERES = 1000 * TEST["current"]
LOG = TIME | VOLTAGE | {8: ("<f4", MILLIAMPERES)}
MODE = {1: ("u1", [0x13, 3, 0x31, 1, 1, 0x13, 3])}  # The last two bits are 1 under load.

FREQUENCY = np.logspace(3, -1, 5)
IMPEDANCE = 0.02 + 0.01 / (1 + 0.01j * 2 * np.pi * FREQUENCY)

ARBIN = "20160805_test001_45_cc_01.res"
PAGE_BYTES = 4096
SAMPLES_PAGE = 30  # In that file, these pages define the tables of samples and of auxiliary inputs.
AUXILIARY_PAGE = 21


@pytest.fixture
def read(tmp_path):
    """Read bytes from a file whose name has no ending."""

    def write_and_read(data, reader=ct.read_log, **options):
        (path := tmp_path / "test").write_bytes(data)
        return reader(path, **options)

    return write_and_read


@pytest.fixture
def in_process(monkeypatch):
    binary_files.read_in_this_process(monkeypatch)


@pytest.fixture
def samples(shared):
    return shared / "data" / "binary"


def kinds(log):
    return [kind_of(note) for note in log.notes]


def assert_counter_agrees(log, tolerance):
    passed = log.current[1:] * np.diff(log.time) / 3600
    error = np.abs(np.diff(log.counter) - passed).sum()
    assert error < tolerance * np.abs(passed).sum()


@pytest.mark.parametrize("layout", ["0", "2", "3", "11.50"])
@pytest.mark.parametrize("current", [(8, "<f4"), (11, "<f8"), (76, "<f4")])
def test_each_layout_of_an_mpr_is_read_as_galvani_reads_it(read, layout, current):
    data = mpr(MODE | TIME | VOLTAGE | {current[0]: (current[1], MILLIAMPERES)}, layout)
    assert_is_the_test(log := read(data))
    np.testing.assert_array_equal(log.voltage, MPRfile(io.BytesIO(data)).data["Ewe/V"])


def test_a_new_mpr_has_ids_above_255_and_needs_no_date(read):
    log = read(mpr(LOG | {462: ("<f4", CELSIUS)}, "11.50", log_module=bytes(1000)))
    np.testing.assert_allclose(log.temperature, CELSIUS + 273.15, atol=1e-5)


@pytest.mark.parametrize(
    "columns",
    [
        {7: ("<f8", CHARGE_MAH)},
        {13: ("<f8", np.cumsum(CHARGE_MAH))},
        {20: ("<f4", MILLIAMPERES)},
        MODE | {5: ("<f4", MILLIAMPERES)},
        # The voltage is held, so the control column is in V.
        {1: ("u1", [3, 3, 2, 2, 2, 3, 3]), 5: ("<f4", TEST["voltage"]), 7: ("<f8", CHARGE_MAH)},
    ],
)
def test_an_mpr_without_current_gets_it_from_the_charge_or_the_control(read, columns):
    assert_is_the_test(log := read(mpr(columns | TIME | VOLTAGE)))
    assert ReadingKind.COLUMN_DERIVED in kinds(log)


def test_a_set_voltage_is_never_taken_for_a_current(read):
    control = {1: ("u1", [3, 3, 1, 1, 2, 3, 3]), 5: ("<f4", [0, 0, -2000, -2000, 3.83, 0, 0])}
    with pytest.warns(ct.CelltruthWarning, match="missing in 1 rows"):
        log = read(mpr(control | TIME | VOLTAGE))
    np.testing.assert_array_equal(log.current, [0, 0, 2, 2, np.nan, 0, 0])
    with pytest.raises(ct.FileError, match="needs a column of current"):
        read(mpr({5: control[5]} | TIME | VOLTAGE))


def test_an_mpr_of_open_circuit_has_no_current(read):
    assert not read(mpr({1: ("u1", [3] * 7)} | TIME | VOLTAGE)).current.any()


def test_an_unknown_column_is_left_out_unless_it_is_needed(read):
    unknown = {999: ("<f4", CELSIUS)}
    with pytest.warns(ct.CelltruthWarning, match="IDs 999"):
        assert_is_the_test(read(mpr(TIME | unknown | LOG)))
    with pytest.raises(ct.FileError, match="IDs 999"):
        read(mpr(TIME | unknown | VOLTAGE))


def test_three_electrodes_give_the_voltage_of_the_cell(read):
    electrodes = {6: ("<f4", TEST["voltage"] + 0.1), 9: ("<f4", [0.1] * 7)}
    assert_is_the_test(read(mpr(LOG | electrodes)))
    electrode = read(mpr(LOG | electrodes), columns={"voltage": "Ewe/V"})
    assert electrode.voltage[0] == pytest.approx(4.0)


def impedance_columns(impedance, real_id=37, minus_imaginary_id=38):
    return {real_id: ("<f4", impedance.real), minus_imaginary_id: ("<f4", -impedance.imag)}


def test_an_mpr_gives_each_sweep(read):
    impedance = np.concatenate([IMPEDANCE, 2 * IMPEDANCE])
    data = mpr({32: ("<f4", np.tile(FREQUENCY, 2))} | impedance_columns(impedance))
    first, second = read(data, ct.read_spectra)
    np.testing.assert_allclose(first.impedance, IMPEDANCE, rtol=1e-6)
    np.testing.assert_allclose(second.impedance, 2 * IMPEDANCE, rtol=1e-6)


def test_a_sweep_within_cycling_is_read_from_its_modulus_and_phase(read):
    def after_two_samples(values):
        return "<f4", [0, 0, *values]

    polar = {36: np.abs(IMPEDANCE), 35: np.angle(IMPEDANCE, deg=True), 32: FREQUENCY}
    data = mpr(LOG | {key: after_two_samples(values) for key, values in polar.items()})
    np.testing.assert_allclose(read(data, ct.read_spectrum).impedance, IMPEDANCE, rtol=1e-6)
    assert_is_the_test(read(data))


@pytest.mark.parametrize(
    "more", [impedance_columns(2 * IMPEDANCE, 100, 101), impedance_columns(3 * IMPEDANCE, 432, 433)]
)
def test_three_electrodes_give_the_impedance_of_the_cell(read, more):
    potentials = {77: ("<f4", [3.8] * 5), 471: ("<f4", [0.1] * 5)}
    columns = {32: ("<f4", FREQUENCY)} | impedance_columns(IMPEDANCE) | potentials | more
    spectrum = read(mpr(columns, "11.50"), ct.read_spectrum)
    np.testing.assert_allclose(spectrum.impedance, 3 * IMPEDANCE, rtol=1e-6)
    assert spectrum.voltage == pytest.approx(3.7)
    chosen = {"real": "Re(Z)/Ohm", "imaginary": "-Im(Z)/Ohm"}
    electrode = read(mpr(columns, "11.50"), ct.read_spectrum, columns=chosen)
    np.testing.assert_allclose(electrode.impedance, IMPEDANCE, rtol=1e-6)


def test_the_impedance_of_one_electrode_is_named_as_such(read):
    potentials = {77: ("<f4", [3.8] * 5), 471: ("<f4", [0.1] * 5)}
    columns = {32: ("<f4", FREQUENCY)} | impedance_columns(IMPEDANCE) | potentials
    assert "working electrode's alone" in " ".join(read(mpr(columns), ct.read_spectrum).notes)


def test_an_mpr_that_is_cut_anywhere_is_refused(read):
    data = mpr(LOG)
    for size in range(22, len(data), 7):
        with pytest.raises(ct.FileError, match="cut short"):
            read(data[:size])


def test_the_reported_mpr_is_inspected(cli, shared):
    code, out, _ = cli("inspect", shared / "findings" / "cases" / "binary.mpr", "--json")
    summary = json.loads(out)
    assert (code, summary["rows"], summary["duration_s"], summary["current_max"]) == (0, 7, 60, 2)
    assert summary["discharged_ah"] == pytest.approx(1 / 60)


def test_biologics_own_files(samples):
    log = ct.read_log(samples / "00_test_04_MB_C01.mpr")
    assert len(log) == 1501
    np.testing.assert_allclose(log.voltage, -1.650, atol=1e-3)
    np.testing.assert_allclose(log.current, 43e-6, rtol=0.1)
    assert_counter_agrees(log, 0.02)
    spectrum = ct.read_spectrum(samples / "PEIS-0.mpr")
    assert (len(spectrum), spectrum.frequency[0]) == (60, 10_001)
    assert spectrum.impedance[0] == pytest.approx(5.52131 - 1.55131j, abs=1e-5)


def test_the_current_from_the_charge_is_the_one_that_biologic_measured(read, samples):
    rows = MPRfile(io.BytesIO((samples / "00_test_04_MB_C01.mpr").read_bytes())).data
    columns = {4: ("<f8", rows["time/s"]), 6: ("<f4", rows["Ewe/V"]), 7: ("<f8", rows["dq/mA.h"])}
    # The instrument's current is that of an instant, and has 2% of noise.
    ratio = read(mpr(columns)).current / (-rows["I/mA"] / 1000)
    assert ratio.mean() == pytest.approx(1, abs=0.002)
    assert ratio.std() < 0.02


@pytest.mark.parametrize("write", [binary_files.nda_29, binary_files.ndax])
def test_newares_time_within_a_step_is_added_up(read, in_process, write):
    assert_is_the_test(log := read(write()))
    assert log.counter[-1] == pytest.approx(1 / 60)


def test_an_ndax_gives_its_temperature_and_not_its_humidity(read, in_process):
    np.testing.assert_allclose(read(binary_files.ndax()).temperature, CELSIUS + 273.15, atol=1e-5)


def test_newares_dates_can_give_the_time(read, in_process):
    log = read(binary_files.ndax(), columns={"time": "Unix Time(s)"})
    assert list(log.time) == list(1_700_000_000 + TEST["time"])


def test_the_time_of_a_long_test_keeps_its_fractions(read, in_process):
    log = read(binary_files.nda_130(start_time=30_000_001))
    np.testing.assert_array_equal(log.time, 30_000_001.25 + TEST["time"])


def test_rows_that_are_missing_from_an_nda_give_a_warning(read, in_process):
    with pytest.warns(ct.CelltruthWarning, match="1 rows are missing"):
        assert len(read(binary_files.nda_29([0, 1, 2, 4, 5, 6]))) == 6


@pytest.mark.parametrize(
    "data",
    [binary_files.nda_29(), binary_files.nda_130(0), binary_files.ndax()],
    ids=["29", "130", "ndax"],
)
def test_a_neware_file_that_is_cut_short_is_refused(read, in_process, data):
    with pytest.raises(ct.FileError, match="cut short"):
        read(data[:-30])


def test_text_that_starts_with_newares_name_is_text(read):
    rows = [",".join(map(str, row)) for row in zip(*TEST.values(), strict=True)]
    assert_is_the_test(read("\n".join(["NEWARE BTS", "time/s,I/A,U/V", *rows]).encode()))


def test_newares_own_files(samples, in_process):
    log = ct.read_log(samples / "TestFile.nda")
    assert (len(log), log.time[-1]) == (6670, pytest.approx(72373.26))
    assert (log.current.min(), log.current.max()) == pytest.approx((-1.201, 3.001), abs=1e-3)
    assert (log.voltage.min(), log.voltage.max()) == pytest.approx((1.7206, 4.2001), abs=1e-4)
    assert (log.current[711], log.voltage[711]) == pytest.approx((3, 2.5), abs=1e-3)  # It is empty.
    assert_counter_agrees(log, 0.002)
    rest = ct.read_log(samples / "Unit27_Example_Data_File.ndax")
    assert list(rest.time) == list(range(301))
    assert (rest.voltage.min(), rest.voltage.max()) == pytest.approx((2.9827, 2.9831), abs=1e-4)
    assert rest.temperature[0] == pytest.approx(273.15 + 25.487)


def test_arbins_own_file(samples):
    log = ct.read_log(samples / ARBIN)
    assert (len(log), log.time[-1]) == (10_261, pytest.approx(859_077.24))
    assert (log.voltage.min(), log.voltage.max()) == pytest.approx((0.0499, 3.1167), abs=1e-4)
    assert log.current[log.voltage.argmin()] > 0
    assert_counter_agrees(log, 0.002)


def page_of_rows(table_page, rows):
    """Return a page of an Access database. Its rows are stored from the end."""
    starts = PAGE_BYTES - np.cumsum([len(row) for row in rows])
    head = struct.pack(f"<2sHI4xH{len(rows)}H", b"\x01\x01", 0, table_page, len(rows), *starts)
    body = b"".join(reversed(rows))
    return head.ljust(PAGE_BYTES - len(body), b"\0") + body


def with_rows(database, tables):
    """Return the database with other rows in some tables, which are given by their pages."""
    pages = [database[start : start + PAGE_BYTES] for start in range(0, len(database), PAGE_BYTES)]
    for table_page, rows in tables.items():
        for index, page in enumerate(pages):
            if struct.unpack_from("<2s2xI", page) == (b"\x01\x01", table_page):
                pages[index] = bytes(PAGE_BYTES)
        definition = pages[table_page]
        pages[table_page] = definition[:16] + struct.pack("<I", len(rows)) + definition[20:]
        pages.append(page_of_rows(table_page, rows))
    return b"".join(pages)


def arbin_sample(test_id, row):
    time, current, voltage = (values[row] for values in TEST.values())
    discharged = -np.cumsum(CHARGE_MAH)[row] / 1000
    values = (test_id, row + 1, time, current, voltage, discharged)
    return struct.pack("<Hiid21xff8xd32x", 18, *values) + b"\xff" * 3


def test_a_res_gives_each_test_in_order_with_its_own_temperature(read, samples, in_process):
    shuffled = [3, 0, 6, 1, 5, 2, 4]
    rows = [arbin_sample(test_id, row) for row in shuffled for test_id in (2, 1)]
    inputs = [
        struct.pack("<HiihhfB", 5, 2, row + 1, 0, data_type, value, 0xFF)
        for row in shuffled[1:]
        for data_type, value in [(0, 3.7), (1, CELSIUS[row]), (2, 100)]
    ]
    data = with_rows((samples / ARBIN).read_bytes(), {SAMPLES_PAGE: rows, AUXILIARY_PAGE: inputs})
    first, second = read(data, ct.read_logs)
    assert_is_the_test(first)
    assert_is_the_test(second)
    assert first.name.endswith("record 20160805_sic006_45_cc_01-01-003")
    assert first.temperature is None
    expected = np.where(np.arange(7) == shuffled[0], np.nan, CELSIUS + 273.15)
    np.testing.assert_allclose(second.temperature, expected, atol=1e-5)
    probe = read(data, record="test 2", columns={"voltage": "Aux_Voltage_0(V)"})
    assert probe.voltage[0] == pytest.approx(3.7)


@pytest.mark.parametrize("lost_bytes", [100, PAGE_BYTES])
def test_a_res_that_has_lost_rows_is_refused(read, samples, in_process, lost_bytes):
    rows = [arbin_sample(1, row) for row in range(7)]
    data = with_rows((samples / ARBIN).read_bytes(), {SAMPLES_PAGE: rows})
    with pytest.raises(ct.FileError, match="cut short"):
        read(data[:-lost_bytes])


def test_a_packed_file_is_read_quietly_and_leaves_nothing(read, tmp_path, monkeypatch, capfd):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    assert_is_the_test(read(gzip.compress(binary_files.ndax())))
    with pytest.raises(ct.FileError, match="version 8 is not yet supported"):
        read(b"NEWARE20240131\x08".ljust(2000, b"\0"))
    assert capfd.readouterr() == ("", "")
    assert not list(temporary.iterdir())


def test_a_library_in_an_endless_loop_is_stopped(read, monkeypatch):
    monkeypatch.setattr(libraries, "BASE_SECONDS", 0.2)
    # NewareNDA searches for ever if a row's mark is followed by no second row.
    data = binary_files.nda_29([0]) + bytes(500)
    with pytest.raises(ct.FileError, match="did not finish"):
        read(data)


def test_a_large_file_is_refused_with_the_limit(read, monkeypatch):
    monkeypatch.setattr(libraries, "MAX_TESTER_BYTES", 10_000)
    with pytest.raises(ct.FileError, match="10,000 bytes when unpacked, which is the limit"):
        read(binary_files.ndax())


@pytest.mark.parametrize(
    ("module", "data"),
    [
        ("galvani", mpr(LOG)),
        ("NewareNDA", binary_files.ndax()),
        ("access_parser", b"\0\x01\0\0Standard Jet DB\0"),
        ("h5py", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_without_a_library_the_message_names_the_extra(read, monkeypatch, module, data):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ct.FileError, match=r'pip install "celltruth\[formats\]"'):
        read(data)


def test_a_folder_of_ec_lab_gives_its_data_without_its_settings(tmp_path):
    for name in "a.mps", "a_C01.mpl", "a_C01.mgr", "a_C01.mpr":
        (tmp_path / name).touch()
    assert formats.data_files(tmp_path) == [tmp_path / "a_C01.mpr"]
