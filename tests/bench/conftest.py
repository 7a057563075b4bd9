import numpy as np
import pytest

import celltruth as ct


@pytest.fixture(scope="session")
def measured(tmp_path_factory):
    """A suite of one measured log, which needs no plant. It takes 1/8 of 2 Ah in half an hour."""
    folder = tmp_path_factory.mktemp("measured")
    ct.ECM(([0, 1], [3.0, 4.2]), 2.0, 0.05).save(folder / "cell.json")
    time = np.arange(0, 1801.0, 2)
    current = np.where(np.arange(time.size) % 30 < 15, 0.0, 1.0)
    counter = np.cumsum(current * np.diff(time, prepend=0)) / 3600
    ct.Log(time, current, 3.0 + 1.2 * (0.8 - counter / 2) - 0.05 * current, counter=counter).save(
        folder / "log.csv"
    )
    (folder / "suite.toml").write_text(
        'version = 1\nseeds = 2\nmodel = "cell.json"\nobservers = ["coulomb"]\n'
        '[[case]]\nname = "plain"\nlog = "log.csv"\nsoc = "80%"\nguess = "70%"\n'
        '[[case]]\nname = "<b>noisy</b> & 50%"\nlog = "log.csv"\nsoc = "80%"\n'
        'sensors = { voltage_noise = "12mV" }\n'
    )
    return folder / "suite.toml"
