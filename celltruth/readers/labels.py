"""What a column is, told from its name and unit.

A label is reduced to lower-case words, so ``Test_Time(s)`` and ``TEST TIME / s`` are both ``test time s``. In the
patterns below a space is optional. To support another export, add its names here.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache

from celltruth.core.errors import InputError, unknown


def _prefixed(unit: str) -> dict[str, float]:
    return {f"(?:{prefix}) (?:{unit})": factor for prefix, factor in _PREFIXES.items()}


_PREFIXES = {"": 1.0, "m|milli": 1e-3, "u|micro": 1e-6, "k|kilo": 1e3, "mega": 1e6}
_CLOCK = r"(?:d+ )?(?:h+ )?m(?:m|in)? s+(?: (?:ms|[xf0s]+))?"
_TIME = {
    "ms|msec|milliseconds?": 1e-3,
    "s|secs?|seconds?|ss x+": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
    _CLOCK: 1.0,
}
_SHARE = {"percent(?: of)?(?: peak| max)?": 0.01}
_CHARGE = _prefixed("a h|a hr|amp hours?|ampere hours?") | {"c|a s|coulombs?": 1 / 3600}
_DEGREES = {
    "(?:deg|degrees?|o|prime)? (?:c|celsius)": 1.0,
    "k|kelvin": 1.0,
    "(?:deg|degrees?)? (?:f|fahrenheit)": 5 / 9,
}
_OHM = _prefixed("ohms?(?: c?m 2)?|o")
_VOLT = _prefixed("(?:v|volts?)(?: vs .+)?")
_OF_CELL = "(?:cell|battery|batt?|pack|module|terminal|measured|meas|actual|avg|average|mean|load|applied|dc)"
_TEMPERATURE = "(?:temperature|temperatur|temp|温度)"

# Role: its units as factors to ours, then its names, the most telling first.
ROLES: dict[str, tuple[dict[str, float], list[str]]] = {
    "time": (
        _TIME,
        [
            "(?:test|total|prog|program|run|cumulative|elapsed|passed|pass|corrected) time|test|总时间|测试时间"
            "|program duration|programm (?:dauer|zeit)|prog zeit",
            "(?:relative |rel |record )?time(?: vec)?|zeit|temps|时间|相对时间",
            r"t(?= )|cyc(?= ?sec)|elapsed|secs?|seconds|minutes|hours|(?:step|state|work) time",
        ],
    ),
    "date": (
        _TIME | {"iso(?: string)?|utc": 1.0},
        [
            "date (?:and )?time|(?:date|time) stamp|(?:dpt|real|absolute|abs|unix|system|sys|epoch) time|绝对时间",
            "date|datum|dpt|日期",
        ],
    ),
    "duration": (_TIME, ["(?:step )?(?:duration|length)|dt"]),
    "current": (
        _prefixed("a|amps?|amperes?") | _SHARE,
        [
            f"(?:{_OF_CELL} )?(?:current|curr|cur)(?: measured| vec)?|we 1 current|amps|amperes?|strom|courant|电流",
            f"im(?= a$)|i(?: {_OF_CELL})?|mamps|amp|a(?=$)",
        ],
    ),
    "voltage": (
        _VOLT,
        [
            f"(?:{_OF_CELL} )?(?:voltage|volts?|vol|potential)(?: measured| vec| full)?|spannung|tension|电压",
            f"[uve] (?:{_OF_CELL})|ewe ece|we 1 potential|vf|(?:rest|open circuit) voltage|mvolts",
            "ewe|[uve]|working electrode",
        ],
    ),
    "power": (
        _prefixed("w|watts?") | _SHARE,
        [f"(?:{_OF_CELL} )?power|pow vec|watts?|p(?= )|leistung|功率"],
    ),
    "rate": ({"1|c": 1.0}, ["c rate|(?:current|i)(?= c$)"]),
    "speed": (
        {
            "m s|mps|m s 1|m per s|meters per second": 1.0,
            "km h|kph|kmph|km hr": 1 / 3.6,
            "mph|mi h": 0.44704,
        },
        [
            "(?:target |vehicle )?(?:speed|velocity)|(?:cyc|v)(?= ?(?:mps|m s|km|kph|mph))|(?=mps|mph|kph|km)"
        ],
    ),
    "ambient": (
        _DEGREES,
        [
            f"(?:ambient|amb|air|chamber|environment|env|ev|oven) (?:{_TEMPERATURE}|t)",
            f"(?:{_TEMPERATURE}|t) (?:ambient|amb|air|chamber|env)|ambient|tf",
        ],
    ),
    "temperature": (
        _DEGREES,
        [
            rf"(?:{_OF_CELL}|surface|log|volume averaged cell|x averaged cell) {_TEMPERATURE}(?: mid| t?\d+)?",
            rf"(?:aux |auxiliary )?{_TEMPERATURE}(?: mid| measured| cell| surface| [tac]? \d+)?",
            rf"(?:cell|log) {_TEMPERATURE} (?:pos|neg)[a-z]*|aux {_TEMPERATURE} c \d+",
            r"ts\d?|t (?:cell|batt?|surf(?:ace)?)",
            r"t ?\d+|avg t|aux ch tu \d t|t(?= )|aux \d+",
        ],
    ),
    "counter": (
        _CHARGE,
        [
            "net capacity|ah (?:accu|akku)|q qo|q q0|ah(?![a-z])",
            "amp hrs?|amp hours?|mamp hr|capacity|cap|容量",
        ],
    ),
    "charged": (
        _CHARGE,
        [
            "(?:charge|charging|chg) (?:capacity|cap)|(?:q|ah|capacitance|capacity) (?:charge|chg|cha|ch)",
            "chg(?= ?ah)|充电容量",
        ],
    ),
    "discharged": (
        _CHARGE,
        [
            "(?:discharge|discharging|dchg) (?:capacity|cap)|(?:q|ah|capacitance|capacity) (?:discharge|dchg|dis|dch)",
            "dis(?= ?ah)|放电容量",
        ],
    ),
    "state": (
        {},
        [
            "status|state|zustand|md|mode|command|step (?:type|name|mode|state)|work mode|工步类型|状态"
        ],
    ),
    "step": ({"1": 1.0}, ["step(?: index| id| count| number| no)?|steps|ns|line|schritt|工步号"]),
    "frequency": (_prefixed("hz|hertz"), ["act freq", "frequency|freq|frequenz|f", "set freq"]),
    "real": (
        _OHM,
        [
            "z (?:real|re)(?: 1)?|(?:re|real) z|real(?: part| teil)?(?: impedance)?",
            "impedance (?:real|r)|z prime(?: a)?",
            "re|rs?|z 1|resistance",
        ],
    ),
    "imaginary": (
        _OHM,
        [
            "z (?:imaginary|imag|img|im)(?: 1)?|(?:im|imag|imaginary) z|(?:imaginary|imag)(?: part)?(?: impedance)?",
            "impedance (?:imaginary|imag|i)|z prime prime(?: b)?|z double prime|imagin (?:ae)?r teil",
            "im|xs?|z 2|reactance",
        ],
    ),
    "modulus": (
        _OHM,
        [
            "abs z|z (?:mod|abs|mag)|mod z|(?:impedance )?(?:modulus|magnitude)",
            "betrag|(?:abs |absolute )?impedance|z",
        ],
    ),
    "phase": (
        {"(?:deg|degrees?)(?: prime)?": 1.0, "rad|radians?": 57.29577951308232},
        ["(?:impedance )?phase(?: z| angle| of z)?|z (?:phz|phase)"],
    ),
    "bias": (_VOLT, ["vdc|edc|ocv"]),
    "soc": ({"1": 1.0, "percent": 0.01}, ["soc|state of charge"]),
    "sweep": ({"1": 1.0}, ["sweep(?: number| index)?|spectrum", "cycle(?: number| index| count)?"]),
}
# Names that hold their unit.
_IMPLIED = {
    "amps": "a",
    "volts": "v",
    "mamps": "ma",
    "ah": "ah",
    "ahaccu": "ah",
    "amphr": "ah",
    "mamphr": "mah",
}
_IMPLIED |= {
    "seconds": "s",
    "minutes": "min",
    "hours": "h",
    "watt": "w",
    "watts": "w",
    "mvolts": "mv",
}
_NO_UNIT = re.compile(
    r"|eis|[ct] ?\d+|chamber.*|none|n a"
)  # What Digatron and others put in a row of units
_SIGNS = {
    "%": " percent ",
    "''": " prime prime ",
    "'": " prime ",
    '"': " prime prime ",
    "′": " prime ",
    "ω": "ohm",
}
_SIGNS |= {"″": " prime prime ", "’": " prime ", "μ": "u"}


@dataclass(frozen=True)
class Column:
    """A column in a role. ``unit`` is empty where the file gives none; ``factor`` leads to our unit and sign."""

    index: int
    label: str
    unit: str
    factor: float
    rank: int


@dataclass(frozen=True)
class Choices:
    """What the user says of a file: the column (name or position) and the unit of any role."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for option in ("columns", "units"):
            if not isinstance(given := getattr(self, option), Mapping):
                raise InputError(
                    f'{option} must be a dictionary such as {{"current": ...}}, not {given!r:.80}.'
                )
            for role in given:
                if role not in ROLES:
                    raise unknown("kind of column", role, ROLES)
        for role, unit in self.units.items():
            if _factor(role, words(str(unit))) is None:
                raise InputError(f"{unit!r:.80} is not a unit of {role} that celltruth knows.")


