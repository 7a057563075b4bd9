"""A cell as a BPX 1.1 document, with a list of what the format could not hold."""

import dataclasses
import itertools
import json
import math
import re
from typing import Any

import numpy as np

from celltruth.cells import names
from celltruth.cells.cell import Cell, phase_prefixes
from celltruth.cells.curve import Curve, Property, activation_energy, evaluate, trace
from celltruth.cells.parts import REFERENCE_SALT, SEI, Ageing, Electrode, Phase
from celltruth.core.files import PathLike, write_text

TOLERANCE = 1e-4  # Of a table: in V for a potential, and otherwise relative.
MAX_TABLE = 2000  # points
MAX_BRACKETS = 20  # The parser of the bpx package recurses on each.
DENSITY, COEFFICIENT = (
    2000.0,
    10.0,
)  # kg/m³ and W/(m² K). A cell knows only the products that they are part of.
_ENDS = np.geomspace(1e-6, 0.02, 300)
_STOICHIOMETRIES = np.unique(np.r_[_ENDS, np.linspace(0, 1, 10_001), 1 - _ENDS])


def write_bpx(cell: Cell, path: PathLike) -> list[str]:
    writer = _Writer(cell)
    write_text(path, json.dumps(writer.document(), indent=1, allow_nan=False) + "\n")
    return writer.approximated


