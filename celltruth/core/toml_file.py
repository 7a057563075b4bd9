"""Settings that people write in TOML: reading a file, and checking its version, keys and values.

A check takes a key's name and its value. It returns the value as the program needs it, or raises
an ``InputError`` that names the key.
"""

import codecs
import os
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from celltruth.core.errors import FileError, InputError, unknown
from celltruth.core.files import PathLike
from celltruth.core.units import fraction, number, quantity

# The type of a value in a parsed file depends on its key.
TomlValue = Any
TomlTable = Mapping[str, TomlValue]
Check = Callable[[str, TomlValue], TomlValue]

MAX_TOML_BYTES = 2**20
_MAX_VERSION = 1_000_000


def read_toml(path: PathLike) -> dict[str, TomlValue]:
    """Parse a TOML file in UTF-8, or in UTF-16 with a byte-order mark."""
    text = _read_text(path)
    # Editors and word processors leave these characters, which TOML refuses.
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise FileError(f"{path} is nested too deeply.") from None
    except ValueError as error:
        hint = 'A value with a unit needs quotes, as in "1 mV", and decimals take a point.'
        raise FileError(f"{path} is not valid TOML: {error}. {hint}") from error


def _read_text(path: PathLike) -> str:
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"Expected the path of a TOML file, not {path!r:.80}.")
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror or error}.") from error
    if len(content) > MAX_TOML_BYTES:
        raise FileError(
            f"{path} is larger than the limit of {MAX_TOML_BYTES // 2**20} MiB for a TOML file."
        )
    is_utf_16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_utf_16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise FileError(
            f"{path} is not Unicode text (byte {error.start}). Save it as UTF-8."
        ) from error


def check_version(document: TomlTable, what: str, newest: int) -> None:
    """Refuse a document that states no version, or a later one than ``newest``."""
    if "version" not in document:
        raise InputError(
            f"The {what} lacks its format's version. Begin it with: version = {newest}"
        )
    version = whole("version", document["version"], 1, _MAX_VERSION)
    if version > newest:
        raise InputError(
            f"The {what} has version {version}, and this celltruth reads up to {newest}. "
            "Upgrade celltruth."
        )


def read_keys(
    given: TomlTable,
    checks: Mapping[str, Check],
    misplaced: Mapping[str, str] | None = None,
    prefix: str = "",
) -> dict[str, TomlValue]:
    """Return each value of a table as the check of its key has read it.

    Args:
        given: The table.
        checks: The check for each key that the table may hold.
        misplaced: For a key that belongs elsewhere, the rest of a sentence that says where.
        prefix: What precedes a key's name in a message, such as ``spectra.``.

    Raises:
        InputError: A key is unknown or misplaced, or its value fails its check.
    """
    for key in given:
        if key in checks:
            continue
        if misplaced and key in misplaced:
            raise InputError(f"{key} {misplaced[key]}")
        raise unknown(f"key of {prefix[:-1]}" if prefix else "key", key, checks)
    return {key: checks[key](prefix + key, value) for key, value in given.items()}


def picked(keys: TomlTable, names: Iterable[str]) -> dict[str, TomlValue]:
    """Return those of the named keys that are given."""
    return {name: keys[name] for name in names if name in keys}


def text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise wrong_type(name, value, "text in quotes")
    return value


def boolean(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise wrong_type(name, value, "true or false")
    return value


def table(name: str, value: object) -> TomlTable:
    if not isinstance(value, Mapping):
        raise wrong_type(name, value, f"a table headed [{name}]")
    return value


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    """Return the choice that the value names, in whatever case it is written."""
    chosen = text(name, value).lower()
    if chosen not in choices:
        raise unknown(name, value, choices)
    return chosen


def whole(name: str, value: object, low: int, high: int) -> int:
    """Return a whole number from ``low`` to ``high``."""
    checked = number(name, value, low, high)
    if not checked.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}.")
    return int(checked)


def fraction_or_percent(name: str, value: object, high: float = 1.0) -> float:
    """Read ``0.8`` or ``"80%"`` as a fraction from 0 to ``high``."""
    return number(name, fraction(name, quantity(name, value, "")), 0, high)


def temperature(name: str, value: object) -> float:
    """Read ``298.15`` or ``"25degC"`` as a temperature in K."""
    return quantity(name, value, "K")


def quantity_between(name: str, value: object, unit: str, low: float, high: float) -> float:
    """Read a number or a text such as ``"2 min"`` as a value in ``unit`` within these bounds."""
    return number(name, quantity(name, value, unit), low, high)


def wrong_type(name: str, value: object, expected: str) -> InputError:
    return InputError(f"{name} must be {expected}, not {value!r:.80}.")
