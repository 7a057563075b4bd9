"""What a benchmark found, as plain data. The tables, the page and the plots all read it.

The rows are dictionaries, because users index them and the report stores them as JSON. The state
of charge (SOC) is a fraction, and a score that is absent is None. docs/bench.md defines each key.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, NotRequired, TypedDict

from celltruth.bench.scores import RMSE_SUFFIX
from celltruth.core.arrays import Array
from celltruth.core.files import Json


class CaseResult(TypedDict):
    """One observer's scores in one case, over all seeds, or the cause of its failure.

    It also has ``NAME_rmse`` for each other output that was scored, and ``capacity_error`` if the
    observer estimates the capacity. ``other_errors`` returns these.
    """

    observer: str
    case: str
    cell: str
    soc_rmse: float | None
    failure: str | None
    soc_rmse_ci: NotRequired[float | None]
    soc_rmse_by_seed: NotRequired[list[float]]
    soc_max: NotRequired[float | None]
    convergence_time: NotRequired[float | None]
    coverage: NotRequired[float | None]
    soc_std: NotRequired[float | None]
    step_time: NotRequired[float | None]
    divergences: NotRequired[int]
    soc_floor: float | None


class RankedObserver(TypedDict):
    """One observer's scores over all cases. It also has the means of their ``other_errors``."""

    rank: int
    observer: str
    soc_rmse: float | None
    soc_rmse_ci: float | None
    soc_rmse_by_cell: dict[str, float | None]
    worst_case: str | None
    worst_soc_rmse: float | None
    coverage: float | None
    step_time: float | None
    divergences: int
    failures: int
    tied_with: list[str]


class CellRecord(TypedDict):
    """A cell's plant, which is None for a measured cell, its capacity in Ah, and its circuit."""

    plant: str | None
    capacity: float
    circuit: str


class BenchRecord(TypedDict):
    """What was run. ``cases`` holds descriptions, and ``tuned`` settings by observer and cell."""

    suite: str
    fingerprint: str
    seeds: list[int]
    versions: dict[str, str]
    budget: int
    known_error: float
    cells: dict[str, CellRecord]
    cases: dict[str, str]
    tuned: dict[str, dict[str, dict[str, float]]]
    notes: list[str]
    definition: Mapping[str, Json]


class SocErrorTrace(NamedTuple):
    """The error of SOC over time, in few enough rows for a plot.

    Attributes:
        time: The time in s.
        error: The estimated SOC minus the true SOC.
        spread: The standard deviation of SOC, if the observer reported one.
    """

    time: Array
    error: Array
    spread: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class BenchResults:
    """The data of a ``Report``, which describes the fields."""

    results: Sequence[CaseResult]
    ranking: Sequence[RankedObserver]
    record: BenchRecord
    traces: Mapping[tuple[str, str], SocErrorTrace]


def ranked_names(report: BenchResults) -> list[str]:
    """Return the names of the observers, the best first."""
    return [row["observer"] for row in report.ranking]


def by_case_and_observer(report: BenchResults) -> dict[tuple[str, str], CaseResult]:
    return {(row["case"], row["observer"]): row for row in report.results}


def other_errors(row: CaseResult | RankedObserver) -> dict[str, float]:
    """Return a row's errors of outputs other than SOC, by their keys."""
    declared_keys = CaseResult.__annotations__.keys() | RankedObserver.__annotations__.keys()
    errors = {}
    for key, value in row.items():
        is_error = key.endswith(RMSE_SUFFIX) or key == "capacity_error"
        if is_error and key not in declared_keys and isinstance(value, float):
            errors[key] = value
    return errors


def other_error_keys(rows: Iterable[CaseResult | RankedObserver]) -> list[str]:
    """Return the keys of the ``other_errors`` that any of the rows has, in alphabetical order."""
    keys: set[str] = set()
    for row in rows:
        keys.update(other_errors(row))
    return sorted(keys)
