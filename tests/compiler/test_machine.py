"""Machine code against NumPy and CasADi's own interpreter."""

import os
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from celltruth.compiler import elementary, kernel
from celltruth.compiler.lowering import lower
from celltruth.compiler.machine import Interpreted, compile_routine
from celltruth.compiler.routine import Memory, Read, Routine, Set, When, While, Write
from celltruth.compiler.table import PiecewisePolynomial


def mapping(function, inputs=1):
    m = Memory(x=inputs, left=1)
    values = ca.vertcat(*function(*ca.vertsplit(m.x)))
    m.add(y=values.numel())
    return Routine(m, (While(m.left > 0, Read("x"), Set(y=values, left=m.left - 1), Write("y")),))


def apply(machine, rows):
    """The output of each lane, which all get the same rows."""
    rows = np.ascontiguousarray(np.reshape(rows, (len(rows), -1)), dtype=float)
    results = np.empty((machine.lanes, len(rows), len(machine.blocks["y"])))
    for lane in range(machine.lanes):
        machine.attach(lane, rows, results[lane])
    machine.blocks["left"][:] = len(rows)
    machine.prepare()
    machine.run()
    return results


ENDS = [
    0,
    5e-324,
    1e-310,
    2.3e-308,
    1e-20,
    0.0999,
    0.1,
    1,
    25,
    50.1,
    709.78,
    709.79,
    745.1,
    746,
    1e155,
    1.7e308,
    np.inf,
]
SPREAD = np.concatenate(
    [ENDS, np.geomspace(1e-12, 800, 3000), np.geomspace(1e-300, 1e300, 500), [np.nan]]
)


@pytest.mark.parametrize("name", elementary.FUNCTIONS)
def test_elementary_functions_are_right_to_the_ends_of_their_ranges(name):
    from scipy import special

    x = np.concatenate([SPREAD, -SPREAD])
    routine = mapping(lambda x: [getattr(ca, name)(x)])
    narrow, wide = (apply(compile_routine(lambda: routine, lanes)(), x)[..., 0] for lanes in (1, 8))
    with np.errstate(all="ignore"):
        expected = (getattr(np, name, None) or getattr(special, name))(x)
    np.testing.assert_allclose(narrow[0], expected, rtol=3e-15, atol=1e-323)
    np.testing.assert_array_equal(wide, np.broadcast_to(narrow, wide.shape))


OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: -a * 2 + 0.3,
    lambda a, b: ca.if_else(ca.logic_or(a < 0.123, b == 7), a, b),
    lambda a, b: ca.fmin(a, b) - ca.fmax(a, 0.5),
    lambda a, b: ca.tanh(a) * ca.asinh(b),
    lambda a, b: (1 + a**2) ** -1.5 + (2 + ca.tanh(b)) ** 0.37,
    lambda a, b: ca.exp(-ca.fabs(a)) + ca.log(1 + b**2),
]


@given(
    st.lists(
        st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 99), st.integers(0, 99)),
        min_size=3,
        max_size=25,
    )
)
def test_random_updates_in_place_match_the_interpreter(recipe):
    m = Memory(x=3, y=3, left=1, constant=2)
    pool = [*ca.vertsplit(m.x), *ca.vertsplit(m.y), *ca.vertsplit(m.constant)]
    for operation, first, second in recipe:
        pool.append(operation(pool[first % len(pool)], pool[second % len(pool)]))
    update = Set(
        y=ca.vertcat(ca.tanh(pool[-1]), m.y[0], ca.tanh(pool[-2] + m.y[1])), left=m.left - 1
    )
    routine = Routine(
        m, (While(m.left > 0, Read("x"), update, Write("y")),), constants=("constant",)
    )
    rows = np.random.default_rng(len(recipe)).normal(size=(5, 3))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel, "CHUNK_SIZE", 7)  # so that values cross between functions
        machines = [Interpreted(routine), compile_routine(lambda: routine)()]
    for machine in machines:
        machine.blocks["constant"][:, 0] = 0.7, -1.3
    np.testing.assert_allclose(
        *(apply(machine, rows) for machine in machines), rtol=1e-9, atol=1e-11
    )


