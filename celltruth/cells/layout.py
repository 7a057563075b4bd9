"""The JSON document of a saved cell. Its objects mirror the cell's dataclasses.

Version 2 adds Bruggeman exponents, the coefficients of formulas and the initial conditions. A cell
that has none of these is written as version 1, which every release can read.
"""

import dataclasses
from collections.abc import Mapping

from celltruth.cells.parameters import CellParameters
from celltruth.core.files import Json

FILE_KIND = "cell"
# This is the newest version.
FILE_VERSION = 2
INITIAL_CONDITIONS = "initial_conditions"

# These fields of version 2 are left out where they are empty.
_VERSION_2_FIELDS = ("bruggeman_exponent", "coefficients")


def version_and_body(
    cell: CellParameters, initial_conditions: Mapping[str, float]
) -> tuple[int, dict[str, Json]]:
    """Return the oldest version of the format that holds a cell, and the cell's fields in it."""
    versions = [1]

    def as_object(fields: list[tuple[str, Json]]) -> dict[str, Json]:
        values = dict(fields)
        for name in values.keys() & _VERSION_2_FIELDS:
            if values[name] in (None, {}):
                del values[name]
            else:
                versions.append(2)
        if "bruggeman_exponent" in values:
            del values["transport_efficiency"]
        return values

    body = dataclasses.asdict(cell, dict_factory=as_object)
    if initial_conditions:
        body[INITIAL_CONDITIONS] = dict(initial_conditions)
        versions.append(2)
    return max(versions), body
