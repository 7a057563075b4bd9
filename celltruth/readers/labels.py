"""Tell what each column is from its label, by the names and units in ``roles.py``."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum, auto
from functools import cache, lru_cache
from typing import NamedTuple

from celltruth.core.errors import InputError, unknown
from celltruth.readers import vendors
from celltruth.readers.roles import CLOCK_LAYOUT, IMPLIED_UNITS, ROLES, ROLES_BY_UNIT

_CHOSEN_RANK = -1  # A column that the user names comes before all others.
_LAST_RANK = 9
_MAX_LABEL_LENGTH = 200
_ROLES_THAT_NEED_NO_UNIT = ("state", "step", "sweep", "date")
_MINUS = r"\s*[-−–]"
_NEGATED_ROLES = ("imaginary", "phase")  # These are often exported as -Im(Z) or -Phase.
_SPELLED_SIGNS = {
    "%": " percent ",
    "''": " prime prime ",
    "'": " prime ",
    '"': " prime prime ",
    "′": " prime ",
    "″": " prime prime ",
    "’": " prime ",
    "ω": "ohm",
    "μ": "u",
}


@dataclass(frozen=True)
class FileColumn:
    """A file's column in one role.

    Attributes:
        index: Its position, from 0.
        label: Its label, as the file has it.
        unit: Its unit in lower-case words. It is empty where the file gives none.
        factor: The factor from its values to our unit. It is negative for ``-Im(Z)``.
        rank: How clearly the label shows the role. The clearest names have rank 0.
        has_users_unit: Whether the user gave the unit.
    """

    index: int
    label: str
    unit: str = ""
    factor: float = 1.0
    rank: int = 0
    has_users_unit: bool = False

    @property
    def is_chosen(self) -> bool:
        """Whether the user named this column."""
        return self.rank == _CHOSEN_RANK

    @property
    def is_first_rank(self) -> bool:
        """Whether the column has one of its role's clearest names, or the user chose it."""
        return self.rank <= 0


class LabelMeaning(NamedTuple):
    """What a label says of its column in one role. ``FileColumn`` describes the fields."""

    unit: str
    factor: float
    rank: int


@dataclass(frozen=True)
class Choices:
    """What the user says of a file.

    Attributes:
        columns: The column of any role, by its label or by its position from 0.
        units: The unit of any role.
    """

    columns: Mapping[str, str | int] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for argument, given in ("columns", self.columns), ("units", self.units):
            if not isinstance(given, Mapping):
                raise InputError(
                    f'{argument} must be a dictionary such as {{"current": ...}}, '
                    f"not {given!r:.80}."
                )
            for role in given:
                if role not in ROLES:
                    raise unknown("kind of column", role, ROLES)
        for role, unit in self.units.items():
            if _factor(role, words(str(unit))) is None:
                raise InputError(f"{unit!r:.80} is not a unit of {role} that celltruth knows.")

    @property
    def has_positions(self) -> bool:
        """Whether the user chose any column by its position."""
        return not all(isinstance(wanted, str) for wanted in self.columns.values())

    def unit_of(self, role: str) -> str | None:
        """Return the unit that the user gave to a role. That of time serves for a duration."""
        for key in [role, "time"] if role == "duration" else [role]:
            if key in self.units:
                return str(self.units[key])
        return None

    def roles_of(self, index: int, label: str) -> list[str]:
        """Return the roles for which the user chose this column."""
        roles = []
        for role, wanted in self.columns.items():
            if isinstance(wanted, str):
                is_chosen = wanted.strip().casefold() == label.strip().casefold()
            else:
                is_chosen = wanted == index
            if is_chosen:
                roles.append(role)
        return roles


class TableKind(StrEnum):
    """What a table can be read as."""

    LOG = auto()
    SPECTRUM = auto()
    PROFILE = auto()
    SPEED = auto()


def table_kinds(roles: Mapping[str, object]) -> set[TableKind]:
    """Return everything that a table with these roles can be read as."""
    present = set(roles)
    is_timed = "time" in present or "date" in present
    has_load = bool({"current", "power", "rate"} & present)
    has_impedance = {"real", "imaginary"} <= present or {"modulus", "phase"} <= present

    kinds = set()
    if is_timed and {"current", "voltage"} <= present:
        kinds.add(TableKind.LOG)
    if "frequency" in present and has_impedance:
        kinds.add(TableKind.SPECTRUM)
    if has_load and (is_timed or "duration" in present):
        kinds.add(TableKind.PROFILE)
    if is_timed and "speed" in present:
        kinds.add(TableKind.SPEED)
    return kinds


