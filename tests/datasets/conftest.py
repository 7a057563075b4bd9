import pytest

import celltruth as ct

SPEC = """
version = 1
description = "A small fleet."
model = "spm"
cells = 12
runs_per_cell = 2
design = "sobol"
runs_per_shard = 4
truth = ["lithium_inventory"]

[spread]
negative.thickness = "2%"

[ageing]
lithium_loss = { uniform = ["5%", "15%"] }
resistance = "4 mohm"

[run]
life = { grid = [0, 1] }
soc = { uniform = ["40%", "80%"] }
temperature = { normal = ["25degC", "3K"], min = "15degC" }
profile = { choice = ["urban", "dst"] }
peak = { uniform = ["1C", "2C"] }
duration = "11 min"

[sensors]
voltage_noise = "2 mV"
current_bias = { uniform = ["10 mA", "50 mA"] }
dropped = "1%"
"""


@pytest.fixture(scope="session")
def spec(tmp_path_factory):
    path = tmp_path_factory.mktemp("spec") / "small.toml"
    path.write_text(SPEC)
    return path


@pytest.fixture(scope="session")
def folder(spec, tmp_path_factory):
    """48 runs in 12 shards, made on one thread. Tests must not change it."""
    path = tmp_path_factory.mktemp("data")
    ct.make_dataset(spec, path, threads=1)
    return path


@pytest.fixture
def files():
    """The content of each file below a folder, by its name."""
    return lambda top: {
        str(path.relative_to(top)): path.read_bytes() for path in top.rglob("*") if path.is_file()
    }


@pytest.fixture
def no_plot(monkeypatch):
    """Drawing the card's plot takes longer than simulating a small set."""
    from matplotlib.figure import Figure

    monkeypatch.setattr("celltruth.datasets.card._coverage", lambda runs: Figure((1, 1)))
