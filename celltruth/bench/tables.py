"""The tables and sentences of a report, as text that each format lays out in its own way."""

from collections.abc import Sequence
from dataclasses import dataclass

from celltruth.bench.results import (
    BenchResults,
    by_case_and_observer,
    other_error_keys,
    other_errors,
    ranked_names,
)
from celltruth.bench.scores import COVERAGE_SIGMAS, RMSE_SUFFIX, SETTLING_TIME
from celltruth.core import quantities

ABSENT = "-"
FAILED = "failed"
_COVERAGE = f"In {COVERAGE_SIGMAS}σ"
_MAX_LISTED_CASES = 5


@dataclass(frozen=True)
class ReportTable:
    """A table of text. The first column holds names, and the others hold figures."""

    title: str
    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class ErrorLabel:
    """How the error of an output is shown: a heading with its unit, and the number format."""

    heading: str
    in_percent: bool

    def format(self, error: float | None) -> str:
        return percent(error) if self.in_percent else significant(error)


def error_label(key: str) -> ErrorLabel:
    """Return the label for a key such as ``soh_rmse``, from the table of quantities."""
    if key == "capacity_error":
        return ErrorLabel("Final Capacity / %", in_percent=True)
    name = key.removesuffix(RMSE_SUFFIX)
    quantity = quantities.find(name)
    if quantity is None:
        return ErrorLabel(quantities.title(name), in_percent=False)
    if quantity.is_fraction:
        return ErrorLabel(f"{quantity.title} / %", in_percent=True)
    # An error is a difference, so that of a temperature stays in kelvin.
    return ErrorLabel(f"{quantity.title} / {quantity.unit}", in_percent=False)


def percent(fraction: float | None, half_width: float | None = None, digits: int = 2) -> str:
    """Return a fraction in percent, with its interval if it has one: ``1.25 ± 0.05``."""
    if fraction is None:
        return ABSENT
    is_huge = abs(fraction) >= 100
    text = f"{100 * fraction:.0e}" if is_huge else f"{100 * fraction:.{digits}f}"
    if half_width is None:
        return text
    return f"{text} ± {percent(half_width)}"


def significant(value: float | None) -> str:
    """Return a value with three significant digits. One from 100 to a million is written whole."""
    if value is None:
        return ABSENT
    if 100 <= value < 1e6:
        return f"{value:.0f}"
    return f"{value:.3g}"


def microseconds(seconds: float | None) -> str:
    return ABSENT if seconds is None else significant(1e6 * seconds)


def all_tables(report: BenchResults) -> list[ReportTable]:
    """Return the tables that the terminal, Markdown and LaTeX show."""
    tables = [ranking_table(report), case_table(report), other_outputs_table(report)]
    return [table for table in tables if table.rows]


def ranking_table(report: BenchResults) -> ReportTable:
    cells = list(report.record["cells"])
    if len(cells) == 1:
        cells = []  # The only cell's column would repeat the mean.
    rows = [
        [
            row["observer"],
            percent(row["soc_rmse"], row["soc_rmse_ci"]),
            *(percent(row["soc_rmse_by_cell"][cell]) for cell in cells),
            percent(row["worst_soc_rmse"]),
            percent(row["coverage"], digits=0),
            str(row["divergences"]),
            str(row["failures"]),
            microseconds(row["step_time"]),
        ]
        for row in report.ranking
    ]
    header = ["Observer", "Mean", *cells, "Worst case", _COVERAGE, "Diverged", "Failed", "µs/step"]
    title = (
        f"Ranking by RMS error of SOC after the first {SETTLING_TIME:g} s, in %, with 95% intervals"
    )
    return ReportTable(title, header, rows)


def case_table(report: BenchResults) -> ReportTable:
    names = ranked_names(report)
    results = by_case_and_observer(report)
    rows = []
    for case in report.record["cases"]:
        in_case = [results[case, name] for name in names]
        errors = [FAILED if row["failure"] else percent(row["soc_rmse"]) for row in in_case]
        rows.append([case, *errors, percent(in_case[0]["soc_floor"], digits=3)])
    title = "RMS error of SOC in each case, in %, beside the Cramér-Rao floor"
    return ReportTable(title, ["Case", *names, "Floor"], rows)


