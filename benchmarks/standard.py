"""Time the built-in suites, and write docs/results.md and docs/report.png from the standard one.

    python benchmarks/standard.py [SEEDS]

The picture needs Chromium or Chrome. The whole report stays in celltruth-report/.
"""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import celltruth as ct
from celltruth.bench.formats import as_markdown
from celltruth.bench.tables import percent

ROOT = Path(__file__).parents[1]
MARK = "<!-- benchmarks/standard.py writes all that follows. -->"
NMC, LFP = "lg-m50-thermal", "a123-lfp"
HARD = {NMC: 0.02, LFP: 0.03}


def goals(report):
    """The best observer beside what we set out to reach."""
    errors = {
        row["case"]: row["soc_rmse"] or np.inf
        for row in report.results
        if row["observer"] == "default"
    }
    nmc, lfp = (
        {case: error for case, error in errors.items() if case.startswith(cell)}
        for cell in (NMC, LFP)
    )
    worst, over = max(nmc, key=nmc.get), sum(error > 0.02 for error in nmc.values())
    lines = ["| RMS error of `default` | Goal / % | Reached / % | |", "|---|--:|--:|---|"]
    for label, goal, reached in [
        ("NMC with good sensors (`wrong-guess`)", 0.005, nmc[f"{NMC}/wrong-guess"]),
        (
            f"Every NMC case (over in {over} of {len(nmc)}; the worst is `{worst.partition('/')[2]}`)",
            0.02,
            nmc[worst],
        ),
        ("The mean of the LFP cases", 0.03, np.mean(list(lfp.values()))),
    ]:
        lines.append(
            f"| {label} | {100 * goal:g} | {percent(reached)} | {'met' if reached <= goal else 'missed'} |"
        )
    return "\n".join(lines)


def hard_cases(report):
    lines = []
    for case in report.record["cases"]:
        rows = [row for row in report.results if row["case"] == case and not row["failure"]]
        if (best := min(rows, key=lambda row: row["soc_rmse"]))["soc_rmse"] > HARD[best["cell"]]:
            lines.append(
                f"| {case} | {best['observer']} | {percent(best['soc_rmse'], best['soc_rmse_ci'])} |"
            )
    table = "\n".join(["| Case | Best observer | RMS error / % |", "|---|---|--:|", *lines])
    limits = "every observer is over 2% on the NMC cell or over 3% on the LFP cell"
    return f"In these, {limits}.\n\n{table}" if lines else f"There is no case in which {limits}."


def photograph(page, picture):
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if not browser:
        print(f"There is no Chromium, so {picture} stays as it is.")
        return
    with tempfile.TemporaryDirectory() as profile:
        flags = [
            "--headless",
            "--no-sandbox",
            "--hide-scrollbars",
            "--disable-background-networking",
        ]
        flags += [
            "--window-size=1280,1180",
            f"--user-data-dir={profile}",
            f"--screenshot={picture}",
        ]
        subprocess.run(
            [browser, *flags, page.as_uri()], check=True, capture_output=True, timeout=300
        )


def publish(report, times):
    report.save(folder := ROOT / "celltruth-report")
    photograph(folder / "report.html", ROOT / "docs" / "report.png")
    page = ROOT / "docs" / "results.md"
    parts = [page.read_text("utf-8").partition(MARK)[0] + MARK, "## Goals", goals(report)]
    parts += ["## Cases that nothing handles well", hard_cases(report), "## Time", times]
    parts += ["## The whole table", as_markdown(report).replace("\n## ", "\n### ")]
    page.write_text("\n\n".join(parts), "utf-8")
    print(goals(report), times, sep="\n\n")


def main(seeds=10):
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):  # The first run compiles.
            start = time.perf_counter()
            subprocess.run([sys.executable, "-m", "celltruth", "bench", "-o", folder], check=True)
            quick = time.perf_counter() - start
    start = time.perf_counter()
    report = ct.benchmark("standard", seeds=seeds)
    minutes = (time.perf_counter() - start) / 60
    times = (
        f"On {os.cpu_count()} cores ({platform.machine()}), `celltruth bench` takes {quick:.0f} s once its models are "
        f"compiled. `standard` with {seeds} seeds takes {minutes:.1f} min, with the lab tests and the tuning."
    )
    publish(report, times)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
