"""Which of a model's parameters its outputs depend on, by the structure of its equations."""

import functools

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import CASADI_LOCK, stack
from celltruth.solver.dae import DAE


@functools.lru_cache(maxsize=64)
def influential_parameters(dae: DAE, outputs: tuple[str, ...]) -> frozenset[str]:
    """Return the parameters that enter the outputs, or the equation of an unknown that does.

    A parameter that only sets the state at the start is not among them.
    """
    with CASADI_LOCK:
        dae = dae.flat
        unknowns = stack([dae.x, dae.z])
        equations = stack([dae.rates, dae.residuals])
        reached = stack(dae.outputs[name] for name in outputs)
        is_reached = np.zeros(unknowns.numel(), dtype=bool)
        while True:
            is_new = np.array(ca.which_depends(reached, unknowns, 1, False)) & ~is_reached
            if not is_new.any():
                break
            is_reached |= is_new
            reached = stack([reached, equations[np.flatnonzero(is_new).tolist()]])
        return frozenset(
            name for name, symbol in dae.parameters.items() if ca.depends_on(reached, symbol)
        )
