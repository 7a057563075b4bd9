"""Write columns in the Battery Data Format (BDF), whose current is positive on charge and whose degrees are Celsius."""

import gzip
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import FileError, InputError
from celltruth.core.files import PathLike, atomic
from celltruth.core.units import ZERO_CELSIUS
from celltruth.data.columns import column

if TYPE_CHECKING:
    from celltruth.data.spectrum import Spectrum

_STANDARD = {
    "time": "Test Time",
    "temperature": "Surface Temperature",
    "ambient": "Ambient Temperature",
    "counter": "Net Capacity",
    "step": "Step Count",
    "cycle": "Cycle Count",
}
_REVERSED = ("current", "power", "counter", "current_bias")
_CAPITALS = ("soc", "soh", "ocv", "sei", "lli", "lam")
# The unit of a name, by its last word. Any other name is a pure number.
_UNITS = {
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
_TEXT_ENDINGS, _PARQUET_ENDINGS = (".csv", ".bdf", ".gz"), (".parquet", ".pq")


def _unit(name: str) -> str:
    last = name.removesuffix("_std").removesuffix("_bias").rpartition("_")[2].lower()
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, last)), "1")


def label(name: str) -> str:
    """The BDF label of one of our names: ``true_soc`` is ``True SOC / 1``. A name may bring its own `` / unit``."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .()-]*( / [\w./%^ -]+)?", name):
        raise InputError(f"{name!r:.80} cannot name a column. Use letters, digits and underscores.")
    if " / " in name:
        return name
    if name.startswith("true_"):
        return "True " + label(name[5:])
    spelled = (
        word.upper() if word in _CAPITALS else word[:1].upper() + word[1:]
        for word in name.split("_")
    )
    unit = _unit(name)
    return f"{_STANDARD.get(name) or ' '.join(spelled)} / {'K' if unit == 'degC' and name.endswith('_std') else unit}"


def to_bdf(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Columns in our names, units and signs, under BDF's labels and in its units and signs."""
    table: dict[str, Any] = {}
    rows = None
    for name, given in columns.items():
        heading, values = label(name), column(name, given, rows, missing=True)
        rows = values.size
        if heading in table:
            raise InputError(f"Two columns would both be labelled {heading!r}. Rename {name!r}.")
        if name.removeprefix("true_") in _REVERSED:
            table[heading] = 0.0 - values
        elif heading.endswith(" / degC") and heading != name:
            table[heading] = values - ZERO_CELSIUS
        else:
            table[heading] = (
                np.asarray(given, np.int64) if np.asarray(given).dtype.kind in "iub" else values
            )
    return table


def from_bdf(heading: str, values: Array) -> tuple[str, Array]:
    """Our name, unit and sign for one column that ``to_bdf`` made."""
    words, _, unit = heading.partition(" / ")
    standard = {spelled.lower(): name for name, spelled in _STANDARD.items()}
    name = standard.get(words.lower(), words.lower().replace(" ", "_"))
    if name in _REVERSED:
        return name, 0.0 - values
    return name, values + ZERO_CELSIUS if unit.lower() == "degc" else values


def write_bdf(path: PathLike, columns: Mapping[str, Any]) -> None:
    """Write columns, given in our names, units and signs, as CSV (.csv, .bdf, .gz) or as Parquet (.parquet)."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    ending = Path(path).suffix.lower()
    if ending not in _TEXT_ENDINGS + _PARQUET_ENDINGS:
        raise FileError(
            f"Cannot tell a format from the name {path}. End it in .csv, .bdf, .gz or .parquet."
        )
    if not columns:
        raise InputError(f"There are no columns to write to {path}.")
    table = pa.table(
        {heading: pa.array(values, from_pandas=True) for heading, values in to_bdf(columns).items()}
    )
    with atomic(path) as draft, draft.open("wb") as file:
        if ending in _PARQUET_ENDINGS:
            pyarrow.parquet.write_table(table, file, compression="zstd")
            return
        # Without a name and a date inside, equal tables give equal files.
        with gzip.GzipFile("", "wb", 4, file, mtime=0) if ending == ".gz" else file as text:
            text.write(",".join(table.column_names).encode() + b"\n")
            pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=False))


def write_spectra(path: PathLike, spectra: Sequence["Spectrum"]) -> None:
    """Write spectra one after another in one BDF file, told apart by the column ``Sweep / 1``."""
    pieces = []
    for index, spectrum in enumerate(spectra):
        piece = {"frequency": spectrum.frequency}
        for prefix, impedance in {
            "": spectrum.impedance,
            **{f"{k}_": v for k, v in spectrum.parts.items()},
        }.items():
            piece |= {
                f"{prefix}real_impedance": np.real(impedance),
                f"{prefix}imaginary_impedance": np.imag(impedance),
            }
        known = {
            "sweep": index,
            "soc": spectrum.soc,
            "voltage": spectrum.voltage,
            "temperature": spectrum.temperature,
        }
        pieces.append(
            piece
            | {
                name: np.full(len(spectrum), value)
                for name, value in known.items()
                if value is not None
            }
        )
    names = dict.fromkeys(name for piece in pieces for name in piece)
    write_bdf(
        path,
        {
            name: np.concatenate(
                [piece.get(name, np.full(piece["frequency"].size, np.nan)) for piece in pieces]
            )
            for name in names
        },
    )
