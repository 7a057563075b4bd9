"""The roles that a column can have, with the names and units by which each is known.

A label is first reduced to lower-case words, so ``Test_Time(s)`` and ``TEST TIME / s`` are both
``test time s``. The names and units here are regular expressions for such words, and a space in
them is optional. To support another export, add its names here.
"""

import math
from dataclasses import dataclass

from celltruth.core.units import PREFIXES, SECONDS_PER_HOUR
from celltruth.readers.parse_times import TIME_UNITS


@dataclass(frozen=True)
class ColumnRole:
    """How the columns that have one meaning are labelled.

    Attributes:
        units: The spellings of each unit, with its factor to our unit.
        names: The names, from the most telling to the least. A name's place here is its rank.
    """

    units: dict[str, float]
    names: list[str]


# A label may spell a prefix out. Its case is lost, so a capital M has been turned into "mega".
_PREFIXES = {
    "": 1.0,
    "m|milli": PREFIXES["m"],
    "u|micro": PREFIXES["u"],
    "k|kilo": PREFIXES["k"],
    "mega": 1e6,
}


def _with_prefixes(unit: str) -> dict[str, float]:
    return {f"(?:{prefix}) (?:{unit})": factor for prefix, factor in _PREFIXES.items()}


# A label may give the layout of a clock reading, such as h:mm:ss, in the place of a unit.
CLOCK_LAYOUT = r"(?:hours in )?(?:d+ )?(?:h+ )?m(?:m|in)? s+(?: (?:ms|[xf0s]+))?"

_TIME_SPELLINGS = {
    "ms|msec|milliseconds?": TIME_UNITS["ms"],
    "s|secs?|seconds?|ss x+": 1.0,
    "mins?|minutes?": TIME_UNITS["min"],
    "h|hrs?|hours?": TIME_UNITS["h"],
    "d|days?": TIME_UNITS["d"],
    CLOCK_LAYOUT: 1.0,
}
_PERCENT_OF_PEAK = {"percent(?: of)?(?: peak| max)?": 0.01}
_CHARGE_UNITS = _with_prefixes("a h|a hr|amp hours?|ampere hours?") | {
    "c|a s|coulombs?": 1 / SECONDS_PER_HOUR
}
_TEMPERATURE_UNITS = {
    "(?:deg|degrees?|o|prime)? (?:c|celsius)": 1.0,
    "k|kelvin": 1.0,
    "(?:deg|degrees?)? (?:f|fahrenheit)": 5 / 9,
}
_IMPEDANCE_UNITS = _with_prefixes("ohms?(?: c?m 2)?|o")
_VOLTAGE_UNITS = _with_prefixes("(?:v|volts?)(?: vs .+)?")

_OF_CELL = (
    "(?:cell|battery|batt?|pack|module|terminal|measured|meas|actual|avg|average|mean|load|applied"
    "|dc)"
)
_TEMPERATURE = "(?:temperature|temperatur|temp|温度)"
_PLACE_ON_CELL = (
    "(?:(?:cell|battery|batt?) )?(?:surface|surf|skin|can|case|casing|body|wall)"
    "|cell|battery|batt?|pack|module|sample|dut|zell(?:en?)?|电池|电芯"
)
_PLACE_AROUND_CELL = (
    "(?:climate |climatic |thermal |test |environmental )?chamber"
    "|ambient(?: air)?|amb|air|environment(?:al)?|env|room|oven|incubator|umgebungs?|环境"
)

