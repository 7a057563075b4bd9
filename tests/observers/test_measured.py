"""The default observer on measured cells, with a circuit fitted to other files."""

import pytest

from benchmarks import observers as benchmark
from celltruth.observers import default

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::celltruth.CelltruthWarning")]
NMC = {"from full": 0.006, "under load": 0.01, "bias +0.1 A": 0.01, "bias -0.1 A": 0.01}


@pytest.mark.parametrize(
    ("cell", "limits"),
    [
        (benchmark.panasonic, {"25degC/us06": NMC, "0degC/us06": {"from full": 0.02}}),
        (benchmark.a123, {"UDDS": {"from full": 0.02}, "DYN_20": {"from full": 0.02}}),
    ],
)
def test_the_error_is_small_and_the_deviation_honest(cell, limits, shared):
    ecm, capacity, logs = cell(shared / "data")
    for name, cases in limits.items():
        for case, limit in cases.items():
            scores = benchmark.scored(default(ecm), benchmark.variants(logs[name], capacity)[case])
            assert scores["soc_rmse"] <= limit, (name, case)
            assert scores["coverage"] >= 0.95, (name, case)
            assert scores["soc_std"] <= 2 * limit, (name, case)
