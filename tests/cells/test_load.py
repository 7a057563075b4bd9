import json
import sys
from pathlib import Path

import pytest

import celltruth as ct
from celltruth.cells.load import builtin_names
from celltruth.cells.notes import CellNoteKind
from celltruth.core.errors import kind_of


@pytest.mark.parametrize("name", [*builtin_names(), "pybamm:Chen2020_composite", "pybamm:Ai2020"])
def test_a_saved_cell_comes_back_whole(name, tmp_path):
    cell = ct.load_cell(name).aged(0.05, resistance=0.01).replace({"positive.ocp.scale": 1.001})
    cell.save(tmp_path / "cell.json")
    again = ct.load_cell(tmp_path / "cell.json")
    assert (again, again.notes, again.source, hash(again)) == (
        cell,
        cell.notes,
        cell.source,
        hash(cell),
    )


def test_every_note_of_a_loaded_cell_has_a_kind(tmp_path):
    ct.load_cell("lg-m50").to_bpx(tmp_path / "cell.json")
    kinds = set()
    for source in [*builtin_names(), "pybamm:Prada2013", tmp_path / "cell.json"]:
        kinds |= {kind_of(note) for note in ct.load_cell(source).aged(0.01).notes}
    assert kinds == set(CellNoteKind)


def test_a_file_of_version_1_opens():
    cell = ct.load_cell(Path(__file__).parents[1] / "formats" / "cell-v1.json")
    assert cell.aged(resistance=0.01).ageing.resistance == pytest.approx(0.03)
    assert cell.capacity == pytest.approx(0.6 * 1.5 * 96485.33212 / 3600)
    assert cell.ocv([0, 0.5, 1]) == pytest.approx([3.2, 3.5, 3.8])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(version=99), "Upgrade celltruth"),
        (lambda d: d.pop("area"), "area is missing"),
        (lambda d: d["negative"].update(thicknes=1), "Did you mean 'negative.thickness'"),
        (
            lambda d: d["negative"]["phases"][0].update(radius="big"),
            "negative.phases.0: radius must be",
        ),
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


def test_list_names_what_the_other_commands_take(cli):
    code, out, _ = cli("list", "--json")
    groups = json.loads(out)
    assert code == 0
    assert {ct.load_cell(name).name for name in groups["cells"]} >= {"lg-m50", "guo-2011"}
    assert "SPM only" in groups["cells"]["guo-2011"]
    assert {"ekf", "quick", "urban", "hppc", "p2d"} <= {
        name for group in groups.values() for name in group
    }
    text = cli("list")[1]
    assert all(
        name in text and line and line in text
        for group in groups.values()
        for name, line in group.items()
    )


FORMATS = Path(__file__).parents[1] / "formats"


def test_a_file_of_version_2_opens_and_is_written_the_same(tmp_path):
    cell = ct.load_cell(FORMATS / "cell-v2.json")
    assert cell.separator.transport_efficiency == pytest.approx(0.16)
    assert cell.negative.phases[0].ocp(x=0.2) == pytest.approx(0.4)
    assert cell.parameters["negative.ocp.slope"] == 0.5
    assert cell.initial_conditions == {"soc": 0.5}
    cell.save(tmp_path / "cell.json")
    assert (tmp_path / "cell.json").read_text() == (FORMATS / "cell-v2.json").read_text()


def test_a_cell_with_nothing_new_is_written_whole_as_version_1(tmp_path):
    ct.load_cell(FORMATS / "cell-v1.json").save(tmp_path / "cell.json")
    written = json.loads((tmp_path / "cell.json").read_text())
    assert written == json.loads((FORMATS / "cell-v1.json").read_text())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d["separator"].update(transport_efficiency=0.3), "follows from the porosity"),
        (lambda d: d["negative"]["phases"][0]["ocp"].pop("coefficients"), "'slope' .* no value"),
        (lambda d: d["negative"]["phases"][0]["ocp"].update(coefficients=[1]), "numbers by name"),
        (lambda d: d["initial_conditions"].update(soc=50), "initial_conditions.soc is a fraction"),
        (lambda d: d["initial_conditions"].update(sco=1), "Did you mean 'soc'"),
    ],
)
def test_a_damaged_file_of_version_2_names_the_field(damage, message, tmp_path):
    document = json.loads((FORMATS / "cell-v2.json").read_text())
    damage(document)
    (tmp_path / "cell.json").write_text(json.dumps(document))
    with pytest.raises(ct.FileError, match=message):
        ct.load_cell(tmp_path / "cell.json")
