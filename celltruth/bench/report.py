"""The outcome of a benchmark, and its files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from celltruth.bench import tables
from celltruth.bench.summary import Row
from celltruth.core.arrays import Array
from celltruth.core.files import PathLike, write_text

VERSION = 1


class Trace(NamedTuple):
    """The error of SOC over time in s, thinned, with the standard deviation that the observer reported."""

    time: Array
    error: Array
    spread: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What ``benchmark`` found. Printing it gives the tables. SOC is a fraction, and a score that is absent is None.

    Attributes:
        results: For each case and observer, the scores over all seeds, or the cause of its ``failure``.
        ranking: For each observer, the best first, the scores over all cases.
        record: The suite, seeds, versions, tuned settings and notes.
        traces: By observer and case, for the first seed.
    """

    results: Sequence[Row]
    ranking: Sequence[Row]
    record: Mapping[str, Any]
    traces: Mapping[tuple[str, str], Trace]

    def to_json(self) -> str:
        marks = {"format": "celltruth.report", "version": VERSION}
        return json.dumps(
            {**marks, **self.record, "ranking": self.ranking, "results": self.results}, indent=1
        )

    def to_dataframe(self) -> Any:
        """The results as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.results)

    def save(self, folder: PathLike) -> None:
        """Write report.html, errors.png, and the results as JSON, CSV, Markdown and LaTeX."""
        from celltruth.bench.page import page
        from celltruth.bench.plots import save_errors

        write_text(Path(folder, "results.json"), self.to_json() + "\n")
        for ending, write in (
            ("csv", tables.as_csv),
            ("md", tables.as_markdown),
            ("tex", tables.as_latex),
        ):
            write_text(Path(folder, f"results.{ending}"), write(self))
        write_text(Path(folder, "report.html"), page(self))
        save_errors(self, Path(folder, "errors.png"))

    def __repr__(self) -> str:
        return tables.as_text(self)
