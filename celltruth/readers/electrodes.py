"""Get the whole cell's voltage and impedance from a test with a reference electrode.

BioLogic's plain columns, ``Ewe`` and ``Re(Z)``, are then those of the working electrode alone.
"""

import numpy as np

from celltruth.core.arrays import Array, ComplexArray
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import vendors
from celltruth.readers.file_table import FileTable, column_argument
from celltruth.readers.labels import FileColumn, meaning_in_unknown_label, words

_MIN_COUNTER_POTENTIAL = 0.01  # V; below this, the reference is tied to the counter electrode.


def cell_voltage(table: FileTable, voltage: Array) -> Array:
    """Return the voltage between the two electrodes in V, given that of the best column."""
    column = table["voltage"]
    if column.is_chosen or not vendors.is_working_potential(words(column.label)):
        return voltage
    counter_potential = _counter_potential(table)
    if counter_potential is None:
        return voltage
    table.note(
        ReadingKind.WHOLE_CELL,
        f"The voltage is the whole cell's: {column.label!r} minus the counter electrode's "
        f"potential. For the working electrode alone, name it with {column_argument('voltage')}.",
    )
    return voltage - counter_potential


def cell_impedance(table: FileTable, impedance: ComplexArray) -> tuple[ComplexArray, bool]:
    """Return the whole cell's impedance in ohm if the file shows it, given the plain one.

    Returns:
        The impedance, with the signs that the labels give, and whether it is the working
        electrode's alone although the cell has a reference electrode.
    """
    column = table["real" if "real" in table.roles else "modulus"]
    if column.is_chosen or vendors.WHOLE_CELL_IMPEDANCE in words(column.label):
        for name in vendors.WHOLE_CELL_IMPEDANCE, vendors.COUNTER_IMPEDANCE:
            # The other part must be of the same electrodes, whichever label is the best known.
            named = _impedance_of(table, name) if name in words(column.label) else None
            if named is not None:
                return named, False
        return impedance, _has_reference(table)

    whole = _impedance_of(table, vendors.WHOLE_CELL_IMPEDANCE)
    counter = _impedance_of(table, vendors.COUNTER_IMPEDANCE)
    has_reference = _has_reference(table)
    if whole is None and counter is not None and has_reference:
        whole = impedance + counter
    if whole is not None:
        table.note(
            ReadingKind.WHOLE_CELL,
            f"The impedance is the whole cell's, and {column.label!r} is the working electrode's. "
            f"For that alone, name it with {column_argument('real')}.",
        )
        return whole, False

    text = (
        f"With a reference electrode, {column.label!r} is the impedance of the working electrode "
        "alone. Export the columns of Zwe-ce for the whole cell, or name this column with "
        f"{column_argument('real')} if it is the one you want."
    )
    if has_reference or counter is not None:
        table.note(ReadingKind.ONE_ELECTRODE, text)
    return impedance, has_reference


def working_potential(table: FileTable) -> Array | None:
    """Return the working electrode's potential against the reference in V, if it is given."""
    return _values(table, "voltage", vendors.WORKING_POTENTIAL)


def _has_reference(table: FileTable) -> bool:
    return _counter_potential(table) is not None


def _counter_potential(table: FileTable) -> Array | None:
    """Return the counter electrode's potential in V, if a separate reference measures it."""
    potential = _values(table, "voltage", vendors.COUNTER_POTENTIAL)
    if potential is None:
        working = working_potential(table)
        whole = _values(table, "voltage", vendors.WHOLE_CELL_POTENTIAL)
        if working is None or whole is None:
            return None
        potential = working - whole
    return potential if np.nanmedian(np.abs(potential)) > _MIN_COUNTER_POTENTIAL else None


def _impedance_of(table: FileTable, name: str) -> ComplexArray | None:
    real = _values(table, "real", f"re {name}")
    imaginary = _values(table, "imaginary", f"im {name}")
    if real is None or imaginary is None:
        modulus = _values(table, "modulus", f"abs {name}")
        phase = _values(table, "phase", f"phase {name}")
        if modulus is None or phase is None:
            return None
        impedance = modulus * np.exp(1j * np.radians(phase))
    else:
        impedance = real + 1j * imaginary
    return impedance.astype(complex) if np.isfinite(impedance).all() and impedance.any() else None


def _values(table: FileTable, role: str, name: str) -> Array | None:
    """Return the column whose label is a name and a unit, if there is one that holds numbers."""
    for index, label in enumerate(table.labels):
        if words(label).rpartition(" ")[0] == name:
            column = FileColumn(index, label, *meaning_in_unknown_label(role, label))
            values = table.raw_numbers(column) * column.factor
            return values if np.isfinite(values).any() else None
    return None