def words(label: str) -> str:
    """Return a label as lower-case words, without its punctuation."""
    # Mega must be told from milli before the case is lost. The two omegas are different letters.
    text = re.sub("M(?=Hz|Ohm|[\u03a9\u2126])", "mega", label[:_MAX_LABEL_LENGTH])
    # A wrong encoding damages the signs for micro and for degrees in these ways.
    text = re.sub("(?:\ufffd|ï¿½|Âµ)(?=[AV])", "u", text)
    text = re.sub("ï¿½|[Â°º˚]", " ", text)
    text = unicodedata.normalize("NFKC", text).lower()
    text = re.sub(r"\|(\w+)\|", r" abs \1 ", text)
    for sign, spelled in _SPELLED_SIGNS.items():
        text = text.replace(sign, spelled)
    return " ".join(re.findall("[a-z0-9\u4e00-\u9fff]+", text))  # The range is Chinese.


@lru_cache(maxsize=8192)
def meanings(label: str) -> dict[str, LabelMeaning]:
    """Return what a label means in each role that it fits. Do not change the result."""
    label = vendors.without_label_prefix(label)
    text = words(label)
    sign = -1.0 if re.match(_MINUS, label) else 1.0
    spelled_minus = re.match("(?:minus|neg) ?(?=z|im|phase)", text)
    if spelled_minus:
        text = text[spelled_minus.end() :]
        sign = -1.0

    if text == "t":
        # A bare T is the time if there is no better column, and otherwise a temperature.
        return dict.fromkeys(("time", "temperature"), LabelMeaning("", 1.0, _LAST_RANK))
    found = {role: _meaning_in_role(role, text, sign) for role in ROLES}
    return {role: meaning for role, meaning in found.items() if meaning is not None}


def _meaning_in_role(role: str, text: str, sign: float) -> LabelMeaning | None:
    for rank, pattern in enumerate(_label_patterns(role)):
        match = pattern.fullmatch(text)
        if not match:
            continue
        unit = match["unit"] or IMPLIED_UNITS.get(match["name"].replace(" ", ""), "")
        factor = sign * (_factor(role, unit) or 1.0)
        if factor == 1 and _compile(CLOCK_LAYOUT).fullmatch(unit):
            unit = ""  # If the column holds plain numbers after all, h:mm:ss gives them no unit.
        return LabelMeaning(unit, factor, rank)
    return None


@lru_cache(maxsize=1024)
def _compile(pattern: str) -> re.Pattern[str]:
    """Compile a pattern with its spaces made optional, except one that starts a lookahead."""
    return re.compile(re.sub(r"(?<!\(\?=) (?!\?)", " ?", pattern))


@cache
def _label_patterns(role: str) -> list[re.Pattern[str]]:
    """Return, for each rank, the pattern of a name with an optional unit after it."""
    units = "|".join(ROLES[role].units)
    return [_compile(f"(?P<name>{name}) (?:in )?(?P<unit>{units})?") for name in ROLES[role].names]


def _factor(role: str, unit: str) -> float | None:
    """Return the factor from a unit to ours, or None if the role has no such unit."""
    for spelling, factor in ROLES[role].units.items():
        if _compile(spelling).fullmatch(unit):
            return factor
    return None


@lru_cache(maxsize=8192)
def is_unit_of(role: str, cell: str) -> bool:
    """Return whether a cell holds only a unit of this role."""
    return _factor(role, words(cell)) is not None


@lru_cache(maxsize=8192)
def is_unit(cell: str) -> bool:
    """Return whether a cell holds only a unit, such as ``mA`` or ``[s]``."""
    text = words(cell)
    return not text.isdigit() and any(_factor(role, text) for role in ROLES)