def words(label: str) -> str:
    """A label as lower-case words, whatever its punctuation and however its degree sign was damaged."""
    text = re.sub("(?:\ufffd|ï¿½|Âµ)(?=[AV])", "u", re.sub("M(?=Hz|Ohm|[ΩΩ])", "mega", label[:200]))
    text = unicodedata.normalize("NFKC", re.sub("ï¿½|[Â°º˚]", " ", text)).lower()
    text = re.sub(r"\|(\w+)\|", r" abs \1 ", text)
    for sign, spelled in _SIGNS.items():
        text = text.replace(sign, spelled)
    return " ".join(re.findall("[a-z0-9\u4e00-\u9fff]+", text))


@lru_cache(maxsize=1024)
def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(re.sub(r"(?<!\(\?=) (?!\?)", " ?", text))


@cache
def _labels(role: str) -> list[re.Pattern[str]]:
    units, names = ROLES[role]
    return [_pattern(f"(?P<name>{name}) (?:in )?(?P<unit>{'|'.join(units)})?") for name in names]


def _factor(role: str, unit: str) -> float | None:
    return next(
        (
            factor
            for spelling, factor in ROLES[role][0].items()
            if _pattern(spelling).fullmatch(unit)
        ),
        None,
    )


@lru_cache(maxsize=8192)
def meanings(label: str) -> dict[str, tuple[str, float, int]]:
    """Each role that a label fits, with the unit, factor and rank."""
    text, found = words(label), {}
    sign = -1.0 if re.match(r"\s*[-−–]", label) else 1.0
    if prefix := re.match("(?:minus|neg) ?(?=z|im|phase)", text):
        text, sign = text[prefix.end() :], -1.0
    for role in ROLES:
        for rank, pattern in enumerate(_labels(role)):
            if match := pattern.fullmatch(text):
                unit = match["unit"] or _IMPLIED.get(match["name"].replace(" ", ""), "")
                factor = sign * (_factor(role, unit) or 1.0)
                is_layout = factor == 1 and _pattern(_CLOCK).fullmatch(
                    unit
                )  # h:mm:ss is no unit of a plain number.
                found[role] = ("" if is_layout else unit, factor, rank)
                break
    if text == "t":  # Time if nothing better is, and otherwise a temperature
        found = {"time": ("", 1.0, 9), "temperature": ("", 1.0, 9)}
    return found


