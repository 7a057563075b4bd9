"""Work out which sign a file gives to a discharge, and convert its current to our sign.

A direction is 1 for discharge, -1 for charge and 0 where it is not known. Results are written as
``0.0 + ...`` because that turns a negative zero into a plain one.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from celltruth.core.arrays import Array, BoolArray, IntArray
from celltruth.core.errors import unknown
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import vendors, voltage_response
from celltruth.readers.file_table import FileTable, column_argument
from celltruth.readers.labels import words
from celltruth.readers.sentinels import ALWAYS_A_SENTINEL

# The conventions that a user can name, each with its factor to our sign.
CURRENT_SIGNS = {"discharge-positive": 1.0, "charge-positive": -1.0}

_SIGN_ARGUMENT = 'sign="charge-positive" or "discharge-positive"'
_MAX_STATES = 100_000  # A column with more different cells holds no states.
_NEGLIGIBLE_CURRENT = 1e-3  # This is a fraction of the largest current.
_SAME_SIGN = 0.9  # Above this product of their mean signs, charge and discharge have one sign.
_OPPOSITE_SIGNS = 0.5  # Above this difference of their mean signs, they can be told apart.
_SLIGHT_DRIFT = 0.03  # V; a smaller drift may be relaxation.
_UNPLUGGED = 0.4  # A voltage below this fraction of its median is no response to current.
_MIN_FULL_CELL_VOLTAGE = 2.0  # V
_MAX_RECORDS_ASKED = 20
_MAX_ROWS_ASKED = 5000
_LARGE_DRIFT = 0.1  # V; a larger drift overrules the maker's convention.


def sign_factor(sign: str) -> float:
    """Return the factor from a named convention to our sign."""
    if not isinstance(sign, str) or sign not in CURRENT_SIGNS:
        raise unknown("sign", sign, CURRENT_SIGNS)
    return CURRENT_SIGNS[sign]


def fill_directions(directions: Array) -> Array:
    """Replace each zero by the last direction before it. Zeros at the start take the first one."""
    is_known = directions != 0
    rows = np.where(is_known, np.arange(directions.size), is_known.argmax())
    return directions[np.maximum.accumulate(rows)]


def discharge_positive(
    table: FileTable,
    time: Array,
    current: Array,
    voltage: Array,
    sign: str | None,
    file_sign: float = 0.0,
) -> Array:
    """Return the current with discharge positive, and put the reason into the table's notes.

    Args:
        table: The table of the columns below.
        time: Time in s.
        current: Current, or power, with the file's sign.
        voltage: Voltage in V.
        sign: The file's convention, if the user has named it.
        file_sign: The factor that ``sign_of_file`` found for the file's records.

    Raises:
        FileError: The current has lost its sign, and no column gives its direction.
    """
    given_factor = None if sign is None else sign_factor(sign)
    if not np.nan_to_num(current).any():
        return np.abs(current)
    known = _telling_rows(current, voltage)
    step_sign = 0.0
    if given_factor is None:
        step_sign = voltage_response.sign_from_steps(current[known], voltage[known])

    for directions, origin in _stated_directions(table):
        discharge_sign = _mean_sign(current, directions, 1)
        charge_sign = _mean_sign(current, directions, -1)
        if discharge_sign * charge_sign > _SAME_SIGN:
            table.note(
                ReadingKind.DIRECTION_FROM_COLUMN,
                f"Current has no sign in the file; its direction was taken from {origin}.",
            )
            return 0.0 + np.abs(current) * fill_directions(directions)

        difference = discharge_sign - charge_sign
        voltage_disagrees = step_sign * difference < 0
        if given_factor is None and abs(difference) > _OPPOSITE_SIGNS and not voltage_disagrees:
            _note_sign(table, ReadingKind.SIGN_FROM_COLUMN, np.sign(difference), origin)
            return 0.0 + np.sign(difference) * current

    if given_factor is not None:
        factor = given_factor
    elif table.is_bdf:
        factor = _factor_of_bdf(table, step_sign)
    else:
        _check_current_has_a_sign(table, current[known], voltage[known])
        own_sign = file_sign and _firm_sign(time[known], current[known], voltage[known])
        if file_sign and own_sign != file_sign:
            factor = _factor_among_records(table, own_sign, step_sign, file_sign)
        elif step_sign:
            reason = "the way the voltage responds to steps of current"
            _note_sign(table, ReadingKind.SIGN_FROM_VOLTAGE, step_sign, reason)
            factor = step_sign
        else:
            factor = _factor_without_steps(table, time[known], current[known], voltage[known])
    return 0.0 + factor * current


def sign_of_file(records: Sequence[FileTable], table: FileTable) -> float:
    """Return the factor to our sign that most records of a file show, or 0 if they show none.

    A file has one convention, and one record alone may be too short or too odd to show it. Only
    the records with the same labels as ``table`` count. If they are evenly split, the first that
    shows a sign decides, so that the others give a warning.
    """
    alike = [record for record in records if record.labels == table.labels]
    if len(alike) < 2 or table.is_bdf or not {"current", "voltage"} <= set(table.roles):
        return 0.0
    signs = []
    for record in alike[:: 1 + len(alike) // _MAX_RECORDS_ASKED]:
        start = record.select(slice(_MAX_ROWS_ASKED))
        current = start.raw_numbers(start["current"]) * start["current"].factor
        voltage = start.raw_numbers(start["voltage"]) * start["voltage"].factor
        known = _telling_rows(current, voltage)
        # The number of a row stands in for its time, which is enough to show a drift.
        rows = np.flatnonzero(known).astype(float)
        signs.append(_firm_sign(rows, current[known], voltage[known]))
    first_sign = next((sign for sign in signs if sign), 0.0)
    return float(np.sign(sum(signs))) or first_sign


def _telling_rows(current: Array, voltage: Array) -> BoolArray:
    """Return the rows with both values, except those in which the cell seems to be unplugged."""
    known = (np.abs(current) < ALWAYS_A_SENTINEL) & (np.abs(voltage) < ALWAYS_A_SENTINEL)
    if not known.any() or np.fmin.reduce(voltage) >= _UNPLUGGED * np.fmax.reduce(voltage):
        return known
    level = np.median(voltage[known])
    if level < _MIN_FULL_CELL_VOLTAGE:
        return known  # A half cell does go to zero.
    return known & (voltage > _UNPLUGGED * level) & (voltage < level / _UNPLUGGED)


def _firm_sign(time: Array, current: Array, voltage: Array) -> float:
    """Return the factor to our sign that a record shows beyond doubt, or else 0."""
    if not current.any():
        return 0.0
    step_sign = voltage_response.sign_from_steps(current, voltage)
    drift_sign = 0.0
    if np.ptp(voltage) > _LARGE_DRIFT:
        drift_sign = voltage_response.sign_from_drift(time, current, voltage)
    return float(np.sign(step_sign + drift_sign))


def _factor_among_records(
    table: FileTable, own_sign: float, step_sign: float, file_sign: float
) -> float:
    """Return the factor for a record that does not firmly show the sign of the file's others."""
    if own_sign:
        table.note_and_warn(
            ReadingKind.CONTRADICTED_SIGN,
            f"Discharge is {sign_word(file_sign)} in other records of the file, but the voltage "
            f"of this one shows it as {sign_word(own_sign)}, and was trusted. "
            f"Settle it with {_SIGN_ARGUMENT}.",
        )
        return own_sign
    if step_sign == -file_sign:
        table.note_and_warn(
            ReadingKind.CONTRADICTED_SIGN,
            f"Discharge was taken as {sign_word(file_sign)}, as in other records of the file, "
            f"although the voltage of this one responds the other way. Pass {_SIGN_ARGUMENT}.",
        )
    else:
        _note_sign(table, ReadingKind.SIGN_FROM_OTHER_RECORDS, file_sign, "its other records")
    return file_sign


