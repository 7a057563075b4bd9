"""The LG M50, with properties that were measured at several temperatures."""

from typing import NamedTuple

from celltruth.cells.builtin import lg_m50
from celltruth.cells.notes import approximated, chosen
from celltruth.core.units import FARADAY, GAS_CONSTANT


class _WettedLayer(NamedTuple):
    thickness: float  # m
    porosity: float
    wet_density: float  # kg/m³
    dry_density: float  # kg/m³
    dry_specific_heat: tuple[float, ...]  # J/(kg K), as coefficients by rising power of T


# These are the copper foil, the negative electrode, the separator, the positive electrode and the
# aluminium foil.
_LAYERS = [
    _WettedLayer(12e-6, 0.0, 8933, 8933, (236, 0.9633, -1.946e-3, 1.445e-6)),
    _WettedLayer(85.2e-6, 0.25, 2060, 1740, (-18970, 169.4, -0.491, 4.932e-4)),
    _WettedLayer(12e-6, 0.47, 1548, 946, (-51300, 475.5, -1.444, 1.494e-3)),
    _WettedLayer(75.6e-6, 0.335, 3699, 3270, (25080, -241.3, 0.7892, -8.414e-4)),
    _WettedLayer(16e-6, 0.0, 2702, 2702, (355.7, 3.281, -6.256e-3, 4.503e-6)),
]
_ELECTROLYTE_DENSITY = 1280  # kg/m³
_ELECTROLYTE_SPECIFIC_HEAT = 229  # J/(kg K)


def _heat_capacity() -> str:
    """Return a formula for the heat capacity in J/K, as if the stack filled the cell's volume.

    A layer's specific heat is the mean, by mass, of those of its solid and its electrolyte.
    """
    stack_thickness = sum(layer.thickness for layer in _LAYERS)
    coefficients = [0.0, 0.0, 0.0, 0.0]
    for layer in _LAYERS:
        mass = lg_m50.VOLUME * layer.thickness / stack_thickness * layer.wet_density
        liquid_density = _ELECTROLYTE_DENSITY * layer.porosity
        volume = mass / (layer.dry_density + liquid_density)
        for power, coefficient in enumerate(layer.dry_specific_heat):
            coefficients[power] += volume * layer.dry_density * coefficient
        coefficients[0] += volume * liquid_density * _ELECTROLYTE_SPECIFIC_HEAT
    temperature = "min(max(T, 263.15), 373.15)"
    return " + ".join(
        f"{coefficient} * {temperature}**{power}" for power, coefficient in enumerate(coefficients)
    )


def _landesfeind_polynomial(*coefficients: float) -> str:
    """Return Landesfeind and Gasteiger's polynomial of the molarity m and the temperature."""
    m = "(c / 1000)"
    terms = ["1", m, "T", f"{m}**2", f"{m} * T", "T**2", f"{m}**3", f"{m}**2 * T", f"{m} * T**2"]
    return " + ".join(
        f"{coefficient} * {term}" for coefficient, term in zip(coefficients, terms, strict=True)
    )


CELL = lg_m50.CELL.replace(
    {
        "negative.max_concentration": 29583.0,
        "negative.initial_stoichiometry": 28866 / 29583,
        "negative.entropic_coefficient": (
            "(0.02914 - 0.1112 * x + 0.3561 * exp(-(x - 0.08309)**2 / 0.004616)) / 1000"
        ),
        "negative.diffusivity": (
            "3.0321 * 10**(11.17 * x - 15.11 - 1.553 * exp(-(x - 0.2031)**2 / 0.0006091)"
            " - 6.136 * exp(-(x - 0.5375)**2 / 0.06438) - 9.725 * exp(-(x - 0.9144)**2 / 0.0578)"
            " + 1.85 * exp(-(x - 0.5953)**2 / 0.001356))"
        ),
        "negative.diffusivity_activation_energy": 2092 * GAS_CONSTANT,
        "negative.rate_constant": 2.668 / FARADAY,
        "negative.kinetics": "(c / 1000 * (1 - x))**0.208 * x**0.792",
        "negative.reaction_activation_energy": 40000.0,
        "positive.max_concentration": 51765.0,
        "positive.initial_stoichiometry": 13975 / 51765,
        "positive.entropic_coefficient": (
            "(0.04006 * exp(-(x - 0.2828)**2 / 0.0009855)"
            " - 0.06656 * exp(-(x - 0.8032)**2 / 0.02179)) / 1000"
        ),
        "positive.diffusivity": (
            "2.7 * 10**(-13.96 - 0.9231 * exp(-(x - 0.3216)**2 / 0.002534)"
            " - 0.4066 * exp(-(x - 0.4532)**2 / 0.003926)"
            " - 0.993 * exp(-(x - 0.8098)**2 / 0.09924))"
        ),
        "positive.diffusivity_activation_energy": 1449 * GAS_CONSTANT,
        "positive.rate_constant": 5.028 / FARADAY,
        "positive.kinetics": "(c / 1000 * (1 - x))**0.57 * x**0.43",
        "positive.reaction_activation_energy": 24010.0,
        "positive.conductivity": 0.8473,
        "electrolyte.diffusivity": "1.01e-7 * exp(1.01 * c / 1000 - (1560 + 487 * c / 1000) / T)",
        "electrolyte.conductivity": (
            "0.0521 * (T - 227) * (c / 1000)"
            " * (1 - 1.06 * sqrt(c / 1000) + 0.353 * (1 - 0.00359 * exp(1000 / T)) * c / 1000)"
            " / (1 + 0.00148 * exp(1000 / T) * (c / 1000)**4)"
        ),
        "electrolyte.transference_number": _landesfeind_polynomial(
            -12.8, -6.12, 0.0821, 0.904, 0.0318, -1.27e-4, 0.0175, -3.12e-3, -3.96e-5
        ),
        "electrolyte.thermodynamic_factor": _landesfeind_polynomial(
            25.7, -45.1, -0.177, 1.94, 0.295, 3.08e-4, 0.259, -9.46e-3, -4.54e-4
        ),
        "thermal.heat_capacity": _heat_capacity(),
    },
    name="lg-m50-thermal",
    source=(
        "O'Regan et al., Electrochim. Acta 425 (2022) 140700, on the cell of Chen et al. (2020), "
        "with the electrolyte of Landesfeind and Gasteiger, J. Electrochem. Soc. 166 (2019) A3079. "
        "The values are those of PyBaMM's ORegan2022 set."
    ),
    notes=(
        chosen(
            "Chosen: SOC 1 and the upper cut-off at the maker's 4.2 V, where PyBaMM has 4.4 V; "
            "the temperature range, which is that of the measured discharges; "
            "and a heat capacity that stays level beyond -10 and 100 °C."
        ),
        approximated(
            "The positive electrode's electronic conductivity is held at its value at 25 °C; "
            "the source has 3.5 kJ/mol."
        ),
    ),
    temperature_range=(273.15, 318.15),
)
