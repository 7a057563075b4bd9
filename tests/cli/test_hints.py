"""The command line names its own flags for a file that a reader was unsure of."""

import re

import pytest
import typer

import celltruth as ct
from celltruth.cli.app import app
from celltruth.cli.hints import with_hint
from celltruth.core.errors import Note
from celltruth.data.reading_kinds import ReadingKind

COMMANDS = typer.main.get_command(app).commands


def flags_of(command):
    return {flag for parameter in COMMANDS[command].params for flag in parameter.opts}


@pytest.mark.parametrize(
    "command_line",
    [
        ["inspect"],
        ["fit"],
        ["simulate", "--profile"],
        ["simulate", "--speed"],
        ["bench", "--profile"],
    ],
)
def test_every_hint_names_flags_that_exist(command_line):
    for kind in ReadingKind:
        hint = with_hint(ct.FileError(Note("", kind)), command_line)
        named = set(re.findall(r"--[\w-]+", hint))
        assert bool(named) == bool(kind.arguments)
        assert named <= flags_of("inspect" if "celltruth inspect" in hint else command_line[0])


def test_a_hint_follows_the_kind_and_never_the_words():
    assert with_hint(ct.FileError("(inspect --sign)"), ["fit"]) == "(inspect --sign)"


def test_a_command_names_its_own_flag_or_else_the_way_through_inspect(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ct.ECM(([0, 1], [3.0, 4.0]), capacity=2.0).save("cell.json")
    (tmp_path / "log.csv").write_text(
        "Test Time / s,Current / A,Voltage / V\n0,0,3.5\n2,-1,3.4\n1,-1,3.4\n3,-1,3.4\n"
    )
    simulate = ["simulate", "--model", "cell.json", "--profile", "log.csv"]
    assert cli(*simulate)[2].endswith("On the command line, add --drop-backward.\n")
    assert cli(*simulate, "--drop-backward")[0] == 0

    estimate = ["estimate", "--model", "cell.json", "-o", "out.csv"]
    error = cli(*estimate, "log.csv")[2]
    assert "'celltruth inspect FILE' with --drop-backward. With -o NEW.csv" in error
    assert cli("inspect", "log.csv", "--drop-backward", "-o", "new.csv")[0] == 0
    assert cli(*estimate, "new.csv")[0] == 0


def test_a_note_of_inspect_names_its_flag(cli, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("Time,Current (A),Voltage (V)\n0,0,4\n10,1,3.9\n20,0,4\n")
    assert "add --unit time=h" in cli("inspect", path)[1]
