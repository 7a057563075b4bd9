import gzip
import json
import warnings
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import celltruth as ct
from celltruth.readers import formats, limits
from celltruth.readers.formats.array_table import table_of_arrays

pytestmark = pytest.mark.filterwarnings("error")

TIME = np.arange(9) * 30.0
CURRENT = np.array([0, 0, 1.5, 1.5, 1.5, 0, -0.75, -0.75, 0])  # Positive on discharge
VOLTAGE = np.array([3.9, 3.9, 3.82, 3.81, 3.8, 3.87, 3.92, 3.93, 3.89])
CHARGE = np.cumsum(CURRENT) * 30 / 3600
STATE = np.where(CURRENT > 0, "D", np.where(CURRENT < 0, "C", "R"))
CLOCK = [f"0:{t // 60:02.0f}:{t % 60:02.0f}" for t in TIME]
DATES = pd.Timestamp("2024-02-01 23:58:00") + pd.to_timedelta(TIME, "s")


def text(columns, separator=","):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def plain(**changes):
    return {"Time (s)": TIME, "Current (A)": -CURRENT, "Voltage (V)": VOLTAGE} | changes


def with_line(number, line):
    lines = text(plain()).splitlines()
    return "\n".join([*lines[: number - 1], line, *lines[number:]]) + "\n"


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        (path := tmp_path / "log.txt").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return ct.read_log(path, **options)

    return run


def assert_right(log):
    np.testing.assert_allclose(
        [log.time, log.current, log.voltage], [TIME, CURRENT, VOLTAGE], atol=1e-6
    )


@pytest.mark.parametrize(
    ("time", "seconds", "current", "amperes", "voltage", "volts"),
    [
        ("Test_Time(s)", 1, "Current(A)", 1, "Voltage(V)", 1),
        ("Test (Min)", 60, "mAmps", 1e-3, "Volts", 1),
        ("~Time[h]", 3600, "I[A]", 1, "U[V]", 1),
        ("time/s", 1, "<I>/mA", 1e-3, "Ewe/V", 1),
        ("Program Duration#s", 1, "Current#A", 1, "Voltage#V", 1),
        ("TestTime/h", 3600, "Current/µA", 1e-6, "Voltage/mV", 1e-3),
        ("Time (mins)", 60, "I/\ufffdA", 1e-6, "Ecell/V", 1),
        ("Total Time, S", 1, "Current, A", 1, "Voltage, V", 1),
        ("总时间(s)", 1, "电流（mA）", 1e-3, "电压(V)", 1),
        ("Zeit [ms]", 1e-3, "Strom [A]", 1, "Spannung [V]", 1),
        ("T", 1, "Im (A)", 1, "Vf", 1),
        ("t", 1, "i", 1, "v", 1),
    ],
)
def test_columns_are_known_by_name_and_unit(read, time, seconds, current, amperes, voltage, volts):
    assert_right(
        read(
            text(
                {time: TIME / seconds, voltage: VOLTAGE / volts, current: -CURRENT / amperes}, "\t"
            )
        )
    )


