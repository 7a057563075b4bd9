"""What a reader assumed reaches every command, as one warning with the flag that settles it."""

import json
from pathlib import Path

import numpy as np
import pytest

import celltruth as ct

SPEC = 'version = 1\nmodel = "spm"\ncells = 2\n[run]\nsoc = 0.7\nprofile = "load.csv"\n'


def warnings_in(error):
    return [line for line in error.splitlines() if line.startswith("Warning:")]


def write_table(name, header, *columns):
    np.savetxt(name, np.transpose(columns), delimiter=",", header=header, comments="")


@pytest.fixture
def log(lab):
    return ct.read_log("log.csv")


@pytest.mark.parametrize(
    "command",
    [
        ["estimate", "log.csv", "--model", "cell.json", "--observer", "coulomb", "-o", "out.csv"],
        ["bench", "suite.toml", "--export", "runs"],
        ["inspect", "log.csv", "-o", "out.csv"],
    ],
)
@pytest.mark.parametrize(("unit", "seconds"), [("min", 60), ("h", 3600)])
def test_a_log_in_another_unit_of_time(log, cli, command, unit, seconds):
    header = "time,Current (A),Voltage (V)"
    write_table("log.csv", header, log.time / seconds, log.current, log.voltage)
    (warning,) = warnings_in(cli(*command)[2])
    assert warning.startswith("Warning: log.csv: ") and "--unit time=" in warning
    if command[0] != "inspect":  # Without the cell, minutes cannot be told from hours.
        assert f"--unit time={unit}" in warning


def test_units_that_the_data_confirm_get_no_warning(log, cli):
    write_table("log.csv", "time,current,voltage", log.time, log.current, log.voltage)
    estimate = ["estimate", "log.csv", "--model", "cell.json", "--observer", "coulomb"]
    for command in [*estimate, "-o", "out.csv"], ["inspect", "log.csv"]:
        code, _, error = cli(*command)
        assert code == 0 and not warnings_in(error)


def test_a_profile_warns_once_and_the_data_card_repeats_it(log, cli):
    write_table("load.csv", "time,current", log.time[:40], log.current[:40])
    simulate = ["simulate", "--model", "cell.json", "--soc", 0.7, "--profile", "load.csv"]
    (warning,) = warnings_in(cli(*simulate, "--repeat", 2)[2])
    assert "--sign" in warning

    Path("spec.toml").write_text(SPEC)
    (warning,) = warnings_in(cli("dataset", "spec.toml", "-o", "data")[2])
    assert "does not give the sign" in warning
    assert "does not give the sign" in Path("data/README.md").read_text()


def test_a_report_records_a_doubt_that_python_warns_of_once(log):
    header = "Time (s),current,Voltage (V)"
    write_table("log.csv", header, log.time, log.current / 1000, log.voltage)
    with pytest.warns(ct.CelltruthWarning, match="log.csv: .*current in A was assumed") as caught:
        report = ct.benchmark("suite.toml")
    assert len(caught) == 1
    assert "current in A was assumed" in " ".join(json.loads(report.to_json())["notes"])


def test_spectra_without_units_warn_once_for_all_sweeps(lab, cli):
    frequency = np.tile(np.geomspace(1e3, 0.1, 9), 2)
    milliohms = 20 + 10 / (1 + 0.1j * frequency)
    write_table("eis.csv", "Frequency (Hz),Zreal,Zimag", frequency, milliohms.real, milliohms.imag)
    (warning,) = warnings_in(cli("fit-eis", "eis.csv", "--circuit", "R0-p(R1,C1)")[2])
    assert "--unit real=mohm" in warning


@pytest.mark.parametrize(
    "command",
    [
        ["estimate", "log.csv", "--model", "cell.json", "--observer", "coulomb", "-o", "out.csv"],
        ["inspect", "log.csv", "--profile", "-o", "out.csv"],
    ],
)
def test_a_commands_copy_keeps_the_assumption(log, cli, command):
    header = "time,Current (A),Voltage (V)"
    write_table("log.csv", header, log.time / 3600, log.current, log.voltage)
    cli(*command)
    assert "Time Unit Assumed / 1" in Path("out.csv").read_text(encoding="utf-8").splitlines()[0]
