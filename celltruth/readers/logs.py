"""Turn the tables of a file into logs."""

import numpy as np

from celltruth.core.arrays import Array
from celltruth.data.log import Log
from celltruth.data.reading_kinds import ReadingKind
from celltruth.data.write import from_bdf
from celltruth.readers.charge_counter import read_counter
from celltruth.readers.choose_tables import OpenedFile, note_saved_assumptions
from celltruth.readers.current_sign import discharge_positive, sign_of_file
from celltruth.readers.electrodes import cell_voltage
from celltruth.readers.file_table import FileTable, column_argument, unit_argument
from celltruth.readers.labels import TableKind
from celltruth.readers.measurements import read_measurement
from celltruth.readers.records import chosen_record, only_samples, split_into_records
from celltruth.readers.stated_units import check_stated_units
from celltruth.readers.temperatures import read_temperature
from celltruth.readers.time_column import read_forward_time
from celltruth.readers.unread_columns import note_other_measurements, note_unknown_temperatures

_MAX_WITHOUT_UNIT = 1000  # A voltage or current that passes this is more likely in mV or mA.
_TRUE_PREFIX = "true "
_TRUE_PREFIX_OF_OWN_LABEL = "true_"  # A name such as "Pressure / kPa" is saved as it is.


def all_logs(file: OpenedFile, sign: str | None, drop_backward: bool) -> list[Log]:
    """Return a log for each record of a file."""
    records = _log_records(file)
    file_signs = {}
    logs = []
    for name, table in records.items():
        layout = tuple(table.labels)
        if layout not in file_signs:
            file_signs[layout] = sign_of_file(list(records.values()), table)
        log_name = _log_name(records, name)
        logs.append(_to_log(table, log_name, sign, file_signs[layout], drop_backward))
    return logs


def one_log(
    file: OpenedFile, record: str | int | None, sign: str | None, drop_backward: bool
) -> Log:
    """Return the log of the chosen record of a file, or of its only one."""
    records = _log_records(file)
    name = chosen_record(records, record)
    file_sign = sign_of_file(list(records.values()), records[name])
    return _to_log(records[name], _log_name(records, name), sign, file_sign, drop_backward)


def _log_records(file: OpenedFile) -> dict[str, FileTable]:
    tables = file.tables_of(TableKind.LOG)
    return split_into_records([only_samples(table, "voltage", "current") for table in tables])


def _log_name(records: dict[str, FileTable], record: str) -> str:
    source = records[record].source
    return source if len(records) == 1 else f"{source}, record {record}"


def _to_log(
    table: FileTable, name: str, sign: str | None, file_sign: float, drop_backward: bool
) -> Log:
    note_saved_assumptions(table, sign)
    table, time = read_forward_time(table, drop_backward)
    if "percent" in table["current"].unit:
        raise table.error(
            ReadingKind.UNUSABLE_UNIT,
            f"{table['current'].label!r} is a percentage, and a log needs amperes.",
        )
    current = read_measurement(table, "current")
    voltage = cell_voltage(table, read_measurement(table, "voltage"))
    _check_measurement(table, "voltage", voltage, "V")
    _check_measurement(table, "current", current, "A")
    check_stated_units(table, time, current, voltage)

    current = discharge_positive(table, time, current, voltage, sign, file_sign)
    counter = read_counter(table, time, current)
    temperature = read_temperature(table, "temperature")
    ambient = read_temperature(table, "ambient")
    note_other_measurements(table)
    if temperature is None:
        note_unknown_temperatures(table)
    truth = _true_columns(table)
    notes = tuple(table.notes)
    return Log(
        time, current, voltage, temperature, ambient, counter, truth=truth, name=name, notes=notes
    )


def _check_measurement(table: FileTable, role: str, values: Array, unit: str) -> None:
    """Refuse a column that is empty, or that is too large to be in the unit that was assumed."""
    column = table[role]
    if np.isnan(values).all() and not table.is_bdf:
        raise table.error(
            ReadingKind.NEEDS_COLUMN,
            f"{column.label!r} is empty. Name another with {column_argument(role)}.",
        )
    if column.unit:
        return
    peak = np.fmax.reduce(np.abs(values))
    if peak > _MAX_WITHOUT_UNIT:
        raise table.error(
            ReadingKind.NEEDS_UNIT,
            f"{column.label!r} has no unit and reaches {peak:g}. "
            f'Pass {unit_argument(role, "m" + unit)}, or "{unit}".',
        )


def _true_columns(table: FileTable) -> dict[str, Array]:
    """Return the columns of a BDF file whose labels start with "True", by our names."""
    if not table.is_bdf:
        return {}
    truth = {}
    for index, label in enumerate(table.labels):
        if label.lower().startswith(_TRUE_PREFIX):
            values = table.values(table.column_at(index))
            name, values = from_bdf(label[len(_TRUE_PREFIX) :], values)
            truth[name] = values
        elif label.startswith(_TRUE_PREFIX_OF_OWN_LABEL) and " / " in label:
            name = label.removeprefix(_TRUE_PREFIX_OF_OWN_LABEL)
            truth[name] = table.values(table.column_at(index))
    return truth
