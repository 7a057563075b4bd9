"""A cell of lithium cobalt oxide (LCO) against graphite, with the parameters of Guo et al.

It is 3.5 of their 1.656 Ah cells in parallel, and stands in for the 6.8 Ah cell of Dey (2015). The
values come from public implementations of Guo's model, which the comments name: SPPy (SP), another
in Python (GI), Spectral_li-ion_SPM (OX) and LIONSIMBA (LS).
"""

from celltruth.cells.cell import Cell
from celltruth.cells.curve import Curve
from celltruth.cells.notes import approximated, chosen
from celltruth.cells.parts import Electrode, Phase, Thermal

_PARALLEL = 3.5  # chosen, to give 6.8 Ah
_AREA = 0.3  # m², chosen; only the particles' surface matters


def _volume_fraction(surface: float, radius: float, thickness: float) -> float:
    """Return the volume fraction of spheres, given their surface in m² in one of Guo's cells."""
    return _PARALLEL * surface * radius / (3 * _AREA * thickness)


def _polynomial(coefficients: list[float]) -> str:
    """Return a polynomial of x in Horner's form, given its coefficients by rising power."""
    closing_brackets = ")" * (len(coefficients) - 1)
    return " + x * (".join(map(str, coefficients)) + closing_brackets


def _entropic_coefficient(numerator: list[float], denominator: list[float]) -> Curve:
    """Return a curve in V/K, given a ratio of two polynomials that is in mV/K."""
    return Curve(f"0.001 * ({_polynomial(numerator)}) / ({_polynomial(denominator)})")


_GRAPHITE = Phase(
    name="graphite",
    volume_fraction=_volume_fraction(surface=0.7824, radius=12.5e-6, thickness=73.5e-6),  # SP, GI
    radius=12.5e-6,  # SP, GI, OX
    max_concentration=31833.0,  # SP, GI
    initial_stoichiometry=0.7522,  # GI
    ocp=Curve(  # GI
        "0.13966 + 0.68920 * exp(-49.20361 * x) + 0.41903 * exp(-254.40067 * x)"
        " - exp(49.97886 * x - 43.37888) - 0.028221 * atan(22.52300 * x - 3.65328)"
        " - 0.01308 * atan(28.34801 * x - 13.43960)"
    ),
    entropic_coefficient=_entropic_coefficient(  # LS
        numerator=[
            0.005269056,
            3.299265709,
            -91.79325798,
            1004.911008,
            -5812.278127,
            19329.7549,
            -37147.8947,
            38379.18127,
            -16515.05308,
        ],
        denominator=[
            1,
            -48.09287227,
            1017.234804,
            -10481.80419,
            59431.3,
            -195881.6488,
            374577.3152,
            -385821.1607,
            165705.8597,
        ],
    ),
    diffusivity=3.9e-14,  # SP, GI, OX, as are the next three
    diffusivity_activation_energy=35e3,
    rate_constant=1.764e-11 * 31833 * 1000**0.5,
    reaction_activation_energy=20e3,
)
_LCO = Phase(
    name="lco",
    volume_fraction=_volume_fraction(surface=1.1167, radius=8.5e-6, thickness=70e-6),  # SP, GI
    radius=8.5e-6,  # SP, GI, OX
    max_concentration=51410.0,  # SP, GI
    initial_stoichiometry=0.4952,  # GI
    ocp=Curve(  # GI
        "4.04596 + exp(16.56714 - 42.30027 * x) - 0.04880 * atan(50.01833 * x - 26.48897)"
        " - 0.05447 * atan(18.99678 * x - 12.32362) - exp(78.24095 * x - 78.68074)"
    ),
    entropic_coefficient=_entropic_coefficient(  # LS
        numerator=[-0.199521039, 0.928373822, -1.364550689, 0.611544894],
        denominator=[1, -5.661479887, 11.47636191, -9.824312136, 3.048755063],
    ),
    diffusivity=1e-14,  # SP, GI, OX, as are the next three
    diffusivity_activation_energy=29e3,
    rate_constant=6.6667e-11 * 51410 * 1000**0.5,
    reaction_activation_energy=58e3,
)

CELL = Cell(
    name="guo-2011",
    source=(
        "Guo, Sikha and White, J. Electrochem. Soc. 158 (2011) A122, as public implementations "
        "hold it; 1C and the law of the resistance from Dey, Ayalew and Pisu (2015)."
    ),
    notes=(
        chosen(
            "Chosen: 3.5 of Guo's cells in parallel, an area of 0.3 m², 20 kJ/mol for the "
            "resistance, the cut-offs of 3.0 and 4.2 V, and the temperature range. "
            "The double layer has its default."
        ),
        approximated("The set has no electrolyte or separator, so it runs in the SPM alone."),
        approximated(
            "The OCP fits run away above a negative stoichiometry of 0.8 "
            "and below a positive one of 0.45."
        ),
    ),
    negative=Electrode(phases=(_GRAPHITE,), thickness=73.5e-6),  # SP, GI, OX
    positive=Electrode(phases=(_LCO,), thickness=70e-6),  # SP, GI, OX
    thermal=Thermal(heat_capacity=_PARALLEL * 41.25, cooling=_PARALLEL * 0.085),  # SP, GI
    contact_resistance=0.0159 / _PARALLEL,  # GI
    resistance_activation_energy=20e3,  # chosen
    area=_AREA,
    nominal_capacity=6.8,  # Dey
    empty_voltage=3.0,  # chosen
    full_voltage=4.10153,  # the open-circuit voltage at the initial stoichiometries
    lower_cut_off=3.0,  # chosen
    upper_cut_off=4.2,  # chosen
    temperature_range=(288.15, 318.15),  # chosen
)
