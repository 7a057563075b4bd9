"""The data card: a page that says what a data set holds, and a plot of what it covers."""

import html
import io
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from celltruth.datasets.dataset import CELL, Dataset, extent
from celltruth.datasets.manifest import CARD, NAME, PLOT
from celltruth.datasets.store import Store

_COLUMNS, _MOST_PANELS, _MOST_LINES, _MOST_BARS = 4, 36, 400, 10
_FILES = {
    "series": "One row for each sample. Measured columns have BDF's labels, and true ones begin with `True`.",
    "runs": "One row for each run: its drawn values, named as in the spec, and how it ended.",
    "spectra": "One row for each frequency of each spectrum, measured and true.",
}


def write_card(data: Dataset, store: Store) -> None:
    picture = io.BytesIO()
    _coverage(data.runs).savefig(picture, dpi=90, format="png")
    store.write(PLOT, picture.getvalue())
    store.write(CARD, _page(data).encode())


def _drawn(runs: pd.DataFrame) -> list[str]:
    """The spec's values, which have dotted names."""
    return [name for name in runs if "." in name]


def _page(data: Dataset) -> str:
    runs, cell = data.runs, data.model.cell
    files = [
        f"| `{kind}/` | {about} |"
        for kind, about in _FILES.items()
        if kind != "spectra" or kind in data.spec
    ]
    endings = runs.groupby(["Ending", "Failed"]).size().items()
    caveats = runs.loc[runs["Caveats"] != "", "Caveats"].value_counts().head(5).items()
    causes = runs.loc[runs["Failed"], "Cause"].value_counts().head(5).items()
    parts = [
        f"# {_plain(data.name)}",
        _plain(data.spec.get("description", "")),
        f"Simulated data, not measurements: {extent(runs)}. The true columns are those of the model "
        f"{_plain(data.model)}, so they are only as true to a real cell as that is. `{NAME}` holds the spec and the "
        f"cell. Their fingerprint is `{data.fingerprint}`.",
        _plain(
            " ".join([f"The cell's parameters: {cell.source}" if cell.source else "", *cell.notes])
        ),
        f"## Coverage\n\n![The runs' SOC and temperature, and a histogram of each drawn value]({PLOT})",
        _table(("Value", "Range"), ((name, _range(runs[name])) for name in _drawn(runs))),
        "## Endings",
        _table(
            ("Ending", "Runs"),
            (
                (f"{ending} (failed)" if failed else ending, f"{n:,}")
                for (ending, failed), n in endings
            ),
        ),
        "\n".join(
            f"- {count:,} of the runs: {_plain(text)}" for text, count in (*causes, *caveats)
        ),
        "## Files",
        "\n".join(["| Parquet in | Holds |", "|---|---|", *files]),
        "In `series/`, current is positive on charge and temperatures are in °C. The spec's currents and the logs of "
        "`celltruth.open_dataset` are positive on discharge. A cell's runs are alike, so split training and test data "
        f"by `{CELL}`, never by row.",
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _plain(text: Any) -> str:
    """The text on one line, where Markdown shows it as it is."""
    return re.sub(
        r"([\\`*\[\]|#~$]|(?<!\w)_|_(?!\w))",
        r"\\\1",
        html.escape(" ".join(str(text).split()), quote=False),
    )


def _table(headings: tuple[str, str], rows: Iterable[tuple[str, str]]) -> str:
    lines = (f"| {_plain(left)} | {_plain(right)} |" for left, right in (headings, *rows))
    return "\n".join([next(lines), "|---|---|", *lines])


def _range(values: pd.Series) -> str:
    different = np.sort(values.unique().tolist())
    if not pd.api.types.is_numeric_dtype(values):
        more = f", and {len(different) - _MOST_BARS} more" * (len(different) > _MOST_BARS)
        return ", ".join(text.replace("\n", "; ")[:300] for text in different[:_MOST_BARS]) + more
    if len(different) <= _MOST_BARS:
        return ", ".join(f"{value:.4g}" for value in different)
    return f"{different[0]:.4g} to {different[-1]:.4g}, median {values.median():.4g}"


def _coverage(runs: pd.DataFrame) -> Figure:
    results = ["Ending", "Duration / s", "Final SOC / 1", "Final SOH / 1"]
    names = [name for name in (*results, *_drawn(runs)) if runs[name].nunique() > 1][:_MOST_PANELS]
    rows = math.ceil(len(names) / _COLUMNS)
    figure = Figure((13, 3.4 + 2 * rows), layout="constrained")
    grid = figure.add_gridspec(1 + rows, _COLUMNS, height_ratios=[1.7] + [1] * rows)
    _spans(figure.add_subplot(grid[0, :]), runs)
    for index, name in enumerate(names):
        axes = figure.add_subplot(grid[1 + index // _COLUMNS, index % _COLUMNS])
        axes.set_title(name, fontsize=9, parse_math=False)
        axes.tick_params(labelsize=8)
        _histogram(axes, runs[name].dropna())
    return figure


def _spans(axes: Any, runs: pd.DataFrame) -> None:
    shown = runs.sample(min(len(runs), _MOST_LINES), random_state=0)
    celsius, first, last = (
        shown[name] for name in ("Mean Temperature / degC", "Initial SOC / 1", "Final SOC / 1")
    )
    title = f"{len(shown):,} of the {len(runs):,} runs" if len(shown) < len(runs) else "Each run"
    axes.hlines(celsius, first, last, alpha=0.35, linewidth=1)
    axes.plot(first, celsius, ".", markersize=4, label="start")
    axes.plot(last, celsius, "|", markersize=4, color="C1", label="end")
    axes.set(xlabel="True SOC", ylabel="Mean temperature / °C", title=title)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _histogram(axes: Any, values: pd.Series) -> None:
    if pd.api.types.is_numeric_dtype(values) and values.nunique() > _MOST_BARS:
        low, high = values.min(), values.max()
        pad = max(0.0, 1e-6 * abs(high) - (high - low))  # Rounding alone cannot fill the bins.
        axes.hist(values, bins=24, range=(low - pad, high + pad))
        axes.locator_params(axis="x", nbins=5)
        return
    counts = values.value_counts().head(_MOST_BARS).sort_index()
    labels = [
        " ".join(each.split())[:24] if isinstance(each, str) else f"{each:.4g}"
        for each in counts.index
    ]
    axes.barh(range(len(counts)), counts)
    axes.set_yticks(range(len(counts)), labels, parse_math=False)
