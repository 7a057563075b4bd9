"""Warnings about a cell that cannot be real. The usual cause is a value in a wrong unit.

Such a cell is never refused, and the limits are wide, so that a study of designs stays quiet.

A message names the limit and not the value. So a loop that makes many such cells repeats one text,
which Python shows once for each line of the user's program.
"""

import contextlib
import math
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from typing import NamedTuple

from celltruth.cells.antiderivative import GAUSS_PIECES
from celltruth.cells.balance import AMPERE_HOURS_PER_MOLE, lithium_inventory, sites
from celltruth.cells.curve import Curve, typical_size
from celltruth.cells.notes import CellDoubtKind
from celltruth.cells.parameters import SIDES, CellParameters, phase_prefixes
from celltruth.cells.parts import USUAL_BRUGGEMAN_EXPONENT, Electrode, Separator
from celltruth.cells.real_ranges import REAL_RANGES
from celltruth.core import quantities
from celltruth.core.errors import Note, warn

# The nominal capacity may be this many times what the electrodes hold, or this fraction of it.
_MAX_CAPACITY_RATIO = 5
_MIN_CAPACITY_RATIO = 0.1
# These two limits are 1 in a real cell. The margin is for cells that are varied by a few percent.
_MAX_FILLED_FRACTION = 1.04
_MAX_EFFICIENCY_PER_POROSITY = 1.15
# A porosity may change by this fraction before its transport efficiency must follow.
_SMALL_POROSITY_CHANGE = 0.08
# No real series resistance takes more than this at 1C, in V.
_MAX_OHMIC_DROP = 2.0
# Real cells have 7 to 30 J/K for each Ah. A heat capacity is doubted only if it is beyond both a
# limit in J/(K Ah) and one in J/K, since the case of a small cell outweighs its electrodes.
_MAX_HEAT_CAPACITY_PER_AH = 60
_LARGE_HEAT_CAPACITY = 500
_MIN_HEAT_CAPACITY_PER_AH = 0.1
_SMALL_HEAT_CAPACITY = 1
# This is the largest relative error of the integral of a diffusivity with coefficients.
_MAX_INTEGRAL_ERROR = 0.01


class Implausibility(NamedTuple):
    """A reason to doubt a cell.

    Attributes:
        kind: What is wrong.
        field: The dotted name of the field or the part.
        text: Sentences that name the field, the likely slip and the remedy.
    """

    kind: CellDoubtKind
    field: str
    text: str


_is_silenced: ContextVar[bool] = ContextVar("is_silenced", default=False)
_already_told: ContextVar[set[Implausibility] | None] = ContextVar("already_told", default=None)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Give no warning about the cells that are made inside, such as the trials of a fit."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


def is_silenced() -> bool:
    """Return whether the caller runs inside ``silenced``."""
    return _is_silenced.get()


@contextlib.contextmanager
def each_once() -> Iterator[None]:
    """Give each warning once for all the cells that are made inside, such as those of a sweep."""
    token = _already_told.set(set())
    try:
        yield
    finally:
        _already_told.reset(token)


def warn_about_cell(cell: CellParameters) -> None:
    """Warn of each doubt about a new cell."""
    if not _is_silenced.get():
        _tell(cell, doubts_about(cell))


def warn_about_change(old: CellParameters, new: CellParameters, names: Collection[str]) -> None:
    """Warn of the doubts that a change has brought. ``names`` are those of the given values."""
    if _is_silenced.get():
        return
    doubts = doubts_about(new)
    if doubts:
        known = {(doubt.kind, doubt.field) for doubt in doubts_about(old)}
        doubts = [doubt for doubt in doubts if (doubt.kind, doubt.field) not in known]
    _tell(new, [*doubts, *_transport_left_behind(old, new, names)])


def _tell(cell: CellParameters, doubts: list[Implausibility]) -> None:
    already_told = _already_told.get()
    if already_told is None:
        already_told = set()
    for doubt in doubts:
        if doubt not in already_told:
            already_told.add(doubt)
            warn(Note(f"{cell.name}: {doubt.text}", doubt.kind))


