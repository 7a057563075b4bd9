"""Settings that people write in TOML."""

import codecs
import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from celltruth.core.errors import FileError, InputError
from celltruth.core.files import PathLike
from celltruth.core.units import fraction, number, quantity

MAX_TOML_BYTES = 2**20


def read_toml(path: PathLike) -> dict[str, Any]:
    """Parse a TOML file in UTF-8, or in UTF-16 with a byte-order mark."""
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"Expected the path of a TOML file, not {path!r:.80}.")
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror or error}.") from error
    if len(raw) > MAX_TOML_BYTES:
        raise FileError(
            f"{path} is larger than the limit of {MAX_TOML_BYTES // 2**20} MiB for a TOML file."
        )
    try:
        text = raw.decode(
            "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
        return tomllib.loads(
            text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
        )
    except UnicodeDecodeError as error:
        raise FileError(
            f"{path} is not Unicode text (byte {error.start}). Save it as UTF-8."
        ) from error
    except RecursionError:
        raise FileError(f"{path} is nested too deeply.") from None
    except ValueError as error:
        hint = 'A value with a unit needs quotes, as in "1 mV", and decimals take a point.'
        raise FileError(f"{path} is not valid TOML: {error}. {hint}") from error


def of_type(kind: Any, example: str) -> Callable[[str, Any], Any]:
    """A check that takes a key's name and its value, as the two below do."""

    def check(name: str, value: Any) -> Any:
        if not isinstance(value, kind):
            raise InputError(f"{name} must be {example}, not {value!r:.80}.")
        return value

    return check


def whole(name: str, value: Any, low: int, high: int) -> int:
    if not number(name, value, low, high).is_integer():
        raise InputError(f"{name} must be a whole number, not {value}.")
    return int(value)


def share(name: str, value: Any, high: float = 1.0) -> float:
    return number(name, fraction(name, quantity(name, value, "")), 0, high)
