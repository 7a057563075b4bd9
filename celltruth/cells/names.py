"""What BPX and PyBaMM call our fields. Where BPX has no place for one, ``User-defined`` holds it by PyBaMM's name."""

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
SURFACE = "Surface area per unit volume [m-1]"
DECAY = "OCP hysteresis decay constant"
DECAY_PER_RATE = 2.0  # PyBaMM's law, and so BPX's constant, has a factor 1/2 that ours lacks.
BRANCHES = "lithiation", "delithiation"
# The stoichiometry limit of each electrode at SOC 0 and 1.
LIMITS = {
    "negative": ("Minimum stoichiometry", "Maximum stoichiometry"),
    "positive": ("Maximum stoichiometry", "Minimum stoichiometry"),
}
HEAT = "Density [kg.m-3]", "Specific heat capacity [J.K-1.kg-1]", "Volume [m3]"
PAIRS = "Number of electrode pairs connected in parallel to make a cell"

WINDOW = {
    "empty_voltage": "Open-circuit voltage at 0% SOC [V]",
    "full_voltage": "Open-circuit voltage at 100% SOC [V]",
}
RESISTANCE = {
    "contact_resistance": "Contact resistance [Ohm]",
    "resistance_activation_energy": "Contact resistance activation energy [J.mol-1]",  # ours
}
INTERFACE = {  # after "Negative electrode " or "Positive electrode "
    "double_layer_capacitance": "double-layer capacity [F.m-2]",
    "film_resistance": "film resistance [Ohm.m2]",  # ours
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
BLEND = "Primary: ", "Secondary: "  # PyBaMM's prefixes for the phases of a blend
