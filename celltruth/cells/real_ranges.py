"""The sizes that parameters have in real cells, and the slips that take them far outside.

Each range is several times wider than the published values. A curve is judged by its median.
"""

import math
from typing import NamedTuple

from celltruth.cells.parameters import CellParameters
from celltruth.cells.parts import SEI, Electrode, Electrolyte, Phase, Separator


class RealRange(NamedTuple):
    """The range of a parameter's absolute value, in SI units.

    Attributes:
        low: The smallest real size.
        high: The largest real size.
        if_low: The end of the sentence "It may be ..." for a smaller value.
        if_high: The same for a larger value.
        negligible: A size up to this stands for zero, which switches an effect off.
    """

    low: float = 0.0
    high: float = math.inf
    if_low: str = "converted to SI units twice"
    if_high: str = "in another unit"
    negligible: float = 0.0


_POTENTIAL = RealRange(high=10, if_high="in mV")
# A cut-off may be set far away on purpose, so that it never acts.
_VOLTAGE = RealRange(high=500, if_high="in mV")
_THICKNESS = RealRange(low=1e-7, high=1e-3, if_high="in mm or cm")
_CONCENTRATION = RealRange(low=15, high=3e4, if_low="in mol/L or mol/cm³")
_ACTIVATION_ENERGY = RealRange(
    low=300, high=1e6, if_low="in kJ/mol or eV", if_high="in J/kmol", negligible=0.01
)

REAL_RANGES: dict[type, dict[str, RealRange]] = {
    CellParameters: {
        "empty_voltage": _VOLTAGE,
        "full_voltage": _VOLTAGE,
        "lower_cut_off": _VOLTAGE,
        "upper_cut_off": _VOLTAGE,
        "resistance_activation_energy": _ACTIVATION_ENERGY,
    },
    Electrode: {
        "thickness": _THICKNESS,
        "double_layer_capacitance": RealRange(high=10, if_high="in µF/cm²"),
        "film_resistance": RealRange(high=5, if_high="in ohm cm²"),
    },
    Phase: {
        "radius": RealRange(low=1e-9, high=1e-4, if_high="in µm, mm or cm"),
        "max_concentration": RealRange(low=1e3, high=1e6, if_low="in mol/L or mol/cm³"),
        "ocp": _POTENTIAL,
        "entropic_coefficient": RealRange(high=2e-3, if_high="in mV/K"),
        "hysteresis": RealRange(high=0.5, if_high="in mV"),
        "diffusivity": RealRange(high=1e-11, if_high="in cm²/s or µm²/s"),
        "diffusivity_activation_energy": _ACTIVATION_ENERGY,
        "rate_constant": RealRange(
            low=1e-9,
            high=0.05,
            if_low="in m^2.5/(mol^0.5 s), which lacks the factor max_concentration * sqrt(1000)",
            if_high="an exchange current density in A/m²",
        ),
        "reaction_activation_energy": _ACTIVATION_ENERGY,
    },
    Separator: {"thickness": _THICKNESS},
    Electrolyte: {
        "concentration": _CONCENTRATION,
        "diffusivity": RealRange(high=5e-8, if_high="in cm²/s"),
        "diffusivity_activation_energy": _ACTIVATION_ENERGY,
        "conductivity": RealRange(high=5, if_high="in mS/cm"),
        "conductivity_activation_energy": _ACTIVATION_ENERGY,
        "transference_number": RealRange(high=1.1, if_high="a percentage"),
    },
    SEI: {
        "solvent_concentration": _CONCENTRATION,
        "potential": _POTENTIAL,
        "molar_volume": RealRange(high=5e-3, if_high="in cm³/mol or L/mol"),
        "initial_thickness": RealRange(high=1e-5, if_high="in nm or µm"),
        "activation_energy": _ACTIVATION_ENERGY,
    },
}
