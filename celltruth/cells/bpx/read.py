"""A cell from a BPX document.

The ``bpx`` package is not used here, because it executes the expressions of a file in order to validate it.
"""

import difflib
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from celltruth.cells import names
from celltruth.cells.balance import Host, sites
from celltruth.cells.bpx.section import Section
from celltruth.cells.cell import Cell
from celltruth.cells.parts import (
    INSTANT_HYSTERESIS,
    MAX_PHASES,
    REFERENCE_SALT,
    SEI,
    Electrode,
    Electrolyte,
    Phase,
    Separator,
    Thermal,
    between,
)
from celltruth.core.errors import FileError, InputError, warn
from celltruth.core.units import ROOM_TEMPERATURE, fraction, kelvin, positive

OVERSHOOT = 0.01  # V. Limits are meant to meet the cut-offs, and their rounding must not end a run at its start.
_KNOWN = [
    *names.CELL.values(),
    *names.ELECTRODE.values(),
    *names.ELECTROLYTE.values(),
    *names.PHASE.values(),
]


def read_bpx(document: Any, path: Path) -> Cell:
    try:
        reader = _Reader(Section(document))
        cell = reader.cell(path.stem)
        cell.balance  # noqa: B018 - a cell that has no SOC window fails here, where the file can be named.
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    unused = list(reader.root.unread())
    for field in unused[:100]:
        key = field.rpartition(" / ")[2]
        if (
            key not in _KNOWN
            and "User-defined" not in field
            and (near := difflib.get_close_matches(key, _KNOWN, 1, 0.8))
        ):
            warn(
                f"{path}: {field!r:.200} is not a BPX field, and was not used. Did you mean {near[0]!r}?"
            )
    return cell.replace(
        notes=[*dict.fromkeys(reader.notes), *(f"Unused: {field}" for field in unused)]
    )


