"""A material in the multi-species, multi-reaction form (Verbrugge et al., J. Electrochem. Soc. 164 (2017) E3243)."""

from typing import Any

import numpy as np

from celltruth.cells.curve import Curve, Table
from celltruth.cells.pybamm.values import Values
from celltruth.core.units import FARADAY, GAS_CONSTANT


def msmr_fields(values: Values, side: str) -> dict[str, Any]:
    """The fields of a ``Phase`` as tables in stoichiometry, at the reference temperature."""
    temperature, count = (
        values.number("Reference temperature [K]"),
        values.number(f"Number of reactions in {side} electrode"),
    )
    keys = "standard potential ({}) [V]", "occupancy fraction ({})", "ideality factor ({})"
    standard, share, ideality, exchange = (
        np.array(
            [
                [values.number(f"{side.title()} electrode host site {key.format(j)}", temperature)]
                for j in range(int(count))
            ]
        )
        for key in (*keys, "reference exchange-current density ({}) [A.m-2]")
    )
    f = FARADAY / (GAS_CONSTANT * temperature)
    potential = np.unique(np.round(standard + ideality / f * np.linspace(-10, 10, 161), 5))
    filled = 0.5 - 0.5 * np.tanh(f * (potential - standard) / (2 * ideality))
    x, slope = (
        (share * filled).sum(0),
        (share * filled * (1 - filled) / ideality).sum(0),
    )  # slope = -dx/dU / f
    current = (
        exchange * (share * filled) ** ideality * np.exp(f * (potential - standard) / 2)
    ).sum(0)
    keep = (x > 1e-5) & (x < 1 - 1e-5) & (np.diff(x, prepend=2) < 0)

    def curve(formula: str, y: Any) -> Curve:
        return Curve(formula, {"table": Table(x[keep], y[keep])})

    salt = values.number("Initial concentration in electrolyte [mol.m-3]")
    diffusivity = values.constant(
        f"{side.title()} particle diffusivity [m2.s-1]", x=0.5, T=temperature
    )
    values.notes.append(
        f"Approximated: the {side} MSMR material, by tables at {temperature:g} K with symmetric kinetics."
    )
    return {
        "initial_stoichiometry": np.interp(
            values.number(f"Initial voltage in {side} electrode [V]"), potential, x
        ),
        "ocp": curve("table(x)", potential),
        "diffusivity": curve("max(table(x), 1e-20)", diffusivity * x * (1 - x) / slope),
        "rate_constant": 1 / FARADAY,
        "kinetics": curve(f"sqrt(c / {salt!r}) * max(table(x), 1e-9)", current),
    }
