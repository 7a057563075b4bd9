"""A formula's coefficients and a table's values, by their dotted names."""

import pickle

import casadi as ca
import numpy as np
import pytest

import celltruth as ct
from celltruth.cells.curve import Curve

M50 = ct.load_cell("lg-m50")
NAME = "positive.diffusivity"
NAMED = M50.replace({NAME: "4e-15*exp(a*x)", f"{NAME}.a": 1.5})
TABLED = M50.replace({NAME: ([1, 0, 0.5], [3e-15, 1e-15, 2e-15])})


def diffusivity(cell, x):
    return 1e15 * cell.positive.phases[0].diffusivity(x=x)


def test_a_coefficient_is_a_parameter_of_the_same_equations():
    model = ct.SPM(NAMED)
    changed = model.with_parameters({f"{NAME}.a": -1})
    assert changed.parameters[f"{NAME}.a"] == -1
    assert diffusivity(changed.cell, 0.5) == pytest.approx(4 * np.exp(-0.5))
    assert changed.dae is model.dae
    assert changed.cell != NAMED


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "formula"),
    [(NAME, "4e-15 * exp({} * x)"), ("positive.ocp", "4.6 - x + 0.05 * {} * x**2")],
)
def test_a_swept_coefficient_acts_as_the_number_in_its_place(name, formula):
    protocol = "Discharge at 1C for 40 min"
    model = ct.SPM(M50.replace({name: formula.format("a"), f"{name}.a": 0}))
    runs = ct.simulate_many(model, protocol, parameters={f"{name}.a": [0, 1.5]}, period=60)
    plain = ct.simulate(ct.SPM(M50.replace({name: formula.format(1.5)})), protocol, period=60)
    assert runs[1]["voltage"] == pytest.approx(plain["voltage"], abs=1e-5)
    assert np.abs(runs[0]["voltage"] - plain["voltage"]).max() > 0.01


def test_a_symbolic_integral_and_its_derivative_have_their_closed_forms():
    a = ca.SX.sym("a")
    x = ca.SX.sym("x", 7)
    symbolic = NAMED.map_numbers({f"{NAME}.a": a, f"{NAME}.scale": 1e15 / 4}.get)
    integral = symbolic.positive.phases[0].diffusivity.integral(x)
    function = ca.Function("f", [x, a], [integral, ca.jacobian(integral, a)])

    points = np.array([0, 0.013, 0.25, 0.499, 0.5, 0.77, 1])
    values, slopes = (each.full().ravel() for each in function(points, -8))
    exact = (np.exp(-8 * points) - np.exp(-4)) / -8
    exact_slopes = (points * np.exp(-8 * points) - 0.5 * np.exp(-4) - exact) / -8
    assert values == pytest.approx(exact, rel=1e-8)
    assert slopes == pytest.approx(exact_slopes, rel=1e-7)


def test_a_diffusivity_that_is_too_sharp_for_its_integral_warns():
    peak = {NAME: "4e-15 * (1 + 50 * exp(-((x - 0.6) / w)**2))", f"{NAME}.w": 0.03}
    wide = M50.replace(peak)
    assert wide.positive.phases[0].diffusivity.integral_error < 1e-3
    with pytest.warns(ct.CelltruthWarning, match="positive.diffusivity .* too sharply"):
        wide.replace({f"{NAME}.w": 0.003})


def test_coefficients_survive_files_and_pickling(tmp_path):
    cell = NAMED.replace({f"{NAME}.a": -1.5})
    cell.save(tmp_path / "saved.json")
    for again in ct.load_cell(tmp_path / "saved.json"), pickle.loads(pickle.dumps(cell)):
        assert (again, hash(again), again.parameters) == (cell, hash(cell), cell.parameters)
    cell.to_bpx(tmp_path / "bpx.json")
    exported = ct.load_cell(tmp_path / "bpx.json").positive.phases[0].diffusivity
    assert exported == Curve("4e-15 * exp(-1.5 * x)")


def test_points_are_counted_in_the_order_of_rising_x():
    changed = ct.SPM(TABLED).with_parameters({f"{NAME}.table.2": 5e-15}).cell
    assert diffusivity(changed, [0, 0.5, 0.75, 1]) == pytest.approx([1, 2, 3.5, 5])
    assert changed.parameters == TABLED.parameters
    assert diffusivity(TABLED, 1) == pytest.approx(3)


def test_a_table_its_point_and_its_scale_change_in_one_call():
    changes = {f"{NAME}.table.0": 7e-15, f"{NAME}.scale": 2}
    whole = TABLED.replace({f"{NAME}.table": np.full(3, 4e-15), **changes})
    assert diffusivity(whole, [0, 0.5, 1]) == pytest.approx([14, 8, 8])
    assert M50.replace({NAME: ([0, 0.5, 1], [4e-15] * 3), **changes}) == whole


@pytest.mark.slow
def test_a_swept_point_acts_in_a_run():
    x = np.linspace(0, 1, 21)
    y = M50.positive.phases[0].ocp(x=x)
    model = ct.SPM(M50.replace({"positive.ocp": (x, y)}))
    sweep = {"positive.ocp.table.10": [y[10], y[10] + 0.01]}
    runs = ct.simulate_many(model, "Discharge at C/2 for 1 hour", parameters=sweep, period=10)
    assert np.max(runs[1]["voltage"] - runs[0]["voltage"]) == pytest.approx(0.01, abs=3e-4)


@pytest.mark.parametrize(
    ("cell", "changes", "message"),
    [
        (
            M50,
            {NAME: "4e-15*exp(a*x)"},
            "'a' in the formula has no value.*'positive.diffusivity.a'",
        ),
        (M50, {NAME: "scale * x"}, "'scale' is not allowed"),
        (M50, {NAME: "exp * x"}, "'exp' is not allowed"),
        (M50, {NAME: "D", f"{NAME}.D": -1e-15}, "positive.diffusivity must be above 0"),
        (M50, {"positive.ocp.table.3": 4}, "Unknown parameter 'positive.ocp.table.3'"),
        (NAMED, {f"{NAME}.b": 1}, "Did you mean 'positive.diffusivity.a'"),
        (NAMED, {f"{NAME}.a": "big"}, "positive.diffusivity.a must be a finite number"),
        (TABLED, {f"{NAME}.table.3": 1e-15}, r"table\.0 to positive\.diffusivity\.table\.2"),
        (TABLED, {f"{NAME}.table.-1": 1e-15}, "not a point of the table"),
        (TABLED, {f"{NAME}.table.1": np.nan}, "table.1 must be a finite number"),
        (TABLED, {f"{NAME}.table": 1e-15}, "one value for each of the table's 3 points"),
        (TABLED, {f"{NAME}.table": ["a", "b", "c"]}, "plain numbers"),
    ],
)
def test_a_bad_change_is_named(cell, changes, message):
    with pytest.raises(ct.InputError, match=message):
        cell.replace(changes)
