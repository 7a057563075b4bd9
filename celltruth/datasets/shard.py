"""The work of one thread or worker: simulate some runs, and write their files."""

import functools
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import celltruth
from celltruth.compiler.expressions import CASADI_LOCK
from celltruth.core.errors import CelltruthError, FileError, unknown
from celltruth.core.randomness import stream
from celltruth.core.units import ZERO_CELSIUS
from celltruth.data.write import label, to_bdf
from celltruth.datasets import spectra
from celltruth.datasets.design import Draws
from celltruth.datasets.manifest import KINDS, read_manifest, shard_name
from celltruth.datasets.recipe import Recipe, recipes
from celltruth.datasets.spec import Spec
from celltruth.datasets.store import Store
from celltruth.lab.cycler import FAILURE, wired
from celltruth.lab.run import Run
from celltruth.solver.integrate import Lane, machine_for, run_jobs

_SENSED = ("current", "voltage", "temperature")
_ALWAYS_TRUE = (*_SENSED, "soc", "soh", "capacity")
_COUNTS = ("run", "cell", "step", "cycle", "sweep")
_ROW_GROUP = 32_768  # Reading one run decodes about this many rows.
_RESULTS = {
    "Ending": pa.string(),
    "Cause": pa.string(),
    "Failed": pa.bool_(),
    "Completed": pa.bool_(),
    "Caveats": pa.string(),
    "Rows / 1": pa.int64(),
    **dict.fromkeys(
        ("Duration / s", "Initial SOC / 1", "Final SOC / 1", "Final SOH / 1"), pa.float64()
    ),
    **dict.fromkeys(
        ("Discharged / Ah", "Mean Temperature / degC", "Highest Temperature / degC"), pa.float64()
    ),
}
Tick = Callable[[int], None]


@dataclass
class Outcome:
    """Of one run: its row in the table of runs, and its columns unless it has none."""

    results: dict[str, Any] = field(default_factory=dict)
    series: dict[str, Any] | None = None


def write_shard(
    spec: Spec, draws: Draws, store: Store, shard: int, tick: Tick = lambda runs: None
) -> None:
    """``tick`` hears every so often how many more runs are done, and may raise KeyboardInterrupt to abandon them."""
    manifest = read_manifest(store)
    if manifest is None or manifest.fingerprint != spec.fingerprint:
        raise FileError(
            f"A worker cannot see this data set at {store.location}. Choose a place that all of them share."
        )
    if manifest.made_by != celltruth.__version__:
        raise FileError(
            f"A worker has celltruth {celltruth.__version__}. Install {manifest.made_by} on all of them."
        )
    ready = list(recipes(spec, draws))
    outcomes = simulate(spec, ready, tick)
    tables = {}
    if spec.spectra:  # They go with their cell's first run.
        firsts = [
            pair
            for pair in zip(ready, outcomes, strict=True)
            if pair[0].values["index"] % spec.shape[1] == 0
        ]
        tables["spectra"] = _table(spectra.COLUMNS, (_spectra(*pair, tick) for pair in firsts))
    tables |= {"runs": _runs_table(spec, draws, outcomes), "series": _series_table(spec, outcomes)}
    for kind in sorted(tables, key=KINDS.index):
        store.write(shard_name(kind, shard), _encoded(tables.pop(kind)))


def try_out(spec: Spec, draws: Draws) -> tuple[float, list[str]]:
    """The bytes for each run, going by these, and the causes of those that failed."""
    outcomes = simulate(spec, recipes(spec, draws), lambda runs: None)
    causes = [each.results["Cause"] or FAILURE for each in outcomes if each.results["Failed"]]
    size = _encoded(_series_table(spec, outcomes)).size / len(outcomes) + 8 * (
        len(draws) + len(_RESULTS)
    )
    if spec.spectra:  # Five columns change from row to row, and the others take next to no room.
        size += 5 * 8 * len(spec.spectra) * len(spec.spectra.frequency) / spec.shape[1]
    return size, causes


def simulate(spec: Spec, ready: Iterable[Recipe], tick: Tick) -> list[Outcome]:
    """Each lane takes the next run once it is free, and a run that raises spoils no other."""
    with CASADI_LOCK:
        truth = _true_names(spec)
        machine = machine_for(wired(spec.model.dae), "compiled", wide=True)
    models: dict[
        tuple[int, float], Any
    ] = {}  # A cell's runs share its electrode balance, which is slow to find.

    def perform(recipe: Recipe, outcome: Outcome, lane: Lane) -> Generator[None, None, None]:
        try:
            if (key := (recipe.values["cell"], recipe.life)) not in models:
                models[key] = recipe.model()
            run = yield from recipe.experiment(models[key]).perform(lane, lambda steps: tick(0))
            outcome.series, outcome.results = _series(recipe, run, truth), _results(run)
        except (MemoryError, OSError):
            raise  # These are the machine's, and may pass.
        except Exception as error:
            cause = (
                str(error)
                if isinstance(error, CelltruthError)
                else f"{type(error).__name__}: {error}"
            )
            outcome.results = {
                "Ending": "error",
                "Cause": cause,
                "Failed": True,
                "Completed": False,
            }
            outcome.results |= {"Caveats": "", "Rows / 1": 0}

    pairs = [(recipe, Outcome()) for recipe in ready]
    for _ in run_jobs(machine, (functools.partial(perform, *pair) for pair in pairs)):
        tick(1)
    return [outcome for _, outcome in pairs]


