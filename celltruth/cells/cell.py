"""A cell: its parameters by name, and changed copies of it."""

# ruff: noqa: RUF009 - scalar, curve and part return dataclass fields.

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from numpy.typing import ArrayLike

from celltruth.cells.balance import Balance
from celltruth.cells.checks import Checked, part, scalar
from celltruth.cells.parts import SEI, Ageing, Electrode, Electrolyte, Separator, Thermal
from celltruth.core.errors import InputError, unknown
from celltruth.core.files import PathLike
from celltruth.core.units import COLDEST, HOTTEST, ROOM_TEMPERATURE, kelvin


@dataclass(frozen=True, kw_only=True, repr=False)
class Cell(Checked):
    """The parameters of a lithium-ion cell, in SI units. Cells are immutable: ``replace`` makes a changed copy.

    Attributes:
        area: Of all electrode pairs together, in m².
        nominal_capacity: Defines 1C, in Ah.
        empty_voltage, full_voltage: The voltages at rest that define SOC 0 and 1.
        lower_cut_off, upper_cut_off: The voltages at which runs stop for safety.
        contact_resistance: ohm, at the reference temperature. With an activation energy it falls as the cell warms.
        ambient_temperature: Where runs start unless told otherwise, in K.
        temperature_range: For which the parameters hold, in K, where known.
        source: Credit for the values.
        notes: Values that were chosen, approximated or left unused.
    """

    name: str = part(str)
    negative: Electrode = part(Electrode)
    positive: Electrode = part(Electrode)
    separator: Separator | None = part(Separator, default=None)
    electrolyte: Electrolyte | None = part(Electrolyte, default=None)
    thermal: Thermal | None = part(Thermal, default=None)
    sei: SEI = part(SEI, default_factory=SEI)
    ageing: Ageing = part(Ageing, default_factory=Ageing)
    area: float = scalar(above=0)
    nominal_capacity: float = scalar(above=0)
    empty_voltage: float = scalar()
    full_voltage: float = scalar()
    lower_cut_off: float = scalar()
    upper_cut_off: float = scalar()
    contact_resistance: float = scalar(at_least=0, default=0.0)
    resistance_activation_energy: float = scalar(default=0.0)
    reference_temperature: float = scalar(
        at_least=COLDEST, at_most=HOTTEST, default=ROOM_TEMPERATURE
    )
    ambient_temperature: float = scalar(at_least=COLDEST, at_most=HOTTEST, default=ROOM_TEMPERATURE)
    temperature_range: tuple[float, float] | None = None
    source: str = part(str, default="", compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for low, high in ("empty_voltage", "full_voltage"), ("lower_cut_off", "upper_cut_off"):
            if getattr(self, low) >= getattr(self, high):
                raise InputError(
                    f"{low} ({getattr(self, low):g} V) must be below {high} ({getattr(self, high):g} V)."
                )
        if (span := self.temperature_range) is not None:
            if not isinstance(span, tuple | list) or len(span) != 2:
                raise InputError(f"temperature_range must be a pair in K, not {span!r:.80}.")
            object.__setattr__(
                self,
                "temperature_range",
                tuple(sorted(kelvin("temperature_range", t) for t in span)),
            )
        notes = self.notes if isinstance(self.notes, tuple | list) else [self.notes]
        object.__setattr__(self, "notes", tuple(map(str, notes)))

    @property
    def electrodes(self) -> dict[str, Electrode]:
        return {"negative": self.negative, "positive": self.positive}

    @functools.cached_property
    def balance(self) -> Balance:
        """The cell at equilibrium, as it has aged."""
        return Balance(self)

    @property
    def capacity(self) -> float:
        """The charge between SOC 0 and 1, in Ah, as the cell has aged."""
        return self.balance.capacity

    def ocv(self, soc: ArrayLike) -> Any:
        """The voltage at rest in V, at the reference temperature and midway between hysteresis branches."""
        return self.balance.ocv(soc)

    @property
    def parameters(self) -> dict[str, float]:
        """Every number by its dotted name, such as ``negative.radius`` or ``electrolyte.conductivity.scale``."""
        found: dict[str, float] = {}
        self.map_numbers(found.setdefault)
        return found

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """A copy with other values by dotted name: ``cell.replace({"negative.thickness": 90e-6}, area=0.1)``."""
        remaining = {**(changes or {}), **more}
        seen: list[str] = []
        changed = _replace(self, "", remaining, seen)
        if remaining:
            name = next(iter(remaining))
            if getattr(changed, absent := str(name).partition(".")[0], True) is None:
                raise InputError(
                    f"{self.name} has no {absent} data. Give it whole: {absent}=ct.{absent.title()}(...)."
                )
            raise unknown("parameter", name, seen)
        return changed

    def aged(
        self,
        lithium_loss: float = 0.0,
        negative_loss: float = 0.0,
        positive_loss: float = 0.0,
        resistance: float = 0.0,
    ) -> Self:
        """The cell after losing these fractions of its lithium and active materials, and gaining resistance in ohm."""
        old = self.ageing
        step = Ageing(
            lithium_loss=lithium_loss,
            negative_loss=negative_loss,
            positive_loss=positive_loss,
            resistance=resistance,
        )
        losses = {
            name: getattr(old, name) + getattr(step, name) * (1 - getattr(old, name))
            for name in ("lithium_loss", "negative_loss", "positive_loss")
        }
        return dataclasses.replace(
            self, ageing=Ageing(**losses, resistance=old.resistance + step.resistance)
        )

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, from which ``load_cell`` gives an equal cell."""
        from celltruth.cells.document import write_cell

        write_cell(self, path)

    def to_bpx(self, path: PathLike) -> list[str]:
        """Write a BPX 1.1 file, and return a line for each thing that had to be approximated."""
        from celltruth.cells.bpx.write import write_bpx

        return write_bpx(self, path)

    def map_numbers(self, function: Callable[[str, float], Any]) -> Self:
        """An unchecked copy with ``function(name, value)`` in place of each number. Models put symbols there."""
        return _map_numbers(self, "", function)

    def __repr__(self) -> str:
        return f"Cell({self.name!r}, {self.nominal_capacity:g} Ah, {self.lower_cut_off:g} to {self.upper_cut_off:g} V)"


def phase_prefixes(prefix: str, phases: tuple[Any, ...]) -> list[str]:
    """A lone phase is addressed through its electrode; those of a blend by their names."""
    return [prefix] if len(phases) == 1 else [f"{prefix}{phase.name}." for phase in phases]


def _map_numbers(part: Any, prefix: str, function: Callable[[str, float], Any]) -> Any:
    mapped = object.__new__(type(part))
    for name in part.__dataclass_fields__:
        value = getattr(part, name)
        if name == "phases":
            prefixes = phase_prefixes(prefix, value)
            value = tuple(
                _map_numbers(*pair, function) for pair in zip(value, prefixes, strict=True)
            )
        elif isinstance(value, float | int):
            value = function(prefix + name, value)
        elif hasattr(value, "__dataclass_fields__"):
            value = _map_numbers(value, f"{prefix}{name}.", function)
        vars(mapped)[name] = value
    return mapped


def _replace(part: Any, prefix: str, changes: dict[str, Any], seen: list[str]) -> Any:
    """Take from ``changes`` those that lie below ``prefix``, and note in ``seen`` the names that were on offer."""
    updates = {}
    for name in part.__dataclass_fields__:
        seen.append(path := prefix + name)
        value = old = getattr(part, name)
        if path in changes:
            value = changes.pop(path)
        if name == "phases":
            pairs = zip(value, phase_prefixes(prefix, value), strict=True)
            value = tuple(_replace(phase, inner, changes, seen) for phase, inner in pairs)
        elif hasattr(value, "__dataclass_fields__"):
            value = _replace(value, f"{path}.", changes, seen)
        if value is not old:
            updates[name] = value
    try:
        return dataclasses.replace(part, **updates) if updates else part
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
