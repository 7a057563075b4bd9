import math
import pickle

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from celltruth.cells.curve import Curve, activation_energy, property_value, trace
from celltruth.cells.curve_table import CurveTable
from celltruth.core.errors import InputError

NUMBERS = (
    st.floats(-3, 3).filter(lambda value: abs(value) > 0.01).map(lambda value: f"({value:.3f})")
)
FORMULAS = st.recursive(
    st.just("x") | NUMBERS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("(-{})".format, inner)
        | st.builds("({}**{})".format, inner, st.sampled_from(["2", "3", "(-1)"]))
        | st.builds("{}({})".format, st.sampled_from(["tanh", "atan", "abs"]), inner)
    ),
    max_leaves=10,
)


@given(FORMULAS, st.floats(0.1, 0.9))
def test_numbers_symbols_and_traces_all_agree_with_python(formula, x):
    try:
        # Python is the oracle. The text is our own, so it is safe to evaluate.
        expected = eval(formula, {"x": x, "tanh": math.tanh, "atan": math.atan})
    except ZeroDivisionError:
        return
    curve, symbol = Curve(formula), ca.SX.sym("x")
    assert curve(x=x) == pytest.approx(expected)
    assert float(ca.Function("f", [symbol], [curve(x=symbol)])(x)) == pytest.approx(expected)
    assert property_value(trace(lambda x: curve(x=x), "x"), x=x) == pytest.approx(expected)


@pytest.mark.parametrize(
    "formula",
    [
        "print(x)",
        "x.real",
        "x[0]",
        "'1'",
        "(lambda: 1)()",
        "x if x else 1",
        "exp(x=1)",
        "y",
        "x^2",
        "1e999",
        "x # 2",
    ],
)
def test_only_arithmetic_is_allowed(formula):
    with pytest.raises(InputError, match="formula"):
        Curve(formula)


@pytest.mark.parametrize(
    "formula",
    ["x" + "+x" * 20_000, "x" + "+x" * 5000, "(" * 900 + "x" + ")" * 900, "-" * 9000 + "x"],
)
def test_long_and_deep_formulas_are_refused(formula):
    with pytest.raises(InputError, match=r"at most|too many"):
        Curve(formula)


def test_a_tower_of_powers_overflows_instead_of_hanging():
    assert Curve("9**9**9**9")() == math.inf


def test_tables_are_sorted_and_reach_outward():
    curve = Curve.from_table([1, 0.5, 0], [0, 2, 3])
    assert curve(x=np.array([-0.5, 0.25, 1.5])) == pytest.approx([4, 2.5, -2])


@pytest.mark.parametrize(
    ("x", "y"), [([0], [1]), ([0, 1], [1]), ([0, 0, 1], [1, 2, 3]), ([0, 1], [1, math.nan])]
)
def test_bad_tables_are_refused(x, y):
    with pytest.raises(InputError, match="table"):
        CurveTable(x, y)


def test_a_trace_keeps_two_tables_apart_and_pickles_after_use():
    first, second = Curve.from_table([0, 1], [0, 2]), Curve.from_table([0, 1], [5, 6])
    both = trace(lambda x: first(x=x) - second(x=2 * x), "x")
    assert both(x=0.25) == pytest.approx(0.5 - 5.5)
    assert pickle.loads(pickle.dumps(both)) == both


def test_arrhenius_factors_are_recognised():
    assert activation_energy(Curve("c * exp(-2000 / T)"), 300) == (
        pytest.approx(2000 * 8.314462618),
        True,
    )
    assert activation_energy(Curve("c * exp(-2 * c / T)"), 300)[1] is False
    assert activation_energy(3.0, 300) == (0, True)


def test_an_integral_has_its_closed_form():
    x = np.linspace(0, 1, 77)
    assert Curve("exp(-20 * x)", scale=20).integral(x) == pytest.approx(
        np.exp(-10) - np.exp(-20 * x), abs=1e-9
    )


def test_a_pole_at_an_end_leaves_the_integral_rising_and_right():
    curve, x = Curve("1 / (x * (1 - x))**2"), np.linspace(0.1, 0.9, 9)
    assert (np.diff(curve.integral(np.linspace(0, 1, 100_000))) > 0).all()
    assert curve.integral(x) == pytest.approx(
        1 / (1 - x) - 1 / x + 2 * np.log(x / (1 - x)), abs=1e-6
    )


def test_a_formula_pasted_from_a_paper_reads():
    assert Curve("4.2 − 2 × x – 1e−1·x")(x=0.5) == pytest.approx(3.15)