def doubts_about(cell: CellParameters) -> list[Implausibility]:
    """Return every reason why a cell cannot be real, or would not be simulated as it is given."""
    doubts = list(_values_out_of_range(cell))
    # One slip should give one warning, and these two fields would also spoil the capacity.
    if not any(doubt.field.endswith((".thickness", ".max_concentration")) for doubt in doubts):
        doubts += _capacity_mismatch(cell)
    doubts += _impossible_layers(cell)
    doubts += _impossible_resistances(cell)
    doubts += _impossible_heat_capacity(cell)
    doubts += _sharp_diffusivities(cell)
    return doubts


def _parts(cell: CellParameters) -> Iterator[tuple[str, object]]:
    """Yield the cell and its parts, each after the start of its dotted names."""
    yield "", cell
    for side, electrode in cell.electrodes.items():
        yield f"{side}.", electrode
        yield from zip(phase_prefixes(f"{side}.", electrode.phases), electrode.phases, strict=True)
    yield "separator.", cell.separator
    yield "electrolyte.", cell.electrolyte
    yield "sei.", cell.sei


def _layers(cell: CellParameters) -> dict[str, Electrode | Separator]:
    layers: dict[str, Electrode | Separator] = {**cell.electrodes}
    if cell.separator is not None:
        layers["separator"] = cell.separator
    return layers


def _values_out_of_range(cell: CellParameters) -> Iterator[Implausibility]:
    for prefix, part in _parts(cell):
        for kind, ranges in REAL_RANGES.items():
            if not isinstance(part, kind):
                continue
            for field, real in ranges.items():
                value = getattr(part, field)
                size = 0.0 if value is None else typical_size(value)
                if size > real.high:
                    yield _out_of_range(prefix + field, f"above {real.high:g}", real.if_high)
                elif real.negligible < size < real.low:
                    yield _out_of_range(prefix + field, f"below {real.low:g}", real.if_low)


def _out_of_range(name: str, limit: str, slip: str) -> Implausibility:
    quantity = quantities.find(name)
    if quantity is None or quantity.unit == "1":
        remedy = "Give it as a fraction."
    else:
        limit = f"{limit} {quantity.unit}"
        remedy = f"Give it in {quantity.unit}."
    text = f"The size of {name} is {limit}, unlike that in any real cell. It may be {slip}."
    return Implausibility(CellDoubtKind.UNIT, name, f"{text} {remedy}")


def _largest_capacity(cell: CellParameters) -> float:
    """Return the charge in Ah that the new cell's electrodes can exchange at any voltages.

    It is up to about twice the capacity, and far quicker to find.
    """
    room = [sum(sites(cell, side, new=True)) for side in SIDES]
    return AMPERE_HOURS_PER_MOLE * min(*room, lithium_inventory(cell, new=True))


def _capacity_mismatch(cell: CellParameters) -> Iterator[Implausibility]:
    largest_capacity = _largest_capacity(cell)
    if cell.nominal_capacity > _MAX_CAPACITY_RATIO * largest_capacity:
        comparison = f"over {_MAX_CAPACITY_RATIO:g} times"
        slip = "It may be in mAh, or the area may be that of only one electrode pair."
    elif cell.nominal_capacity < _MIN_CAPACITY_RATIO * largest_capacity:
        comparison = f"under {_MIN_CAPACITY_RATIO:.0%} of"
        slip = "The area may be in cm² or mm²."
    else:
        return
    yield Implausibility(
        CellDoubtKind.CAPACITY,
        "nominal_capacity",
        f"nominal_capacity is {comparison} the capacity that the electrodes hold, so every C-rate "
        f"is far off. {slip} Give nominal_capacity in Ah, and the area of all pairs in m². "
        "Then compare with cell.capacity.",
    )


def _impossible_layers(cell: CellParameters) -> Iterator[Implausibility]:
    for side, electrode in cell.electrodes.items():
        solid = sum(phase.volume_fraction for phase in electrode.phases)
        if solid + (electrode.porosity or 0) > _MAX_FILLED_FRACTION:
            yield Implausibility(
                CellDoubtKind.VOLUME,
                side,
                f"{side}.porosity and the volume_fraction of the {side} active material sum to "
                "more than 1. Each is a fraction of the whole electrode's volume, and not of its "
                "solid. Lower one of them.",
            )
    for name, layer in _layers(cell).items():
        if layer.porosity is None or layer.transport_efficiency is None:
            continue
        if layer.transport_efficiency > _MAX_EFFICIENCY_PER_POROSITY * layer.porosity:
            yield Implausibility(
                CellDoubtKind.TRANSPORT,
                name,
                f"{name}.transport_efficiency is above {name}.porosity, which even straight pores "
                "do not reach. It may be a tortuosity or a MacMullin number. Give the porosity "
                f"divided by the tortuosity, or set {name}.bruggeman_exponent to 1 or more.",
            )


