"""Estimates that were made elsewhere, in CSV files."""

import codecs
import csv
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from celltruth.bench.case import Case
from celltruth.bench.exchange import run_name
from celltruth.bench.failures import ObserverFailed as Failed
from celltruth.bench.failures import require_finite_soc
from celltruth.bench.scores import same_times
from celltruth.bench.truth import Trial
from celltruth.core.arrays import Array
from celltruth.core.errors import FileError
from celltruth.core.files import PathLike
from celltruth.data.log import Log
from celltruth.observers.contract import WILD, Estimate

MAX_BYTES = 2**28
_LABELS = {
    "time": r"(test)?time(s|sec|seconds?)?",
    "soc": r"soc1?%?",
    "soc_std": r"socstd1?%?",
    "capacity": r"capacity(ah)?",
    **{
        f"{side}_{depth}_stoichiometry": rf"{side}{depth}stoichiometry1?"
        for side in ("negative", "positive")
        for depth in ("bulk", "surface")
    },
}


def folders(given: PathLike | Sequence[PathLike]) -> list[tuple[str, Path]]:
    """Each folder of estimates, under the name by which it is ranked."""
    paths = [Path(path) for path in ([given] if isinstance(given, str | os.PathLike) else given)]
    for path in paths:
        if not path.is_dir() or not any(path.glob("*.seed-*.csv")):
            raise FileError(
                f"{path} holds no estimates. They are CSV files named as in an export's measurements/."
            )
    return [(path.resolve().name, path) for path in paths]


def read_case(folder: Path, case: Case, trials: Sequence[Trial]) -> list[tuple[Estimate, float]]:
    """As ``Entrant.run`` gives them, but for the time of a step, which is unknown."""
    found = []
    for trial in trials:
        path = folder / run_name(case, trial)
        try:
            found.append((read_estimate(path, trial.log), math.nan))
        except Failed as error:
            raise Failed(f"{path.name}: {error}") from None
    return found


def read_estimate(path: Path, log: Log) -> Estimate:
    """A table with a row for each of the log's, and a column labelled SOC, or else a single column without a label.

    Raises:
        Failed: The file cannot be read, or does not answer this log.
    """
    lines = _lines(path)
    top = next((place for place, (_, line) in enumerate(lines[:100]) if _header(line)), None)
    separator, labels = ("\t", {"soc": (0, 1.0)}) if top is None else _header(lines[top][1])  # type: ignore[misc]
    body = lines if top is None else lines[top + 1 :]
    rows = [
        (number, _split(line, separator)) for number, line in body if re.search(r"[^\s;,|\"]", line)
    ]
    if top is None and not (rows and re.fullmatch(r"[-+\d.eE]+|[-+]?\d,\d+", lines[0][1].strip())):
        raise Failed('No column is labelled "SOC / 1". Name the columns in the first line.')
    width = 1 if top is None else len(_split(lines[top][1], separator))
    for number, _ in (row for row in rows if any(row[1][width:])):
        raise Failed(
            f"Line {number} has more fields than there are labels. With decimal commas, separate by semicolons."
        )
    columns = {
        name: factor * _numbers(rows, index, name) for name, (index, factor) in labels.items()
    }
    if len(rows) != len(log):
        raise Failed(
            f"It has {len(rows)} rows where the measurements have {len(log)}. Write one for each."
        )
    if "time" in columns and not same_times(columns["time"], log.time):
        raise Failed(
            "Its times are not those of the measurements. Use the options of the export, and plain seconds."
        )
    found = Estimate(
        columns | {"time": log.time}, diverged=np.abs(columns["soc"] - 0.5).max() > 0.5 + WILD
    )
    require_finite_soc(found)
    if found["soc"][0] > 2 and np.median(found["soc"]) > 2:
        raise Failed(
            'Its SOC looks like a percentage. Write fractions, or label the column "SOC / %".'
        )
    return found


def _lines(path: Path) -> list[tuple[int, str]]:
    """Numbered, without comments and empty lines."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise Failed(f"It cannot be read: {error.strerror or error}.") from None
    if len(raw) > MAX_BYTES:
        raise Failed(f"It is larger than the limit of {MAX_BYTES // 2**20} MiB.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = (
        raw.decode("utf-16" if wide else "utf-8-sig", "replace")
        .replace("\0", "")
        .rstrip("\x1a")
        .splitlines()
    )
    return [
        (n, line)
        for n, line in enumerate(lines, 1)
        if line.strip() and (line[0] not in "#%" or _header(line))
    ]


def _header(line: str) -> tuple[str, dict[str, tuple[int, float]]] | None:
    """If the line labels a column of SOC: its separator, and each known column's place and factor."""
    separator, found = next((mark for mark in "\t;,|" if mark in line), "\t"), {}
    for index, label in enumerate(_split(line[:10_000].lstrip("#% "), separator)):
        plain = re.sub("[^a-z0-9%]", "", label.lower())
        for name in (name for name, pattern in _LABELS.items() if re.fullmatch(pattern, plain)):
            if name in found:
                raise Failed(f"Two columns are labelled as the {name}. Keep one.")
            found[name] = index, 0.01 if "%" in plain else 1.0
    return (separator, found) if "soc" in found else None


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _numbers(rows: Sequence[tuple[int, list[str]]], index: int, name: str) -> Array:
    values = np.empty(len(rows))
    for row, (number, cells) in enumerate(rows):
        cell = cells[index].strip(' "\xa0') if index < len(cells) else ""
        try:
            values[row] = float(cell.replace(",", ".").replace("−", "-") or "nan")
        except ValueError:
            raise Failed(
                f"Line {number} has {cell!r:.40} as the {name}, which is no plain number."
            ) from None
    return values