def recognise(
    labels: Sequence[str], unit_row: Sequence[str], choices: Choices, *, by_units: bool = True
) -> dict[str, list[FileColumn]]:
    """Return the columns that fit each role, with the best first.

    Args:
        labels: The label of each column. It is empty where there is no header.
        unit_row: The cells below the labels, if the file has a row of units.
        choices: What the user says, which overrules the labels.
        by_units: Whether a label that is only a unit may give a role. In the search for a header
            it may not, since the row of units below a header would be taken for it.
    """
    roles: dict[str, list[FileColumn]] = {}
    for index, label in enumerate(labels):
        unit_cell = unit_row[index] if index < len(unit_row) else ""
        may_be_unit = vendors.is_no_unit(words(unit_cell)) and not _is_symbol(label, labels)
        for role, meaning in _meanings_of_column(index, label, unit_cell, choices).items():
            if may_be_unit and not meaning.unit and is_unit_of(role, label):
                meaning = _with_unit(meaning, role, words(label))
            roles.setdefault(role, []).append(_column(index, label, role, meaning, choices))
    if by_units:
        roles |= _roles_by_units(labels, unit_row, roles, choices)

    for columns in roles.values():
        columns.sort(key=lambda column: (column.rank, not column.unit))
    if "time" in roles and "temperature" in roles:
        time_index = roles["time"][0].index
        roles["temperature"] = [one for one in roles["temperature"] if one.index != time_index]
    return {role: columns for role, columns in roles.items() if columns}


def _is_symbol(label: str, labels: Sequence[str]) -> bool:
    """Return whether a bare V names the voltage, as in ``t,I,V``, and not its unit."""
    if label.strip().upper() != "V":
        return False
    return not any(is_unit_of("time", other) or is_unit_of("current", other) for other in labels)


def _column(
    index: int, label: str, role: str, meaning: LabelMeaning, choices: Choices
) -> FileColumn:
    unit = choices.unit_of(role)
    if unit is not None:
        meaning = _with_unit(meaning, role, words(unit))
    return FileColumn(index, label or f"column {index}", *meaning, unit is not None)


def _roles_by_units(
    labels: Sequence[str],
    unit_row: Sequence[str],
    roles: Mapping[str, list[FileColumn]],
    choices: Choices,
) -> dict[str, list[FileColumn]]:
    """Return the missing roles for which exactly one unused column is labelled with a unit."""
    used = {column.index for columns in roles.values() for column in columns}
    unused = {
        index: words(label.replace("°", "deg "))
        for index, label in enumerate(labels)
        if index not in used
    }
    found = {}
    for role, pattern in ROLES_BY_UNIT.items():
        indices = [index for index, text in unused.items() if re.fullmatch(pattern, text)]
        if len(indices) == 1 and role not in roles and role not in choices.columns:
            index = indices[0]
            has_unit_below = index < len(unit_row) and is_unit_of(role, unit_row[index])
            unit = words(unit_row[index]) if has_unit_below else unused[index]
            meaning = LabelMeaning(unit, _factor(role, unit) or 1.0, _LAST_RANK)
            found[role] = [_column(index, labels[index], role, meaning, choices)]
    return found


def _meanings_of_column(
    index: int, label: str, unit_cell: str, choices: Choices
) -> dict[str, LabelMeaning]:
    full_label = f"{label} {unit_cell}"
    found = meanings(label)
    if not vendors.is_no_unit(words(unit_cell)):
        # A label without a unit keeps its role only if the cell below is a unit of that role.
        complete = {
            role: meaning
            for role, meaning in found.items()
            if meaning.unit or role in _ROLES_THAT_NEED_NO_UNIT
        }
        found = meanings(full_label) | complete

    chosen = {}
    for role in choices.roles_of(index, label):
        meaning = found.get(role) or meaning_in_unknown_label(role, full_label)
        chosen[role] = meaning._replace(rank=_CHOSEN_RANK)
    if chosen:
        return chosen
    return {role: meaning for role, meaning in found.items() if role not in choices.columns}


def meaning_in_unknown_label(role: str, label: str) -> LabelMeaning:
    """Return the unit at the end of a label whose name we do not know, if there is one."""
    parts = words(label).split()
    is_negated = role in _NEGATED_ROLES and re.match(_MINUS, label)
    sign = -1.0 if is_negated else 1.0
    for start in range(len(parts)):
        unit = " ".join(parts[start:])
        factor = _factor(role, unit)
        if factor:
            return LabelMeaning(unit, sign * factor, _LAST_RANK)
    return LabelMeaning("", sign, _LAST_RANK)


def _with_unit(meaning: LabelMeaning, role: str, unit: str) -> LabelMeaning:
    """Return the meaning with the user's unit. A minus sign in the label still holds."""
    sign = 1.0 if meaning.factor > 0 else -1.0
    return LabelMeaning(unit, sign * (_factor(role, unit) or 1.0), meaning.rank)
