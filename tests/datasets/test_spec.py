import codecs
import math
from pathlib import Path

import pytest

import celltruth as ct
from celltruth.datasets.design import draw
from celltruth.datasets.recipe import check, recipes
from celltruth.datasets.spec import EXAMPLES, load_spec

LOAD = '\n[run]\nprofile = "dst"\n'


def first_recipe(spec):
    spec = load_spec(spec)
    return next(recipes(spec, draw(spec)))


def test_the_examples_are_possible_and_can_be_printed(cli):
    sizes = {}
    for name in EXAMPLES:
        spec = load_spec(name)
        check(spec, draw(spec))
        sizes[name] = math.prod(spec.shape)
        assert cli("dataset", name, "--show")[:2] == (0, EXAMPLES[name].read_text())
    assert sizes == {"soc-training": 1000, "ageing-fleet": 240, "rate-temperature": 25}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no load"),
        ("cels = 3" + LOAD, "Did you mean 'cells'"),
        ("soc = 0.5" + LOAD, "belongs under [run]"),
        (LOAD + "cells = 3", "Move it above the first table"),
        ("cells = 2.5" + LOAD, "whole number"),
        ("cells = 100000\nruns_per_cell = 100" + LOAD, "10,000,000 runs, and the limit"),
        ('cell = "lg-m5"' + LOAD, "Did you mean 'lg-m50'"),
        ('design = "halton"' + LOAD, "latin-hypercube"),
        ('model = "spm"\ntruth = ["sock"]' + LOAD, "Unknown true column 'sock'"),
        ("seed = 2026-01-01" + LOAD, "but not datetime"),
        ("run = 3", "a table headed [run]"),
        (LOAD + "soc = 80", "Did you mean 80%"),
        (LOAD + "soc = nan", "finite"),
        (LOAD + "soc = [0.2, 0.8]", "uniform"),
        (LOAD + "soc = { unifrom = [0, 1] }", "Did you mean 'uniform'"),
        (LOAD + "soc = { uniform = [0.9, 0.1] }", "must rise"),
        (LOAD + "soc = { uniform = [0.9] }", "uniform = [low, high]"),
        (LOAD + "soc = { uniform = [0, 1], min = 0.5 }", "'min' does not go with uniform"),
        (LOAD + "soc = { log_uniform = [0, 1] }", "above zero"),
        (LOAD + "soc = { choice = [0, 1], weights = [1] }", "one number for each"),
        (LOAD + "soc = { normal = [0.5, 0.01], min = 0.9 }", "next to nothing"),
        ("cells = 99" + LOAD + "soc = { normal = [0.9, 0.1] }", "min and max"),
        (LOAD + "temperature = 25", "Did you mean Celsius"),
        (LOAD + "life = 0.5", "without a table [ageing]"),
        (LOAD + 'duration = "300 d"', "run.duration must be"),
        ('period = "1 ms"' + LOAD + 'duration = "1 h"', "Lengthen period"),
        ('[run]\nprotocol = "Discharge at 1 mW until 3 V"', "Lengthen period"),
        ('[run]\nprofile = "urbane"', "Did you mean 'urban'"),
        ('[run]\nprofile = "absent.csv"', "absent.csv"),
        ('[run]\nprotocol = { choice = ["Rest for 1 h", "Jump for 1 h"] }', "Jump"),
        ('[run]\nprotocol = "Discharge at {rate}C for 1 h"', "Unknown variable 'rate'"),
        (LOAD + 'protocol = "Rest for 1 h"', "run.profile is not used"),
        (LOAD + "[variables]\nrate = 1", "variables.rate is not used"),
        (LOAD + '[sensors]\nvoltage_nose = "1mV"', "Did you mean 'voltage_noise'"),
        (LOAD + '[sensors]\nvoltage_noise = "1mV"\nvoltage.noise = "2mV"', "given twice"),
        (LOAD + '[spread]\nnegative.thicknes = "1%"', "Did you mean 'negative.thickness'"),
        (LOAD + "[spread]\narea = 1.1", "relative standard deviation"),
        (LOAD + '[spread]\ncontact_resistance = "5%"', "is 0"),
        (LOAD + '[spread]\nthermal.cooling = "5%"', "thermal = true"),
        (LOAD + "[spread]\nnegative.porosity = { grid = [1, 5] }", "negative.porosity must be"),
        (LOAD + '[ageing]\nlithium_loss = "99%"', "from 0 to 0.95"),
        (LOAD + "[spectra]\nsoc = { uniform = [0, 1] }", "a value or a list"),
        (LOAD + "[spectra]\nfrequency = [0, 1]", "spectra.frequency must be"),
        (LOAD + "[spectra]\nlife = [0, 1]", "without a table [ageing]"),
        (
            'model = "spm"' + LOAD + "[ageing]\nnegative_loss = 0.9\npositive_loss = 0.9",
            "more lithium",
        ),
    ],
)
def test_an_impossible_spec_is_refused_before_anything_is_written(cli, tmp_path, text, message):
    (tmp_path / "spec.toml").write_text("version = 1\n" + text)
    code, _, error = cli("dataset", tmp_path / "spec.toml", "-o", tmp_path / "data")
    assert code == 2 and message in error
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize(
    ("text", "message"), [(LOAD, "version = 1"), ("version = 2", "Upgrade celltruth")]
)
def test_a_spec_states_its_version(tmp_path, text, message):
    (tmp_path / "spec.toml").write_text(text)
    with pytest.raises(ct.FileError, match=message):
        load_spec(tmp_path / "spec.toml")


