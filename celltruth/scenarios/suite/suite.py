"""A suite of cases, as the bench runs it."""

import fnmatch
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from celltruth.core.errors import unknown
from celltruth.core.toml_file import TomlTable
from celltruth.scenarios.suite.case import Case, CellUnderTest

_FINGERPRINT_DIGITS = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class Suite:
    """Cases to score, and other cases to tune on.

    Attributes:
        lab_temperatures: The temperatures in K at which the simulated lab tests each cell.
        definition: The content of the TOML file, with the user's changes.
        notes: What had to be assumed or changed in reading it.
        files: The files that were read for it, which no output may replace.
        observers: The observers that are scored unless the user names others.
        budget: The number of tries in tuning an observer on a cell.
        known_error: The relative error of the physical parameters that observers are given.
        timeout: The time limit for one step of a plug-in, in s.
    """

    name: str
    cases: tuple[Case, ...]
    tuning: tuple[Case, ...]
    lab_temperatures: Mapping[CellUnderTest, tuple[float, ...]]
    definition: TomlTable
    notes: tuple[str, ...]
    files: tuple[Path, ...]
    observers: tuple[str, ...] = ("default", "ekf", "coulomb")
    budget: int = 8
    known_error: float = 0.05
    timeout: float = 10.0

    @property
    def cells(self) -> list[CellUnderTest]:
        """The cells of the scored cases."""
        return cells_of(self.cases)

    @property
    def fingerprint(self) -> str:
        """A hash of the definition, by which results are cited."""
        content = json.dumps(self.definition, sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()[:_FINGERPRINT_DIGITS]

    def only(self, patterns: Sequence[str]) -> Self:
        """Return the suite with the named cases alone. They score as in the whole suite.

        A name may leave out the cell, and ``*`` in it stands for any text.
        """
        short_names = {case: case.name.rpartition("/")[2] for case in self.cases}
        chosen: set[Case] = set()
        for pattern in patterns:
            matches = [
                case for case in self.cases if _matches(pattern, [case.name, short_names[case]])
            ]
            if not matches:
                raise unknown("case", pattern, dict.fromkeys(short_names.values()))
            chosen.update(matches)
        cases = tuple(case for case in self.cases if case in chosen)
        definition = {**self.definition, "only": [case.name for case in cases]}
        return replace(self, cases=cases, definition=definition)


def _matches(pattern: str, names: list[str]) -> bool:
    # A name with brackets would not match itself as a pattern.
    return pattern in names or bool(fnmatch.filter(names, pattern))


def cells_of(cases: Sequence[Case]) -> list[CellUnderTest]:
    """Return each cell of these cases once, in the order in which they first appear."""
    return list(dict.fromkeys(case.under_test for case in cases))


def temperature_ranges(cases: Sequence[Case]) -> dict[CellUnderTest, tuple[float, ...]]:
    """Return the lowest and the highest temperature in K at which each cell starts a case."""
    ranges: dict[CellUnderTest, tuple[float, ...]] = {}
    for cell in cells_of(cases):
        temperatures = [case.conditions.temperature for case in cases if case.under_test is cell]
        ranges[cell] = (min(temperatures), max(temperatures))
    return ranges