ROLES = {
    "time": ColumnRole(
        _TIME_SPELLINGS,
        [
            "(?:test|total|prog|program|run|cumulative|elapsed|passed|pass|corrected) time"
            "|test(?=.)"
            "|总时间|测试时间|program duration|programm (?:dauer|zeit)|prog zeit",
            "(?:relative |rel |record )?time(?: vec)?|zeit|temps|时间|相对时间",
            "t(?= )|cyc(?= ?sec)|elapsed|secs?|seconds|minutes|hours|(?:step|state|work) time",
            "test",  # Without a unit, this is more often the number of the test.
        ],
    ),
    "date": ColumnRole(
        _TIME_SPELLINGS | {"iso(?: string)?|utc": 1.0},
        [
            "date (?:and )?time|(?:date|time) stamp"
            "|(?:dpt|real|absolute|abs|unix|system|sys|epoch) time|绝对时间",
            "date|datum|dpt|日期",
        ],
    ),
    "duration": ColumnRole(_TIME_SPELLINGS, ["(?:step )?(?:duration|length)|dt"]),
    "current": ColumnRole(
        _with_prefixes("a|amps?|amperes?") | _PERCENT_OF_PEAK,
        [
            f"(?:{_OF_CELL} )?(?:current|curr|cur)(?: measured| vec)?"
            "|we 1 current|amps|amperes?|strom|courant|电流",
            f"im(?= a$)|i(?: {_OF_CELL})?|mamps|amp|a(?=$)",
        ],
    ),
    "voltage": ColumnRole(
        _VOLTAGE_UNITS,
        [
            f"(?:{_OF_CELL} )?(?:voltage|volts?|vol|potential)(?: measured| vec| full)?"
            "|spannung|tension|电压",
            f"[uve] (?:{_OF_CELL})|ewe ece|we 1 potential|vf|(?:rest|open circuit) voltage|mvolts",
            "ewe|[uve]|working electrode",
        ],
    ),
    "power": ColumnRole(
        _with_prefixes("w|watts?") | _PERCENT_OF_PEAK,
        [f"(?:{_OF_CELL} )?power|pow vec|watts?|p(?= )|leistung|功率"],
    ),
    "rate": ColumnRole({"1|c": 1.0}, ["c rate|(?:current|i)(?= c$)"]),
    "speed": ColumnRole(
        {
            "m s|mps|m s 1|m per s|meters per second": 1.0,
            "km h|kph|kmph|km hr": 1 / 3.6,
            "mph|mi h": 0.44704,
        },
        [
            "(?:target |vehicle )?(?:speed|velocity)"
            "|(?:cyc|v)(?= ?(?:mps|m s|km|kph|mph))|(?=mps|mph|kph|km)"
        ],
    ),
    "ambient": ColumnRole(
        _TEMPERATURE_UNITS,
        [
            f"(?:ambient|amb|air|chamber|environment|env|ev|oven) (?:{_TEMPERATURE}|t)",
            f"(?:{_TEMPERATURE}|t) (?:ambient|amb|air|chamber|env)|ambient|tf",
            f"(?:{_PLACE_AROUND_CELL}) (?:{_TEMPERATURE}|t)"
            f"|(?:{_TEMPERATURE}|t) (?:of )?(?:{_PLACE_AROUND_CELL})",
        ],
    ),
    "temperature": ColumnRole(
        _TEMPERATURE_UNITS,
        [
            f"(?:{_OF_CELL}|surface|log|volume averaged cell|x averaged cell)"
            rf" {_TEMPERATURE}(?: mid| t?\d+)?",
            rf"(?:aux |auxiliary )?{_TEMPERATURE}(?: mid| measured| cell| surface| [tac]? \d+)?",
            rf"(?:cell|log) {_TEMPERATURE} (?:pos|neg)[a-z]*|aux {_TEMPERATURE} c \d+",
            r"ts\d?|t (?:cell|batt?|surf(?:ace)?)",
            r"t ?\d+|avg t|aux ch tu \d t|t(?= )|aux \d+",
            rf"(?:{_PLACE_ON_CELL}) (?:{_TEMPERATURE}|t)(?: mid| middle| centre| center| t?\d+)?"
            rf"|(?:{_TEMPERATURE}|t) (?:of |at |on )?(?:{_PLACE_ON_CELL})(?: \d+)?",
            rf"thermocouple(?: \d+)?(?: {_TEMPERATURE})?|(?:sensor|probe) {_TEMPERATURE}",
        ],
    ),
    # A counter of the first rank is the net charge. The others may restart with each step.
    "counter": ColumnRole(
        _CHARGE_UNITS,
        [
            "net capacity|ah (?:accu|akku)|q qo|q q0|ah(?![a-z])",
            "amp hrs?|amp hours?|mamp hr|capacity|cap|容量",
        ],
    ),
    "charged": ColumnRole(
        _CHARGE_UNITS,
        [
            "(?:charge|charging|chg) (?:capacity|cap)"
            "|(?:q|ah|capacitance|capacity) (?:charge|chg|cha|ch)",
            "chg(?= ?ah)|充电容量",
        ],
    ),
    "discharged": ColumnRole(
        _CHARGE_UNITS,
        [
            "(?:discharge|discharging|dchg) (?:capacity|cap)"
            "|(?:q|ah|capacitance|capacity) (?:discharge|dchg|dis|dch)",
            "dis(?= ?ah)|放电容量",
        ],
    ),
    # The state says in words whether the cell is charging, discharging or at rest.
    "state": ColumnRole(
        {},
        [
            "status|state|zustand|md|mode|command|step (?:type|name|mode|state)|work mode"
            "|工步类型|状态"
        ],
    ),
    "step": ColumnRole(
        {"1": 1.0}, ["step(?: index| id| count| number| no)?|steps|ns|line|schritt|工步号"]
    ),
    "frequency": ColumnRole(
        _with_prefixes("hz|hertz"), ["act freq", "frequency|freq|frequenz|f", "set freq"]
    ),
    "real": ColumnRole(
        _IMPEDANCE_UNITS,
        [
            "z (?:real|re)(?: 1)?|(?:re|real) z|real(?: part| teil)?(?: impedance)?",
            "impedance (?:real|r)|z prime(?: a)?",
            "re|rs?|z 1|resistance",
            "re z we ce",  # Beside a plain column, ``electrodes.py`` chooses between the two.
        ],
    ),
    "imaginary": ColumnRole(
        _IMPEDANCE_UNITS,
        [
            "z (?:imaginary|imag|img|im)(?: 1)?|(?:im|imag|imaginary) z"
            "|(?:imaginary|imag)(?: part)?(?: impedance)?",
            "impedance (?:imaginary|imag|i)|z prime prime(?: b)?|z double prime"
            "|imagin (?:ae)?r teil",
            "im|xs?|z 2|reactance",
            "im z we ce",
        ],
    ),
    "modulus": ColumnRole(
        _IMPEDANCE_UNITS,
        [
            "abs z|z (?:mod|abs|mag)|mod z|(?:impedance )?(?:modulus|magnitude)",
            "betrag|(?:abs |absolute )?impedance|z",
        ],
    ),
    "phase": ColumnRole(
        {"(?:deg|degrees?)(?: prime)?": 1.0, "rad|radians?": math.degrees(1)},
        ["(?:impedance )?phase(?: z| angle| of z)?|z (?:phz|phase)|theta z"],
    ),
    # The bias is the steady voltage about which a spectrum is measured.
    "bias": ColumnRole(_VOLTAGE_UNITS, ["vdc|edc|ocv"]),
    "soc": ColumnRole({"1": 1.0, "percent": 0.01}, ["soc|state of charge"]),
    "sweep": ColumnRole(
        {"1": 1.0}, ["sweep(?: number| index)?|spectrum", "cycle(?: number| index| count)?"]
    ),
}

# A label that is only a unit gives one of these roles, if no other column has it.
ROLES_BY_UNIT = {
    "time": "ms|s|min|h|hr",
    "current": "[mu]?a",
    "voltage": "m?v",
    "power": "[mk]?w",
    "counter": "m?ah",
    "frequency": "k?hz",
    "modulus": "[mk]?ohms?",
    "phase": "deg|degrees?|rad",
    "temperature": "deg c|degc|celsius",
}

# These names, written without spaces, also give their column's unit.
IMPLIED_UNITS = {
    "amps": "a",
    "mamps": "ma",
    "volts": "v",
    "mvolts": "mv",
    "watt": "w",
    "watts": "w",
    "ah": "ah",
    "ahaccu": "ah",
    "amphr": "ah",
    "mamphr": "mah",
    "seconds": "s",
    "minutes": "min",
    "hours": "h",
}
