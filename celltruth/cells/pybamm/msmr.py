"""Convert a material in the multi-species, multi-reaction (MSMR) form to tables.

The form is that of Verbrugge et al., J. Electrochem. Soc. 164 (2017) E3243. Reaction j has the
fraction X_j of all sites, the standard potential U_j and the ideality factor w_j. With f = F / RT,
the fraction of its own sites that is filled at the potential U is

    theta_j = 1 / (1 + exp(f (U - U_j) / w_j))

The stoichiometry is x = sum of X_j theta_j.
"""

import numpy as np

from celltruth.cells import names, notes
from celltruth.cells.curve import Curve
from celltruth.cells.curve_table import CurveTable
from celltruth.cells.names import FieldValues
from celltruth.cells.pybamm.values import ParameterReader
from celltruth.core.arrays import Array
from celltruth.core.units import FARADAY, GAS_CONSTANT

# The tables have a point at each of these values of f (U - U_j) / w_j, for each reaction.
_SCALED_POTENTIALS = np.linspace(-10, 10, 161)
_POTENTIAL_DECIMALS = 5
# They come no closer than this to a stoichiometry of 0 or 1.
_END_DISTANCE = 1e-5


def is_msmr(reader: ParameterReader, side: str, prefix: str) -> bool:
    """Return whether a phase is given by its reactions, and has no open-circuit potential."""
    ocp_key = f"{prefix}{names.electrode(side)} {names.OCP}"
    return _count_key(side) in reader and ocp_key not in reader


def msmr_fields(reader: ParameterReader, side: str) -> FieldValues:
    """Return fields of a ``Phase`` as tables of stoichiometry, at the reference temperature."""
    temperature = reader.reference_temperature
    f = FARADAY / (GAS_CONSTANT * temperature)
    U_j = _of_each_reaction(reader, side, "standard potential ({}) [V]")
    X_j = _of_each_reaction(reader, side, "occupancy fraction ({})")
    w_j = _of_each_reaction(reader, side, "ideality factor ({})")
    i0_j = _of_each_reaction(reader, side, "reference exchange-current density ({}) [A.m-2]")

    # Arrays have a row for each reaction and a column for each potential.
    U = np.unique(np.round(U_j + w_j / f * _SCALED_POTENTIALS, _POTENTIAL_DECIMALS))
    theta_j = 0.5 - 0.5 * np.tanh(f * (U - U_j) / (2 * w_j))
    x_j = X_j * theta_j
    x = x_j.sum(axis=0)
    # This is -(dx/dU) / f.
    differential_capacity = (x_j * (1 - theta_j) / w_j).sum(axis=0)
    exchange_current = (i0_j * x_j**w_j * np.exp(f * (U - U_j) / 2)).sum(axis=0)

    concentration = reader.number("Initial concentration in electrolyte [mol.m-3]")
    dilute_diffusivity = reader.constant(
        f"{side.title()} particle diffusivity [m2.s-1]", x=0.5, T=temperature
    )
    diffusivity = dilute_diffusivity * x * (1 - x) / differential_capacity
    initial_potential = reader.number(f"Initial voltage in {side} electrode [V]")
    reader.notes.append(
        notes.approximated(
            f"Approximated: the {side} MSMR material, by tables at {temperature:g} K "
            "with symmetric kinetics."
        )
    )
    # The lower bounds keep the extrapolated ends of the tables above zero.
    kinetics = f"sqrt(c / {concentration!r}) * max(table(x), 1e-9)"
    return {
        "initial_stoichiometry": np.interp(initial_potential, U, x),
        "ocp": _curve("table(x)", x, U),
        "diffusivity": _curve("max(table(x), 1e-20)", x, diffusivity),
        "rate_constant": 1 / FARADAY,
        "kinetics": _curve(kinetics, x, exchange_current),
    }


def _count_key(side: str) -> str:
    return f"Number of reactions in {side} electrode"


def _of_each_reaction(reader: ParameterReader, side: str, template: str) -> Array:
    """Return a column with a value for each reaction. ``template`` has {} for its number."""
    temperature = reader.reference_temperature
    count = int(reader.number(_count_key(side)))
    keys = [f"{names.electrode(side)} host site {template.format(j)}" for j in range(count)]
    return np.array([[reader.number(key, temperature)] for key in keys])


def _curve(formula: str, x: Array, y: Array) -> Curve:
    """Return a curve whose table has the points at which x is inside its range and still falls."""
    is_inside = (x > _END_DISTANCE) & (x < 1 - _END_DISTANCE)
    is_falling = np.diff(x, prepend=np.inf) < 0
    is_kept = is_inside & is_falling
    return Curve(formula, {"table": CurveTable(x[is_kept], y[is_kept])})
