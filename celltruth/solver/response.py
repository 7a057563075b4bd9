"""The frequency response of a differential-algebraic equation (DAE), linearised about a point.

A *point* is one array of the states, algebraic unknowns, inputs and parameters, in that order.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import stack
from celltruth.compiler.machine import Machine, compile_or_interpret
from celltruth.compiler.routine import Memory, Read, Routine, Set, While, Write
from celltruth.core.arrays import Array, ComplexArray
from celltruth.core.errors import SolverError
from celltruth.solver.complex_expression import ComplexExpression
from celltruth.solver.dae import DAE, stacked_equations
from celltruth.solver.lu import LU

# Newton's method ends when either the residuals or its update are this small.
_RESIDUAL_TOLERANCE = 1e-9
_UPDATE_TOLERANCE = 1e-11
_MAX_ITERATIONS = 50


def frequency_response(
    dae: DAE, source: str, outputs: tuple[str, ...], point: Array, frequencies: Array
) -> ComplexArray:
    """Return the response of outputs to a small sine on one input.

    Args:
        dae: The equations.
        source: The name of the input.
        outputs: The names of the outputs.
        point: Where the equations are linearised.
        frequencies: The frequencies, in Hz.

    Returns:
        The transfer functions, with a row for each frequency and a column for each output.
    """
    machine = _compiled_response(dae, source, outputs)()
    machine.blocks["point"][:, 0] = point
    machine.blocks["rows_left"][:] = len(frequencies)
    angular_frequencies = 2 * np.pi * frequencies[:, None]
    real_and_imaginary = np.empty((len(frequencies), 2 * len(outputs)))
    machine.attach(0, angular_frequencies, real_and_imaginary)
    machine.prepare()
    machine.run()
    return real_and_imaginary.view(complex)


def consistent_point(dae: DAE, point: Array, fast: tuple[str, ...] = ()) -> Array:
    """Return a copy of a point at which the algebraic equations hold, found by Newton's method.

    The states that are named in ``fast`` are solved for too, so that their rates are zero.

    Raises:
        SolverError: Newton's method does not converge.
    """
    from scipy.sparse.linalg import spsolve

    system = _algebraic_system(dae, fast)
    point = point.copy()
    for _ in range(_MAX_ITERATIONS):
        residuals = system.residuals(point).full().ravel()
        if np.abs(residuals).max(initial=0) < _RESIDUAL_TOLERANCE:
            return point
        update = spsolve(system.jacobian(point).sparse(), residuals)
        point[system.positions] -= update
        if np.abs(update).max() < _UPDATE_TOLERANCE:
            return point
    raise SolverError("The model's algebraic equations have no solution at this state.")


def output_at(dae: DAE, output: str, point: Array) -> float:
    """Return the value of the named output at a point."""
    return float(_output_function(dae, output)(point))


response = frequency_response  # TRANSITIONAL
settle = consistent_point  # TRANSITIONAL
evaluate = output_at  # TRANSITIONAL


def _point_symbols(dae: DAE) -> ca.SX:
    return stack([dae.x, dae.z, *dae.inputs.values(), dae.p])


@functools.lru_cache(maxsize=32)
def _output_function(dae: DAE, name: str) -> ca.Function:
    return ca.Function("output", [_point_symbols(dae)], [dae.outputs[name]])


class _AlgebraicSystem(NamedTuple):
    """Equations as functions of a point, and the positions of their unknowns in that point."""

    residuals: ca.Function
    jacobian: ca.Function
    positions: list[int]


@functools.lru_cache(maxsize=32)
def _algebraic_system(dae: DAE, fast: tuple[str, ...]) -> _AlgebraicSystem:
    unknowns = {name: dae.states[name] for name in fast} | dae.algebraics
    residuals = stacked_equations(unknowns)
    symbols = stack(unknown.symbol for unknown in unknowns.values())
    positions: list[int] = []
    for name in unknowns:
        positions.extend(range(dae.slices[name].start, dae.slices[name].stop))
    point = _point_symbols(dae)
    return _AlgebraicSystem(
        ca.Function("residuals", [point], [residuals]),
        ca.Function("jacobian", [point], [ca.jacobian(residuals, symbols)]),
        positions,
    )


@functools.lru_cache(maxsize=32)
def _compiled_response(dae: DAE, source: str, outputs: tuple[str, ...]) -> Callable[[], Machine]:
    return compile_or_interpret(lambda: _response_routine(dae, source, outputs))


def _response_routine(dae: DAE, source: str, outputs: tuple[str, ...]) -> Routine:
    """Return the routine that reads angular frequencies, and writes the response at each."""
    point = _point_symbols(dae)
    m = Memory(point=point.numel(), omega=1, response=2 * len(outputs), rows_left=1)
    system = stack([dae.rates, dae.residuals, *(dae.outputs[name] for name in outputs)])
    jacobian = ca.jacobian(system, stack([dae.x, dae.z, dae.inputs[source]]))
    jacobian = ca.substitute(jacobian, point, m.point)
    each_frequency = While(
        m.rows_left > 0,
        Read("omega"),
        Set(response=_transfer_function(dae, jacobian, m.omega), rows_left=m.rows_left - 1),
        Write("response"),
    )
    return Routine(m, (each_frequency,), constants=("point",))


def _transfer_function(dae: DAE, jacobian: ca.SX, omega: ca.SX) -> ca.SX:
    """Return H = D - C (A - j omega M)^-1 B, as a row of real parts above one of imaginary parts.

    The linearised system is M dy/dt = A y + B u, with the outputs C y + D u. Here y holds all the
    unknowns, and the mass matrix M has a 1 on its diagonal for each state. ``jacobian`` is
    [[A, B], [C, D]].
    """
    size = dae.x.numel() + dae.z.numel()
    A, B = jacobian[:size, :size], jacobian[:size, size]
    C, D = jacobian[size:, :size], jacobian[size:, size]

    matrix = {position: ComplexExpression(entry) for position, entry in LU.entries(A).items()}
    for k in range(dae.x.numel()):
        matrix[k, k] = matrix.get((k, k), ComplexExpression(0)) - ComplexExpression(0, omega)
    solution = LU(matrix).substitute(map(ComplexExpression, ca.densify(B).nonzeros()))

    real = stack(entry.real for entry in solution)
    imaginary = stack(entry.imaginary for entry in solution)
    return ca.horzcat(D - C @ real, -C @ imaginary).T
