"""The report of a benchmark, and its files."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from celltruth.bench import formats
from celltruth.bench.results import BenchResults
from celltruth.core.files import PathLike, marked_document, write_text

if TYPE_CHECKING:
    import pandas as pd

VERSION = 1
FILE_NAMES = (
    "results.json",
    "results.csv",
    "results.md",
    "results.tex",
    "report.html",
    "errors.png",
)


@dataclass(frozen=True, eq=False, repr=False)
class Report(BenchResults):
    """What ``benchmark`` found. Printing it shows the tables.

    The state of charge (SOC) is a fraction, and a score that is absent is None.

    Attributes:
        results: A dictionary for each case and observer. It holds the scores over all seeds, or
            the cause of the observer's ``failure``.
        ranking: A dictionary for each observer, the best first, with its scores over all cases.
        record: The suite, the seeds, the versions, the tuned settings and the notes.
        traces: The error of SOC over time in the first seed, by observer and case. Each has
            ``time`` in s, ``error``, and the reported standard deviation as ``spread``.
    """

    def to_json(self) -> str:
        """Return the record, the ranking and the results as the text of results.json."""
        body = {**self.record, "ranking": self.ranking, "results": self.results}
        return json.dumps(marked_document("report", VERSION, body), indent=1)

    def to_dataframe(self) -> "pd.DataFrame":
        """Return the results as a pandas DataFrame, with a row for each case and observer."""
        import pandas as pd

        return pd.DataFrame(self.results)

    def save(self, folder: PathLike) -> None:
        """Write report.html, errors.png, and the results as JSON, CSV, Markdown and LaTeX.

        Args:
            folder: Where the files go. It is created if it does not exist.

        Raises:
            FileError: A file cannot be written.
        """
        # These load matplotlib, which is slow to import.
        from celltruth.bench.page import as_html
        from celltruth.bench.plots import save_error_plot

        write_text(Path(folder, "results.json"), self.to_json() + "\n")
        write_text(Path(folder, "results.csv"), formats.as_csv(self))
        write_text(Path(folder, "results.md"), formats.as_markdown(self))
        write_text(Path(folder, "results.tex"), formats.as_latex(self))
        write_text(Path(folder, "report.html"), as_html(self))
        save_error_plot(self, Path(folder, "errors.png"))

    def __repr__(self) -> str:
        return formats.as_text(self)
