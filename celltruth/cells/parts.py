"""The parts of a cell, as parameters in SI units.

A ``Property`` is a number or a ``Curve``; a formula, ``(x, y)`` points or a Python function is accepted too. It
holds at the cell's reference temperature, and its activation energy, in J/mol, scales it by Arrhenius's law.
"""

# ruff: noqa: RUF009 - scalar, curve and part return dataclass fields.

from dataclasses import dataclass
from typing import Any

from celltruth.cells.checks import Checked, curve, part, scalar
from celltruth.cells.curve import Curve, Property, evaluate, trace
from celltruth.core.errors import InputError

REFERENCE_SALT = 1000.0  # mol/m³; stands in where a cell has no electrolyte data
MAX_PHASES = 16
STANDARD_KINETICS = Curve("sqrt(c / 1000 * x * (1 - x))")
INSTANT_HYSTERESIS = (
    1000.0  # the rate for sources in which the branch follows the current's sign at once
)


@dataclass(frozen=True, kw_only=True)
class Phase(Checked):
    """One active material, as spheres of one size.

    Attributes:
        volume_fraction: Of the electrode, when new.
        radius: m.
        max_concentration: mol/m³.
        initial_stoichiometry: In any one state of the new cell. It fixes the amount of lithium, not where runs start.
        ocp: Open-circuit potential in V, midway between the hysteresis branches.
        entropic_coefficient: dU/dT in V/K.
        diffusivity: m²/s.
        rate_constant: mol/(m² s). The exchange current density is F times this times ``kinetics``.
        hysteresis: Half of the gap between the delithiation and lithiation potentials, in V.
        hysteresis_rate: The hysteresis state closes on a branch by a factor e for each 1/rate of stoichiometry.
        initial_hysteresis: From -1 on the lithiation branch to 1 on the delithiation branch.
    """

    name: str = part(str, default="active")
    volume_fraction: float = scalar(above=0, at_most=1)
    radius: float = scalar(above=0, at_most=1e-2)
    max_concentration: float = scalar(above=0)
    initial_stoichiometry: float = scalar(at_least=0, at_most=1)
    ocp: Property = curve("x")
    entropic_coefficient: Property = curve("x", default=0.0)
    diffusivity: Property = curve("xT", above=0)
    diffusivity_activation_energy: float = scalar(default=0.0)
    rate_constant: float = scalar(above=0)
    kinetics: Property = curve("xcT", above=0, default=STANDARD_KINETICS)
    reaction_activation_energy: float = scalar(default=0.0)
    hysteresis: Property | None = curve("x", default=None)
    hysteresis_rate: float = scalar(at_least=0, default=50.0)
    initial_hysteresis: float = scalar(at_least=-1, at_most=1, default=0.0)


def between(lithiation: Property, delithiation: Property) -> dict[str, Any]:
    """A phase's ``ocp`` and ``hysteresis`` from its two branches."""
    return {
        "ocp": trace(lambda x: (evaluate(delithiation, x=x) + evaluate(lithiation, x=x)) / 2, "x"),
        "hysteresis": trace(
            lambda x: (evaluate(delithiation, x=x) - evaluate(lithiation, x=x)) / 2, "x"
        ),
    }


@dataclass(frozen=True, kw_only=True)
class Electrode(Checked):
    """A porous electrode. Only P2D and SPMe need the fields that may be None.

    Attributes:
        thickness: m.
        transport_efficiency: Effective over bulk transport in the pores; Bruggeman's law gives porosity**1.5.
        conductivity: Effective, of the solid, in S/m.
        double_layer_capacitance: F per m² of particle surface.
        film_resistance: ohm m² of particle surface.
    """

    phases: tuple[Phase, ...]
    thickness: float = scalar(above=0, at_most=0.1)
    porosity: float | None = scalar(above=0, at_most=1, default=None)
    transport_efficiency: float | None = scalar(above=0, default=None)
    conductivity: float | None = scalar(above=0, default=None)
    double_layer_capacitance: float = scalar(above=0, default=0.2)
    film_resistance: float = scalar(at_least=0, default=0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        phases = tuple(self.phases) if isinstance(self.phases, list | tuple) else (self.phases,)
        if not 0 < len(phases) <= MAX_PHASES or not all(
            isinstance(phase, Phase) for phase in phases
        ):
            raise InputError(f"phases must be from 1 to {MAX_PHASES} of type Phase.")
        if len({phase.name for phase in phases}) < len(phases):
            raise InputError("phases need a name of their own each.")
        object.__setattr__(self, "phases", phases)


@dataclass(frozen=True, kw_only=True)
class Separator(Checked):
    """Thickness in m. The transport efficiency is effective over bulk transport in the pores."""

    thickness: float = scalar(above=0, at_most=0.1)
    porosity: float = scalar(above=0, at_most=1)
    transport_efficiency: float = scalar(above=0)


@dataclass(frozen=True, kw_only=True)
class Electrolyte(Checked):
    """The bulk electrolyte: concentration at rest in mol/m³, diffusivity in m²/s and conductivity in S/m."""

    concentration: float = scalar(above=0)
    diffusivity: Property = curve("cT", above=0)
    diffusivity_activation_energy: float = scalar(default=0.0)
    conductivity: Property = curve("cT", above=0)
    conductivity_activation_energy: float = scalar(default=0.0)
    transference_number: Property = curve("cT")
    thermodynamic_factor: Property = curve("cT", above=0, default=1.0)


@dataclass(frozen=True, kw_only=True)
class Thermal(Checked):
    """The whole cell's heat capacity in J/K, and its cooling (h times A) in W/K."""

    heat_capacity: Property = curve("T", above=0)
    cooling: float = scalar(at_least=0)


@dataclass(frozen=True, kw_only=True)
class SEI(Checked):
    """A film that grows on the negative particles as solvent diffuses through it and is reduced.

    The law is that of Yang et al., J. Power Sources 360 (2017) 28. The defaults are the example values of PyBaMM's
    Chen2020 set: they describe no measured cell.

    Attributes:
        rate_constant: m/s.
        solvent_diffusivity: m²/s.
        solvent_concentration: mol/m³.
        potential: V against lithium.
        molar_volume: m³/mol.
        lithium_ratio: Moles of lithium in a mole of film.
        resistivity: ohm m.
        initial_thickness: m.
    """

    rate_constant: float = scalar(at_least=0, default=1e-12)
    solvent_diffusivity: float = scalar(above=0, default=2e-18)
    solvent_concentration: float = scalar(at_least=0, default=4541.0)
    potential: float = scalar(default=0.4)
    molar_volume: float = scalar(above=0, default=9.585e-5)
    lithium_ratio: float = scalar(above=0, default=2.0)
    resistivity: float = scalar(at_least=0, default=2e5)
    initial_thickness: float = scalar(at_least=0, default=5e-9)
    activation_energy: float = scalar(default=0.0)


@dataclass(frozen=True, kw_only=True)
class Ageing(Checked):
    """Fractions lost of the new cell's lithium and of each electrode's active material, and resistance added in ohm.

    The losses are independent: active material goes without taking lithium along.
    """

    lithium_loss: float = scalar(at_least=0, at_most=0.95, default=0.0)
    negative_loss: float = scalar(at_least=0, at_most=0.95, default=0.0)
    positive_loss: float = scalar(at_least=0, at_most=0.95, default=0.0)
    resistance: float = scalar(at_least=0, default=0.0)
