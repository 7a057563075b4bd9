"""All that happens before an observer runs: the lab tests of the cells, and the simulations."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from celltruth.bench.knowledge import characterise
from celltruth.bench.pool import run_tasks
from celltruth.bench.tables import list_cases
from celltruth.bench.trials import SeedTrial, make_trials
from celltruth.core import worker
from celltruth.core.errors import InputError
from celltruth.core.parallel import WorkerPool
from celltruth.data.log import Log
from celltruth.observers.contract import Known
from celltruth.scenarios.suite.case import Case, CaseConditions, CellUnderTest
from celltruth.scenarios.suite.suite import Suite
from celltruth.scenarios.suite.truth import true_logs

# Cases with the same conditions and seeds share one simulation.
SimulationKey = tuple[CaseConditions, tuple[int, ...]]
LogsAndRemarks = tuple[list[Log], list[str]]


@dataclass(frozen=True, eq=False)
class PreparedSuite:
    """A suite that is ready for observers.

    Attributes:
        suite: The suite.
        known: What observers are told of each cell.
        trials: The trials of each case. A case that the cell could not follow is missing.
        notes: The suite's notes, and remarks on its simulations.
    """

    suite: Suite
    known: Mapping[CellUnderTest, Known]
    trials: Mapping[Case, list[SeedTrial]]
    notes: Sequence[str]

    def with_trials(
        self, cases: Sequence[Case], under_test: CellUnderTest | None = None
    ) -> list[tuple[Case, list[SeedTrial]]]:
        """Return each of the cases that has trials, with them. ``under_test`` selects one cell."""
        if under_test is not None:
            cases = [case for case in cases if case.under_test is under_test]
        return [(case, self.trials[case]) for case in cases if case in self.trials]


def prepare(suite: Suite, pool: WorkerPool, with_tuning: bool) -> PreparedSuite:
    """Test the suite's cells in the lab, and simulate its cases.

    Raises:
        InputError: The cells can follow none of the cases for long enough.
    """
    cases = list(suite.cases)
    if with_tuning:
        cases += [case for case in suite.tuning if case.under_test in suite.cells]
    known, simulations = _simulate(suite, cases, pool)

    trials = {}
    cases_by_remark: dict[str, list[str]] = {}
    for case in cases:
        truths, remarks = simulations[case.conditions, case.seeds]
        if truths:
            trials[case] = make_trials(case, truths)
        if case in suite.cases:
            for remark in remarks:
                cases_by_remark.setdefault(remark, []).append(case.name)

    notes = [
        remark if len(names) == len(suite.cases) else f"{list_cases(names)}: {remark}"
        for remark, names in cases_by_remark.items()
    ]
    if not any(case in trials for case in suite.cases):
        raise InputError(
            f"No case can be scored. {notes[0]} Lower the load with --peak, or check its sign."
        )
    return PreparedSuite(suite, known, trials, [*suite.notes, *notes])


def _simulate(
    suite: Suite, cases: Sequence[Case], pool: WorkerPool
) -> tuple[dict[CellUnderTest, Known], dict[SimulationKey, LogsAndRemarks]]:
    """Run the lab tests and the cases as one batch, so that the long tests leave no core idle."""
    tasks: dict[CellUnderTest | SimulationKey, Callable[[], Known | LogsAndRemarks]] = {}
    for cell in suite.cells:
        tasks[cell] = functools.partial(
            worker.call, characterise, cell, suite.lab_temperatures[cell], suite.known_error
        )
    for case in cases:
        tasks[case.conditions, case.seeds] = functools.partial(
            worker.call, true_logs, case.conditions, case.seeds
        )

    known = {}
    simulations = {}
    results = run_tasks(pool, "Testing the cells and simulating the cases", tasks)
    for key, result in results.items():
        if isinstance(key, tuple) and isinstance(result, tuple):
            simulations[key] = result
        elif isinstance(key, CellUnderTest) and isinstance(result, Known):
            known[key] = result
    return known, simulations
