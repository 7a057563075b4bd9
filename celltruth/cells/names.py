"""The names that Battery Parameter eXchange (BPX) files and PyBaMM have for our fields.

Each dictionary leads from our field to their name. Where BPX has no place for a value, its section
``User-defined`` holds the value under PyBaMM's name.
"""

from typing import Any, TypeAlias

# The fields of a cell or of one of its parts, by our names, on their way between our dataclass and
# another format. Each field has a type of its own, and the dataclass checks them all.
FieldValues: TypeAlias = dict[str, Any]

# BPX has these fields. PyBaMM uses the same names for those of the whole cell.
CELL = {
    "nominal_capacity": "Nominal cell capacity [A.h]",
    "lower_cut_off": "Lower voltage cut-off [V]",
    "upper_cut_off": "Upper voltage cut-off [V]",
    "reference_temperature": "Reference temperature [K]",
}
SEPARATOR = {
    "thickness": "Thickness [m]",
    "porosity": "Porosity",
    "transport_efficiency": "Transport efficiency",
}
ELECTRODE = {**SEPARATOR, "conductivity": "Conductivity [S.m-1]"}
ELECTROLYTE = {
    "transference_number": "Cation transference number",
    "diffusivity": "Diffusivity [m2.s-1]",
    "diffusivity_activation_energy": "Diffusivity activation energy [J.mol-1]",
    "conductivity": "Conductivity [S.m-1]",
    "conductivity_activation_energy": "Conductivity activation energy [J.mol-1]",
}
PHASE = {
    "radius": "Particle radius [m]",
    "max_concentration": "Maximum concentration [mol.m-3]",
    "entropic_coefficient": "Entropic change coefficient [V.K-1]",
    "diffusivity": "Diffusivity [m2.s-1]",
    "diffusivity_activation_energy": "Diffusivity activation energy [J.mol-1]",
    "rate_constant": "Reaction rate constant [mol.m-2.s-1]",
    "reaction_activation_energy": "Reaction rate constant activation energy [J.mol-1]",
}

# BPX has these values too, but they do not match our fields one to one.
ELECTRODE_AREA = "Electrode area [m2]"
ELECTRODE_PAIRS = "Number of electrode pairs connected in parallel to make a cell"
SPECIFIC_SURFACE = "Surface area per unit volume [m-1]"
ELECTROLYTE_CONCENTRATION = "Initial electrolyte concentration [mol.m-3]"
OCP = "OCP [V]"
HYSTERESIS_DECAY = "OCP hysteresis decay constant"
MIN_STOICHIOMETRY = "Minimum stoichiometry"
MAX_STOICHIOMETRY = "Maximum stoichiometry"
DENSITY = "Density [kg.m-3]"
SPECIFIC_HEAT = "Specific heat capacity [J.K-1.kg-1]"
VOLUME = "Volume [m3]"
EXTERNAL_SURFACE = "External surface area [m2]"
HEAT_TRANSFER = "Heat transfer coefficient [W.m-2.K-1]"
AMBIENT_TEMPERATURE = "Ambient temperature [K]"
INITIAL_TEMPERATURE = "Initial temperature [K]"
INITIAL_SOC = "Initial state-of-charge"
# These are the stoichiometry limits of each electrode at a state of charge of 0 and of 1.
STOICHIOMETRY_LIMITS = {
    "negative": (MIN_STOICHIOMETRY, MAX_STOICHIOMETRY),
    "positive": (MAX_STOICHIOMETRY, MIN_STOICHIOMETRY),
}
HYSTERESIS_BRANCHES = ("lithiation", "delithiation")
# Their decay constant is this times our hysteresis rate, since their law has a factor of 1/2.
DECAY_PER_RATE = 2.0

# PyBaMM has these values, and BPX does not.
CELLS_IN_SERIES = "Number of cells connected in series to make a battery"
THERMODYNAMIC_FACTOR = "Thermodynamic factor"
WINDOW = {
    "empty_voltage": "Open-circuit voltage at 0% SOC [V]",
    "full_voltage": "Open-circuit voltage at 100% SOC [V]",
}
RESISTANCE = {
    "contact_resistance": "Contact resistance [Ohm]",
    # PyBaMM has no such value, so this name is ours.
    "resistance_activation_energy": "Contact resistance activation energy [J.mol-1]",
}
SEI = {
    "rate_constant": "SEI kinetic rate constant [m.s-1]",
    "solvent_diffusivity": "EC diffusivity [m2.s-1]",
    "solvent_concentration": "EC initial concentration in electrolyte [mol.m-3]",
    "potential": "SEI open-circuit potential [V]",
    "molar_volume": "SEI partial molar volume [m3.mol-1]",
    "lithium_ratio": "Ratio of lithium moles to SEI moles",
    "resistivity": "SEI resistivity [Ohm.m]",
    "initial_thickness": "Initial SEI thickness [m]",
    "activation_energy": "SEI growth activation energy [J.mol-1]",
}
# PyBaMM puts these before the names of the values of a blend's phases.
BLEND_PREFIXES = ("Primary: ", "Secondary: ")


def electrode(side: str) -> str:
    """Return the name of the ``"negative"`` or the ``"positive"`` electrode."""
    return f"{side.title()} electrode"


def interface(side: str) -> dict[str, str]:
    """Return PyBaMM's names for the fields of an electrode's surface."""
    return {
        "double_layer_capacitance": f"{electrode(side)} double-layer capacity [F.m-2]",
        # PyBaMM has no such value, so this name is ours.
        "film_resistance": f"{electrode(side)} film resistance [Ohm.m2]",
    }


def branch_ocp(branch: str) -> str:
    """Return BPX's name for the open-circuit potential on one of the ``HYSTERESIS_BRANCHES``."""
    return f"OCP ({branch}) [V]"


def initial_hysteresis(side: str) -> str:
    """Return BPX's name for the initial hysteresis state of an electrode."""
    return f"Initial hysteresis state: {electrode(side)}"
