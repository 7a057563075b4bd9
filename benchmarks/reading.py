"""Compare the time to read a million rows with that of the fastest parser in pandas.

pandas only parses: it is told the layout, and settles no units, signs, clock readings or counters.
Run with ``python benchmarks/reading.py``. Times are CPU seconds, the best of three.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import celltruth as ct

ROWS = 1_000_000


def layouts() -> dict[str, tuple[pd.DataFrame, dict[str, str]]]:
    """Return tables as testers write them, each with its separator and decimal mark."""
    rng = np.random.default_rng(0)
    seconds = np.arange(ROWS, dtype=float)
    current = np.repeat(rng.uniform(-3, 3, ROWS // 100), 100).round(5)
    voltage = (3.7 + 0.03 * current + rng.normal(0, 1e-4, ROWS)).round(6)
    moments = pd.Timestamp("2024-03-01") + pd.to_timedelta(seconds, "s")
    dates = moments.strftime("%m/%d/%Y %H:%M:%S")
    clock = [f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in range(ROWS)]
    measured = {"Current(A)": current, "Voltage(V)": voltage}
    counters = {
        "Charge_Capacity(Ah)": (np.cumsum(np.maximum(current, 0)) / 3600).round(7),
        "Discharge_Capacity(Ah)": (np.cumsum(np.maximum(-current, 0)) / 3600).round(7),
    }
    temperatures = {
        f"Aux_Temperature_{n}(C)": rng.normal(25, 1, ROWS).round(4) for n in range(1, 9)
    }
    arbin_times = {"Data_Point": np.arange(ROWS), "Test_Time(s)": seconds, "Date_Time": dates}
    arbin = arbin_times | measured | counters | temperatures
    state = np.where(current > 0, "CC Chg", "CC DChg")
    neware = {"Step Type": state, "Total Time": clock, "Date": dates} | measured | counters
    plain = pd.DataFrame({"Time(s)": seconds} | measured)
    return {
        "3 columns": (plain, {}),
        "3 columns, decimal comma": (plain, {"sep": ";", "decimal": ","}),
        "3 columns, timed by dates": (pd.DataFrame({"Date_Time": dates} | measured), {}),
        "Arbin, 15 columns": (pd.DataFrame(arbin), {}),
        "Neware, 7 columns, h:mm:ss": (pd.DataFrame(neware), {}),
    }


def cpu_seconds(work: Callable[[], object]) -> float:
    """Return the shortest CPU time of three calls, in s."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    print(f"{'Layout':<28} {'MB':>5} {'read_log':>9} {'pandas':>7} {'ratio':>6}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, (table, dialect) in layouts().items():
            table.to_csv(path, index=False, **dialect)
            log = ct.read_log(path)
            assert np.array_equal(log.current, -table["Current(A)"]) and log.time[-1] == ROWS - 1
            ours = cpu_seconds(partial(ct.read_log, path))
            peer = cpu_seconds(partial(pd.read_csv, path, engine="pyarrow", **dialect))
            megabytes = path.stat().st_size / 1e6
            figures = f"{megabytes:5.0f} {ours:9.2f} {peer:7.2f} {ours / peer:6.1f}"
            print(f"{name:<28} {figures}", flush=True)


if __name__ == "__main__":
    main()
