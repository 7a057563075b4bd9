"""A benchmark from start to end: test the cells, simulate the cases, tune, and score."""

import importlib.metadata
import platform
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

import celltruth
from celltruth.bench.attempts import TunedSettings, score_estimates, score_observers, tune_observers
from celltruth.bench.dataset_suite import as_dataset, dataset_suite
from celltruth.bench.estimates import folders
from celltruth.bench.exchange import check_export, write_export
from celltruth.bench.observer_spec import ObserverChoices, Settings, observer_specs
from celltruth.bench.pool import bench_pool
from celltruth.bench.prepare import PreparedSuite, prepare
from celltruth.bench.report import Report
from celltruth.bench.results import BenchRecord, CellRecord
from celltruth.bench.summary import case_result, rank
from celltruth.cells.cell import Cell
from celltruth.core.errors import InputError
from celltruth.core.files import PathLike
from celltruth.core.toml_file import TomlTable, TomlValue
from celltruth.data.profile import Profile
from celltruth.scenarios.suite.case import SimulatedCell
from celltruth.scenarios.suite.keys import texts
from celltruth.scenarios.suite.read import load_suite
from celltruth.scenarios.suite.suite import Suite

if TYPE_CHECKING:
    import pybamm

    from celltruth.datasets.dataset import Dataset

SuiteSource: TypeAlias = Union[PathLike, TomlTable, "Dataset"]

# A report records the versions of these libraries, on which its numbers depend.
_LIBRARIES = ("numpy", "scipy", "casadi", "llvmlite")


def benchmark(
    suite: SuiteSource = "quick",
    observers: ObserverChoices | None = None,
    *,
    cases: str | Sequence[str] = (),
    cell: "Cell | PathLike | pybamm.ParameterValues | None" = None,
    profile: PathLike | Profile | None = None,
    peak: float | str | None = None,
    sign: str | None = None,
    seeds: int | Sequence[int] | None = None,
    timeout: float | None = None,
    estimates: PathLike | Sequence[PathLike] = (),
    scheduler: str | None = None,
) -> Report:
    """Score observers on a suite of cases.

    An observer that raises, hangs or returns NaN fails that case alone.

    Args:
        suite: ``"quick"``, ``"standard"``, a TOML file, a mapping with the same keys, or a data set
            or its folder.
        observers: Built-in names, classes and ``"FILE.py:CLASS"``, in a list or in a mapping from
            the names to show. By default the suite's observers are scored.
        cases: The names of the cases to run, such as ``"aged"`` or ``"a123-lfp/*"``. By default
            all are run.
        cell: A cell in place of the suite's cells. It is anything that ``load_cell`` takes.
        profile: A profile in place of the suite's: a built-in name, a file or a ``Profile``.
        peak: The profile's largest load, such as ``"2C"``, ``"5A"`` or ``"20W"``.
        sign: The sign convention of the profile's file, as for ``read_profile``.
        seeds: The number of seeds, or a list of them.
        timeout: The time limit for one step of a plug-in, in s.
        estimates: Folders of estimates made elsewhere, from the files of ``bench --export``.
        scheduler: The address of a Dask scheduler to run on. By default this machine's cores work.

    Returns:
        The report, with the ranking and each observer's scores in each case.

    Raises:
        InputError: The suite, a file that it names or an observer cannot be used.
    """
    chosen = chosen_suite(
        suite, cases, cell=cell, profile=profile, peak=peak, sign=sign, seeds=seeds, timeout=timeout
    )
    return score_suite(chosen, observers, estimates, scheduler)


def score_suite(
    suite: Suite,
    observers: ObserverChoices | None,
    estimates: PathLike | Sequence[PathLike],
    scheduler: str | None,
) -> Report:
    """Return the report on a suite that has been read. The arguments are those of ``benchmark``."""
    estimate_folders = folders(estimates)
    specs = observer_specs(suite.observers if observers is None else observers, suite.timeout)
    names = [spec.name for spec in specs] + [name for name, _ in estimate_folders]
    if not names or len(set(names)) < len(names):
        raise InputError(
            "Give at least one observer, and no folder of estimates with the name of another."
        )

    with_tuning = suite.budget > 0 and any(spec.tunable for spec in specs)
    with bench_pool(scheduler) as pool:
        prepared = prepare(suite, pool, with_tuning)
        settings = tune_observers(prepared, specs, pool)
        floors, attempts = score_observers(prepared, specs, settings, pool)
    for name, folder in estimate_folders:
        attempts |= score_estimates(prepared, name, folder)

    results = []
    for case, floor in floors.items():
        for name in names:
            attempt = attempts[name, case]
            row = case_result(
                name,
                case.name,
                case.under_test.name,
                runs=attempt.scores,
                failure=attempt.failure,
                soc_floor=floor,
            )
            results.append(row)
    traces = {
        (name, case.name): attempt.trace
        for (name, case), attempt in attempts.items()
        if attempt.trace is not None
    }
    return Report(results, rank(results), _record(prepared, settings), traces)


def export(suite: Suite, folder: Path, scheduler: str | None = None) -> Sequence[str]:
    """Write the files for observers that run elsewhere, and return the notes on the suite.

    Raises:
        FileError: A file in the folder must not be replaced.
    """
    check_export(folder, suite)
    with bench_pool(scheduler) as pool:
        prepared = prepare(suite, pool, with_tuning=True)
    write_export(folder, prepared)
    return prepared.notes


def chosen_suite(source: TomlValue, cases: str | Sequence[str], **changes: TomlValue) -> Suite:
    """Read a suite or a data set, and change it as the arguments of ``benchmark`` say."""
    dataset = as_dataset(source)
    suite = load_suite(source, **changes) if dataset is None else dataset_suite(dataset, **changes)
    if not cases:
        return suite
    patterns = [cases] if isinstance(cases, str) else list(cases)
    return suite.only(texts("cases", patterns))


def _record(prepared: PreparedSuite, settings: TunedSettings) -> BenchRecord:
    """Return what a reader needs in order to repeat the benchmark."""
    suite = prepared.suite
    versions = {"celltruth": celltruth.__version__, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES}

    cells = {}
    for under_test, known in prepared.known.items():
        plant = str(under_test.plant) if isinstance(under_test, SimulatedCell) else None
        cells[under_test.name] = CellRecord(
            plant=plant, capacity=known.capacity, circuit=repr(known.ecm)
        )

    tuned: dict[str, dict[str, Settings]] = {}
    for (spec, under_test), values in settings.items():
        tuned.setdefault(spec.name, {})[under_test.name] = values

    return BenchRecord(
        suite=suite.name,
        fingerprint=suite.fingerprint,
        seeds=sorted({seed for case in suite.cases for seed in case.seeds}),
        versions=versions,
        budget=suite.budget,
        known_error=suite.known_error,
        cells=cells,
        cases={case.name: case.description for case, _ in prepared.with_trials(suite.cases)},
        tuned=tuned,
        notes=list(prepared.notes),
        definition=suite.definition,
    )
