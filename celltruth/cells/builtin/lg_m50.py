"""The LG M50, a 5 Ah 21700 cell of NMC811 against graphite with silicon oxide."""

from celltruth.cells.cell import Cell
from celltruth.cells.curve import Curve
from celltruth.cells.notes import approximated
from celltruth.cells.parts import Electrode, Electrolyte, Phase, Separator, Thermal
from celltruth.core.units import FARADAY

_GRAPHITE = Phase(
    name="graphite",
    volume_fraction=0.75,
    radius=5.86e-6,
    max_concentration=33133.0,
    initial_stoichiometry=29866 / 33133,
    ocp=Curve(
        "1.9793 * exp(-39.3631 * x) + 0.2482 - 0.0909 * tanh(29.8538 * (x - 0.1234))"
        " - 0.04478 * tanh(14.9159 * (x - 0.2769)) - 0.0205 * tanh(30.4444 * (x - 0.6103))"
    ),
    diffusivity=3.3e-14,
    rate_constant=6.48e-7 * 33133 * 1000**0.5 / FARADAY,
    reaction_activation_energy=35000.0,
)
_NMC = Phase(
    name="nmc811",
    volume_fraction=0.665,
    radius=5.22e-6,
    max_concentration=63104.0,
    initial_stoichiometry=17038 / 63104,
    ocp=Curve(
        "4.4875 - 0.8090 * x - 0.0428 * tanh(18.5138 * (x - 0.5542))"
        " - 17.7326 * tanh(15.7890 * (x - 0.3117)) + 17.5842 * tanh(15.9308 * (x - 0.3120))"
    ),
    diffusivity=4e-15,
    rate_constant=3.42e-6 * 63104 * 1000**0.5 / FARADAY,
    reaction_activation_energy=17800.0,
)

VOLUME = 2.42e-5  # m³
_HEAT_TRANSFER = 10  # W/(m² K)
_CAN_SURFACE = 0.00531  # m²
# Each layer has a thickness in m, a density in kg/m³ and a specific heat in J/(kg K).
_LAYERS = [
    (12e-6, 8960, 385),  # copper foil
    (85.2e-6, 1657, 700),  # negative electrode
    (12e-6, 397, 700),  # separator
    (75.6e-6, 3262, 700),  # positive electrode
    (16e-6, 2700, 897),  # aluminium foil
]


def _heat_capacity() -> float:
    """Return the heat capacity in J/K, as if the stack of layers filled the cell's volume."""
    per_area = sum(thickness * density * heat for thickness, density, heat in _LAYERS)
    stack_thickness = sum(thickness for thickness, _, _ in _LAYERS)
    return per_area / stack_thickness * VOLUME


CELL = Cell(
    name="lg-m50",
    source=(
        "Chen et al., J. Electrochem. Soc. 167 (2020) 080534, with the electrolyte of Nyman et "
        "al., Electrochim. Acta 53 (2008) 6356. Every value, the thermal and double-layer ones "
        "too, is that of PyBaMM's Chen2020 set."
    ),
    notes=(
        approximated(
            "Only the kinetics depend on temperature. "
            "Away from room temperature use lg-m50-thermal."
        ),
    ),
    negative=Electrode(
        phases=(_GRAPHITE,),
        thickness=85.2e-6,
        porosity=0.25,
        transport_efficiency=0.25**1.5,
        conductivity=215.0,
    ),
    separator=Separator(thickness=12e-6, porosity=0.47, transport_efficiency=0.47**1.5),
    positive=Electrode(
        phases=(_NMC,),
        thickness=75.6e-6,
        porosity=0.335,
        transport_efficiency=0.335**1.5,
        conductivity=0.18,
    ),
    electrolyte=Electrolyte(
        concentration=1000.0,
        diffusivity=Curve("8.794e-11 * (c / 1000)**2 - 3.972e-10 * (c / 1000) + 4.862e-10"),
        conductivity=Curve("0.1297 * (c / 1000)**3 - 2.51 * (c / 1000)**1.5 + 3.329 * (c / 1000)"),
        transference_number=0.2594,
    ),
    thermal=Thermal(heat_capacity=_heat_capacity(), cooling=_HEAT_TRANSFER * _CAN_SURFACE),
    area=0.065 * 1.58,
    nominal_capacity=5.0,
    empty_voltage=2.5,
    full_voltage=4.2,
    lower_cut_off=2.5,
    upper_cut_off=4.2,
    temperature_range=(288.15, 318.15),
)
