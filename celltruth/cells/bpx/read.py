"""Read a cell from a BPX file. SOC is the state of charge."""

import difflib
import math
import re
import sys
from pathlib import Path

import numpy as np

from celltruth.cells import doubts, names, notes
from celltruth.cells.balance import Host, sites
from celltruth.cells.bpx.read_electrode import particle_sections, read_electrode
from celltruth.cells.bpx.read_start import read_initial_conditions
from celltruth.cells.bpx.section import USER_DEFINED, BPXFile, Section
from celltruth.cells.cell import Cell, with_initial_conditions
from celltruth.cells.curve import property_value
from celltruth.cells.parts import REFERENCE_CONCENTRATION, SEI, Electrolyte, Separator, Thermal
from celltruth.core.errors import FileError, InputError, Note, warn
from celltruth.core.units import ROOM_TEMPERATURE, fraction, kelvin

# Stoichiometry limits are meant to meet the cut-offs, and their rounding must not end a run at its
# start. So if their voltage is beyond a cut-off by less than this, in V, the cut-off is taken.
MAX_OVERSHOOT = 0.01
# A stoichiometry limit this close to 0 or 1 lies inside the barrier that the electrode balance adds
# to an open-circuit potential. The barrier is over 12 mV high there, and infinite at the end.
_INSIDE_BARRIER = 9e-5
# A fitted potential that is beyond this at such a limit, in V, has run away.
_MAX_REAL_POTENTIAL = 6

_SUPPORTED_VERSION = re.compile(r"\s*[01](\.|\s*$)")
_VERSION_WITH_OLD_KINETICS = re.compile(r"\s*0\.[012]\b")
# Schema 0.x has this key in the section of the electrolyte.
_OLD_CONCENTRATION_KEY = "Initial concentration [mol.m-3]"

# An unused key counts as a misspelling if it is this similar, from 0 to 1, to a known key.
_MISSPELLING_SIMILARITY = 0.8
_MAX_SPELLING_CHECKS = 100
_KNOWN_KEYS = [
    *names.CELL.values(),
    *names.ELECTRODE.values(),
    *names.ELECTROLYTE.values(),
    *names.PHASE.values(),
]


def read_bpx(document: object, path: Path) -> Cell:
    """Return the cell in a parsed BPX document. It is named after the file at ``path``.

    Raises:
        FileError: A field is missing or cannot be used.
    """
    try:
        file = BPXFile(document)
        with doubts.silenced():
            cell = _new_cell(file, path.stem)
            cell = _with_soc_window(file, cell)
            cell = _with_degradation(file, cell)
        doubts.warn_about_cell(cell)
        # A cell that has no SOC window should fail here, where the error can name the file.
        _ = cell.balance
    except InputError as error:
        raise FileError(f"{path}: {error}") from None

    initial_conditions = read_initial_conditions(file, cell.ambient_temperature)
    _warn_if_in_series(path, file)
    unread = list(file.root.unread())
    for section, key in unread[:_MAX_SPELLING_CHECKS]:
        _warn_if_misspelt(path, section, key)
    unused = [notes.unused(f"Unused: {section.location(key)}") for section, key in unread]
    cell = cell.replace(notes=[*dict.fromkeys(file.notes), *unused])
    return with_initial_conditions(cell, initial_conditions)


def _warn_if_in_series(path: Path, file: BPXFile) -> None:
    """Warn of PyBaMM's number of cells in series, which a file may hold as a user-defined value."""
    if names.CELLS_IN_SERIES in file.user_defined:
        count = file.user_defined.peek(names.CELLS_IN_SERIES)
        if isinstance(count, int | float) and 1 < count < sys.float_info.max:
            note = notes.cells_in_series(count)
            warn(Note(f"{path}: {note}", note.kind))


def _warn_if_misspelt(path: Path, section: Section, key: str) -> None:
    if key in _KNOWN_KEYS or USER_DEFINED in section.path:
        return
    nearest = difflib.get_close_matches(key, _KNOWN_KEYS, n=1, cutoff=_MISSPELLING_SIMILARITY)
    if nearest:
        warn(
            f"{path}: {section.location(key)!r:.200} is not a BPX field, and was not used. "
            f"Did you mean {nearest[0]!r}?"
        )


