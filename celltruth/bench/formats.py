"""Lay out a report for the terminal, CSV, Markdown and LaTeX. Users' names stay text in each."""

import csv
import io
import re
import shutil
import textwrap

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from celltruth.bench.floor import ASSUMPTIONS
from celltruth.bench.results import BenchResults
from celltruth.bench.tables import ReportTable, all_tables, provenance, remarks, ties
from celltruth.core.text import escape_markdown, markdown_table, one_line

_USUAL_TERMINAL_SIZE = (120, 40)
_COLUMN_GAP = 2
_NO_WIDTH_LIMIT = 1_000_000
_STARTS_LIKE_A_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_LATEX_ESCAPES = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        **{character: "{" + character + "}" for character in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        "µ": r"$\mu$",
        "°": r"$^\circ$",
        "σ": r"$\sigma$",
    }
)


def as_text(report: BenchResults) -> str:
    """Return the tables for the terminal. A table that is too wide continues below."""
    width = shutil.get_terminal_size(_USUAL_TERMINAL_SIZE).columns
    blocks = [textwrap.fill(one_line(provenance(report)), width)]
    for table in all_tables(report):
        parts = [_align(columns) for columns in _split_to_fit(table, width)]
        blocks.append(f"{table.title}\n" + "\n\n".join(parts))
    blocks.append(one_line(ties(report)))
    blocks.append("\n".join(one_line(line) for line in remarks(report)))
    return "\n\n".join(block for block in blocks if block)


def _split_to_fit(table: ReportTable, width: int) -> list[list[list[str]]]:
    """Return the table in parts that fit the width. Each is a list of columns, with the names."""
    names, *columns = (
        [one_line(text) for text in column]
        for column in zip(table.header, *table.rows, strict=True)
    )
    parts = [[names, columns[0]]]
    for column in columns[1:]:
        if _width_of([*parts[-1], column]) <= width:
            parts[-1].append(column)
        else:
            parts.append([names, column])
    return parts


def _width_of(columns: list[list[str]]) -> int:
    widths = [max(map(cell_len, column)) for column in columns]
    return sum(widths) + _COLUMN_GAP * (len(columns) - 1)


def _align(columns: list[list[str]]) -> str:
    """Return lines in which the names are aligned to the left, and the figures to the right."""
    grid = Table.grid(padding=(0, _COLUMN_GAP))
    grid.add_column(justify="left")
    for _ in columns[1:]:
        grid.add_column(justify="right")
    for row in zip(*columns, strict=True):
        grid.add_row(*map(Text, row))  # Rich would read markup in a plain string.
    lines = io.StringIO()
    Console(file=lines, width=_NO_WIDTH_LIMIT, color_system=None, force_jupyter=False).print(grid)
    return lines.getvalue().rstrip("\n")


def as_csv(report: BenchResults) -> str:
    """Return the results, with the suite, the seeds and our version in every row."""
    record = report.record
    origin = {
        "suite": record["suite"],
        "fingerprint": record["fingerprint"],
        "seeds": " ".join(map(str, record["seeds"])),
        "celltruth": record["versions"]["celltruth"],
    }
    keys: list[str] = []
    for result in report.results:
        keys += [key for key in result if key not in keys and key != "soc_rmse_by_seed"]

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_spreadsheet_safe, [*keys, *origin]))
    for result in report.results:
        values = [result.get(key) for key in keys]
        writer.writerow(map(_spreadsheet_safe, [*values, *origin.values()]))
    return text.getvalue()


def _spreadsheet_safe(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and _STARTS_LIKE_A_FORMULA.match(value):
        return "'" + value
    return value


def as_markdown(report: BenchResults) -> str:
    blocks = [escape_markdown(provenance(report))]
    for table in all_tables(report):
        blocks.append(f"## {table.title}")
        blocks.append(markdown_table(table.header, table.rows, holds_figures=True))
    blocks.append("\n".join(f"- {escape_markdown(line)}" for line in _footnotes(report)))
    return "\n\n".join(blocks) + "\n"


def as_latex(report: BenchResults) -> str:
    r"""Return the tables as a file to ``\input``, which needs no LaTeX package."""
    lines = [f"% {one_line(line)}" for line in _footnotes(report)]
    for table in all_tables(report):
        caption = _escape_latex(f"{table.title}. {provenance(report)}")
        alignment = "l" + "r" * (len(table.header) - 1)
        lines += [
            r"\begin{table}",
            r"\centering\small",
            r"\caption{" + caption + "}",
            r"\begin{tabular}{" + alignment + "}",
            r"\hline",
            _latex_row(table.header),
            r"\hline",
            *map(_latex_row, table.rows),
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    return "\n".join(lines)


def _latex_row(row: list[str]) -> str:
    return " & ".join(map(_escape_latex, row)) + r" \\"


def _escape_latex(text: str) -> str:
    return one_line(text).translate(_LATEX_ESCAPES)


def _footnotes(report: BenchResults) -> list[str]:
    lines = [ties(report), *remarks(report), ASSUMPTIONS]
    return [line for line in lines if line]
