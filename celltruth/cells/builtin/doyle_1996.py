"""One square metre of the Bellcore plastic cell, which has coke against manganese spinel.

A comment names the programs whose examples hold a value.
"""

from celltruth.cells.cell import Cell
from celltruth.cells.curve import Curve
from celltruth.cells.notes import approximated, chosen
from celltruth.cells.parts import Electrode, Electrolyte, Phase, Separator

_COKE = Phase(
    name="coke",
    volume_fraction=0.471,  # MPET, COMSOL
    radius=12.5e-6,  # COMSOL
    max_concentration=26390.0,  # MPET, COMSOL
    initial_stoichiometry=14870 / 26390,  # MPET, COMSOL
    ocp=Curve("-0.16 + 1.32 * exp(-3 * x) + 10 * exp(-2000 * x)"),  # Dualfoil, MPET
    diffusivity=3.9e-14,  # MPET, COMSOL
    rate_constant=2e-11 * 26390 * 1000**0.5,  # inferred from COMSOL's exchange current density
)
_SPINEL = Phase(
    name="spinel",
    volume_fraction=0.297,  # MPET, COMSOL
    radius=8e-6,  # COMSOL
    max_concentration=22860.0,  # MPET, COMSOL
    initial_stoichiometry=3900 / 22860,  # MPET, COMSOL
    ocp=Curve(  # Dualfoil, MPET
        "4.19829 + 0.0565661 * tanh(8.60942 - 14.5546 * x)"
        " - 0.0275479 * ((0.998432 - x)**-0.492465 - 1.90111)"
        " - 0.157123 * exp(-0.04738 * x**8) + 0.810239 * exp(-40 * (x - 0.133875))"
    ),
    diffusivity=1e-13,  # MPET, COMSOL
    rate_constant=2e-11 * 22860 * 1000**0.5,  # as for the coke
)

CELL = Cell(
    name="doyle-1996",
    source=(
        "Doyle et al., J. Electrochem. Soc. 143 (1996) 1890, as used by Li, Renewable Energy "
        "(2016). The values come from Dualfoil 5.1, MPET's benchmark and COMSOL's library models; "
        "the double layer and 1C from Li."
    ),
    notes=(
        chosen(
            "Liquid-only porosities and Bruggeman exponents of 1.5 were selected, "
            "among the sources' values, to match Li."
        ),
        approximated(
            "The electrolyte's conductivity is extrapolated above 3000 mol/m³, "
            "and held at 0.001 S/m or more."
        ),
        chosen("The upper cut-off of 4.3 V was chosen."),
    ),
    negative=Electrode(
        phases=(_COKE,),
        thickness=100e-6,  # MPET, COMSOL
        porosity=0.357,  # COMSOL
        transport_efficiency=0.357**1.5,
        conductivity=100 * 0.471**1.5,  # COMSOL
        double_layer_capacitance=0.1,
    ),
    separator=Separator(thickness=52e-6, porosity=1.0, transport_efficiency=1.0),  # MPET, COMSOL
    positive=Electrode(
        phases=(_SPINEL,),
        thickness=174e-6,  # MPET, COMSOL
        porosity=0.444,  # COMSOL
        transport_efficiency=0.444**1.5,
        conductivity=3.8 * 0.297**1.5,  # COMSOL
        double_layer_capacitance=0.1,
    ),
    electrolyte=Electrolyte(
        concentration=2000.0,  # MPET, COMSOL
        diffusivity=7.5e-11,  # Dualfoil, MPET, COMSOL
        conductivity=Curve(  # Dualfoil, MPET
            "max(0.001, 0.010793 + 0.67461 * (c / 1000) - 0.52245 * (c / 1000)**2"
            " + 0.13605 * (c / 1000)**3 - 0.011724 * (c / 1000)**4)"
        ),
        transference_number=0.363,  # MPET, COMSOL
    ),
    area=1.0,
    nominal_capacity=17.5,
    empty_voltage=2.5,
    full_voltage=4.2229,  # the open-circuit voltage at the initial stoichiometries
    lower_cut_off=2.5,
    upper_cut_off=4.3,
    reference_temperature=298.0,
    ambient_temperature=298.0,
    temperature_range=(293.0, 303.0),
)
