"""Dey's cascade beyond the paper's case: other cells, and a plant with an electrolyte that the observer lacks.

Usage: python benchmarks/cascade.py

Each run is a 1C discharge from 95% of a cell that has lost 8% of its lithium. The observer believes it new, and at 75%.
"""

import time

import numpy as np

import celltruth as ct
from celltruth.observers import Cascade

SENSORS = ct.Sensors(voltage_noise=1e-3, current_noise=1e-3, temperature_noise=0.1)
CASES = [("guo-2011", ct.SPM)] + [
    (name, kind) for name in ("lg-m50-thermal", "a123-lfp") for kind in (ct.SPM, ct.P2D)
]


def main():
    print(
        f"{'cell':16}{'plant':7}{'SOC RMS':>9}{'last capacity':>15}{'in 3 sigma':>12}{'step':>9}   (worst of 5 seeds)"
    )
    for name, kind in CASES:
        cell = ct.load_cell(name)
        run = ct.simulate(
            kind(cell.aged(0.08), thermal=True), "Discharge at 1C until 5% SOC", soc=0.95, period=1
        )
        observer = Cascade(
            ct.SPM(cell, thermal=True), **({"model_error": 0} if kind is ct.SPM else {})
        )
        logs, start = [SENSORS.measure(run, seed) for seed in range(5)], time.process_time()
        estimates = [ct.estimate(observer, log, 0.75) for log in logs]
        step = (time.process_time() - start) / (len(logs) * len(run))
        errors = np.array([found["soc"] - run["soc"] for found in estimates])[:, 300:]
        covered = np.abs(errors) < 3 * np.array([found["soc_std"][300:] for found in estimates])
        capacity = max(abs(found["capacity"][-1] / run["capacity"][-1] - 1) for found in estimates)
        rms = np.sqrt(np.mean(errors**2, axis=1)).max()
        print(
            f"{name:16}{kind.__name__:7}{rms:9.1%}{capacity:15.1%}{covered.mean(1).min():12.0%}{1e6 * step:6.1f} µs"
        )


if __name__ == "__main__":
    main()
