"""The A123 ANR26650M1, a 2.3 Ah cell of lithium iron phosphate (LFP) against graphite.

A comment names the source of a value. Values without one are from Prada et al.
"""

from celltruth.cells.builtin import lg_m50
from celltruth.cells.cell import Cell
from celltruth.cells.curve import Curve
from celltruth.cells.notes import approximated, chosen
from celltruth.cells.parts import Electrode, Electrolyte, Phase, Separator, Thermal
from celltruth.core.units import FARADAY

_GRAPHITE = Phase(
    name="graphite",
    volume_fraction=0.58,
    radius=5e-6,
    max_concentration=30555.0,
    initial_stoichiometry=0.81,  # PyBaMM, to give 2.3 Ah
    ocp=lg_m50.CELL.negative.phases[0].ocp,  # Chen
    diffusivity=3e-15,
    rate_constant=6.48e-7 * 30555 * 1000**0.5 / FARADAY,  # Chen
    reaction_activation_energy=35000.0,  # Chen
)
_LFP = Phase(
    name="lfp",
    volume_fraction=0.374,
    radius=5e-8,
    max_concentration=22806.0,
    initial_stoichiometry=0.0038,  # PyBaMM, to give 2.3 Ah
    ocp=Curve("3.4077 - 0.020269 * x + 0.5 * exp(-150 * x) - 0.9 * exp(-30 * (1 - x))"),  # Afshar
    diffusivity=5.9e-18,
    rate_constant=6e-7 * 22806 * 1000**0.5 / FARADAY,  # Kashkooli
    reaction_activation_energy=39570.0,  # Kashkooli
    hysteresis=0.02,  # chosen
    hysteresis_rate=50.0,  # chosen
)

_MASS = 0.070  # kg, chosen
_SPECIFIC_HEAT = 1000  # J/(kg K), chosen
_HEAT_TRANSFER = 10  # W/(m² K), chosen
_CAN_SURFACE = 0.00637  # m², for a can of 26 mm by 65 mm

CELL = Cell(
    name="a123-lfp",
    source=(
        "Prada et al., J. Electrochem. Soc. 160 (2013) A616, as PyBaMM's Prada2013 set holds it: "
        "with the graphite OCP and kinetics of Chen et al. (2020), the LFP OCP of Afshar et al. "
        "(arXiv:1709.03970) and the LFP kinetics of Kashkooli et al. (2017)."
    ),
    notes=(
        chosen(
            "Chosen: 20 mV of hysteresis each way, all in the positive electrode, after the gap "
            "between charge and discharge at C/30 in Kawakita de Souza's data "
            "(doi:10.17632/p8kf893yv3.1); and its rate of 50."
        ),
        chosen(
            "Chosen: 70 g at 1000 J/(kg K), 10 W/(m² K) over the can, and the temperature range."
        ),
        chosen(
            "Chosen: an electrolyte conductivity of at least 0.001 S/m, "
            "as the fit turns negative above 4200 mol/m³."
        ),
        approximated("Only the kinetics depend on temperature, and there is no entropic heat."),
    ),
    negative=Electrode(
        phases=(_GRAPHITE,),
        thickness=34e-6,
        porosity=0.36,
        transport_efficiency=0.36**1.5,
        conductivity=215 * (1 - 0.36) ** 1.5,  # Chen
    ),
    separator=Separator(thickness=25e-6, porosity=0.45, transport_efficiency=0.45**1.5),
    positive=Electrode(
        phases=(_LFP,),
        thickness=80e-6,
        porosity=0.426,
        transport_efficiency=0.426**1.5,
        conductivity=0.33795074 * (1 - 0.426) ** 1.5,  # PyBaMM
    ),
    electrolyte=Electrolyte(
        concentration=1200.0,
        diffusivity=2e-10,
        conductivity=Curve(
            "max(0.001, 0.41253 + 5.007 * (c / 1000) - 4.7212 * (c / 1000)**2"
            " + 1.5094 * (c / 1000)**3 - 0.16018 * (c / 1000)**4)"
        ),
        transference_number=0.36,
    ),
    thermal=Thermal(heat_capacity=_MASS * _SPECIFIC_HEAT, cooling=_HEAT_TRANSFER * _CAN_SURFACE),
    area=0.18,
    nominal_capacity=2.3,
    empty_voltage=2.0,
    full_voltage=3.6,
    lower_cut_off=2.0,
    upper_cut_off=3.6,
    temperature_range=(288.15, 318.15),  # chosen
)
