import numpy as np
import pytest

import celltruth as ct

SUITE = """
version = 1
seeds = 2
observers = ["coulomb"]
model = "cell.json"

[[case]]
name = "drive"
log = "log.csv"
soc = "80%"
sensors = { voltage_noise = "1mV" }
"""


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """A working directory with a circuit of 2 Ah, a log of it, a spectrum and a suite."""
    monkeypatch.chdir(tmp_path)
    ct.ECM(([0, 1], [3.0, 4.2]), 2.0, 0.05).save("cell.json")
    time = np.arange(0, 1801.0, 5)
    current = np.where(np.arange(time.size) % 30 < 15, 0.0, 2.0)
    soc = 0.8 - np.cumsum(current * np.diff(time, prepend=0)) / 3600 / 2
    ct.Log(time, current, 3.0 + 1.2 * soc - 0.05 * current).save("log.csv")
    frequency = np.geomspace(1e3, 0.1, 9)
    ct.Spectrum(frequency, 0.02 + 0.01 / (1 + 0.1j * frequency)).save("spectrum.csv")
    (tmp_path / "suite.toml").write_text(SUITE)
    return tmp_path
