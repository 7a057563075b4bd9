"""Time the built-in suites, and write docs/results.md and docs/report.png from the standard one.

    python benchmarks/standard.py [SEEDS]

The picture needs Chromium or Chrome. The whole report stays in celltruth-report/.
"""

import math
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import celltruth as ct
from celltruth.bench.formats import as_markdown
from celltruth.bench.tables import percent

ROOT = Path(__file__).parents[1]
MARK = "<!-- benchmarks/standard.py writes all that follows. -->"
BROWSERS = ("chromium", "chromium-browser", "google-chrome")

NMC = "lg-m50-thermal"
LFP = "a123-lfp"
# The goals are root mean square (RMS) errors of the state of charge.
GOAL_BY_CELL = {NMC: 0.02, LFP: 0.03}
GOAL_WITH_GOOD_SENSORS = 0.005


def errors_of_default(report: ct.Report, cell: str) -> dict[str, float]:
    """Return the default observer's error in each case of a cell. A failure counts as infinite."""
    errors = {}
    for row in report.results:
        if row["observer"] == "default" and row["cell"] == cell:
            case = row["case"].removeprefix(f"{cell}/")
            errors[case] = math.inf if row["failure"] else row["soc_rmse"]
    return errors


def goals(report: ct.Report) -> str:
    """Return a table of the default observer's errors beside the goals."""
    nmc = errors_of_default(report, NMC)
    lfp = errors_of_default(report, LFP)
    worst = max(nmc, key=nmc.get)
    missed = [case for case, error in nmc.items() if error > GOAL_BY_CELL[NMC]]
    every_case = f"Every NMC case (over in {len(missed)} of {len(nmc)}; the worst is `{worst}`)"

    lines = ["| RMS error of `default` | Goal / % | Reached / % | |", "|---|--:|--:|---|"]
    for label, goal, reached in [
        ("NMC with good sensors (`wrong-guess`)", GOAL_WITH_GOOD_SENSORS, nmc["wrong-guess"]),
        (every_case, GOAL_BY_CELL[NMC], nmc[worst]),
        ("The mean of the LFP cases", GOAL_BY_CELL[LFP], statistics.fmean(lfp.values())),
    ]:
        verdict = "met" if reached <= goal else "missed"
        lines.append(f"| {label} | {100 * goal:g} | {percent(reached)} | {verdict} |")
    return "\n".join(lines)


def hard_cases(report: ct.Report) -> str:
    """Return a table of the cases in which even the best observer misses the goal."""
    lines = []
    for case in report.record["cases"]:
        scored = [row for row in report.results if row["case"] == case and not row["failure"]]
        best = min(scored, key=lambda row: row["soc_rmse"])
        if best["soc_rmse"] > GOAL_BY_CELL[best["cell"]]:
            error = percent(best["soc_rmse"], best["soc_rmse_ci"])
            lines.append(f"| {case} | {best['observer']} | {error} |")

    condition = (
        f"every observer is over {GOAL_BY_CELL[NMC]:.0%} on the NMC cell or over "
        f"{GOAL_BY_CELL[LFP]:.0%} on the LFP cell"
    )
    if not lines:
        return f"There is no case in which {condition}."
    table = "\n".join(["| Case | Best observer | RMS error / % |", "|---|---|--:|", *lines])
    return f"In these, {condition}.\n\n{table}"


def take_screenshot(page: Path, picture: Path) -> None:
    browser = next((name for name in BROWSERS if shutil.which(name)), None)
    if browser is None:
        print(f"There is no Chromium, so {picture} stays as it is.")
        return
    with tempfile.TemporaryDirectory() as profile:
        command = [
            browser,
            "--headless",
            "--no-sandbox",
            "--hide-scrollbars",
            "--disable-background-networking",
            "--window-size=1280,1180",
            f"--user-data-dir={profile}",
            f"--screenshot={picture}",
            page.as_uri(),
        ]
        subprocess.run(command, check=True, capture_output=True, timeout=300)


def publish(report: ct.Report, times: str) -> None:
    """Save the report, and replace all that follows the mark in docs/results.md."""
    folder = ROOT / "celltruth-report"
    report.save(folder)
    take_screenshot(folder / "report.html", ROOT / "docs" / "report.png")

    page = ROOT / "docs" / "results.md"
    introduction, _, _ = page.read_text("utf-8").partition(MARK)
    sections = [
        introduction + MARK,
        "## Goals",
        goals(report),
        "## Cases that nothing handles well",
        hard_cases(report),
        "## Time",
        times,
        "## The whole table",
        as_markdown(report).replace("\n## ", "\n### "),
    ]
    page.write_text("\n\n".join(sections), "utf-8")
    print(goals(report), times, sep="\n\n")


def time_quick_suite() -> float:
    """Return the time in s that ``celltruth bench`` takes."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "celltruth", "bench", "-o", folder], check=True)
        return time.perf_counter() - start


def main(seeds: int = 10) -> None:
    time_quick_suite()  # The first run compiles the models.
    quick_seconds = time_quick_suite()

    start = time.perf_counter()
    report = ct.benchmark("standard", seeds=seeds)
    minutes = (time.perf_counter() - start) / 60
    times = (
        f"On {os.cpu_count()} cores ({platform.machine()}), `celltruth bench` takes "
        f"{quick_seconds:.0f} s once its models are compiled. `standard` with {seeds} seeds takes "
        f"{minutes:.1f} min, with the lab tests and the tuning."
    )
    publish(report, times)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