class _Reader:
    def __init__(self, root: Section) -> None:
        self.root, self.notes = root, list[str]()
        self.parameters, self.state = root["Parameterisation"], root["State"]
        self.whole, self.user = self.parameters["Cell"], self.parameters["User-defined"]
        self.initial, self.surroundings = (
            self.state["Initial conditions"],
            self.state["Thermal environment"],
        )

    def cell(self, name: str) -> Cell:
        header = self.root["Header"]
        if not re.match(r"\s*[01](\.|\s*$)", version := str(header.take("BPX"))):
            raise InputError(
                f"Header / BPX is {version!r:.40}, and this celltruth reads 0.x and 1.x."
            )
        if re.match(r"\s*0\.[012]\b", version):
            self.notes.append(
                f"BPX {version:.40} is read with the kinetics of 0.3 and later, as PyBaMM reads it."
            )
        texts = [
            str(header.take(key)) for key in ("Title", "Description", "References") if key in header
        ]
        electrolyte = self._electrolyte()
        salt = electrolyte.concentration if electrolyte else REFERENCE_SALT
        separator = self.parameters["Separator"]
        whole = self.whole.values(Cell, names.CELL)
        cell = Cell(
            name=name,
            source=" ".join(texts),
            negative=self._electrode("negative", salt),
            positive=self._electrode("positive", salt),
            separator=Separator(**separator.values(Separator, names.SEPARATOR))
            if separator.fields
            else None,
            electrolyte=electrolyte,
            thermal=self._thermal(),
            sei=SEI(**self.user.values(SEI, names.SEI)),
            area=self._positive(self.whole, "Electrode area [m2]")
            * self.whole.number(names.PAIRS, 1),
            ambient_temperature=self._ambient(whole.get("reference_temperature", ROOM_TEMPERATURE)),
            empty_voltage=whole["lower_cut_off"],
            full_voltage=whole["upper_cut_off"],
            **whole,
            **self.user.values(Cell, names.RESISTANCE),
        )
        return self._aged(
            cell.replace({end: self._end(cell, soc) for soc, end in enumerate(names.WINDOW)})
        )

    def _electrolyte(self) -> Electrolyte | None:
        section = self.parameters["Electrolyte"]
        if not section.fields:
            return None
        if "Initial electrolyte concentration [mol.m-3]" in self.initial:
            salt = self._positive(self.initial, "Initial electrolyte concentration [mol.m-3]")
        elif "Initial concentration [mol.m-3]" in section:
            salt = self._positive(section, "Initial concentration [mol.m-3]")
        else:
            salt = REFERENCE_SALT
            self.notes.append(
                f"Chosen: an electrolyte concentration of {salt:g} mol/m³, as the file has none."
            )
        factor = self.user.values(
            Electrolyte, {"thermodynamic_factor": "Thermodynamic factor"}, "c"
        )
        return Electrolyte(
            concentration=salt, **section.values(Electrolyte, names.ELECTROLYTE, "c"), **factor
        )

    def _particles(self, side: str) -> dict[str, Section]:
        section = self.parameters[f"{side.title()} electrode"]
        if "Particle" not in section:
            return {"active": section}
        if not 0 < len(section["Particle"].fields) <= MAX_PHASES:
            raise InputError(f"{section.path}Particle must hold from 1 to {MAX_PHASES} materials.")
        return {name: section["Particle"][name] for name in section["Particle"].fields}

    def _electrode(self, side: str, salt: float) -> Electrode:
        label = f"{side.title()} electrode"
        values = self.parameters[label].values(Electrode, names.ELECTRODE)
        values |= self.user.values(
            Electrode, {field: f"{label} {key}" for field, key in names.INTERFACE.items()}
        )
        particles = self._particles(side)
        prefixes = ("",) if len(particles) == 1 else names.BLEND
        phases = []
        for index, (name, section) in enumerate(particles.items()):
            phase = section.values(Phase, names.PHASE)
            phase["rate_constant"] *= math.sqrt(REFERENCE_SALT / salt)
            share = self._positive(section, names.SURFACE) * phase["radius"] / 3
            if share > 1:
                raise InputError(
                    f"{section.path}{names.SURFACE} and the radius give a volume fraction of {share:.3g}."
                )
            if section.number("Minimum stoichiometry", 0, 1) >= section.number(
                "Maximum stoichiometry", 0, 1
            ):
                raise InputError(f"{section.path}Minimum stoichiometry must be below the maximum.")
            phase |= self._potential(
                section, label, name, [f"{name}: ", *prefixes[index : index + 1]]
            )
            full = section.number(names.LIMITS[side][1])
            phases.append(
                Phase(name=name, volume_fraction=share, initial_stoichiometry=full, **phase)
            )
        return Electrode(phases=tuple(phases), **values)

    def _potential(
        self, section: Section, label: str, name: str, prefixes: list[str]
    ) -> dict[str, Any]:
        """The OCP, from the two branches where there are any: in 0.x they are user-defined, by PyBaMM's names."""
        places = [(section, [f"OCP ({branch}) [V]" for branch in names.BRANCHES])]
        places += [
            (self.user, [f"{p}{label} {branch} OCP [V]" for branch in names.BRANCHES])
            for p in prefixes
        ]
        branches = next(
            (place for place in places if any(key in place[0] for key in place[1])), None
        )
        if not branches:
            return section.values(Phase, {"ocp": "OCP [V]"})
        phase = between(*map(branches[0].function, branches[1]))
        if names.DECAY in section:
            phase["hysteresis_rate"] = section.number(names.DECAY, 0) / names.DECAY_PER_RATE
        else:
            phase["hysteresis_rate"] = INSTANT_HYSTERESIS
            self.notes.append(
                f"Chosen: a hysteresis rate of {INSTANT_HYSTERESIS:g} for {section.path[:-3]}."
            )
        if (key := f"Initial hysteresis state: {label}") in self.initial:
            phase["initial_hysteresis"] = self._by_phase(self.initial, key, name, -1, 1)
        return phase

    def _end(self, cell: Cell, soc: int) -> float:
        """The voltage at SOC 0 or 1: that of the stoichiometry limits, unless it has just overshot the cut-off."""
        limits = {
            side: [(p, names.LIMITS[side][soc]) for p in self._particles(side).values()]
            for side in names.LIMITS
        }
        potentials = {}
        for side, electrode in cell.electrodes.items():
            host = Host(electrode.phases, sites(cell, side))
            potentials[side] = host.potential(
                host.moles @ np.array([[p.number(key)] for p, key in limits[side]])
            )[0]
        voltage = potentials["positive"] - potentials["negative"]
        cut_off = (cell.lower_cut_off, cell.upper_cut_off)[soc]
        if (key := [*names.WINDOW.values()][soc]) in self.user:
            end = self.user.number(key)
        elif math.isfinite(voltage) and not 0 < (voltage - cut_off) * (2 * soc - 1) < OVERSHOOT:
            return voltage
        else:
            end = cut_off
            self.notes.append(
                f"SOC {soc} is at the cut-off of {end:g} V; the stoichiometry limits give {voltage:.5f} V."
            )
        if soc == 0:  # The limits at SOC 1 fix the amount of lithium in any case.
            self.notes += [f"Unused: {p.path}{key}" for side in limits.values() for p, key in side]
        return end

    def _thermal(self) -> Thermal | None:
        if not all(key in self.whole for key in names.HEAT):
            return None
        heat_capacity = math.prod(self._positive(self.whole, key) for key in names.HEAT)
        coefficient, surface = "Heat transfer coefficient [W.m-2.K-1]", "External surface area [m2]"
        if coefficient not in self.surroundings or surface not in self.whole:
            self.notes.append(
                "Chosen: no cooling, as the file gives none. Set thermal.cooling, in W/K, for any."
            )
            return Thermal(heat_capacity=heat_capacity, cooling=0.0)
        cooling = self.surroundings.number(coefficient, 0)
        return Thermal(
            heat_capacity=heat_capacity,
            cooling=cooling and cooling * self._positive(self.whole, surface),
        )

    def _ambient(self, default: float) -> float:
        ambient, initial = "Ambient temperature [K]", "Initial temperature [K]"
        places = (
            (self.surroundings, ambient),
            (self.whole, ambient),
            (self.initial, initial),
            (self.whole, initial),
        )
        return next(
            (kelvin(place.path + key, place.take(key)) for place, key in places if key in place),
            default,
        )

    def _aged(self, cell: Cell) -> Cell:
        section = self.state["Degradation"]
        losses = (
            {"lithium_loss": fraction(section.path + "LLI", section.take("LLI"))}
            if "LLI" in section
            else {}
        )
        for side, electrode in cell.electrodes.items():
            if (key := f"LAM: {side.title()} electrode") in section:
                each = [
                    fraction(section.path + key, self._by_phase(section, key, p.name))
                    for p in electrode.phases
                ]
                losses[f"{side}_loss"] = float(np.average(each, weights=sites(cell, side)))
                if len(set(each)) > 1:
                    self.notes.append(
                        f"Approximated: {section.path}{key} is spread evenly over the materials."
                    )
        if any(losses.values()):
            self.notes.append(
                "State / Degradation is read as fractions of the new cell's lithium and materials."
            )
        return cell.aged(**losses)

    @staticmethod
    def _by_phase(section: Section, key: str, name: str, *bounds: float) -> float:
        blended = isinstance(section.fields[key], dict)
        return section[key].number(name, *bounds) if blended else section.number(key, *bounds)

    @staticmethod
    def _positive(section: Section, key: str) -> float:
        return positive(section.path + key, section.take(key))