def test_each_lane_takes_its_own_branches():
    m = Memory(n=1, steps=1, odd=1)
    collatz = [
        Set(odd=m.n - 2 * ca.floor(m.n / 2), steps=m.steps + 1),
        When(m.odd, Set(n=6 * m.n + 2)),
        Set(n=m.n / 2),
    ]
    machine = compile_routine(lambda: Routine(m, (While(m.n > 1, *collatz),)), max_lanes=8)()
    machine.blocks["n"][0] = [27, 1, 2, 3, 6, 7, 9, 97][: machine.lanes]
    machine.run()
    assert machine.blocks["steps"][0].tolist() == [111, 0, 1, 7, 8, 16, 19, 118][: machine.lanes]


@pytest.mark.parametrize("knots", [np.linspace(0, 1, 8), np.array([0, 0.01, 0.3, 0.35, 0.9, 1])])
def test_tables_and_their_derivatives_match_scipy_and_share_their_code(knots):
    x, texts = np.linspace(-0.2, 1.2, 57), set()
    for values in np.sin(5 * knots), np.exp(knots):
        reference = CubicSpline(knots, values)
        spline = PiecewisePolynomial.from_scipy(reference)
        routine = mapping(lambda x, spline=spline: [spline(x), ca.jacobian(spline(x), x)])
        for machine in (
            Interpreted(routine),
            compile_routine(lambda routine=routine: routine, max_lanes=8)(),
        ):
            np.testing.assert_allclose(
                apply(machine, x)[-1].T, [reference(x), reference(x, 1)], atol=1e-11
            )
        texts.add(lower(routine, 1, 4).text)
    assert len(texts) == 1


def test_each_statement_is_built_once_on_a_cache_miss(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLTRUTH_CACHE", str(tmp_path))
    built, build = [], Memory.function

    def counted(memory, values):
        built.append(values)
        return build(memory, values)

    monkeypatch.setattr(Memory, "function", counted)
    m = Memory(x=1)
    halve = Set(x=m.x / 2)
    lower(Routine(m, (halve, While(m.x > 1, halve))), 1, 4)
    assert len(built) == 2


def test_a_table_is_not_read_outside_itself():
    routine = mapping(lambda x: [PiecewisePolynomial.linear([0, 1, 2], [0, 1, 3])(x)])
    results = apply(compile_routine(lambda: routine)(), [np.nan, 1e300, -1e300])
    np.testing.assert_allclose(results.ravel(), [np.nan, 2e300, -1e300])


@pytest.mark.parametrize(
    "triple", ["aarch64-apple-darwin", "aarch64-unknown-linux-gnu", "x86_64-pc-windows-msvc"]
)
def test_the_code_compiles_for_other_systems(triple):
    import llvmlite.binding as llvm

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple).create_target_machine()
    except RuntimeError:
        pytest.skip(f"this build of llvmlite has no back end for {triple}")
    routine = mapping(lambda a, b: [operation(a, b) for operation in OPERATIONS], inputs=2)
    assert "each_tanh" in machine.emit_assembly(llvm.parse_assembly(lower(routine, 2, 2).text))


@pytest.mark.slow
@pytest.mark.parametrize(("cpu", "feature"), [("x86-64-v3", "+avx2"), ("x86-64", "+sse2")])
def test_narrower_cpus_give_the_same_runs(cpu, feature):
    import celltruth as ct
    from celltruth.compiler.native import host

    if feature not in host()[1]:
        pytest.skip(f"this CPU cannot run code for {cpu}")
    runs = "ct.simulate_many(ct.SPMe('lg-m50'), 'Discharge at 1C until 3 V', soc=[1, 0.7, 0.5])"
    program = [sys.executable, "-c", f"import celltruth as ct; print({runs}[1]['time'][-1])"]
    printed = subprocess.run(
        program, env=os.environ | {"CELLTRUTH_CPU": cpu}, capture_output=True, check=True
    ).stdout
    here = ct.simulate(ct.SPMe("lg-m50"), "Discharge at 1C until 3 V", soc=0.7)
    assert float(printed) == pytest.approx(here["time"][-1], rel=1e-7)