def soc_scores_table(report: BenchResults, case: str) -> ReportTable:
    """Return all the scores of SOC in one case, for each observer that did not fail it."""
    results = by_case_and_observer(report)
    rows = []
    for name in ranked_names(report):
        row = results[case, name]
        if row["failure"]:
            continue
        convergence_time = row["convergence_time"]
        rows.append(
            [
                name,
                percent(row["soc_rmse"], row["soc_rmse_ci"]),
                percent(row["soc_max"]),
                "never" if convergence_time is None else significant(convergence_time),
                percent(row.get("soc_std")),
                percent(row.get("coverage"), digits=0),
                str(row["divergences"]),
                microseconds(row["step_time"]),
            ]
        )
    errors = ["RMS", "Largest", "Converged / s"]
    header = ["Observer", *errors, "Reported σ", _COVERAGE, "Diverged", "µs/step"]
    return ReportTable(f"Errors of SOC in {case}, in %", header, rows)


def other_outputs_table(report: BenchResults, case: str | None = None) -> ReportTable:
    """Return a row for each scored output besides SOC, and a column for each observer with any.

    The errors are those in ``case``. By default they are the means over all cases.
    """
    title = "RMS error of the other outputs, and the error of the final capacity"
    if case is None:
        title += ", averaged over the cases"
        keys = other_error_keys(report.ranking)
        errors = {row["observer"]: other_errors(row) for row in report.ranking}
    else:
        in_case = [row for row in report.results if row["case"] == case]
        keys = other_error_keys(in_case)
        errors = {row["observer"]: other_errors(row) for row in in_case}

    names = [name for name in ranked_names(report) if errors[name]]
    rows = []
    for key in keys:
        label = error_label(key)
        rows.append([label.heading, *(label.format(errors[name].get(key)) for name in names)])
    return ReportTable(title, ["Output", *names], rows)


def provenance(report: BenchResults) -> str:
    """Return the sentence that names the suite, the cells, the seeds and our version."""
    record = report.record
    cells = [f"{name} ({cell['plant'] or 'measured'})" for name, cell in record["cells"].items()]
    return (
        f"Suite {record['suite']} ({record['fingerprint']}) on {', '.join(cells)}; "
        f"{_describe_seeds(record['seeds'])}; celltruth {record['versions']['celltruth']}."
    )


def _describe_seeds(seeds: list[int]) -> str:
    if len(seeds) == 1:
        return f"seed {seeds[0]}"
    if len(seeds) > 2 and seeds == list(range(len(seeds))):
        return f"seeds 0 to {seeds[-1]}"
    return f"seeds {', '.join(map(str, seeds))}"


def ties(report: BenchResults) -> str:
    """Return the sentence that says which observers cannot be told apart, if there are any."""
    if len(report.record["seeds"]) < 2:
        return "One seed gives no intervals, so close observers cannot be told apart."
    names = ranked_names(report)
    clauses = []
    for place, row in enumerate(report.ranking):
        tied_below = [name for name in row["tied_with"] if name not in names[:place]]
        if tied_below:
            clauses.append(f"{row['observer']} from {', '.join(tied_below)}")
    if not clauses:
        return ""
    return f"These cannot be told apart with these seeds: {'; '.join(clauses)}."


def remarks(report: BenchResults) -> list[str]:
    """Return a line for each distinct failure of an observer, and then the notes."""
    failed_cases: dict[tuple[str, str], list[str]] = {}
    for row in report.results:
        if row["failure"]:
            failed_cases.setdefault((row["observer"], row["failure"]), []).append(row["case"])
    failures = [
        f"{observer} failed in {list_cases(cases)}. {cause}"
        for (observer, cause), cases in failed_cases.items()
    ]
    return failures + report.record["notes"]


def list_cases(cases: Sequence[str]) -> str:
    """Return the names of the cases. Of a long list, only the first two are named."""
    if len(cases) <= _MAX_LISTED_CASES:
        return ", ".join(cases)
    return f"{cases[0]}, {cases[1]} and {len(cases) - 2} more cases"
