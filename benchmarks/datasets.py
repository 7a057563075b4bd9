"""Time and memory of ``celltruth dataset``, from the command's start to its end.

    python benchmarks/datasets.py [RUNS...]      # by default 1000 and 10000; the latter needs 1.4 GB of disk

The spec is soc-training, with starts from which the runs last their whole hour. Needs Linux or macOS.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import celltruth as ct
from celltruth.compiler.native import host, vector_width
from celltruth.datasets.spec import EXAMPLES

RUNS_PER_CELL = 4


def write_spec(folder: Path) -> Path:
    text, starts = EXAMPLES["soc-training"].read_text(encoding="utf-8"), '["20%", "100%"]'
    assert starts in text
    (path := folder / "hours.toml").write_text(
        text.replace(starts, '["55%", "100%"]'), encoding="utf-8"
    )
    return path


def command(*arguments: object) -> tuple[float, float, float]:
    """The wall time and CPU time in s, and the peak memory in MB."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "celltruth", "dataset", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, memory


def measure(runs: int, threads: int) -> str:
    with tempfile.TemporaryDirectory() as name:
        spec, data = write_spec(Path(name)), Path(name) / "data"
        wall, cpu, memory = command(
            spec, "-o", data, "--cells", runs // RUNS_PER_CELL, "--threads", threads
        )
        size = sum(path.stat().st_size for path in data.rglob("*.parquet")) / 1e6
        table = ct.open_dataset(data).runs
    assert len(table) == runs and not table["Failed"].any()
    figures = f"{wall:.1f} s | {cpu:.1f} s | {memory:.0f} MB | {size:,.0f} MB"
    return f"| {runs:,} | {table['Rows / 1'].sum():,} | {threads} | {figures} |"


def main() -> None:
    counts = [int(argument) for argument in sys.argv[1:]] or [1000, 10_000]
    with tempfile.TemporaryDirectory() as name:
        wall, _, memory = command(write_spec(Path(name)), "-o", Path(name) / "data", "--dry-run")
    print(
        f"{host()[0]}, {vector_width()} lanes. A dry run, which fills the cache: {wall:.1f} s, {memory:.0f} MB.\n"
    )
    print(
        "| Runs | Rows | Threads | Wall | CPU | Peak memory | On disk |\n|---|---|---|---|---|---|---|"
    )
    for runs, threads in [(min(counts), 1), *((runs, 2) for runs in counts)]:
        print(measure(runs, threads), flush=True)


if __name__ == "__main__":
    main()