def _true_names(spec: Spec) -> list[str]:
    offered = [*(name for name in spec.model.dae.outputs if name not in _ALWAYS_TRUE), "discharged"]
    for name in set(spec.truth) - {"all", *_ALWAYS_TRUE, *offered}:
        raise unknown("true column", name, [*offered, "all"])
    return [*_ALWAYS_TRUE, *(name for name in offered if name in spec.truth or "all" in spec.truth)]


def _series(recipe: Recipe, run: Run, truth: list[str]) -> dict[str, Any]:
    """Copies, so that the run's other columns are freed."""
    log = recipe.sensors().measure(run, recipe.values["seed"])
    return {
        "run": np.full(len(run), recipe.values["index"]),
        "cell": np.full(len(run), recipe.values["cell"]),
        "time": log.time - log.time[0],
        **{name: getattr(log, name) for name in (*_SENSED, "ambient")},
        **{name: run[name] for name in ("step", "cycle")},
        **{f"true_{name}": run[name].copy() for name in truth},
    }


def _results(run: Run) -> dict[str, Any]:
    celsius, last = run["temperature"] - ZERO_CELSIUS, run.steps[-1]
    failed = run.ending == FAILURE
    cause = (
        f"The solver failed at {last.end:.6g} s, in step {len(run.steps)}: {last.text}"
        if failed
        else last.cause
    )
    caveats = " ".join(
        caveat for caveat in run.caveats if not caveat.startswith("The solver failed")
    )
    span = (
        len(run),
        run["time"][-1] - run["time"][0],
        run["soc"][0],
        run["soc"][-1],
        run["soh"][-1],
    )
    values = (run.ending, cause, failed, run.completed, caveats, *span, run["discharged"][-1])
    return dict(zip(_RESULTS, (*values, celsius.mean(), celsius.max()), strict=True))


def _spectra(recipe: Recipe, outcome: Outcome, tick: Tick) -> Mapping[str, Any] | None:
    spec, cell = recipe.spec, recipe.values["cell"]
    assert spec.spectra
    tick(0)
    try:
        with CASADI_LOCK:
            return spectra.measure_spectra(
                spec.spectra, spec.model, recipe.cell, cell, stream(spec.seed, "eis", cell)
            )
    except CelltruthError as error:
        outcome.results["Caveats"] = (
            f"{outcome.results['Caveats']} Its cell has no spectra: {error}".strip()
        )
        return None


def _series_table(spec: Spec, outcomes: list[Outcome]) -> pa.Table:
    names = (
        "run",
        "cell",
        "time",
        *_SENSED,
        "ambient",
        "step",
        "cycle",
        *(f"true_{n}" for n in _true_names(spec)),
    )
    return _table(names, (outcome.series for outcome in outcomes))


def _table(names: Iterable[str], pieces: Iterable[Any]) -> pa.Table:
    """The pieces end to end in BDF, where NaN becomes null. It empties them as it goes, to save memory."""
    pieces = [piece for piece in pieces if piece]
    columns = {}
    for name in names:
        joined = np.concatenate([piece.pop(name) for piece in pieces] or [[]])
        values = to_bdf({name: joined})[label(name)] if joined.size else joined
        columns[label(name)] = pa.array(
            values, pa.int32() if name in _COUNTS else None, from_pandas=True
        )
    return pa.table(columns)


def _runs_table(spec: Spec, draws: Draws, outcomes: list[Outcome]) -> pa.Table:
    columns = {
        label(name): pa.array(draws[key], pa.int32())
        for name, key in (("run", "index"), ("cell", "cell"))
    }
    for name, unit in sorted(spec.units.items()):
        columns[f"{name} / {unit}" if unit else name] = (
            draws[name] - ZERO_CELSIUS if unit == "degC" else draws[name]
        )
    columns["Seed / 1"] = draws["seed"]
    results = {
        name: pa.array([each.results.get(name) for each in outcomes], kind)
        for name, kind in _RESULTS.items()
    }
    return pa.table(columns | results)


def _encoded(table: pa.Table) -> pa.Buffer:
    floats = [column.name for column in table.schema if column.type == pa.float64()]
    others = [name for name in table.column_names if name not in floats]
    sink = pa.BufferOutputStream()
    options = {
        "use_dictionary": others,
        "use_byte_stream_split": floats,
        "write_page_checksum": True,
    }
    pq.write_table(table, sink, _ROW_GROUP, compression="zstd", **options)
    return sink.getvalue()