def recognise(
    names: Sequence[str], unit_row: Sequence[str], choices: Choices
) -> dict[str, list[Column]]:
    """The columns that fit each role, the best first."""
    roles: dict[str, list[Column]] = {}
    for index, name in enumerate(names):
        hint = unit_row[index] if index < len(unit_row) else ""
        fits = meanings(name)
        if not _NO_UNIT.fullmatch(words(hint)):
            settled = {
                role: fit
                for role, fit in fits.items()
                if fit[0] or role in ("state", "step", "sweep", "date")
            }
            fits = meanings(f"{name} {hint}") | settled
        chosen = [
            role
            for role, wanted in choices.columns.items()
            if wanted == index or _same(wanted, name)
        ]
        if chosen:
            fits = {
                role: (*(fits.get(role) or _last_unit(role, f"{name} {hint}"))[:2], -1)
                for role in chosen
            }
        for role, (unit, factor, rank) in fits.items():
            if role in choices.units:
                unit = words(str(choices.units[role]))
                factor = (_factor(role, unit) or 1.0) * (1 if factor > 0 else -1)
            if chosen or role not in choices.columns:
                roles.setdefault(role, []).append(
                    Column(index, name or f"column {index}", unit, factor, rank)
                )
    roles = {
        role: sorted(columns, key=lambda column: (column.rank, not column.unit))
        for role, columns in roles.items()
    }
    if "time" in roles and "temperature" in roles:
        roles["temperature"] = [
            column for column in roles["temperature"] if column.index != roles["time"][0].index
        ]
    return {role: columns for role, columns in roles.items() if columns}


def _same(wanted: str | int, name: str) -> bool:
    return isinstance(wanted, str) and wanted.strip().casefold() == name.strip().casefold()


def _last_unit(role: str, label: str) -> tuple[str, float]:
    """The unit that ends a label whose name we do not know."""
    parts = words(label).split()
    for start in range(1, len(parts)):
        if factor := _factor(role, unit := " ".join(parts[start:])):
            return unit, factor
    return "", 1.0


def kinds(roles: Mapping[str, object]) -> set[str]:
    """What a table with these roles can be read as."""
    timed = "time" in roles or "date" in roles
    tests = {
        "log": timed and "current" in roles and "voltage" in roles,
        "spectrum": "frequency" in roles
        and ({"real", "imaginary"} <= set(roles) or {"modulus", "phase"} <= set(roles)),
        "profile": (timed or "duration" in roles)
        and bool({"current", "power", "rate"} & set(roles)),
        "speed": timed and "speed" in roles,
    }
    return {kind for kind, fits in tests.items() if fits}
