import json
import sys

import pytest

import celltruth as ct
from celltruth.cells.load import builtin_names


@pytest.mark.parametrize("name", [*builtin_names(), "pybamm:Chen2020_composite", "pybamm:Ai2020"])
def test_a_saved_cell_comes_back_whole(name, tmp_path):
    cell = ct.load_cell(name).aged(0.05, resistance=0.01).replace({"positive.ocp.scale": 1.001})
    cell.save(tmp_path / "cell.json")
    again = ct.load_cell(tmp_path / "cell.json")
    assert (again, again.notes, again.source, hash(again)) == (cell, cell.notes, cell.source, hash(cell))


def test_a_file_of_version_1_opens(tmp_path):
    phase = {
        "volume_fraction": 0.5,
        "radius": 5e-6,
        "max_concentration": 3e4,
        "diffusivity": 1e-14,
        "rate_constant": 1e-5,
    }
    table = {
        "formula": "table(x)",
        "tables": {"table": {"x": [0, 1], "y": [1, 0], "interpolation": "linear"}},
        "scale": 0.5,
    }
    document = {
        "format": "celltruth.cell",
        "version": 1,
        "name": "old",
        "negative": {"thickness": 1e-4, "phases": [phase | {"initial_stoichiometry": 0.8, "ocp": table}]},
        "positive": {"thickness": 1e-4, "phases": [phase | {"initial_stoichiometry": 0.2, "ocp": "4 - x / 2"}]},
        "area": 1,
        "nominal_capacity": 24,
        **{"empty_voltage": 3.2, "full_voltage": 3.8, "lower_cut_off": 3, "upper_cut_off": 4},
    }
    (tmp_path / "old.json").write_text(json.dumps(document))
    assert ct.load_cell(tmp_path / "old.json").capacity == pytest.approx(24.1213, rel=1e-5)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(version=99), "Upgrade celltruth"),
        (lambda d: d.pop("area"), "area is missing"),
        (lambda d: d["negative"].update(thicknes=1), "Did you mean 'negative.thickness'"),
        (lambda d: d["negative"]["phases"][0].update(radius="big"), "negative.phases.0: radius must be"),
        (lambda d: d["negative"]["phases"][0]["ocp"].update(formula="print(1)"), "not allowed"),
        (lambda d: d["negative"]["phases"][0]["ocp"].update(tables=[]), "tables"),
        (lambda d: d.update(separator=[1]), "separator must be"),
        (lambda d: d.pop("format"), "neither a BPX file"),
    ],
)
def test_a_damaged_file_names_the_field(damage, message, tmp_path):
    ct.load_cell("lg-m50").save(path := tmp_path / "cell.json")
    damage(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    with pytest.raises(ct.FileError, match=f"cell.json.*{message}"):
        ct.load_cell(path)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("lgm50", "Did you mean 'lg-m50'"),
        ("absent.json", "Cannot read absent.json"),
        ("pybamm:Chen2021", "Did you mean 'Chen2020'"),
        ("pybamm:Xu2019", "full lithium-ion cell"),
        (5, "A cell is given by"),
    ],
)
def test_a_wrong_source_gets_a_remedy(source, message):
    with pytest.raises(ct.InputError, match=message):
        ct.load_cell(source)


def test_a_missing_extra_names_its_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "pybamm", None)
    with pytest.raises(ct.InputError, match=r'pip install "celltruth\[pybamm\]"'):
        ct.load_cell("pybamm:Chen2020")
