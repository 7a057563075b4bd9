"""One step by IDAS, the multistep solver of SUNDIALS, which divides the step as it sees fit.

It is the reference for the compiled method, and takes its place where there is no machine code.
"""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import stack
from celltruth.compiler.routine import Call, Memory, Set, Statement
from celltruth.core.arrays import Array
from celltruth.solver.problem import IntegrationProblem

# As the reference, IDAS runs at this fraction of the tolerance that is asked for.
TOLERANCE_FRACTION = 1e-3
_MIN_RELATIVE_TOLERANCE = 1e-11
_RELATIVE_TO_ABSOLUTE_TOLERANCE = 100
_MAX_INNER_STEPS = 2000

# Newton's method solves the algebraic equations at both ends of a step.
_RESIDUAL_TOLERANCE = 1e-8
_MAX_ITERATIONS = 15

# The change of the mean load is rounded to this many decimals, so that a constant load stays exact.
_LOAD_DECIMALS = 14
# These blocks are constant during a step, and are passed to IDAS in this order.
_STEP_CONSTANTS = ("duration", "end_inputs", "slope", "parameters")


def attempt(problem: IntegrationProblem, m: Memory) -> list[Statement]:
    """Return the statements that try one step. This is a ``stepping.Method``."""
    first_inputs = m.end_inputs - m.duration * m.slope
    guess = problem.with_guessed_load(m.unknowns, m.inputs, first_inputs, m.parameters)
    return [Set(trial=guess, error=0), Call(_IdasStep(problem))]


class _IdasStep:
    """Advances the block ``trial`` by one step.

    Time is scaled to run from 0 to 1, and the duration is a parameter. So one integrator serves
    every step.
    """

    def __init__(self, problem: IntegrationProblem) -> None:
        dae = problem.dae
        time = ca.SX.sym("time")
        duration = ca.SX.sym("duration")
        first_load = ca.SX.sym("first_load")
        end_inputs = ca.SX.sym("end_inputs", len(dae.inputs))
        slope = ca.SX.sym("slope", len(dae.inputs))
        constants = stack([duration, end_inputs, slope, dae.p])

        inputs = end_inputs - (1 - time) * duration * slope
        unknowns = stack([dae.x, dae.z])
        rates, residuals = problem.at([dae.rates, dae.residuals], unknowns, inputs, dae.p)
        self.state_count = dae.x.numel()
        self.system = {
            "t": time,
            "x": dae.x,
            "z": dae.z,
            "p": stack([constants, first_load]),
            "ode": duration * rates,
            "alg": residuals,
            "quad": dae.z[-1] - first_load,
        }
        self.residuals_and_jacobian = ca.Function(
            "algebraic", [dae.z, dae.x, constants, time], [residuals, ca.jacobian(residuals, dae.z)]
        )
        self.integrators: dict[float, ca.Function] = {}

    def __call__(self, blocks: Mapping[str, Array]) -> None:
        blocks["solved"][0] = self._advance(blocks)

    def _advance(self, blocks: Mapping[str, Array]) -> bool:
        """Set the blocks ``trial`` and ``step_mean``, and return whether that succeeded."""
        trial = blocks["trial"]
        constants = np.concatenate([blocks[name] for name in _STEP_CONSTANTS])
        is_consistent = self._make_consistent(trial, constants, time=0)
        first_load = trial[-1]
        blocks["step_mean"][0] = first_load
        takes_time = blocks["duration"][0] > 0
        if not (is_consistent and takes_time):
            return is_consistent

        x, z = np.split(trial, [self.state_count])
        try:
            integrator = self._integrator(blocks["tolerance"][0])
            result = integrator(x0=x, z0=z, p=np.append(constants, first_load))
        except RuntimeError as error:
            # CasADi turns Ctrl-C into a RuntimeError that holds the name of the exception.
            if KeyboardInterrupt.__name__ in str(error):
                raise KeyboardInterrupt from None
            return False
        x[:] = result["xf"].full().ravel()
        z[:] = result["zf"].full().ravel()
        blocks["step_mean"][0] += round(float(result["qf"]), _LOAD_DECIMALS)
        return self._make_consistent(trial, constants, time=1)

    def _make_consistent(self, unknowns: Array, constants: Array, time: float) -> bool:
        """Solve for the algebraic unknowns in place, and return whether that succeeded."""
        x = unknowns[: self.state_count]
        z = unknowns[self.state_count :]
        for _ in range(_MAX_ITERATIONS):
            residuals, jacobian = self.residuals_and_jacobian(z, x, constants, time)
            largest_residual = np.abs(residuals.full()).max()
            if np.isnan(largest_residual):
                return False
            if largest_residual <= _RESIDUAL_TOLERANCE:
                return True
            try:
                z -= np.linalg.solve(jacobian.full(), residuals.full()).ravel()
            except np.linalg.LinAlgError:
                return False
        return False

    def _integrator(self, tolerance: float) -> ca.Function:
        if tolerance not in self.integrators:
            relative_tolerance = max(TOLERANCE_FRACTION * tolerance, _MIN_RELATIVE_TOLERANCE)
            options = {
                "reltol": relative_tolerance,
                "abstol": relative_tolerance / _RELATIVE_TO_ABSOLUTE_TOLERANCE,
                "calc_ic": False,
                "suppress_algebraic": True,
                "quad_err_con": False,
                "max_num_steps": _MAX_INNER_STEPS,
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
            }
            self.integrators[tolerance] = ca.integrator("idas", "idas", self.system, 0, 1, options)
        return self.integrators[tolerance]