def test_a_spec_of_version_1_still_reads():
    assert load_spec(Path(__file__).parents[1] / "formats" / "dataset-spec-1.toml").shape == (2, 1)


def test_the_fingerprint_follows_values_and_files_but_not_their_spelling(tmp_path):
    def fingerprint(text, encoding="utf-8", current=1):
        (tmp_path / "load.csv").write_text(
            f"Test Time / s,Current / A\n0,0\n10,-{current}\n20,-1\n"
        )
        (tmp_path / "spec.toml").write_bytes(text.encode(encoding))
        return load_spec(tmp_path / "spec.toml").fingerprint

    text = 'version = 1\ncells = 2\n[run]\nprofile = "load.csv"\n'
    other = f"{codecs.BOM_UTF8.decode()}cells=2 # two\r\nversion=1\r\nrun.profile='load.csv'"
    assert fingerprint(text) == fingerprint(other) == fingerprint(text, "utf-16")
    assert (
        len({fingerprint(text), fingerprint(text, current=2), fingerprint(text.replace("2", "3"))})
        == 3
    )


def test_parameters_spread_and_ageing_make_the_cell():
    recipe = first_recipe(
        {
            "parameters": {
                "nominal_capacity": "4 Ah",
                "contact_resistance": {"choice": ["10 mohm"]},
            },
            "spread": {
                "contact_resistance": {"grid": [1.5]},
                "electrolyte": {"conductivity": {"grid": [0.8]}},
            },
            "ageing": {"lithium_loss": "20%", "exponent": 0.5},
            "run": {"profile": "dst", "life": 0.25, "peak": "2C"},
        }
    )
    cell = recipe.model().cell
    assert cell.contact_resistance == pytest.approx(0.015)
    assert cell.parameters["electrolyte.conductivity.scale"] == 0.8
    assert cell.ageing.lithium_loss == pytest.approx(0.1)
    assert recipe.experiment(recipe.model()).steps[0][1].profile.current.max() == pytest.approx(8)


def test_a_protocol_takes_variables_the_cells_voltages_and_a_profile(tmp_path):
    (power := tmp_path / "power.csv").write_text("Test Time / s,Power / W\n0,0\n10,-4\n20,-1\n")
    protocol = ["Charge at {rate}C until {full}", "{profile}", "{then}"]
    run = {
        "protocol": protocol,
        "profile": power,
        "peak": "20 W",
        "until": "< {empty}",
        "duration": "1 min",
    }
    recipe = first_recipe({"run": run, "variables": {"rate": 0.5, "then": "Rest for 1 min"}})
    charge, drive, rest = (step for _, step in recipe.experiment(recipe.model()).steps)
    assert (charge.value, charge.until[0].value, rest.duration) == (-0.5, 4.2, 60)
    assert (drive.profile.power.max(), drive.until[0].value, drive.duration) == pytest.approx(
        (20, 2.5, 60)
    )
