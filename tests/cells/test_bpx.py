import copy
import functools
import json
import operator
import subprocess
import sys

import numpy as np
import pytest

import celltruth as ct
from celltruth.cells.load import builtin_names
from celltruth.cells.notes import CellNoteKind
from celltruth.core.errors import kind_of
from celltruth.scenarios.spec.fingerprint import fingerprint_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning:(bpx|pybamm|pydantic)", "ignore::DeprecationWarning"
)
SOCS = np.linspace(0, 1, 41)


@pytest.fixture
def load(tmp_path):
    def run(document):
        (tmp_path / "cell.json").write_text(json.dumps(document))
        return ct.load_cell(tmp_path / "cell.json")

    return run


@pytest.fixture
def document(tmp_path):
    ct.load_cell("lg-m50").to_bpx(tmp_path / "m50.json")
    return json.loads((tmp_path / "m50.json").read_text())


def leaves(node, path=()):
    for key, value in node.items():
        if isinstance(value, dict) and "x" not in value:
            yield from leaves(value, (*path, key))
        else:
            yield (*path, key), value


def with_value(document, path, value):
    changed = copy.deepcopy(document)
    functools.reduce(operator.getitem, path[:-1], changed)[path[-1]] = value
    return changed


def nudged(value):
    if isinstance(value, dict):
        return {"x": value["x"], "y": [0.999 * y + 1e-9 for y in value["y"]]}
    if isinstance(value, str):
        return f"0.999 * ({value})"
    return value + 1 if value == 1 and isinstance(value, int) else 0.9999 * value or 1e-6


@pytest.mark.slow
def test_every_shared_file_runs(shared):
    paths = sorted((shared / "data/bpx").glob("*/*.json"))
    assert len(paths) >= 11
    for path in paths:
        cell = ct.load_cell(path)
        run = ct.simulate(
            ct.SPM(cell), [f"Discharge at C/2 until {cell.lower_cut_off} V"], soc=1.0, period=60
        )
        assert run["time"][-1] == pytest.approx(7200, rel=0.1), path
        assert 3.1 < np.median(run["voltage"]) < 3.8, path


def test_p2d_names_what_an_spm_file_lacks(shared):
    with pytest.raises(ct.InputError, match="electrolyte, separator"):
        ct.P2D(shared / "data/bpx/bpx-standard/nmc_pouch_cell_BPX_SPM.json")


@pytest.mark.parametrize(
    "name",
    ["about-energy/lfp_18650_cell_BPX", "explorebpx/nmc_pouch_cell", "explorebpx/prada2013", "own"],
)
def test_a_changed_field_changes_the_cell_or_is_reported(name, request, load, document):
    if name != "own":
        document = json.loads(
            (request.getfixturevalue("shared") / f"data/bpx/{name}.json").read_text()
        )
    document.pop("Validation", None)
    cell = load(document)
    for path, value in leaves(document):
        if path[0] != "Header":
            changed = load(with_value(document, path, nudged(value)))
            is_used = changed != cell or changed.initial_conditions != cell.initial_conditions
            assert is_used or f"Unused: {' / '.join(path)}" in changed.notes, path


def test_a_cut_off_does_not_move_soc(load, document):
    del document["Parameterisation"]["User-defined"]
    changed = with_value(document, ("Parameterisation", "Cell", "Lower voltage cut-off [V]"), 3.0)
    assert load(changed).ocv(SOCS) == pytest.approx(ct.load_cell("lg-m50").ocv(SOCS), abs=1e-8)


def test_user_defined_branches_replace_a_placeholder(load, document):
    parameters = document["Parameterisation"]
    ocp, parameters["Negative electrode"]["OCP [V]"] = (
        parameters["Negative electrode"]["OCP [V]"],
        0,
    )
    parameters["User-defined"] |= {
        "Negative electrode lithiation OCP [V]": f"{ocp} - 0.01",
        "Negative electrode delithiation OCP [V]": f"{ocp} + 0.01",
    }
    cell = load(document)
    assert cell.ocv(SOCS) == pytest.approx(ct.load_cell("lg-m50").ocv(SOCS))
    assert cell.negative.phases[0].hysteresis(x=0.5) == pytest.approx(0.01)


def test_degradation_ages_the_cell(load, document):
    document["State"]["Degradation"] = {
        "LLI": 0.1,
        "LAM: Positive electrode": 0.02,
        "LAM: Negative electrode": 0.05,
    }
    assert load(document).capacity == pytest.approx(
        ct.load_cell("lg-m50").aged(0.1, 0.05, 0.02).capacity
    )


