"""The frequency response of a DAE, linearised about a point."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from celltruth.compiler.expressions import stack
from celltruth.compiler.machine import Machine, runner
from celltruth.compiler.routine import Memory, Read, Routine, Set, While, Write
from celltruth.core.arrays import Array
from celltruth.core.errors import SolverError
from celltruth.solver.dae import DAE
from celltruth.solver.lu import LU


def response(
    dae: DAE, source: str, outputs: tuple[str, ...], point: Array, frequencies: Array
) -> NDArray[np.complex128]:
    """How each output (columns) answers a small sine on the input ``source``, at each frequency in Hz (rows).

    ``point`` holds the unknowns, the inputs and the parameters.
    """
    machine = _responder(dae, source, outputs)()
    machine.blocks["point"][:, 0], machine.blocks["rows_left"][:] = point, len(frequencies)
    answers = np.empty((len(frequencies), 2 * len(outputs)))
    machine.attach(0, 2 * np.pi * frequencies[:, None], answers)
    machine.prepare()
    machine.run()
    return answers.view(complex)


def settle(dae: DAE, point: Array, fast: tuple[str, ...] = ()) -> Array:
    """``point`` with its algebraic unknowns solved for, and the ``fast`` states where they stand still."""
    from scipy.sparse.linalg import spsolve

    equations, slopes, free = _balance(dae, fast)
    point = point.copy()
    for _ in range(50):
        residuals = equations(point).full().ravel()
        if np.abs(residuals).max(initial=0) < 1e-9:
            return point
        change = spsolve(slopes(point).sparse(), residuals)
        point[free] -= change
        if np.abs(change).max() < 1e-11:
            return point
    raise SolverError("The model's algebraic equations have no solution at this state.")


def evaluate(dae: DAE, output: str, point: Array) -> float:
    return float(_output(dae, output)(point))


def _point(dae: DAE) -> ca.SX:
    return stack([dae.x, dae.z, *dae.inputs.values(), dae.p])


@functools.lru_cache(maxsize=32)
def _output(dae: DAE, name: str) -> ca.Function:
    return ca.Function("output", [_point(dae)], [dae.outputs[name]])


@functools.lru_cache(maxsize=32)
def _balance(dae: DAE, fast: tuple[str, ...]) -> tuple[ca.Function, ca.Function, list[int]]:
    unknowns = {name: dae.states[name] for name in fast} | dae.algebraics
    equations, symbols = (
        stack(getattr(each, part) for each in unknowns.values()) for part in ("equation", "symbol")
    )
    point = _point(dae)
    free = [k for name in unknowns for k in range(point.numel())[dae.slices[name]]]
    return (
        ca.Function("equations", [point], [equations]),
        ca.Function("slopes", [point], [ca.jacobian(equations, symbols)]),
        free,
    )


@dataclass(frozen=True)
class _Complex:
    real: Any
    imaginary: Any = 0

    def __sub__(self, other: "_Complex") -> "_Complex":
        return _Complex(self.real - other.real, self.imaginary - other.imaginary)

    def __rsub__(self, other: float) -> "_Complex":
        return _Complex(other) - self

    def __mul__(self, other: "_Complex") -> "_Complex":
        a, b, c, d = self.real, self.imaginary, other.real, other.imaginary
        return _Complex(a * c - b * d, a * d + b * c)

    def __rtruediv__(self, other: float) -> "_Complex":
        factor = other / (self.real**2 + self.imaginary**2)
        return _Complex(self.real * factor, -self.imaginary * factor)


@functools.lru_cache(maxsize=32)
def _responder(dae: DAE, source: str, outputs: tuple[str, ...]) -> Callable[[], Machine]:
    def write() -> Routine:
        unknowns, point = stack([dae.x, dae.z]), _point(dae)
        size, states = unknowns.numel(), dae.x.numel()
        m = Memory(point=point.numel(), omega=1, answer=2 * len(outputs), rows_left=1)
        system = stack([dae.rates, dae.residuals, *(dae.outputs[name] for name in outputs)])
        slopes = ca.substitute(
            ca.jacobian(system, ca.vertcat(unknowns, dae.inputs[source])), point, m.point
        )

        # (J - jw M) y = B, where M marks the states; each output is then D - C y.
        entries = {
            place: _Complex(entry) for place, entry in LU.entries(slopes[:size, :size]).items()
        }
        for k in range(states):
            entries[k, k] = entries.get((k, k), _Complex(0)) - _Complex(0, m.omega)
        y = LU(entries).substitute(
            [_Complex(entry) for entry in ca.densify(slopes[:size, size]).nonzeros()]
        )
        real, imaginary = (
            stack(getattr(each, part) for each in y) for part in ("real", "imaginary")
        )
        sensing, direct = slopes[size:, :size], slopes[size:, size]
        answer = ca.horzcat(direct - sensing @ real, -sensing @ imaginary).T
        row = Read("omega"), Set(answer=answer, rows_left=m.rows_left - 1), Write("answer")
        return Routine(m, (While(m.rows_left > 0, *row),), constants=("point",))

    return runner(write)