def _stated_directions(table: FileTable) -> Iterator[tuple[Array, str]]:
    """Yield the direction of each row as other columns state it, and which columns those are."""
    if table.is_bdf:
        return
    for states, state_of_row, origin in _state_columns(table):
        if len(states) > _MAX_STATES:
            continue
        directions = [vendors.direction_of_state(words(state)) for state in states.to_pylist()]
        if any(directions):
            yield np.array(directions)[state_of_row], origin
            break

    if "charged" in table.roles and "discharged" in table.roles:
        directions_counted = _is_counting(table, "discharged") - _is_counting(table, "charged")
        yield directions_counted, "the counters of charge and discharge"


def _state_columns(table: FileTable) -> Iterator[tuple[pa.Array, IntArray, str]]:
    """Yield each column of states as its distinct texts, each row's index in them, and its name."""
    for column in table.roles.get("state", []):
        states = table.text(column).dictionary_encode()
        yield states.dictionary, states.indices.to_numpy(), repr(column.label)
    if table.outer_rows is not None:
        outer_row_of_row = table.outer_rows.indices.to_numpy()[table.rows]
        used, indices = np.unique(outer_row_of_row, return_inverse=True)
        yield table.outer_rows.dictionary.take(used), indices, "the step rows"


def _is_counting(table: FileTable, role: str) -> Array:
    """Return 1 in the rows where a counter has grown, and otherwise 0."""
    growth = np.diff(np.abs(table.raw_numbers(table[role])), prepend=np.nan)
    return np.where(growth > 0, 1.0, 0.0)


