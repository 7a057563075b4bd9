"""Read an electrode and its active materials from a BPX file. OCP is open-circuit potential."""

import math

from celltruth.cells import names, notes
from celltruth.cells.bpx.section import BPXFile, Section
from celltruth.cells.curve import Curve
from celltruth.cells.names import FieldValues
from celltruth.cells.parts import (
    INSTANT_HYSTERESIS,
    MAX_PHASES,
    REFERENCE_CONCENTRATION,
    Electrode,
    Phase,
    ocp_and_hysteresis,
)
from celltruth.core.errors import InputError


def particle_sections(file: BPXFile, side: str) -> dict[str, Section]:
    """Return the section of each active material of an electrode, by the material's name."""
    electrode = file.electrode(side)
    if "Particle" not in electrode:
        return {"active": electrode}
    blend = electrode["Particle"]
    if not 0 < len(blend.fields) <= MAX_PHASES:
        raise InputError(f"{blend.location()} must hold from 1 to {MAX_PHASES} materials.")
    return {name: blend[name] for name in blend.fields}


def read_electrode(file: BPXFile, side: str, electrolyte_concentration: float) -> Electrode:
    """Return an electrode. Its kinetics refer to the electrolyte's concentration, in mol/m³."""
    values = file.electrode(side).values(Electrode, names.ELECTRODE)
    values |= file.user_defined.values(Electrode, names.interface(side))
    phases = [
        _phase(file, side, name, electrolyte_concentration)
        for name in particle_sections(file, side)
    ]
    return Electrode(phases=tuple(phases), **values)


def _phase(file: BPXFile, side: str, name: str, electrolyte_concentration: float) -> Phase:
    particle = particle_sections(file, side)[name]
    values = particle.values(Phase, names.PHASE)
    # BPX's kinetics divide by the cell's own concentration, and ours by a fixed one.
    values["rate_constant"] *= math.sqrt(REFERENCE_CONCENTRATION / electrolyte_concentration)
    values["volume_fraction"] = _volume_fraction(particle, values["radius"])

    lowest = particle.number(names.MIN_STOICHIOMETRY, 0, 1)
    highest = particle.number(names.MAX_STOICHIOMETRY, 0, 1)
    if lowest >= highest:
        raise InputError(f"{particle.location(names.MIN_STOICHIOMETRY)} must be below the maximum.")
    _, limit_when_full = names.STOICHIOMETRY_LIMITS[side]
    values["initial_stoichiometry"] = particle.number(limit_when_full)
    return Phase(name=name, **values, **_ocp_fields(file, side, name))


def _volume_fraction(particle: Section, radius: float) -> float:
    """Return the volume fraction of spheres, which is a R / 3 for the specific surface a."""
    volume_fraction = particle.positive(names.SPECIFIC_SURFACE) * radius / 3
    if volume_fraction > 1:
        raise InputError(
            f"{particle.location(names.SPECIFIC_SURFACE)} and the radius give a volume fraction "
            f"of {volume_fraction:.3g}."
        )
    return volume_fraction


def _ocp_fields(file: BPXFile, side: str, name: str) -> FieldValues:
    """Return a phase's OCP. If the file gives two branches, also return its hysteresis."""
    particle = particle_sections(file, side)[name]
    branches = _find_branches(file, side, name)
    if len(branches) == len(names.HYSTERESIS_BRANCHES):
        lithiation, delithiation = (section.function(key) for section, key in branches)
        potentials = ocp_and_hysteresis(lithiation, delithiation)
        return {**potentials, **_hysteresis_fields(file, side, name)}
    if branches:
        return _ocp_beside_one_branch(file, particle, *branches[0])
    return particle.values(Phase, {"ocp": names.OCP})


def _ocp_beside_one_branch(
    file: BPXFile, particle: Section, branch_section: Section, branch_key: str
) -> FieldValues:
    """Return the plain OCP. If that is absent or a constant placeholder, return the branch."""
    section, key = branch_section, branch_key
    if names.OCP in particle and isinstance(particle.function(names.OCP), Curve):
        section, key = particle, names.OCP
    file.notes.append(
        notes.chosen(
            f"Chosen: {section.location(key)} without hysteresis, "
            "as the file gives only one of the two branches."
        )
    )
    return section.values(Phase, {"ocp": key})


def _find_branches(file: BPXFile, side: str, name: str) -> list[tuple[Section, str]]:
    """Return the section and the key of each OCP branch that the file has, lithiation first."""
    places = _places_of_branches(file, side, name)
    branches = []
    for index in range(len(names.HYSTERESIS_BRANCHES)):
        found = [(section, keys[index]) for section, keys in places if keys[index] in section]
        branches += found[:1]
    return branches


def _places_of_branches(file: BPXFile, side: str, name: str) -> list[tuple[Section, list[str]]]:
    """Return the sections and keys that may hold a phase's two OCP branches, the best first.

    Schema 0.x has no place for them, so its files hold them as user-defined, by PyBaMM's names.
    """
    particles = particle_sections(file, side)
    pybamm_prefixes = ("",) if len(particles) == 1 else names.BLEND_PREFIXES
    # PyBaMM has no prefix for a third phase.
    pybamm_prefix = dict(zip(particles, pybamm_prefixes, strict=False)).get(name)
    prefixes = [f"{name}: "] if pybamm_prefix is None else [f"{name}: ", pybamm_prefix]

    places = [(particles[name], [names.branch_ocp(each) for each in names.HYSTERESIS_BRANCHES])]
    for prefix in prefixes:
        keys = [
            f"{prefix}{names.electrode(side)} {branch} {names.OCP}"
            for branch in names.HYSTERESIS_BRANCHES
        ]
        places.append((file.user_defined, keys))
    return places


def _hysteresis_fields(file: BPXFile, side: str, name: str) -> FieldValues:
    """Return the rate and the initial state of a phase's hysteresis."""
    particle = particle_sections(file, side)[name]
    if names.HYSTERESIS_DECAY in particle:
        rate = particle.number(names.HYSTERESIS_DECAY, low=0) / names.DECAY_PER_RATE
    else:
        rate = INSTANT_HYSTERESIS
        file.notes.append(
            notes.chosen(f"Chosen: a hysteresis rate of {rate:g} for {particle.location()}.")
        )
    values = {"hysteresis_rate": rate}
    key = names.initial_hysteresis(side)
    if key in file.initial_conditions:
        values["initial_hysteresis"] = file.initial_conditions.number_of_phase(key, name, -1, 1)
    return values
