"""Time and memory of ``celltruth dataset``, from the command's start to its end.

    python benchmarks/datasets.py [RUNS...]

By default it makes 1,000 and 10,000 runs, and the latter need 1.4 GB of disk. The spec is
soc-training, with starts from which the runs last their whole hour. It needs Linux or macOS.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import celltruth as ct
from celltruth.compiler.native import host, vector_width
from celltruth.scenarios.spec.read import EXAMPLES

RUNS_PER_CELL = 4


def write_spec(folder: Path) -> Path:
    text = EXAMPLES["soc-training"].read_text(encoding="utf-8")
    starts = '["20%", "100%"]'
    assert starts in text
    path = folder / "hours.toml"
    path.write_text(text.replace(starts, '["55%", "100%"]'), encoding="utf-8")
    return path


def command(*arguments: object) -> tuple[float, float, float]:
    """Run the command. Return its wall time and CPU time in s, and its peak memory in MB."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "celltruth", "dataset", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    memory = usage.ru_maxrss * bytes_per_unit / 1e6
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, memory


def measure(runs: int, threads: int) -> str:
    with tempfile.TemporaryDirectory() as name:
        spec = write_spec(Path(name))
        data = Path(name) / "data"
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
    print(f"{host()[0]}, {vector_width()} lanes.")
    print(f"A dry run, which fills the cache: {wall:.1f} s, {memory:.0f} MB.\n")
    print("| Runs | Rows | Threads | Wall | CPU | Peak memory | On disk |")
    print("|---|---|---|---|---|---|---|")
    print(measure(min(counts), threads=1), flush=True)
    for runs in counts:
        print(measure(runs, threads=2), flush=True)


if __name__ == "__main__":
    main()
