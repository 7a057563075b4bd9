"""The labels that version 1 of celltruth gave to columns. These rules must never change.

They guess a unit from the last word of a name, and have two uses. A user's own column, which the
table of quantities cannot know, is labelled by them. And a data set that version 1 began is
finished with the labels that its first files have.
"""

import re

_TITLES = {
    "time": "Test Time",
    "temperature": "Surface Temperature",
    "ambient": "Ambient Temperature",
    "counter": "Net Capacity",
    "step": "Step Count",
    "cycle": "Cycle Count",
}
_ABBREVIATIONS = ("soc", "soh", "ocv", "sei", "lli", "lam")
_LAST_WORDS = {
    "s": "time|duration",
    "A": "current",
    "V": "voltage|ocv|potential|overpotential|polarisation|innovation",
    "W": "power|heat",
    "Ah": "capacity|counter|discharged|throughput",
    "Wh": "energy",
    "degC": "temperature|ambient",
    "Hz": "frequency",
    "ohm": r"impedance|resistance|r\d",
    "mol": "inventory",
    "mol/m3": "concentration",
    "m": "thickness",
}


def version_1_label(name: str) -> str:
    """Return the label that version 1 gave to a name: ``anode_potential`` is in volts."""
    if " / " in name:
        return name
    if name.startswith("true_"):
        return "True " + version_1_label(name.removeprefix("true_"))
    return f"{_title(name)} / {_unit(name)}"


def _title(name: str) -> str:
    if name in _TITLES:
        return _TITLES[name]
    words = []
    for word in name.split("_"):
        words.append(word.upper() if word in _ABBREVIATIONS else word[:1].upper() + word[1:])
    return " ".join(words)


def _unit(name: str) -> str:
    base = name.removesuffix("_std").removesuffix("_bias")
    last_word = base.rpartition("_")[2].lower()
    for unit, pattern in _LAST_WORDS.items():
        if re.fullmatch(pattern, last_word):
            is_difference = unit == "degC" and name.endswith("_std")
            return "K" if is_difference else unit
    return "1"
