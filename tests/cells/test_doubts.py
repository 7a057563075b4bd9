"""Cells that cannot be real give one warning, and real ones give none."""

import dataclasses
import json
import pickle
import warnings

import numpy as np
import pytest

import celltruth as ct
from celltruth.cells import doubts
from celltruth.cells.load import builtin_names
from celltruth.cells.notes import CellDoubtKind as Kind
from celltruth.core.errors import kind_of

pytestmark = pytest.mark.filterwarnings("error::celltruth.CelltruthWarning")
M50 = ct.load_cell("lg-m50")


def only_warning(action, match):
    """Return the result of an action that must warn exactly once, and that warning."""
    with pytest.warns(ct.CelltruthWarning, match=match) as caught:
        result = action()
    assert len(caught) == 1, [str(each.message) for each in caught]
    return result, caught[0]


@pytest.mark.parametrize(
    ("name", "value", "slip", "kind"),
    [
        ("area", 1027, "cm²", Kind.CAPACITY),
        ("area", 0.003, "one electrode pair", Kind.CAPACITY),
        ("nominal_capacity", 5000, "mAh", Kind.CAPACITY),
        ("negative.volume_fraction", 0.85, "sum to more than 1", Kind.VOLUME),
        ("separator.transport_efficiency", 2.1, "tortuosity", Kind.TRANSPORT),
        ("negative.porosity", 0.15, "Bruggeman", Kind.STALE_TRANSPORT),
        ("separator.porosity", 0.55, "Bruggeman", Kind.STALE_TRANSPORT),
        ("positive.entropic_coefficient", -0.1, "mV/K", Kind.UNIT),
        ("negative.entropic_coefficient", "0.05 * (x - 0.5)", "mV/K", Kind.UNIT),
        ("negative.ocp", ([0, 0.1, 1], [800, 200, 50]), "mV", Kind.UNIT),
        ("negative.hysteresis", 10, "mV", Kind.UNIT),
        ("upper_cut_off", 4200, "mV", Kind.UNIT),
        ("full_voltage", 4200, "mV", Kind.UNIT),
        ("negative.thickness", 0.0852, "mm", Kind.UNIT),
        ("positive.thickness", 75.6e-12, "twice", Kind.UNIT),
        ("separator.thickness", 0.012, "mm", Kind.UNIT),
        ("positive.radius", 5.22e-4, "cm", Kind.UNIT),
        ("positive.max_concentration", 63.1, "mol/L", Kind.UNIT),
        ("electrolyte.concentration", 1.2, "mol/L", Kind.UNIT),
        ("positive.diffusivity", 4e-11, "cm²/s", Kind.UNIT),
        ("electrolyte.diffusivity", 2.5e-6, "cm²/s", Kind.UNIT),
        ("electrolyte.conductivity", 9.5, "mS/cm", Kind.UNIT),
        ("electrolyte.transference_number", 26, "percentage", Kind.UNIT),
        ("negative.reaction_activation_energy", 35, "kJ/mol", Kind.UNIT),
        ("sei.activation_energy", 0.4, "eV", Kind.UNIT),
        ("negative.rate_constant", 2e-11, "max_concentration", Kind.UNIT),
        ("negative.double_layer_capacitance", 20, "µF/cm²", Kind.UNIT),
        ("contact_resistance", 10, "mohm", Kind.UNIT),
        ("thermal.heat_capacity", 1000, "per kg", Kind.UNIT),
        ("thermal.heat_capacity", 0.043, "kJ/K", Kind.UNIT),
        ("sei.initial_thickness", 5, "nm", Kind.UNIT),
    ],
)
def test_a_slip_gives_one_warning_that_names_it(name, value, slip, kind):
    _, warning = only_warning(lambda: M50.replace({name: value}), slip)
    assert kind_of(warning.message) is kind
    assert all(word in str(warning.message) for word in name.split("."))
    assert warning.filename == __file__


@pytest.mark.parametrize("name", ["negative.thickness", "negative.radius"])
def test_a_length_in_micrometres_is_refused_with_its_remedy(name):
    with pytest.raises(ct.InputError, match=f"{name} must be at most .* not in µm"):
        M50.replace({name: 12})


