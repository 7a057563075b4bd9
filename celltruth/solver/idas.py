"""One step by SUNDIALS' IDAS, which divides it as it sees fit."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import stack
from celltruth.compiler.routine import Call, Memory, Set, Statement
from celltruth.solver.problem import Problem

STRICTER = 1e-3  # As the reference, IDAS runs at this fraction of the tolerance.


def attempt(problem: Problem, m: Memory) -> list[Statement]:
    """Statements that try a step; ``stepping`` says which blocks they read and write."""
    first_inputs = m.end_inputs - m.duration * m.slope
    guess = problem.guessed(m.unknowns, m.inputs, first_inputs, m.parameters)
    return [Set(trial=guess, error=0), Call(_Step(problem))]


class _Step:
    """Time runs from 0 to 1, and the duration is a parameter, so that one integrator serves every step."""

    def __init__(self, problem: Problem) -> None:
        dae = problem.dae
        self.count = dae.x.numel()
        time, duration, first_load = (
            ca.SX.sym(name) for name in ("time", "duration", "first_load")
        )
        end, slope = (ca.SX.sym(name, len(dae.inputs)) for name in ("end", "slope"))
        inputs = end - (1 - time) * duration * slope
        rates, residuals = problem.at(
            [dae.rates, dae.residuals], stack([dae.x, dae.z]), inputs, dae.p
        )
        given = stack([duration, end, slope, dae.p])
        self.system = {
            "t": time,
            "x": dae.x,
            "z": dae.z,
            "p": stack([given, first_load]),
            "ode": duration * rates,
            "alg": residuals,
            "quad": dae.z[-1] - first_load,
        }
        self.balance = ca.Function(
            "balance", [dae.z, dae.x, given, time], [residuals, ca.jacobian(residuals, dae.z)]
        )
        self.integrators: dict[float, ca.Function] = {}

    def __call__(self, blocks: Mapping[str, Any]) -> None:
        trial, count = blocks["trial"], self.count
        given = np.concatenate(
            [blocks[name] for name in ("duration", "end_inputs", "slope", "parameters")]
        )
        blocks["solved"][0] = self._settle(trial, given, 0)
        blocks["step_mean"][0] = trial[-1]
        if blocks["solved"][0] and blocks["duration"][0] > 0:
            try:
                integrator = self._integrator(blocks["tolerance"][0])
                result = integrator(
                    x0=trial[:count], z0=trial[count:], p=np.append(given, trial[-1])
                )
            except RuntimeError as error:
                if "KeyboardInterrupt" in str(error):
                    raise KeyboardInterrupt from None
                blocks["solved"][0] = False
                return
            trial[:] = np.vstack([result["xf"].full(), result["zf"].full()]).ravel()
            blocks["step_mean"][0] += round(float(result["qf"]), 14)  # A constant load stays exact.
            blocks["solved"][0] = self._settle(trial, given, 1)

    def _settle(self, unknowns: Any, given: Any, time: float) -> bool:
        """Solve for the algebraic unknowns by Newton's method, in place."""
        x, z = unknowns[: self.count], unknowns[self.count :]
        for _ in range(15):
            residuals, slopes = (part.full() for part in self.balance(z, x, given, time))
            if not np.abs(residuals).max() > 1e-8:
                return bool(np.isfinite(residuals).all())
            try:
                z -= np.linalg.solve(slopes, residuals).ravel()
            except np.linalg.LinAlgError:
                break
        return False

    def _integrator(self, tolerance: float) -> ca.Function:
        if tolerance not in self.integrators:
            options = {
                "reltol": max(STRICTER * tolerance, 1e-11),
                "abstol": max(STRICTER * tolerance, 1e-11) / 100,
                "calc_ic": False,
                "suppress_algebraic": True,
                "quad_err_con": False,
                "max_num_steps": 2000,
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
            }
            self.integrators[tolerance] = ca.integrator("idas", "idas", self.system, 0, 1, options)
        return self.integrators[tolerance]