def test_numbers_in_quotes_read_the_same(load, document):
    assert load(json.loads(json.dumps(document), parse_float=str, parse_int=str)) == load(document)


def test_a_misspelt_field_is_pointed_out(load, document):
    document["Parameterisation"]["Electrolyte"]["Diffusivity activation energy [J/mol]"] = 1e4
    with pytest.warns(
        ct.CelltruthWarning, match=r"Did you mean 'Diffusivity activation energy \[J.mol-1\]'"
    ):
        load(document)


@pytest.mark.parametrize("value", ["text", [1], {"a": 1}, True, float("nan"), None, -1e300])
@pytest.mark.filterwarnings("ignore:.*unlike that in any real cell")
def test_any_field_of_the_wrong_kind_gives_our_error_or_a_cell(value, load, document):
    places = {path[:depth] for path, _ in leaves(document) for depth in range(1, len(path) + 1)}
    refused = 0
    for path in sorted(places):
        try:
            assert load(with_value(document, path, value)).capacity > 0
        except ct.FileError as error:
            assert "cell.json" in str(error)
            refused += 1
    assert refused > 30


@pytest.mark.parametrize(
    "text",
    ["open({!r}, 'w')", "exp(x) + print({!r})", "x" + "+x" * 10**6, "x" + "+x" * 999],
    ids=len,
)
def test_an_expression_is_never_executed(text, load, document, tmp_path, capsys):
    text = text.format(str(tmp_path / "executed"))
    with pytest.raises(ct.FileError, match=r"Negative electrode / OCP \[V\]: .*formula"):
        load(with_value(document, ("Parameterisation", "Negative electrode", "OCP [V]"), text))
    assert not (tmp_path / "executed").exists()
    assert not capsys.readouterr().out


