"""Fields in machine code, against NumPy and against CasADi's own arithmetic on their expansion."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from celltruth.compiler import fields
from celltruth.compiler.derivatives import jacobian_times
from celltruth.compiler.expressions import stack
from celltruth.compiler.machine import compile_routine
from celltruth.compiler.routine import Group, Memory, Routine, Set, When
from celltruth.compiler.table import PiecewisePolynomial


def run(m, body, lanes=1, constants=(), slow=(), **values):
    """Every block after the body, in the machine's last lane."""
    machine = compile_routine(lambda: Routine(m, body, constants, slow), lanes)()
    for name, value in values.items():
        machine.blocks[name][m.indices(name)] = np.reshape(value, (-1, 1))
    machine.prepare()
    machine.run()
    return {name: machine.blocks[name][m.indices(name), -1] for name in m.slices}


def shifted(values, source, target, offset):
    by_position = dict(zip(source, values, strict=True))
    return np.array([by_position.get(k + offset, 0.0) for k in target])


spans = st.builds(lambda start, n: range(start, start + n), st.integers(0, 12), st.integers(1, 27))


@settings(max_examples=12)
@given(spans, spans, st.integers(-2, 2), st.integers(-2, 2))
def test_moves_and_sums_equal_numpys_and_are_the_same_in_lanes(first, second, there, back):
    m = Memory(a=(Group(1, first),), b=(Group(1, second),), sums=3)
    weights = np.linspace(1, 2, len(second))
    moved = (
        fields.moved(ca.exp(m.a), first, second, there) + fields.constants(weights, second) * m.b
    )
    total = fields.total(moved, second)
    sums = [total, fields.largest(-moved, second), fields.element(moved, second, second[-1])]
    body = (
        Set(a=m.a * total + fields.moved(moved, second, first, back), b=moved, sums=stack(sums)),
    )

    a, b = (np.random.default_rng(len(span)).normal(size=len(span)) for span in (first, second))
    alone, *in_lanes = (run(m, body, lanes, a=a, b=b) for lanes in (1, 2, 4, 8))
    expected = shifted(np.exp(a), first, second, there) + weights * b
    np.testing.assert_allclose(alone["b"], expected, atol=1e-12)
    new_a = a * expected.sum() + shifted(expected, second, first, back)
    np.testing.assert_allclose(alone["a"], new_a, atol=1e-11)
    np.testing.assert_allclose(alone["sums"], [expected.sum(), -expected.min(), expected[-1]])
    np.testing.assert_equal([alone] * 3, in_lanes)


def test_all_new_values_come_from_the_old_ones():
    span = range(19)
    m = Memory(a=(Group(1, span),), b=(Group(1, span),), c=(Group(1, span),))
    body = (Set(a=fields.moved(m.b, span, span, -1), b=m.a, c=fields.moved(m.c, span, span, -1)),)
    a, b, c = np.random.default_rng(0).normal(size=(3, 19))
    after = run(m, body, a=a, b=b, c=c)
    np.testing.assert_equal(after, {"a": np.r_[0, b[:-1]], "b": a, "c": np.r_[0, c[:-1]]})


def test_what_follows_from_a_slow_block_follows_each_change_of_it():
    span = range(5)
    m = Memory(x=(Group(1, span),), rate=1, scale=1)
    grow = Set(x=m.x * ca.exp(m.rate * m.scale))
    body = (grow, When(m.rate < 2, Set(rate=3)), grow)
    after = run(m, body, constants=("scale",), slow=("rate",), x=np.ones(5), rate=1, scale=0.5)
    np.testing.assert_allclose(after["x"], np.exp(2))


def test_fields_of_different_spans_cannot_be_mixed():
    m = Memory(a=(Group(1, range(4)),), b=(Group(1, range(5)),), scalar=1)
    with pytest.raises(ValueError, match="Move it there first"):
        run(m, (Set(a=m.a + m.b),))
    with pytest.raises(ValueError, match="scalar is given a field"):
        run(m, (Set(scalar=m.a),))


def test_casadi_alone_gives_no_number_for_a_field():
    x = ca.SX.sym("x")
    assert np.isnan(float(ca.Function("f", [x], [fields.total(x, range(3))])(1)))


def test_a_derivative_equals_casadis_of_the_expansion():
    span, curve = range(2, 13), PiecewisePolynomial.linear([-3, 0, 1, 4], [1, 0, 2, 3])
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    inner = ca.tanh(x * y) + fields.moved(curve(x) ** 2, span, span, 1)
    value = inner / fields.total(ca.if_else(x > 0, ca.sqrt(x), x**2), span)

    shape = (Group(1, span), Group(1))
    m = Memory(point=shape, direction=shape, derivative=shape[:1])
    derivative = ca.substitute(
        jacobian_times(value, stack([x, y]), m.direction), stack([x, y]), m.point
    )
    point, direction = np.random.default_rng(1).normal(size=(2, 12))
    found = run(m, (Set(derivative=derivative),), point=point, direction=direction)["derivative"]

    flat = ca.SX.sym("flat", 12)
    (expanded,) = fields.replay(value, stack([x, y]), [flat[:-1], flat[-1]], fields.expand)
    expected = ca.Function("f", [flat], [ca.jacobian(expanded, flat)])(point).full() @ direction
    np.testing.assert_allclose(found, expected, rtol=1e-12)