def _mean_sign(current: Array, directions: Array, direction: int) -> float:
    """Return the mean sign of the current in the rows of one direction, weighted by its size."""
    selected = np.nan_to_num(current[directions == direction])
    if not (np.abs(selected) > _NEGLIGIBLE_CURRENT * np.nanmax(np.abs(current))).any():
        return 0.0
    return selected.sum() / np.abs(selected).sum()


def _factor_of_bdf(table: FileTable, step_sign: float) -> float:
    if step_sign > 0:
        table.note_and_warn(
            ReadingKind.CONTRADICTED_SIGN,
            "BDF counts charging as positive, but the voltage responds the other way. "
            f"Pass {_SIGN_ARGUMENT}.",
        )
    return -1.0


def _check_current_has_a_sign(table: FileTable, current: Array, voltage: Array) -> None:
    """Raise an error, or warn, if the voltage shows that the current is only a magnitude."""
    if voltage_response.loads_go_both_ways(current, voltage):
        raise table.error(
            ReadingKind.NEEDS_DIRECTION,
            "current has one sign while the voltage shows both charge and discharge. "
            f"Name the column that gives the direction with {column_argument('state')}, "
            f"or pass {_SIGN_ARGUMENT} to read it as it is.",
        )
    if voltage_response.steps_go_both_ways(current, voltage):
        table.note_and_warn(
            ReadingKind.POSSIBLY_UNSIGNED_CURRENT,
            "Current has one sign, but the voltage responds to its steps both ways. "
            f"If a column gives the direction, name it with {column_argument('state')}. "
            f"Otherwise pass {_SIGN_ARGUMENT}.",
        )


def _factor_without_steps(table: FileTable, time: Array, current: Array, voltage: Array) -> float:
    """Return the factor to our sign from the maker's convention, or else from the drift."""
    vendor = vendors.charge_positive_vendor(map(words, table.labels))
    drift_sign = voltage_response.sign_from_drift(time, current, voltage)

    if vendor and drift_sign > 0 and np.ptp(voltage) > _LARGE_DRIFT:
        table.note_and_warn(
            ReadingKind.CONTRADICTED_SIGN,
            f"The voltage drifts against the sign that {vendor} testers use, and was trusted. "
            f"Pass {_SIGN_ARGUMENT}.",
        )
        return drift_sign
    if vendor:
        _note_sign(table, ReadingKind.SIGN_FROM_VENDOR, -1.0, f"the labels, which are {vendor}'s")
        return -1.0
    if not drift_sign:
        table.note_and_warn(
            ReadingKind.GUESSED_SIGN,
            "Nothing shows the sign of current, so positive was taken as discharge. "
            f"Settle it with {_SIGN_ARGUMENT}.",
        )
        return 1.0

    if np.ptp(voltage) < _SLIGHT_DRIFT:
        table.note_and_warn(
            ReadingKind.GUESSED_SIGN,
            "Only a slight drift of the voltage suggests that discharge is "
            f"{sign_word(drift_sign)}. Settle it with {_SIGN_ARGUMENT}.",
        )
    else:
        reason = "the way the voltage drifts with the charge passed"
        _note_sign(table, ReadingKind.SIGN_FROM_VOLTAGE, drift_sign, reason)
    return drift_sign


def sign_word(factor: float) -> str:
    """Return the sign that a discharge has in a file with this factor to our sign."""
    return "positive" if factor > 0 else "negative"


def _note_sign(table: FileTable, kind: ReadingKind, factor: float, reason: str) -> None:
    table.note(kind, f"Discharge is {sign_word(factor)} in the file, judging by {reason}.")