def test_the_bpx_package_never_sees_a_file(document, tmp_path):
    program = (
        "import celltruth, sys; celltruth.load_cell(sys.argv[1]); sys.exit('bpx' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "m50.json"], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*builtin_names(), "pybamm:Chen2020_composite", "pybamm:Ai2020"])
def test_an_export_is_accepted_by_others_and_keeps_the_ocv(name, tmp_path):
    import bpx
    import pybamm

    cell, path = ct.load_cell(name).aged(0.05, 0.02, 0.03), tmp_path / "cell.json"
    approximated = cell.to_bpx(path)
    assert any(line.startswith("ageing") for line in approximated)
    bpx.parse_bpx_file(path)
    for source in (
        [path, pybamm.ParameterValues.create_from_bpx(path)] if cell.electrolyte else [path]
    ):
        again = ct.load_cell(source)
        assert again.capacity == pytest.approx(cell.capacity, rel=2e-4)
        assert again.ocv(SOCS) == pytest.approx(cell.ocv(SOCS), abs=1e-3)
        if cell.thermal:
            assert again.thermal.cooling == pytest.approx(cell.thermal.cooling)


def test_an_export_lists_what_it_approximates(tmp_path):
    def fields(name):
        return {
            line.partition(":")[0] for line in ct.load_cell(name).to_bpx(tmp_path / "cell.json")
        }

    assert fields("lg-m50") == {"thermal"}
    assert fields("guo-2011") >= {"negative.ocp", "positive.ocp"}
    assert fields("lg-m50-thermal") >= {
        "negative.kinetics",
        "electrolyte.transference_number",
        "electrolyte.diffusivity",
    }


def test_the_notes_of_an_export_have_their_kind(tmp_path):
    lines = ct.load_cell("lg-m50-thermal").to_bpx(tmp_path / "cell.json")
    assert {kind_of(line) for line in lines} == {CellNoteKind.APPROXIMATED}


def test_an_exact_export_gives_the_same_numbers_back(tmp_path):
    changes = {
        "electrolyte.concentration": 1200,
        "negative.film_resistance": 1e-3,
        "sei.rate_constant": 3e-14,
    }
    cell = ct.load_cell("a123-lfp").replace(
        changes, contact_resistance=0.01, resistance_activation_energy=2e4
    )
    cell.to_bpx(tmp_path / "cell.json")
    again = ct.load_cell(tmp_path / "cell.json").parameters
    for name, value in cell.parameters.items():
        if not name.endswith(("initial_stoichiometry", "hysteresis")):
            assert again[name] == pytest.approx(value, rel=1e-12, abs=0), name


@pytest.fixture
def by_hand(document):
    """A file whose limits define its SOC window, with straight lines as potentials."""
    parameters = document["Parameterisation"]
    del parameters["User-defined"]
    parameters["Cell"] |= {"Lower voltage cut-off [V]": 3.4, "Upper voltage cut-off [V]": 4.0}
    negative = parameters["Negative electrode"]
    positive = parameters["Positive electrode"]
    negative |= {"Minimum stoichiometry": 0, "Maximum stoichiometry": 1, "OCP [V]": "1 - x"}
    positive |= {key: negative[key] for key in negative if key != "OCP [V]"}
    positive["OCP [V]"] = "4.5 - x"
    return document


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("distance", [0, 1e-9, 1e-6, 1e-5])
@pytest.mark.parametrize("is_blend", [False, True])
def test_limits_at_the_ends_give_the_files_own_window(distance, is_blend, load, by_hand):
    parameters = by_hand["Parameterisation"]
    for name in "Negative electrode", "Positive electrode":
        parameters[name]["Minimum stoichiometry"] = distance
        parameters[name]["Maximum stoichiometry"] = 1 - distance
    if is_blend:
        layer_keys = "Thickness [m]", "Porosity", "Transport efficiency", "Conductivity [S.m-1]"
        particle = parameters["Negative electrode"]
        layer = {key: particle.pop(key) for key in layer_keys}
        particle["Surface area per unit volume [m-1]"] /= 2
        parameters["Negative electrode"] = {**layer, "Particle": {"a": particle, "b": particle}}
    cell = load(by_hand)
    assert (cell.empty_voltage, cell.full_voltage) == pytest.approx((2.5, 4.5), abs=1e-4)
    all_sites = 0.1027 * 85.2e-6 * 0.75 * 33133 * 96485.33212 / 3600
    assert cell.capacity == pytest.approx(all_sites, rel=2e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ocp", ["1 - x + 0.001 / x", "1 - x + 1e9 * exp(-400 * x)"])
def test_a_potential_that_runs_away_at_its_limit_gives_way_to_the_cut_off(ocp, load, by_hand):
    by_hand["Parameterisation"]["Negative electrode"]["OCP [V]"] = ocp
    cell = load(by_hand)
    assert cell.empty_voltage == 3.4
    assert any("no real voltage" in note for note in cell.notes)


@pytest.mark.parametrize("key", ["OCP (lithiation) [V]", "OCP (delithiation) [V]"])
def test_one_branch_is_used_only_without_a_plain_potential(key, load, document):
    plain = load(document)
    negative = document["Parameterisation"]["Negative electrode"]
    negative[key] = "0.5 - 0.4 * x"
    cell = load(document)
    assert cell == plain
    assert f"Unused: Parameterisation / Negative electrode / {key}" in cell.notes

    negative[key] = negative["OCP [V]"]
    for placeholder in 0, None:
        negative["OCP [V]"] = placeholder
        assert load(document) == plain


def test_the_initial_conditions_are_offered_and_kept(load, document, tmp_path):
    plain = load(document)
    assert plain.initial_conditions == {}
    start = {"Initial state-of-charge": 0.5, "Initial temperature [K]": 283.15}
    document["State"]["Initial conditions"] |= start
    cell = load(document)
    assert (cell, cell.parameters) == (plain, plain.parameters)
    assert fingerprint_of({}, cell, {}) == fingerprint_of({}, plain, {})
    assert any("cell.initial_conditions" in note for note in cell.notes)

    cell.aged(0.1).replace(area=0.11).save(tmp_path / "saved.json")
    cell.to_bpx(tmp_path / "exported.json")
    copies = [ct.load_cell(tmp_path / name) for name in ("saved.json", "exported.json")]
    for each in cell, copy.deepcopy(cell), *copies:
        assert each.initial_conditions == {"soc": 0.5, "temperature": 283.15, "ambient": 298.15}

    model = ct.SPM(cell, thermal=True)
    run = ct.simulate(model, "Rest for 1 s", **cell.initial_conditions)
    assert (run["soc"][0], run["temperature"][0]) == pytest.approx((0.5, 283.15))
    run = ct.simulate(model, "Rest for 1 s")
    assert (run["soc"][0], run["temperature"][0]) == pytest.approx((1, 298.15))


def test_an_impossible_initial_soc_is_left_unused(load, document):
    document["State"]["Initial conditions"]["Initial state-of-charge"] = 50
    cell = load(document)
    assert cell.initial_conditions == {}
    assert "Unused: State / Initial conditions / Initial state-of-charge" in cell.notes


def test_user_defined_cells_in_series_warn(load, document):
    key = "Number of cells connected in series to make a battery"
    document["Parameterisation"]["User-defined"][key] = 4
    with pytest.warns(ct.CelltruthWarning, match="4 cells connected in series"):
        load(document)
