"""The factors of a DAE's Jacobian in machine code, against a dense solution of its expansion."""

import casadi as ca
import numpy as np
import pytest

from celltruth.compiler import fields
from celltruth.compiler.expressions import stack
from celltruth.compiler.routine import Memory, Set
from celltruth.solver.band_lu import BandLU
from celltruth.solver.dae import DAE
from celltruth.solver.jacobian import jacobian
from tests.compiler.test_fields import run


def system(count, coupled):
    """Diffusing fields, a local pair on a part of the volumes, and two scalars in the border."""
    cell, part = range(count), range(count // 2, count)
    dae = DAE()
    c = dae.state("c", coupled, span=cell)
    local = dae.state("local", 2, span=part)
    s = dae.state("s", 2)
    rates = []
    for k in range(coupled):
        neighbours = [fields.moved(ca.sin(c[k] + c[k - 1]), cell, cell, step) for step in (-1, 1)]
        rates.append(9 * c[k] - sum(neighbours) + s[0] * fields.moved(local[1], part, cell))
    dae.evolve("c", stack(rates), 1)
    beside = fields.moved(c[0], cell, part, -1)
    dae.evolve("local", stack([5 * local[0] + local[1] ** 2, 6 * local[1] + local[0] * beside]), 1)
    sums = fields.total(local[0] * s[1], part), fields.element(c[-1] ** 2, cell, 0)
    dae.evolve("s", 20 * s + stack(sums), 1)
    return dae


@pytest.mark.parametrize(("count", "coupled"), [(2, 1), (3, 2), (8, 2), (23, 1), (23, 2), (34, 3)])
def test_a_newton_step_equals_the_dense_one(count, coupled):
    dae = system(count, coupled)
    step = BandLU(jacobian(dae.rates, dae.x, dae.spans)).solve(dae.rates)
    m = Memory(x=dae.shape)
    body = (Set(x=ca.substitute(step, dae.x, m.x)),)
    x = np.random.default_rng(count).uniform(-1, 1, dae.slots.size)

    flat = dae.flat
    matrix, right = ca.Function("f", [flat.x], [ca.jacobian(flat.rates, flat.x), flat.rates])(x)
    expected = np.linalg.solve(matrix.full(), right.full().ravel())
    alone, in_lanes = (run(m, body, lanes, x=x)["x"] for lanes in (1, 4))
    np.testing.assert_allclose(alone, expected, atol=1e-13)
    np.testing.assert_array_equal(alone, in_lanes)
