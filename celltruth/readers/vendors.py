"""The rules that hold for the files of one maker, or of the Battery Data Format (BDF).

The names of the makers' columns are in ``roles.py``. Everything else that is particular to a maker
is here. A parameter whose name ends in ``words`` is text as ``labels.words`` returns it.
"""

import re
from collections.abc import Iterable

# Labels that only one maker uses. All of these testers count charging as positive.
_TELLING_LABELS = {
    "Arbin": "data point|date time,.*step index",
    "Maccor": "dpt time|amp hr|^rec,",
    "Neware": "datapoint|dchg cap|record id|cumulative time|realtime",
    "BioLogic": "ewe v|ecell v|q qo|ns changes",
    "Basytec": "dataset|t set",
    "Digatron": "ah ?a[ck]{2}u|prog ?time",
    "Novonix": "circuit temperature|run time h",
    "Landt": "date time iso|channel index",
    "Bitrode": "^exclude,",
}
# Whole headers, or parts of them, of potentiostats that write the impedance in ohm without a unit.
_HEADERS_IN_OHM = {
    "ZPlot": "z prime a,z prime prime b,gd,err",
    "VersaStudio": "e real,e imag,i real,i imag,z real,z imag",
    "PowerSuite": "^frequency,zre,zimg$",
}
_DISCHARGE_STATE = re.compile(
    r"^(rate|cc|cv|cp|cr)?d$|\b(dch|dchg|dchrg|dis|dsch|ela|d (cc|cv|cp|rate))\b"
    r"|disch|dchg|entlad|放电"
)
_CHARGE_STATE = re.compile(
    r"^(rate|cc|cv|cp)?c$|\b(cha|ch|lad|chrg|c (cc|cv|cccv|cp|rate))\b|charg|chg|laden|充电"
)

# With a reference electrode, BioLogic uses these names for the working electrode (we) and the
# counter electrode (ce). They are written as ``labels.words`` returns them.
WORKING_POTENTIAL = "ewe"
COUNTER_POTENTIAL = "ece"
WHOLE_CELL_POTENTIAL = "ewe ece"
COUNTER_IMPEDANCE = "zce"
WHOLE_CELL_IMPEDANCE = "zwe ce"


def is_working_potential(label_words: str) -> bool:
    """Return whether a column is the working electrode's potential against the reference."""
    return label_words.rpartition(" ")[0] == WORKING_POTENTIAL


def without_label_prefix(label: str) -> str:
    """Return a label without the ``Data:`` with which RelaxIS starts it."""
    return label.removeprefix("Data: ")


def is_bdf(labels: Iterable[str]) -> bool:
    """Return whether the labels are those of the BDF, which fixes units and signs."""
    pattern = r"test time ?/ ?s|test.time.second|real impedance ?/ ?ohm"
    return any(re.fullmatch(pattern, label.lower()) for label in labels)


def charge_positive_vendor(label_words: Iterable[str]) -> str | None:
    """Return the maker that the labels show, if it is one that counts charging as positive."""
    return _vendor_of(label_words, _TELLING_LABELS)


def ohm_vendor(label_words: Iterable[str]) -> str | None:
    """Return the maker that the labels show, if it is one that always writes impedance in ohm."""
    return _vendor_of(label_words, _HEADERS_IN_OHM)


def _vendor_of(label_words: Iterable[str], patterns: dict[str, str]) -> str | None:
    header = ",".join(label_words)
    for vendor, pattern in patterns.items():
        if re.search(pattern, header):
            return vendor
    return None


def direction_of_state(state_words: str) -> float:
    """Return 1 for a tester's word for discharge, -1 for charge, and 0 for any other state."""
    if _DISCHARGE_STATE.search(state_words):
        return 1.0
    if _CHARGE_STATE.search(state_words):
        return -1.0
    return 0.0


def is_no_unit(cell_words: str) -> bool:
    """Return whether a cell in a row of units is empty, or a filler such as Digatron's [EIS]."""
    return bool(re.fullmatch(r"|eis|[ct] ?\d+|chamber.*|none|n a", cell_words))


def is_summary_sheet(name: str) -> bool:
    """Return whether a workbook's sheet sums up steps or cycles, as Arbin's and Neware's do."""
    return bool(re.match(r"(?i)statis|summary|(step|cycle|idle)s?$", name))


def is_maccor_auxiliary(label_words: str) -> bool:
    """Return whether a column is an auxiliary input of a Maccor. The next column holds its unit."""
    return bool(re.fullmatch(r"aux ?\d+", label_words))


def is_digatron_impedance(real_words: str, imaginary_words: str) -> bool:
    """Return whether the two parts of the impedance are Digatron's, which are in milliohm."""
    return bool(re.fullmatch("z ?real ?1 z ?img ?1", f"{real_words} {imaginary_words}".strip()))


def nominal_capacity(title: str) -> float | None:
    """Return the capacity in Ah that Digatron states above the header."""
    match = re.search(r"(?i)nominal capacity\W+(\d+(?:[.,]\d+)?)", title)
    return float(match[1].replace(",", ".")) if match else None


def without_header_prefix(line: str) -> str:
    """Return a header without the comment sign, or the ``Definition=``, that may start it."""
    return re.sub(r"^ *(?:[#~%]+ *(?=[^\t;,| ])|Definition=)", "", line)