class _Writer:
    def __init__(self, cell: Cell) -> None:
        self.cell, self.approximated = cell, list[str]()
        self.salt = cell.electrolyte.concentration if cell.electrolyte else REFERENCE_SALT
        self.typical = {"x": 0.5, "c": self.salt, "T": cell.reference_temperature}
        layers = [
            getattr(part, field) for part in cell.electrodes.values() for field in names.ELECTRODE
        ]
        self.porous = None not in (cell.electrolyte, cell.separator, *layers)
        self.initial: dict[str, Any] = {"Initial temperature [K]": cell.ambient_temperature}
        self.surroundings = {"Ambient temperature [K]": cell.ambient_temperature}
        self.user = _named(cell, names.WINDOW | names.RESISTANCE)

    def document(self) -> dict[str, Any]:
        cell = self.cell
        parameters = {
            "Cell": {"Electrode area [m2]": cell.area, names.PAIRS: 1} | _named(cell, names.CELL)
        }
        parameters["Cell"] |= self._thermal()
        parameters |= {
            f"{side.title()} electrode": self._electrode(side) for side in cell.electrodes
        }
        if self.porous:
            parameters |= {
                "Electrolyte": self._electrolyte(),
                "Separator": self._layer("separator", names.SEPARATOR),
            }
        else:
            self.approximated.append(
                "The cell lacks data for P2D, so this is an SPM file, which PyBaMM does not read."
            )
        if cell.sei != SEI():
            self.user |= _named(cell.sei, names.SEI)
        if cell.ageing != Ageing():
            self.approximated.append(
                "ageing: written as a new cell with less lithium and active material."
            )
        self.user[names.RESISTANCE["contact_resistance"]] += cell.ageing.resistance
        if any(value for key, value in self.user.items() if "resistance" in key and "Ohm" in key):
            self.approximated.append(
                "Contact and film resistances are user-defined, and other tools may ignore them."
            )
        header = {"BPX": "1.1.0", "Model": "DFN" if self.porous else "SPM", "Title": cell.name}
        return {
            "Header": header
            | {
                "Description": " ".join([*cell.notes, *self.approximated]),
                "References": cell.source,
            },
            "Parameterisation": parameters | {"User-defined": self.user},
            "State": {"Initial conditions": self.initial, "Thermal environment": self.surroundings},
        }

    def _thermal(self) -> dict[str, float]:
        """PyBaMM wants a volume and a surface even where there are no thermal data."""
        cell, thermal = self.cell, self.cell.thermal
        layers = filter(None, (cell.negative, cell.separator, cell.positive))
        volume = cell.area * sum(layer.thickness for layer in layers)  # type: ignore[attr-defined]
        surface = (
            thermal.cooling / COEFFICIENT if thermal and thermal.cooling else 6 * volume ** (2 / 3)
        )
        fields = {"Volume [m3]": volume, "External surface area [m2]": surface}
        if thermal is None:
            self.approximated.append(
                "The volume and the external surface are stand-ins: there are no thermal data."
            )
            return fields
        self.approximated.append(
            "thermal: density, specific heat, volume, surface and h are right only as products."
        )
        self.surroundings["Heat transfer coefficient [W.m-2.K-1]"] = thermal.cooling / surface
        heat_capacity = self._constant("thermal.heat_capacity", thermal.heat_capacity)
        return fields | dict(
            zip(names.HEAT, (DENSITY, heat_capacity / (DENSITY * volume), volume), strict=True)
        )

    def _layer(self, name: str, keys: dict[str, str]) -> dict[str, Any]:
        fields = _named(getattr(self.cell, name), keys)
        if fields.get("Porosity") == 1:
            fields["Porosity"] = 1 - 1e-9
            self.approximated.append(
                f"{name}.porosity: just below 1, as PyBaMM divides by its logarithm."
            )
        return fields

    def _electrolyte(self) -> dict[str, Any]:
        part: Any = self.cell.electrolyte
        self.initial["Initial electrolyte concentration [mol.m-3]"] = self.salt
        self.user["Thermodynamic factor"] = self._constant(
            "electrolyte.thermodynamic_factor", part.thermodynamic_factor
        )
        values = {
            "transference_number": self._constant(
                "electrolyte.transference_number", part.transference_number
            )
        }
        for field in "diffusivity", "conductivity":
            values |= self._activated("electrolyte.", part, field, "c")
        return {key: values[field] for field, key in names.ELECTROLYTE.items()}

    def _electrode(self, side: str) -> dict[str, Any]:
        part: Electrode = getattr(self.cell, side)
        label = f"{side.title()} electrode"
        self.user |= {
            f"{label} {key}": value for key, value in _named(part, names.INTERFACE).items()
        }
        ends = np.array([self.cell.balance.stoichiometries(soc)[side] for soc in (0, 1)]).T.tolist()
        left = 1 - getattr(self.cell.ageing, f"{side}_loss")
        particles = {
            phase.name: self._particle(
                prefix, dataclasses.replace(phase, volume_fraction=left * phase.volume_fraction)
            )
            | dict(zip(names.LIMITS[side], limits, strict=True))
            for phase, prefix, limits in zip(
                part.phases, phase_prefixes(f"{side}.", part.phases), ends, strict=True
            )
        }
        states = {phase.name: phase.initial_hysteresis for phase in part.phases}
        lone = part.phases[0].name if len(part.phases) == 1 else None
        self.initial[f"Initial hysteresis state: {label}"] = (
            states if lone is None else states[lone]
        )
        layer = (
            self._layer(side, names.ELECTRODE) if self.porous else {"Thickness [m]": part.thickness}
        )
        return layer | ({"Particle": particles} if lone is None else particles[lone])

    def _particle(self, prefix: str, phase: Phase) -> dict[str, Any]:
        values = (
            vars(phase)
            | self._activated(prefix, phase, "diffusivity", "x")
            | self._kinetics(prefix, phase)
        )
        values["entropic_coefficient"] = self._function(
            f"{prefix}entropic_coefficient", phase.entropic_coefficient
        )
        fields = {key: values[field] for field, key in names.PHASE.items()}
        fields[names.SURFACE] = 3 * phase.volume_fraction / phase.radius
        fields["OCP [V]"] = self._function(f"{prefix}ocp", phase.ocp, floor=1.0)
        if phase.hysteresis is not None:
            fields[names.DECAY] = phase.hysteresis_rate * names.DECAY_PER_RATE
            for branch, sign in zip(names.BRANCHES, (-1, 1), strict=True):
                ocp = trace(
                    lambda x, h=sign: (
                        evaluate(phase.ocp, x=x) + h * evaluate(phase.hysteresis, x=x)
                    ),
                    "x",
                )
                fields[f"OCP ({branch}) [V]"] = self._function(
                    f"{prefix}ocp on {branch}", ocp, floor=1.0
                )
        return fields

    def _kinetics(self, prefix: str, phase: Phase) -> dict[str, float]:
        x, salt = np.linspace(0.1, 0.9, 9), self.salt * np.array([[1.0], [0.5], [2.0]])
        ratio = evaluate(phase.kinetics, **self.typical | {"x": x, "c": salt}) / np.sqrt(
            salt / self.salt * x * (1 - x)
        )
        energy, exact = activation_energy(phase.kinetics, self.cell.reference_temperature)
        if (miss := np.abs(ratio[0, 4] / ratio - 1).max()) > 1e-9 or not exact:
            self.approximated.append(
                f"{prefix}kinetics: BPX's square-root law, matched at x = 0.5; up to {miss:.0%} off for x from 0.1 "
                "to 0.9 and half to twice the salt."
            )
        return {
            "rate_constant": phase.rate_constant * float(ratio[0, 4]),
            "reaction_activation_energy": phase.reaction_activation_energy + energy,
        }

    def _activated(self, prefix: str, part: Any, field: str, variable: str) -> dict[str, Any]:
        """A property at the reference temperature, and all its dependence on temperature as an activation energy."""
        value, key = getattr(part, field), f"{field}_activation_energy"
        energy, exact = activation_energy(value, self.cell.reference_temperature)
        if not exact:
            self.approximated.append(
                f"{prefix}{field}: its dependence on temperature, as {energy / 1e3:.1f} kJ/mol."
            )
        return {
            field: self._function(prefix + field, value, variable),
            key: getattr(part, key) + energy,
        }

    def _constant(self, name: str, value: Property) -> float:
        if isinstance(value, Curve) and value.variables:
            self.approximated.append(
                f"{name}: a constant, its value at rest at the reference temperature."
            )
        return float(evaluate(value, **self.typical))

    def _function(
        self, name: str, value: Property, variable: str = "x", floor: float | None = None
    ) -> Any:
        """A number, an expression where BPX has its functions, or else a table."""
        curve = trace(lambda x: evaluate(value, **self.typical | {variable: x}), "x")
        if not isinstance(curve, Curve):
            return curve
        depth = max(itertools.accumulate((sign == "(") - (sign == ")") for sign in curve.formula))
        if (
            set(re.findall(r"(\w+)\(", curve.formula)) <= {"exp", "tanh", "cosh"}
            and depth <= MAX_BRACKETS
        ):
            return curve.formula
        if (
            curve.formula == "table(x)"
            and (table := curve.tables["table"]).interpolation == "linear"
        ):
            return {"x": table.x, "y": table.y}
        grid = _STOICHIOMETRIES * (1 if variable == "x" else max(5000, 3 * self.salt))
        knots = [np.clip(table.x, 0, grid[-1]) for table in curve.tables.values()]
        x, y, miss = _sampled(curve, np.unique(np.concatenate([grid, *knots])), floor)
        within = f"{miss * 1e3:.2f} mV" if floor else f"{miss:.2%}"
        self.approximated.append(
            f"{name}: a table of {len(x)} points from {x[0]:g} to {x[-1]:g}, within {within}."
        )
        return {"x": x, "y": y}


def _named(part: Any, keys: dict[str, str]) -> dict[str, Any]:
    return {key: getattr(part, field) for field, key in keys.items()}


def _sampled(curve: Curve, x: Any, floor: float | None) -> tuple[list[float], list[float], float]:
    """Few of the points ``x``, chosen worst first, whose straight lines stay near the curve."""
    y = curve(x=x)
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    # Potentials beyond 5 V are fits that have run away.
    size = (
        np.maximum(floor, np.abs(y) / 5)
        if floor
        else np.abs(y) + 0.01 * np.median(np.abs(y)) + math.ulp(0)
    )
    kept = np.zeros(len(x), dtype=bool)
    kept[[0, -1]] = True
    while (
        miss := np.abs(np.interp(x, x[kept], y[kept]) - y) / size
    ).max() > TOLERANCE and kept.sum() < MAX_TABLE:
        kept[miss.argmax()] = True
    return x[kept].tolist(), y[kept].tolist(), float(miss.max())