def _impossible_resistances(cell: CellParameters) -> Iterator[Implausibility]:
    # Taking the smaller capacity keeps a slip in either of them from being blamed on a resistance.
    current = min(cell.nominal_capacity, _largest_capacity(cell))
    resistances = {
        "contact_resistance": cell.contact_resistance,
        "ageing.resistance": cell.ageing.resistance,
    }
    for name, resistance in resistances.items():
        if resistance * current > _MAX_OHMIC_DROP:
            yield Implausibility(
                CellDoubtKind.UNIT,
                name,
                f"{name} takes over {_MAX_OHMIC_DROP:g} V at 1C. "
                "It may be in mohm or ohm cm². Give it in ohm.",
            )


def _impossible_heat_capacity(cell: CellParameters) -> Iterator[Implausibility]:
    if cell.thermal is None:
        return
    name = "thermal.heat_capacity"
    heat_capacity = typical_size(cell.thermal.heat_capacity)
    smaller, larger = sorted([cell.nominal_capacity, _largest_capacity(cell)])
    if heat_capacity > max(_MAX_HEAT_CAPACITY_PER_AH * larger, _LARGE_HEAT_CAPACITY):
        limit = f"above {_MAX_HEAT_CAPACITY_PER_AH:g}"
        slip = "per kg or per m³, or come from a volume that is not in m³"
    elif heat_capacity < min(_MIN_HEAT_CAPACITY_PER_AH * smaller, _SMALL_HEAT_CAPACITY):
        limit = f"below {_MIN_HEAT_CAPACITY_PER_AH:g}"
        slip = "in kJ/K, or come from a density in g/cm³"
    else:
        return
    yield Implausibility(
        CellDoubtKind.UNIT,
        name,
        f"{name} is {limit} J/K for each Ah, where real cells have about 7 to 30. "
        f"It may be {slip}. Give that of the whole cell in J/K.",
    )


def _sharp_diffusivities(cell: CellParameters) -> Iterator[Implausibility]:
    for side, electrode in cell.electrodes.items():
        prefixes = phase_prefixes(f"{side}.", electrode.phases)
        for prefix, phase in zip(prefixes, electrode.phases, strict=True):
            curve = phase.diffusivity
            if isinstance(curve, Curve) and curve.integral_error > _MAX_INTEGRAL_ERROR:
                yield Implausibility(
                    CellDoubtKind.RESOLUTION,
                    f"{prefix}diffusivity",
                    f"{prefix}diffusivity has named coefficients, so it is integrated in "
                    f"{GAUSS_PIECES} pieces of x. It changes too sharply for that, and a piece is "
                    f"over {_MAX_INTEGRAL_ERROR:.0%} off. Write numbers in place of the names.",
                )


def _transport_left_behind(
    old: CellParameters, new: CellParameters, names: Collection[str]
) -> Iterator[Implausibility]:
    """Yield a doubt for each layer whose porosity has changed without its transport efficiency."""
    old_layers = _layers(old)
    for name, layer in _layers(new).items():
        before = old_layers.get(name)
        if before is None or before.porosity is None or layer.porosity is None:
            continue
        efficiency = layer.transport_efficiency
        if efficiency is None or efficiency != before.transport_efficiency:
            continue
        is_chosen = f"{name}.transport_efficiency" in names or layer.bruggeman_exponent is not None
        # The user may have set the efficiency for this porosity in an earlier change.
        bruggeman_porosity = efficiency ** (1 / USUAL_BRUGGEMAN_EXPONENT)
        if is_chosen or _is_near(layer.porosity, before.porosity, bruggeman_porosity):
            continue
        yield Implausibility(
            CellDoubtKind.STALE_TRANSPORT,
            name,
            f"{name}.porosity has changed, but {name}.transport_efficiency has not, so the pores "
            f"conduct as well as before. Change both, or set {name}.bruggeman_exponent (often "
            f"{USUAL_BRUGGEMAN_EXPONENT:g}), and the efficiency follows by Bruggeman's law.",
        )


def _is_near(porosity: float, *others: float) -> bool:
    return any(math.isclose(porosity, other, rel_tol=_SMALL_POROSITY_CHANGE) for other in others)
