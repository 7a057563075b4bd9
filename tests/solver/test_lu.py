import casadi as ca
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from celltruth.solver.lu import LU


@given(st.integers(1, 25), st.floats(0, 0.6), st.integers(0, 1000))
def test_solutions_match_numpy(size, density, seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(size, size)) * (
        random.random((size, size)) < density
    ) + 2 * size * np.eye(size)
    right = random.normal(size=size)
    solution = LU(ca.SX(ca.sparsify(ca.DM(matrix)))).solve(ca.SX(right))
    np.testing.assert_allclose(
        ca.evalf(solution).full().ravel(), np.linalg.solve(matrix, right), atol=1e-12
    )


def test_an_arrow_is_ordered_so_that_nothing_fills_in():
    pattern = np.eye(60)
    pattern[0] = pattern[:, 0] = 1
    matrix, right = ca.SX.sym("a", ca.sparsify(ca.DM(pattern)).sparsity()), ca.SX.sym("b", 60)
    assert (
        ca.Function("solve", [matrix, right], [LU(matrix).solve(right)]).n_instructions() < 20 * 60
    )


def test_a_zero_pivot_can_be_put_last():
    matrix = ca.SX(ca.DM([[0, 1], [1, 1]]))
    assert ca.evalf(LU(matrix, last=0).solve(ca.SX([2, 5]))).full().ravel().tolist() == [3, 2]
