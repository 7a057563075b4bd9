import json

import pytest

import celltruth as ct


def test_a_file_that_is_both_has_both(cli, tmp_path):
    path = tmp_path / "both.mpt"
    path.write_text(
        "freq/Hz,Re(Z)/Ohm,-Im(Z)/Ohm,time/s,Ewe/V,I/mA\n100,1,2,10,4,0\n0,0,0,3610,3.9,-2000\n"
    )
    summary = json.loads(cli("inspect", path, "--json")[1])
    log = {
        "rows": 2,
        "duration_s": 3600,
        "voltage_min": 3.9,
        "voltage_max": 4,
        "current_min": 0,
        "current_max": 2,
    }
    spectrum = {"points": 1, "frequency_hz": [100], "real_ohm": [1], "imag_ohm": [-2]}
    assert summary.items() >= (log | {"discharged_ah": 1} | spectrum).items()
    assert "Log of 2 rows" in (text := cli("inspect", path)[1]) and "Spectrum of 1 points" in text


def test_options_settle_a_file_for_every_other_command(cli, tmp_path):
    (path := tmp_path / "odd.csv").write_text("Time,Current,Probe\n0,0,4\n2,500,4\n1,500,4\n")
    code, _, error = cli("inspect", path)
    assert code == 2 and 'columns={"voltage": "NAME"}' in error and "--column" in error
    options = (
        "--column voltage=Probe --unit current=mA --unit time=h --sign charge-positive "
        "--drop-backward --record 0"
    )
    assert cli("inspect", path, *options.split(), "-o", tmp_path / "clean.csv")[0] == 0
    log = ct.read_log(tmp_path / "clean.csv")
    assert (list(log.time), list(log.current)) == ([0, 7200], [0, -0.5])
    assert cli("inspect", path, *options.split(), "-o", path)[0] == 2


@pytest.mark.parametrize(
    "options", ["--unit current", "--unit current=V", "--column volts=1", "--sign up", "--record 3"]
)
def test_bad_options(cli, tmp_path, options):
    ct.Log([0], [0], [4]).save(tmp_path / "log.csv")
    assert cli("inspect", tmp_path / "log.csv", *options.split())[0] == 2


def test_the_options_that_messages_name_settle_a_profile(cli, tmp_path):
    (path := tmp_path / "load.csv").write_text("Time,Power (%)\n0,0\n1,-50\n")
    assert "--profile" in cli("inspect", path)[2]
    assert "--peak" in cli("inspect", path, "--profile")[2]
    warning = cli("inspect", path, "--profile", "--peak", 8)[2]
    assert 'units={"time": "h"}' in warning and "--unit" in warning
    assert 'sign="discharge-positive"' in warning and "--sign" in warning
    options = "--profile --peak 8 --unit time=h --sign discharge-positive -o"
    code, text, warning = cli("inspect", path, *options.split(), tmp_path / "clean.csv")
    assert (code, warning) == (0, "") and "-4 to 0 W" in text
    profile = ct.read_profile(tmp_path / "clean.csv")
    assert (list(profile.time), list(profile.power)) == ([0, 3600], [0, -4])


def test_plots():
    log = ct.Log([0, 1], [0, 2], [4, 3.9], ambient=[298.15, 299.15])
    assert [panel.get_ylabel() for panel in log.plot().axes] == [
        "Current / A",
        "Voltage / V",
        "Ambient / °C",
    ]
    assert list(log.plot("ambient").axes[0].lines[0].get_ydata()) == pytest.approx([25, 26])
    (panel,) = ct.Spectrum([1, 10], [3 - 2j, 1 - 1j]).plot(kind="nyquist").axes
    assert list(panel.lines[0].get_ydata()) == [2, 1]
