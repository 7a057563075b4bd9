"""The SOC window of a cell that loses lithium as it runs: ``cells.balance`` as algebraic equations."""

import casadi as ca

from celltruth.cells.balance import Balance, potential, sites
from celltruth.cells.cell import Cell
from celltruth.physics.electrode import LARGE_VOLTAGE
from celltruth.solver.dae import DAE


def window_end(dae: DAE, cell: Cell, end: str, lithium: ca.SX) -> ca.SX:
    """The moles in the negative electrode at rest, at the ``empty`` or ``full`` voltage.

    The unknowns are the stoichiometries of all phases but the last, which holds the rest of the lithium.
    """
    phases, moles = (
        cell.negative.phases + cell.positive.phases,
        sites(cell, "negative") + sites(cell, "positive"),
    )
    count = len(cell.negative.phases)
    unknowns = dae.algebraic(f"window.{end}", len(phases) - 1)
    x = ca.vertcat(unknowns, (lithium - ca.dot(ca.vertcat(*moles[:-1]), unknowns)) / moles[-1])
    potentials = ca.vertcat(*(potential(phase, x[k]) for k, phase in enumerate(phases)))
    offsets = getattr(cell, f"{end}_voltage") * ca.DM([k < count for k in range(len(phases) - 1)])
    dae.constrain(f"window.{end}", (potentials[:-1] + offsets - potentials[-1]) / LARGE_VOLTAGE)
    return ca.dot(ca.vertcat(*moles[:count]), x[:count])


def window_at_rest(balance: Balance) -> dict[str, list[float]]:
    ends = {"empty": balance.stoichiometries(0), "full": balance.stoichiometries(1)}
    return {f"window.{end}": [*x["negative"], *x["positive"]][:-1] for end, x in ends.items()}