def test_every_way_to_make_a_cell_warns(tmp_path):
    fields = {field.name: getattr(M50, field.name) for field in dataclasses.fields(M50)}
    wrong, _ = only_warning(lambda: ct.Cell(**{**fields, "area": 1027}), "cm²")
    wrong.save(tmp_path / "saved.json")
    wrong.to_bpx(tmp_path / "bpx.json")
    assert only_warning(lambda: ct.load_cell(tmp_path / "saved.json"), "cm²")[0] == wrong
    only_warning(lambda: ct.load_cell(tmp_path / "bpx.json"), "cm²")
    only_warning(lambda: ct.SPM(M50).with_parameters({"area": 1027}), "cm²")
    only_warning(lambda: M50.aged(resistance=10), "mohm")


def test_copies_of_a_doubtful_cell_are_quiet_until_they_add_a_doubt():
    wrong, _ = only_warning(lambda: M50.replace(area=1027), "cm²")
    model = ct.SPM(wrong.aged(0.1).replace(area=1000)).with_parameters({"negative.radius": 5e-6})
    assert pickle.loads(pickle.dumps(model)).cell.area == 1000
    only_warning(lambda: wrong.replace({"negative.radius": 5e-3}), "negative.radius")


def test_a_sweep_shows_one_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for area in range(1000, 1020):
            M50.replace(area=area)
    assert len(caught) == 1

    def sweep():
        ct.simulate_many(ct.SPM(M50), "Rest for 1 s", parameters={"area": [900, 1000, 1100]})

    only_warning(sweep, "cm²")


def test_a_file_that_has_no_soc_window_is_told_why(tmp_path):
    path = tmp_path / "cell.json"
    M50.to_bpx(path)
    document = json.loads(path.read_text())
    positive = document["Parameterisation"]["Positive electrode"]
    positive["OCP [V]"] = {"x": [0, 1], "y": [4500, 3500]}
    document["Parameterisation"]["User-defined"]["Open-circuit voltage at 100% SOC [V]"] = 2.6
    path.write_text(json.dumps(document))
    with pytest.warns(ct.CelltruthWarning, match="positive.ocp.*mV"), pytest.raises(ct.FileError):
        ct.load_cell(path)


@pytest.mark.parametrize("name", builtin_names())
def test_aged_and_slightly_varied_cells_are_quiet(name):
    cell = ct.load_cell(name)
    assert doubts.doubts_about(cell.aged(0.5, 0.4, 0.4, resistance=0.03)) == []
    random = np.random.default_rng(0)
    for _ in range(20):
        changes = {
            key: value * random.choice([0.97, 1.03])
            for key, value in cell.parameters.items()
            if value != 1 and not key.endswith("stoichiometry")
        }
        assert doubts.doubts_about(cell.replace(changes)) == []


@pytest.mark.parametrize(
    "changes",
    [
        {"negative.porosity": 0.24},
        {"negative.porosity": 0.15, "negative.transport_efficiency": 0.06},
        {"negative.porosity": 0.15, "negative.transport_efficiency": 0.125},
        {"negative.porosity": 0.15, "negative.bruggeman_exponent": 1.5},
        {"negative.transport_efficiency": 0.05},
        {"negative.thickness": 300e-6, "positive.thickness": 270e-6},
        {"negative.thickness": 25e-6, "positive.thickness": 22e-6},
        {"lower_cut_off": -10, "upper_cut_off": 100},
        {"negative.diffusivity_activation_energy": 1e-6},
        {"thermal.heat_capacity": 1, "thermal.cooling": 0},
        {"area": 1.5e-4, "nominal_capacity": 0.007, "thermal.heat_capacity": 2},
    ],
)
def test_an_ordinary_change_is_quiet(changes):
    assert doubts.doubts_about(M50.replace(changes)) == []


def test_the_efficiency_may_be_set_before_its_porosity():
    cell = M50.replace({"negative.transport_efficiency": 0.15**1.5})
    assert cell.replace({"negative.porosity": 0.15}).negative.porosity == 0.15


def test_every_shared_bpx_file_is_quiet(shared):
    paths = sorted((shared / "data/bpx").glob("*/*.json"))
    assert len(paths) >= 11
    for path in paths:
        assert doubts.doubts_about(ct.load_cell(path)) == [], path
