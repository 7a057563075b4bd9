"""A report's tables, as plain text, CSV, Markdown and LaTeX. Users' names stay text in each."""

import csv
import io
import re
import shutil
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

from celltruth.bench.floor import ASSUMPTIONS
from celltruth.bench.scores import SETTLING

if TYPE_CHECKING:
    from celltruth.bench.report import Report

ABSENT, FAILED = "-", "failed"
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "µ": r"$\mu$",
}
_LATEX |= {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "°": r"$^\circ$",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "σ": r"$\sigma$"}


class Table(NamedTuple):
    """Text in rows, of which the first is the header. The first column holds names, and the others figures."""

    title: str
    rows: list[list[str]]


def percent(value: float | None, interval: float | None = None, digits: int = 2) -> str:
    if value is None:
        return ABSENT
    shown = f"{100 * value:.{digits}f}" if abs(value) < 100 else f"{100 * value:.0e}"
    return shown if interval is None else f"{shown} ± {percent(interval)}"


def figure(value: float | None, factor: float = 1.0) -> str:
    return (
        ABSENT
        if value is None
        else f"{factor * value:.0f}"
        if factor * value >= 100
        else f"{factor * value:.3g}"
    )


def ranking(report: "Report") -> Table:
    cells = list(report.record["cells"]) if len(report.record["cells"]) > 1 else []
    rows = [["Observer", "Mean", *cells, "Worst case", "In 3σ", "Diverged", "Failed", "µs/step"]]
    for row in report.ranking:
        errors = [
            percent(row["soc_rmse"], row["soc_rmse_ci"]),
            *(percent(row["soc_rmse_by_cell"][c]) for c in cells),
        ]
        scores = [
            percent(row["worst_soc_rmse"]),
            percent(row["coverage"], digits=0),
            row["divergences"],
            row["failures"],
        ]
        rows.append([row["observer"], *errors, *map(str, scores), figure(row["step_time"], 1e6)])
    return Table(
        f"Ranking by RMS error of SOC after the first {SETTLING:g} s, in %, with 95% intervals",
        rows,
    )


def by_case(report: "Report") -> Table:
    names = [row["observer"] for row in report.ranking]
    found = {(row["case"], row["observer"]): row for row in report.results}
    rows = [["Case", *names, "Floor"]]
    for case in report.record["cases"]:
        errors = [
            FAILED if found[case, name]["failure"] else percent(found[case, name]["soc_rmse"])
            for name in names
        ]
        rows.append([case, *errors, percent(found[case, names[0]]["soc_floor"], digits=3)])
    return Table("RMS error of SOC in each case, in %, beside the Cramér-Rao floor", rows)


def ties(report: "Report") -> str:
    """Which observers cannot be told apart, if any."""
    if len(report.record["seeds"]) < 2:
        return "One seed gives no intervals, so close observers cannot be told apart."
    pairs, passed = [], set()
    for row in report.ranking:
        passed.add(row["observer"])
        if tied := [name for name in row["tied_with"] if name not in passed]:
            pairs.append(f"{row['observer']} from {', '.join(tied)}")
    return f"These cannot be told apart with these seeds: {'; '.join(pairs)}." if pairs else ""


def remarks(report: "Report") -> list[str]:
    """Failures and notes, a sentence or two each."""
    causes: dict[tuple[str, str], list[str]] = {}
    for row in report.results:
        if row["failure"]:
            causes.setdefault((row["observer"], row["failure"]), []).append(row["case"])
    lines = [
        f"{name} failed in {listed(cases)}. {cause}" for (name, cause), cases in causes.items()
    ]
    return [*lines, *report.record["notes"]]


def listed(cases: list[str]) -> str:
    return (
        ", ".join(cases)
        if len(cases) <= 5
        else f"{', '.join(cases[:2])} and {len(cases) - 2} more cases"
    )


def provenance(report: "Report") -> str:
    record = report.record
    cells = ", ".join(
        f"{name} ({cell['plant'] or 'measured'})" for name, cell in record["cells"].items()
    )
    count = len(seeds := record["seeds"])
    which = (
        f"0 to {count - 1}"
        if count > 2 and seeds == list(range(count))
        else ", ".join(map(str, seeds))
    )
    return (
        f"Suite {record['suite']} ({record['fingerprint']}) on {cells}; seed{'s' * (count > 1)} {which}; "
        f"celltruth {record['versions']['celltruth']}."
    )


def as_text(report: "Report") -> str:
    """For the terminal. A table that is too wide goes on below."""
    width = shutil.get_terminal_size((120, 40)).columns
    blocks = [textwrap.fill(_one_line(provenance(report)), width)]
    for title, rows in ranking(report), by_case(report):
        names, *columns = (
            [_one_line(text) for text in column] for column in zip(*rows, strict=True)
        )
        parts = [left := [name.ljust(max(map(len, names))) for name in names]]
        for column in columns:
            size = max(map(len, column)) + 2
            if len(parts[-1][0]) + size > width and parts[-1] is not left:
                parts.append(left)
            parts[-1] = [
                line + text.rjust(size) for line, text in zip(parts[-1], column, strict=True)
            ]
        blocks.append(f"{title}\n" + "\n\n".join(map("\n".join, parts)))
    return "\n\n".join(
        filter(None, [*blocks, _one_line(ties(report)), "\n".join(map(_one_line, remarks(report)))])
    )


def as_csv(report: "Report") -> str:
    def cell(value: Any) -> Any:
        # A spreadsheet would run text that starts like a formula.
        return (
            "'" + value
            if isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value)
            else value
        )

    marks = {key: report.record[key] for key in ("suite", "fingerprint")}
    marks |= {
        "seeds": " ".join(map(str, report.record["seeds"])),
        "celltruth": report.record["versions"]["celltruth"],
    }
    keys = [
        *dict.fromkeys(key for row in report.results for key in row if key != "soc_rmse_by_seed"),
        *marks,
    ]
    text = io.StringIO()
    rows = ([cell((row | marks).get(key)) for key in keys] for row in report.results)
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_MINIMAL).writerows([keys, *rows])
    return text.getvalue()


def as_markdown(report: "Report") -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#@])", r"\\\1", _one_line(text))

    blocks = [escaped(provenance(report))]
    for title, rows in ranking(report), by_case(report):
        lines = [f"| {' | '.join(map(escaped, row))} |" for row in rows]
        blocks += [
            f"## {title}",
            "\n".join([lines[0], "|---" + "|--:" * (len(rows[0]) - 1) + "|", *lines[1:]]),
        ]
    return (
        "\n\n".join([*blocks, "\n".join(f"- {escaped(line)}" for line in _footnotes(report))])
        + "\n"
    )


def as_latex(report: "Report") -> str:
    """Two tables to ``\\input``, which need no package."""

    def escaped(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in _one_line(text))

    lines = [f"% {_one_line(line)}" for line in _footnotes(report)]
    for title, rows in ranking(report), by_case(report):
        header, *body = (" & ".join(map(escaped, row)) + r" \\" for row in rows)
        lines += [
            r"\begin{table}",
            r"\centering\small",
            rf"\caption{{{escaped(f'{title}. {provenance(report)}')}}}",
        ]
        lines += [
            rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}",
            r"\hline",
            header,
            r"\hline",
            *body,
        ]
        lines += [r"\hline", r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(lines)


def _footnotes(report: "Report") -> list[str]:
    return [line for line in (ties(report), *remarks(report), ASSUMPTIONS) if line]


def _one_line(text: str) -> str:
    """Without line breaks and the control characters that steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