@given(
    separator=st.sampled_from([",", ";", "\t", "|", " ", ", "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n", "\n\n"]),
    title=st.sampled_from(["", "Cell 7, 25 °C\n\n", "# time and current\n", "Capacity;2.9\n3;4\n"]),
    flags=st.tuples(*[st.booleans()] * 4),
    order=st.permutations(range(4)),
)
def test_any_way_of_saving_gives_the_same_log(
    tmp_path_factory, separator, encoding, ending, title, flags, order
):
    comma, quoted, upper, unit_row = flags
    names = [("Time", "min"), ("Current", "mA"), ("Voltage", "V"), ("Temperature", "°C")]
    rows = (
        [*zip(*names, strict=True)] if unit_row else [[f"{name}({unit})" for name, unit in names]]
    )
    rows = [[cell.upper() if upper else cell for cell in row] for row in rows]
    quoted = separator != " " and (quoted or (comma and "," in separator))
    for row in zip(TIME / 60, -1000 * CURRENT, VOLTAGE, 25.5 + 0 * TIME, strict=True):
        rows.append([str(value).replace(".", "," if comma else ".") for value in row])
    body = "".join(
        separator.join(f'"{row[i]}"' if quoted else row[i] for i in order) + "\n" for row in rows
    )
    path = tmp_path_factory.mktemp("saved") / "log.csv"
    path.write_bytes((title + body).replace("\n", ending).encode(encoding))
    assert_right(log := ct.read_log(path))
    np.testing.assert_allclose(log.temperature, 298.65)


@pytest.mark.parametrize(
    "times",
    [
        CLOCK,
        [f"  0d 0{clock}" for clock in CLOCK],
        [f"{clock}:000" for clock in CLOCK],
        [f'="{clock}.0"' for clock in CLOCK],
        [f"{clock[2:]}.0" for clock in CLOCK],
        DATES.strftime("%Y-%m-%d %H:%M:%S"),
        DATES.strftime("%Y-%m-%dT%H:%M:%S.%f+01:00"),
        DATES.strftime("%m/%d/%Y %I:%M:%S %p"),
        DATES.strftime("%d.%m.%Y %H:%M:%S"),
        DATES.strftime("%d-%b-%y %H:%M:%S"),
    ],
    ids=lambda times: times[5],
)
def test_time_in_every_form(read, times):
    assert_right(read(text({"Time": times, "Current": CURRENT, "Voltage": VOLTAGE})))


def test_days_in_a_span(read):
    spans = ["1d 02:03:04", "1.02:03:05", "26:03:06.5", "1:02:03:07", "1 day 2:03:08"]
    log = read(text({"TestTime": spans, "Amps": [0] * 5, "Volts": [3] * 5}))
    np.testing.assert_array_equal(log.time - 93780, [4, 5, 6.5, 7, 8])


def test_day_and_time_of_day_in_two_columns_or_between_spaces(read):
    rest = {"I": CURRENT, "U": VOLTAGE}
    assert_right(
        read(text({"Date": DATES.strftime("%d.%m.%Y"), "Time": DATES.strftime("%H:%M:%S")} | rest))
    )
    assert_right(
        read(text({"~Time[s]": TIME, "DateTime": DATES.strftime("%d.%m.%Y %H:%M:%S")} | rest, " "))
    )


def test_nested_steps_whose_time_starts_again(read):
    lines = ["Cycle ID,Capacity,Energy", ",Step ID,Step Type,Step Time,End Voltage(V)"]
    lines += [",,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA)", "1,0.5,2.0"]
    for row in range(9):
        if row == 0 or STATE[row] != STATE[row - 1]:
            step_type = {"R": "Rest", "D": "CC_DChg", "C": "CC_Chg"}[STATE[row]]
            lines.append(f",{row},{step_type},0:01:00,3.5,77")
            start = max(row - 1, 0)
        lines.append(f",,{row},{CLOCK[row - start]}.000,{VOLTAGE[row]},{abs(CURRENT[row]) * 1000}")
    assert_right(read("\n".join(lines)))


@pytest.mark.parametrize("factor", [1, -1])
def test_sign_from_the_voltage(read, factor):
    log = read(text(plain(**{"Current (A)": factor * CURRENT})))
    assert_right(log)
    assert ("positive" if factor > 0 else "negative") in log.notes[0]
    steady = read(text({"t": TIME, "I": factor + 0 * TIME, "V": 4 - TIME / 1e3}))
    assert (steady.current == 1).all()


@pytest.mark.parametrize("factor", [1, -1])
def test_a_current_that_falls_at_a_held_voltage_is_no_step(read, factor):
    charging = np.array([2, 2, 2, 2, 2, 1.4, 0.8, 0.4, 0.2])
    voltage = [4.1, 4.11, 4.12, 4.13, 4.15, 4.2, 4.2, 4.2001, 4.2001]
    assert list(read(text({"t": TIME, "I": factor * charging, "V": voltage})).current) == list(
        -charging
    )


def test_a_drive_cycle_that_lost_its_sign_is_doubted(read):
    current = np.random.default_rng(0).uniform(-1, 2, 200)
    with pytest.warns(ct.CelltruthWarning) as caught:
        read(text({"t": np.arange(200), "I": np.abs(current), "V": 3.7 - 0.03 * current}))
    assert "both ways" in str(caught[0].message)


def test_the_sign_of_a_tiny_current_is_found(read):
    log = read(text(plain(**{"Current (A)": -1e-200 * CURRENT})))
    np.testing.assert_array_equal(np.sign(log.current), np.sign(CURRENT))


def test_unsigned_current(read):
    unsigned = plain(**{"Current (A)": np.abs(CURRENT)})
    assert_right(read(text(unsigned | {"MD": STATE})))
    assert_right(read(text(unsigned | {"MD": STATE}), sign="charge-positive"))
    counters = {
        "chgAh": np.cumsum(np.maximum(-CURRENT, 0)) / 120,
        "disAh": np.cumsum(np.maximum(CURRENT, 0)) / 120,
    }
    assert_right(read(text(unsigned | counters)))
    with pytest.raises(ct.FileError, match=r'columns={"state": "NAME"}'):
        read(text(unsigned | {"Voltage (V)": 3.7 - 0.4 * CURRENT}))


def test_open_sign_warns_and_the_option_settles_it(read):
    flat = {"Time (s)": TIME, "Current (A)": 1 + 0 * TIME, "Voltage (V)": 4.2 + 0 * TIME}
    with pytest.warns(ct.CelltruthWarning, match='sign="charge-positive"'):
        read(text(flat))
    assert read(text(flat), sign="charge-positive").current[0] == -1
    assert "Arbin" in read(text({"Data_Point": TIME} | flat)).notes[0]


@pytest.mark.parametrize(
    ("columns", "units"),
    [
        ({"Time": TIME, "Current": CURRENT, "Voltage": VOLTAGE * 1000}, {"voltage": "mV"}),
        ({"Time": TIME, "Current": CURRENT * 1000, "Voltage": VOLTAGE}, {"current": "mA"}),
        (
            {"Time": TIME / 60, "Current": CURRENT, "Voltage": VOLTAGE, "Ah": CHARGE},
            {"time": "min"},
        ),
    ],
)
def test_a_doubtful_unit_names_its_option(read, columns, units):
    ((role, unit),) = units.items()
    with pytest.raises(ct.FileError, match=f'units={{"{role}": "{unit}"}}'):
        read(text(columns))
    assert_right(read(text(columns), units=units))


@pytest.mark.parametrize(
    "header", ["Time (s),Current (A/m2),Voltage (V)", "Time,Current,Voltage\ns,A/m2,V"]
)
def test_an_unknown_unit_is_not_taken_for_amperes(read, header):
    with pytest.raises(ct.FileError, match=r'columns={"current": "NAME"}'):
        read(with_line(1, header))


def test_columns_named_by_the_user(read):
    assert_right(
        read(
            with_line(1, "Time (s),Shunt,Probe (V)"),
            columns={"current": "shunt", "voltage": "Probe (V)"},
        )
    )
    with pytest.raises(ct.FileError, match="no header"):
        read(with_line(1, ""))
    assert_right(read(with_line(1, ""), columns={"time": 0, "current": 1, "voltage": 2}))


@pytest.mark.parametrize(
    "counters",
    [
        {"AhAccu": -CHARGE},
        {"AhAccu": np.where(TIME < 150, -CHARGE, CHARGE[4] - CHARGE)},
        {"Amp-hr": np.array([0, 0, 2, 4, 6, 0, 1, 2, 0]) / 160},
        {
            "Chg. Cap.(mAh)": [0, 0, 0, 0, 0, 0, 6.25, 12.5, 0],
            "DChg. Cap.(mAh)": [0, 0, 12.5, 25, 37.5, 0, 0, 0, 0],
        },
    ],
)
def test_counter_is_net_discharge_across_resets(read, counters):
    np.testing.assert_allclose(read(text(plain(**counters))).counter, CHARGE, atol=1e-12)


def test_counter_keeps_the_charge_of_a_gap_and_a_wrong_one_is_left_out(read):
    gap = plain(
        **{"Time (s)": TIME + 3600 * (TIME > 240 - 1), "Ah": -CHARGE - 0.5 * (TIME > 240 - 1)}
    )
    assert read(text(gap)).counter[-1] == pytest.approx(CHARGE[-1] + 0.5)
    assert read(text(plain(Ah=CHARGE / 5))).counter is None


def test_temperatures(read):
    log = read(
        text(
            plain(
                **{
                    "T1[°C]": -2500 + 0 * TIME,
                    "T2 (F)": 77 + 0 * TIME,
                    "Chamber Temp": 293 + 0 * TIME,
                }
            )
        )
    )
    np.testing.assert_allclose([log.temperature[0], log.ambient[0]], [298.15, 293])


@pytest.mark.parametrize("step", [{}, {"Step": [1, 1, 1, 1, 2, 2, 2, 2, 2]}])
@pytest.mark.parametrize("stamp", [0, 89])
def test_backward_time_names_the_row_and_the_option(read, step, stamp):
    content = text(plain(**{"Time (s)": np.where(TIME == 120, stamp, TIME)}, **step))
    with pytest.raises(ct.FileError, match=r"line 6.*row 4.*drop_backward=True"):
        read(content)
    np.testing.assert_array_equal(read(content, drop_backward=True).time, np.delete(TIME, 4))


@pytest.mark.parametrize("number", [2, 6, 10])
@pytest.mark.parametrize(
    "line",
    [
        "NaN,1.5,3.8",
        ",1.5,3.8",
        "#VALUE!,1.5,3.8",
        "about 9,1.5,3.8",
        "{},inf,3.8",
        "{},1.5,3.8x",
        "{},1,5,3,8",
    ],
)
def test_a_damaged_row_is_named(read, number, line):
    with pytest.raises(ct.FileError, match=f"line {number}:"):
        read(with_line(number, line.format(TIME[number - 2])))


def test_missing_values_messages_totals_and_cut_lines(read):
    assert np.isnan(read(with_line(6, "120,-1.5,N/A")).voltage[4])
    assert_right(
        read(with_line(6, "120,-1.5,3.8\nPaused\n,,\n125,Door opened,") + "Total,-3,34.84\n")
    )
    with pytest.warns(ct.CelltruthWarning, match="cut short"):
        assert_right(read(text(plain()) + "270,-0."))
    with pytest.warns(ct.CelltruthWarning, match="line 6.*left out"):
        assert len(read(with_line(6, "Cycle,Charge,Energy"))) == 4


def test_line_breaks_within_quotes(read):
    header = '"Time\n(s)","Current\n(A)",Note,"Voltage\n(V)"'
    rows = text(plain(**{"Voltage (V)": ['"door\nopen, 2"', *[""] * 8], "V": VOLTAGE})).partition(
        "\n"
    )[2]
    assert_right(read(f"{header}\n{rows}"))
    with pytest.raises(ct.FileError, match="line 8: "):
        read(f"{header}\n{rows.replace('60.0', '6o')}")


def test_an_empty_column_is_refused(read):
    with pytest.raises(ct.FileError, match="is empty"):
        read(text(plain(**{"Voltage (V)": [""] * 9})))


def test_records_and_repeated_headers(read, tmp_path):
    assert_right(read(with_line(6, "Time (s),Current (A),Voltage (V)\n120,-1.5,3.8")))
    twice = text(plain(**{"Voltage (V)": VOLTAGE - 1})) + "[Summary]\nMass: 1\n" + text(plain())
    with pytest.raises(ct.FileError, match=r"0 \(9 rows\), 1 \(9 rows\).*record="):
        read(twice)
    assert_right(read(twice, record=1))
    assert [log.voltage[0] for log in ct.read_logs(tmp_path / "log.txt")] == [2.9, 3.9]


def test_matlab_parquet_and_gzip(read, tmp_path):
    script = {"time": TIME, "current": CURRENT, "voltage": VOLTAGE}
    savemat(
        tmp_path / "a.mat",
        {"Data": {"first": script | {"time": 2 * TIME}, "second": script}},
        do_compression=True,
    )
    assert_right(ct.read_log(tmp_path / "a.mat", record="second"))
    for time in (DATES, pd.to_timedelta(TIME, "s")):
        assert_right(read(pd.DataFrame(script | {"time": time}).to_parquet()))
    assert_right(read(gzip.compress(text(plain()).encode())))


def workbook(path, sheets, first_row=1):
    """The least that is an xlsx file."""
    schema, numbered = (
        "http://schemas.openxmlformats.org/officeDocument/2006/relationships",
        list(enumerate(sheets)),
    )
    with zipfile.ZipFile(path, "w") as archive:
        entries = "".join(
            f'<sheet name="{name}" sheetId="{n + 1}" r:id="r{n}"/>' for n, name in numbered
        )
        archive.writestr(
            "xl/workbook.xml", f'<workbook xmlns:r="{schema}"><sheets>{entries}</sheets></workbook>'
        )
        link = "<Relationships>{}</Relationships>".format
        entry = f'<Relationship Id="r{{0}}" Type="{schema}/{{1}}" Target="{{2}}"/>'.format
        archive.writestr("_rels/.rels", link(entry(0, "officeDocument", "xl/workbook.xml")))
        links = "".join(entry(n, "worksheet", f"worksheets/s{n}.xml") for n, _ in numbered)
        archive.writestr("xl/_rels/workbook.xml.rels", link(links))
        for n, name in numbered:
            rows = ""
            for row, line in enumerate(sheets[name].splitlines(), first_row):
                cells = zip("BCD", line.split(","), strict=False)
                rows += (
                    f'<row r="{row}">'
                    + "".join(f'<c r="{x}{row}" t="str"><v>{v}</v></c>' for x, v in cells)
                    + "</row>"
                )
            archive.writestr(
                f"xl/worksheets/s{n}.xml", f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
            )
    return path


def test_a_workbook_whose_samples_go_on_over_sheets(tmp_path):
    header, *rows = text(plain()).splitlines()
    sheets = {"Info": "Channel,Mass\n1,2", "Channel_1": "\n".join([header, *rows[:4]])}
    sheets |= {
        "Channel_1_1": "\n".join([header, *rows[4:]]),
        "Statistics_1": "\n".join([header, rows[3]]),
    }
    assert_right(ct.read_log(workbook(tmp_path / "a.xlsx", sheets)))


def test_limits(read, tmp_path, monkeypatch):
    with pytest.raises(ct.FileError, match="empty cells"):
        ct.read_log(workbook(tmp_path / "far.xlsx", {"Data": "1,2,3"}, first_row=10**8))
    with pytest.raises(ct.FileError, match="a line of more than"):
        read("1," * limits.MAX_LINE_BYTES)
    with pytest.raises(ct.FileError, match="packed over 200 times"):
        read(gzip.compress(b"0" * 2**22) * 1000)
    with pytest.raises(ct.FileError, match="different words"):
        read(" ".join(f"a{k}" for k in range(limits.MAX_HEADER_WORDS + 1)) + "\n1,2")
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.writestr("log.csv", text(plain()))
    with pytest.raises(ct.FileError, match="Unpack it"):
        ct.read_log(tmp_path / "logs.zip")
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    savemat(tmp_path / "a.mat", {"time": np.zeros(10_000)}, do_compression=True)
    for packed in (gzip.compress(b"0" * 20_000), (tmp_path / "a.mat").read_bytes()):
        with pytest.raises(ct.FileError, match="10,000 bytes"):
            read(packed)


@given(
    st.lists(
        st.tuples(st.integers(0, 200), st.sampled_from([*',;"\n\t -:#e9\0é', "1e999", "Time", ""])),
        max_size=8,
    )
)
def test_only_our_errors_come_out(tmp_path_factory, slips):
    content = text(plain(Ah=-CHARGE, State=STATE))
    for position, slip in slips:
        content = content[:position] + slip + content[position + 1 :]
    (path := tmp_path_factory.mktemp("slips") / "log.csv").write_text(content, encoding="utf-8")
    try:
        with warnings.catch_warnings(action="ignore", category=ct.CelltruthWarning):
            assert (np.diff(ct.read_log(path).time) >= 0).all()
    except ct.FileError as error:
        assert str(path) in str(error)


def test_real_exports(shared):
    folder = shared / "data" / "cyclers"
    for name, facts in json.loads((folder / "expected.json").read_text()).items():
        facts = facts.get("blocks", [facts.get("without_backward_rows", facts)])[0]
        log = ct.read_log(folder / name, record=0, drop_backward="Time_Bug" in name)
        ours = [
            len(log),
            log.time[0],
            log.time[-1],
            log.voltage.min(),
            log.voltage.max(),
            log.current.min(),
        ]
        ours += [log.current.max(), np.trapezoid(log.current, log.time) / 3600]
        keys = (
            "rows time_first_s time_last_s voltage_min_V voltage_max_V current_min_A current_max_A "
            "net_discharged_Ah"
        )
        np.testing.assert_allclose(
            ours, [facts[key] for key in keys.split()], rtol=1e-8, err_msg=name
        )


@pytest.mark.parametrize(
    ("name", "record", "integral", "counted"),
    [
        ("panasonic-18650pf/25degC/hppc.mat", None, 1.339, 2.773),
        ("a123-26650-lfp/A002_DYN_20_P25.mat", "script1", 2.186, 2.193),
        ("a123-26650-lfp/A002_OCV_P25.mat", "script3", -2.583, -2.583),
        ("lg-m50/Cell782_0p1C_25degC.csv", None, 4.152, 4.152),
    ],
)
def test_real_counters(shared, name, record, integral, counted):
    log = ct.read_log(shared / "data" / "cells" / name, record=record)
    assert np.trapezoid(log.current, log.time) / 3600 == pytest.approx(integral, abs=1e-3)
    assert log.counter[-1] - log.counter[0] == pytest.approx(counted, abs=1e-3)


def test_a_new_format_is_one_module_and_one_line(read, monkeypatch, tmp_path):
    def tables(source, data, choices):
        columns = [(label, np.array(values, float)) for label, values in json.loads(data).items()]
        return [table_of_arrays(source, "", columns, len(columns[0][1]), choices)]

    reader = SimpleNamespace(
        ENDINGS=(".json",), recognises=lambda data: data.startswith(b'{"'), tables=tables
    )
    (folder := tmp_path / "tests").mkdir()
    for name in "a.json", "b.001", "notes.md", ".hidden", "~$lock.xlsx":
        (folder / name).touch()
    assert formats.data_files(folder) == [folder / "b.001"]
    monkeypatch.setitem(formats.FORMATS, "JSON", reader)
    assert formats.data_files(folder) == [folder / "a.json", folder / "b.001"]
    assert_right(read(json.dumps({label: list(values) for label, values in plain().items()})))
    with pytest.raises(ct.FileError, match="as JSON"):
        read('{"Time')


def test_a_folder_without_data_is_refused(tmp_path):
    (tmp_path / "README.md").touch()
    with pytest.raises(ct.FileError, match="holds no data files"):
        formats.data_files(tmp_path)


def test_a_zip_that_is_no_workbook_is_left_to_a_later_format(tmp_path, monkeypatch):
    def tables(source, data, choices):
        return [table_of_arrays(source, "", list(plain().items()), len(TIME), choices)]

    reader = SimpleNamespace(recognises=lambda data: data.startswith(b"PK"), tables=tables)
    monkeypatch.setitem(formats.FORMATS, "a tester's archive", reader)
    with zipfile.ZipFile(tmp_path / "test.zip", "w") as archive:
        archive.writestr("samples.bin", "")
    assert_right(ct.read_log(tmp_path / "test.zip"))


def test_a_workbook_that_is_cut_short_is_refused(read, tmp_path):
    whole = workbook(tmp_path / "a.xlsx", {"Data": text(plain())}).read_bytes()
    with pytest.raises(ct.FileError, match="damaged"):
        read(whole[:-30])