def _new_cell(file: BPXFile, name: str) -> Cell:
    """Return the cell before any ageing, with its cut-offs standing in for its SOC window."""
    header = file.root["Header"]
    _check_version(file, str(header.take("BPX")))
    credits = [header.take(key) for key in ("Title", "Description", "References") if key in header]
    electrolyte = _electrolyte(file)
    concentration = electrolyte.concentration if electrolyte else REFERENCE_CONCENTRATION
    values = file.cell.values(Cell, names.CELL)
    reference_temperature = values.get("reference_temperature", ROOM_TEMPERATURE)
    return Cell(
        name=name,
        source=" ".join(map(str, credits)),
        negative=read_electrode(file, "negative", concentration),
        positive=read_electrode(file, "positive", concentration),
        separator=_separator(file),
        electrolyte=electrolyte,
        thermal=_thermal(file),
        sei=SEI(**file.user_defined.values(SEI, names.SEI)),
        area=_total_area(file),
        ambient_temperature=_ambient_temperature(file, default=reference_temperature),
        empty_voltage=values["lower_cut_off"],
        full_voltage=values["upper_cut_off"],
        **values,
        **file.user_defined.values(Cell, names.RESISTANCE),
    )


def _check_version(file: BPXFile, version: str) -> None:
    if not _SUPPORTED_VERSION.match(version):
        raise InputError(f"Header / BPX is {version!r:.40}, and this celltruth reads 0.x and 1.x.")
    if _VERSION_WITH_OLD_KINETICS.match(version):
        file.notes.append(
            notes.chosen(
                f"BPX {version:.40} is read with the kinetics of 0.3 and later, as PyBaMM reads it."
            )
        )


def _total_area(file: BPXFile) -> float:
    pair_area = file.cell.positive(names.ELECTRODE_AREA)
    return pair_area * file.cell.number(names.ELECTRODE_PAIRS, low=1)


def _separator(file: BPXFile) -> Separator | None:
    section = file.parameters["Separator"]
    if not section.fields:
        return None
    return Separator(**section.values(Separator, names.SEPARATOR))


def _electrolyte(file: BPXFile) -> Electrolyte | None:
    section = file.parameters["Electrolyte"]
    if not section.fields:
        return None
    if names.ELECTROLYTE_CONCENTRATION in file.initial_conditions:
        concentration = file.initial_conditions.positive(names.ELECTROLYTE_CONCENTRATION)
    elif _OLD_CONCENTRATION_KEY in section:
        concentration = section.positive(_OLD_CONCENTRATION_KEY)
    else:
        concentration = REFERENCE_CONCENTRATION
        file.notes.append(
            notes.chosen(
                f"Chosen: an electrolyte concentration of {concentration:g} mol/m³, "
                "as the file has none."
            )
        )
    user_defined_keys = {"thermodynamic_factor": names.THERMODYNAMIC_FACTOR}
    values = file.user_defined.values(Electrolyte, user_defined_keys, variable="c")
    values |= section.values(Electrolyte, names.ELECTROLYTE, variable="c")
    return Electrolyte(concentration=concentration, **values)


def _thermal(file: BPXFile) -> Thermal | None:
    factor_keys = (names.DENSITY, names.SPECIFIC_HEAT, names.VOLUME)
    if not all(key in file.cell for key in factor_keys):
        return None
    heat_capacity = math.prod(file.cell.positive(key) for key in factor_keys)
    return Thermal(heat_capacity=heat_capacity, cooling=_cooling(file))


def _cooling(file: BPXFile) -> float:
    """Return the heat transfer coefficient times the external surface, in W/K."""
    environment = file.thermal_environment
    if names.HEAT_TRANSFER not in environment or names.EXTERNAL_SURFACE not in file.cell:
        file.notes.append(
            notes.chosen(
                "Chosen: no cooling, as the file gives none. Set thermal.cooling, in W/K, for any."
            )
        )
        return 0.0
    coefficient = environment.number(names.HEAT_TRANSFER, low=0)
    if coefficient == 0:
        return 0.0
    return coefficient * file.cell.positive(names.EXTERNAL_SURFACE)


def _ambient_temperature(file: BPXFile, default: float) -> float:
    """Return the ambient temperature, or else the initial one. Schema 0.x has both in ``Cell``."""
    places = [
        (file.thermal_environment, names.AMBIENT_TEMPERATURE),
        (file.cell, names.AMBIENT_TEMPERATURE),
        (file.initial_conditions, names.INITIAL_TEMPERATURE),
        (file.cell, names.INITIAL_TEMPERATURE),
    ]
    for section, key in places:
        if key in section:
            return kelvin(section.location(key), section.take(key))
    return default


