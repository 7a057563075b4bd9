"""Check that the elements of a circuit are complete and in range."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from celltruth.core.errors import InputError, unknown
from celltruth.core.units import number, positive
from celltruth.ecm.lags import FirstOrderLag, element_numbers, first_order_lags
from celltruth.ecm.map_kinds import as_element
from celltruth.ecm.maps import Element, Map, SplineMap, TableMap, element_value

MAX_PAIRS_AND_LAGS = 100
HEAT_ELEMENTS = ("heat_capacity", "cooling", "entropic")
_BASIC_ELEMENTS = ("ocv", "capacity", "r0", "efficiency")
_MAY_BE_ZERO = ("r0", "cooling")
_MAY_BE_NEGATIVE = ("entropic",)
_TYPICAL_SOC = 0.5
# Each key needs its value. The lags state their own needs.
_NEEDS = {
    "hysteresis_rate": "hysteresis",
    "heat_capacity": "cooling",
    "cooling": "heat_capacity",
    "entropic": "cooling",
    "capacity": "ocv",
    "efficiency": "r0",
}


def checked_elements(given: Mapping[str, object]) -> dict[str, Element]:
    """Return the elements as numbers and maps, followed by a factor ``NAME_scale`` for each map."""
    lags = first_order_lags(given)
    _check_complete(given, lags)

    lag_elements = [name for lag in lags for name in lag.elements]
    names = dict.fromkeys([*_BASIC_ELEMENTS, *lag_elements, *HEAT_ELEMENTS])
    elements = {name: as_element(name, given[name]) for name in names if name in given}
    maps = [name for name, element in elements.items() if isinstance(element, Map)]
    factors = [f"{name}_scale" for name in maps if name != "ocv"]
    for name in given:
        if name not in names and name not in factors:
            # A wrong name is most often meant for a lag that the circuit does not have yet.
            choices = dict.fromkeys([*names, *factors, *_unused_lag_elements(given)])
            error = unknown("element", name, choices)
            raise InputError(f"{error} Pairs count from 1, without gaps.")
    for name in factors:
        elements[name] = number(name, given.get(name, 1.0), 0)

    _check_ranges(elements, lags)
    return elements


def _unused_lag_elements(given: Collection[str]) -> list[str]:
    """Return the elements of the hysteresis, and both ways to give each pair's time constant."""
    names = ["hysteresis", "hysteresis_rate", "hysteresis_tau"]
    for k in element_numbers("r", given):
        names += [f"tau{k}", f"c{k}"]
    return names


def _check_complete(given: Collection[str], lags: Sequence[FirstOrderLag]) -> None:
    pairs = element_numbers("r", given)
    if len(pairs) + len(element_numbers("lag", given)) > MAX_PAIRS_AND_LAGS:
        raise InputError(f"A circuit may have {MAX_PAIRS_AND_LAGS} pairs and lags at most.")
    for k in pairs:
        if (f"tau{k}" in given) == (f"c{k}" in given):
            raise InputError(f"r{k} needs exactly one of tau{k} in s and c{k} in F.")

    needs = list(_NEEDS.items())
    for lag in lags:
        first, *others = lag.elements
        needs += [(first, other) for other in others]
    for name, needed in needs:
        if name in given and needed not in given:
            raise InputError(f"{needed} is missing, and {name} needs it.")


def _check_ranges(elements: Mapping[str, Element], lags: Sequence[FirstOrderLag]) -> None:
    may_be_zero = set(_MAY_BE_ZERO).union(*(lag.may_be_zero for lag in lags))
    for name, element in elements.items():
        # The points of a table or spline are all checked. Any other map is checked at one point.
        if isinstance(element, TableMap | SplineMap):
            lowest = element.values.min()
        else:
            lowest = np.min(element_value(element, _TYPICAL_SOC))
        base_name = name.removesuffix("_scale")
        if base_name in may_be_zero:
            number(name, lowest, 0)
        elif base_name not in _MAY_BE_NEGATIVE:
            positive(name, lowest)
    number("efficiency", element_value(elements["efficiency"], _TYPICAL_SOC), 0, 1)