def _with_soc_window(file: BPXFile, cell: Cell) -> Cell:
    return cell.replace(
        empty_voltage=_end_voltage(file, cell, soc=0), full_voltage=_end_voltage(file, cell, soc=1)
    )


def _end_voltage(file: BPXFile, cell: Cell, soc: int) -> float:
    """Return the open-circuit voltage that defines an SOC of 0 or 1.

    A user-defined voltage comes first. Otherwise it is that of the stoichiometry limits, unless
    that has just overshot the cut-off.
    """
    positive = _potential_at_limit(file, cell, "positive", soc)
    negative = _potential_at_limit(file, cell, "negative", soc)
    voltage_at_limits = positive - negative
    if soc == 0:
        user_defined_key = names.WINDOW["empty_voltage"]
        cut_off = cell.lower_cut_off
        overshoot = cut_off - voltage_at_limits
    else:
        user_defined_key = names.WINDOW["full_voltage"]
        cut_off = cell.upper_cut_off
        overshoot = voltage_at_limits - cut_off

    if user_defined_key in file.user_defined:
        voltage = file.user_defined.number(user_defined_key)
    elif math.isfinite(voltage_at_limits) and not 0 < overshoot < MAX_OVERSHOOT:
        return voltage_at_limits
    else:
        voltage = cut_off
        is_real = math.isfinite(voltage_at_limits)
        at_limits = f"{voltage_at_limits:.5f} V" if is_real else "no real voltage"
        file.notes.append(
            notes.chosen(
                f"SOC {soc} is at the cut-off of {cut_off:g} V; "
                f"the stoichiometry limits give {at_limits}."
            )
        )
    # The limits at SOC 1 are used in any case, since they fix the amount of lithium.
    if soc == 0:
        _note_unused_empty_limits(file)
    return voltage


def _potential_at_limit(file: BPXFile, cell: Cell, side: str, soc: int) -> float:
    """Return an electrode's potential in V at its stoichiometry limits for an SOC of 0 or 1.

    It is NaN where a limit is at the end of a curve that has no real value there.
    """
    key = names.STOICHIOMETRY_LIMITS[side][soc]
    stoichiometries = [
        [particle.number(key)] for particle in particle_sections(file, side).values()
    ]
    host = Host(cell.electrodes[side].phases, sites(cell, side))
    lithium = host.moles @ np.array(stoichiometries)
    x = float(lithium[0] / host.total)
    if _INSIDE_BARRIER < x < 1 - _INSIDE_BARRIER:
        return float(host.potential(lithium)[0])

    # The file means its own curve, without the barrier. In a blend, the phase with the highest
    # potential is the last to be empty, and that with the lowest is the last to be full.
    potentials = np.array([property_value(phase.ocp, x=min(x, 1.0)) for phase in host.phases])
    potential = float(potentials.max() if x < 0.5 else potentials.min())
    return potential if abs(potential) < _MAX_REAL_POTENTIAL else math.nan


def _note_unused_empty_limits(file: BPXFile) -> None:
    for side, (key, _) in names.STOICHIOMETRY_LIMITS.items():
        for particle in particle_sections(file, side).values():
            file.notes.append(notes.unused(f"Unused: {particle.location(key)}"))


def _with_degradation(file: BPXFile, cell: Cell) -> Cell:
    """Age the cell by the file's loss of lithium inventory (LLI) and of active material (LAM)."""
    section = file.state["Degradation"]
    lithium_loss = 0.0
    if "LLI" in section:
        lithium_loss = fraction(section.location("LLI"), section.take("LLI"))
    negative_loss = _material_loss(file, cell, "negative")
    positive_loss = _material_loss(file, cell, "positive")
    if lithium_loss or negative_loss or positive_loss:
        file.notes.append(
            notes.chosen(
                "State / Degradation is read as fractions of the new cell's lithium and materials."
            )
        )
    return cell.aged(lithium_loss, negative_loss, positive_loss)


def _material_loss(file: BPXFile, cell: Cell, side: str) -> float:
    """Return the fraction of an electrode's material that is lost. Phases weigh by capacity."""
    section = file.state["Degradation"]
    key = f"LAM: {names.electrode(side)}"
    if key not in section:
        return 0.0
    location = section.location(key)
    losses = [
        fraction(location, section.number_of_phase(key, phase.name))
        for phase in cell.electrodes[side].phases
    ]
    if len(set(losses)) > 1:
        file.notes.append(
            notes.approximated(f"Approximated: {location} is spread evenly over the materials.")
        )
    return float(np.average(losses, weights=sites(cell, side)))
