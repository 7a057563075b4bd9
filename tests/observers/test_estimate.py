"""``estimate`` with a plug-in, and the command."""

import numpy as np
import pandas as pd
import pytest

import celltruth as ct
from benchmarks import observers as benchmark
from celltruth.observers.registry import filter_keywords

PLUGIN = """
class Mine:
    def __init__(self, known):
        self.capacity = known.capacity
    def reset(self, soc):
        self.soc = soc
    def step(self, dt, current, voltage, temperature):
        self.soc -= current * dt / 3600 / self.capacity
        return {"soc": self.soc}
"""


class Recorder:
    def reset(self, soc, state=None):
        self.state = state

    def step(self, dt, current, voltage, temperature, ambient):
        return {"soc": 0.5, "dt": dt, "sensed": temperature, "around": ambient}


def test_a_plug_in_gets_each_row_and_the_options_that_it_takes():
    log, observer = (
        ct.Log([5, 7, 7], [0, 1, np.nan], [3, 3, 3], ambient=[280, 281, 282]),
        Recorder(),
    )
    found = ct.estimate(observer, log, 0.5, state={"negative": 0.3})
    assert found["dt"].tolist() == [0, 2, 0]
    assert found["sensed"].tolist() == found["around"].tolist() == [280, 281, 282]
    assert (found.skipped, observer.state) == (1, {"negative": 0.3})


@pytest.mark.parametrize("answer", [0.5, {"SOC": 0.5}, {"soc": "half"}, {"soc": [1, 2]}])
def test_a_wrong_answer_names_the_row(answer):
    observer = Recorder()
    observer.step = lambda *sample: answer
    with pytest.raises(ct.InputError, match="in row 0"):
        ct.estimate(observer, ct.Log([0, 1], [0, 0], [3, 3]))


def test_a_plug_in_that_returns_nan_has_diverged():
    observer = Recorder()
    observer.step = lambda *sample: {"soc": np.nan}
    assert ct.estimate(observer, ct.Log([0, 1], [0, 0], [3, 3])).diverged


def test_run_log_goes_on_from_the_present_state_as_step_does():
    log = benchmark.circuit_log(40)
    whole, stepped = (ct.observers.EKF(benchmark.circuit()) for _ in range(2))
    for observer in whole, stepped:
        observer.step(0, 1.0, 3.7)
    for row, dt in enumerate(np.diff(log.time, prepend=log.time[0])):
        last = stepped.step(dt, log.current[row], log.voltage[row], log.temperature[row])
    assert {name: values[-1] for name, values in whole.run_log(log).items()} == last


class Subclass(ct.observers.CoulombCounter):
    def step(self, *sample):
        return super().step(*sample) | {"mine": 1.0}


class Wrapper:
    def __init__(self, capacity):
        self.inner = ct.observers.CoulombCounter(capacity)

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def step(self, *sample):
        return self.inner.step(*sample) | {"mine": 1.0}


@pytest.mark.parametrize("kind", [Subclass, Wrapper])
def test_a_users_step_around_a_built_in_observer_is_not_bypassed(kind):
    found = ct.estimate(kind(1.0), ct.Log([0, 360], [1, 1], [3.7, 3.7]), 0.5)
    assert found["mine"].tolist() == [1, 1]
    assert found["soc"] == pytest.approx([0.5, 0.4])


def test_flat_settings_become_entries_of_initial_and_drift():
    settings = {"soc_drift": 1, "r0_scale_initial": 2, "drift": {"rc": 3}, "error_time": 4}
    expected = {"drift": {"rc": 3, "soc": 1}, "initial": {"r0_scale": 2}, "error_time": 4}
    assert filter_keywords(settings) == expected


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    benchmark.circuit().save("cell.json")
    benchmark.circuit_log(600).save("log.csv")
    (tmp_path / "mine.py").write_text(PLUGIN)
    return "estimate", "log.csv", "--model", "cell.json"


@pytest.mark.parametrize(
    "options", [(), ("--soc", "30%", "--observer", "ekf"), ("--observer", "mine.py:Mine")]
)
def test_the_command_writes_a_row_of_bdf_for_each_row(options, files, cli):
    code, out, _ = cli(*files, *options, "-o", "out.csv")
    table, log = pd.read_csv("out.csv"), ct.read_log("log.csv")
    assert (code, len(table)) == (0, 600)
    assert "Samples skipped: 0" in out
    assert table["SOC / 1"].iloc[-1] == pytest.approx(0.65, abs=0.01)
    assert table["SOC Std / 1"].notna().all() != ("mine.py:Mine" in options)
    assert ct.read_log("out.csv").voltage == pytest.approx(log.voltage)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("-o", "log.csv"), "is an input"),
        (("-o", "out.xlsx"), ".csv"),
        (("-o", "out.csv", "--observer", "ekff"), "Did you mean 'ekf'"),
        (("-o", "out.csv", "--observer", "mine.py:Yours"), "Mine"),
        (("-o", "out.csv", "--observer", "ekf-spm"), "physics"),
    ],
)
def test_the_command_names_a_mistake(options, message, files, cli):
    code, _, error = cli(*files, *options)
    assert code == 2
    assert message in " ".join(error.split())


def test_the_command_names_the_line_in_which_a_plug_in_raises(tmp_path, cli):
    (tmp_path / "mine.py").write_text(PLUGIN.replace("self.capacity\n", "0\n"))
    ct.ECM(ocv=([0, 1], [3.0, 4.2]), capacity=1.0).save(tmp_path / "cell.json")
    ct.Log([0, 1], [1, 1], [3.7, 3.7]).save(tmp_path / "log.csv")
    options = (
        "--model",
        tmp_path / "cell.json",
        "--observer",
        f"{tmp_path / 'mine.py'}:Mine",
        "-o",
        tmp_path / "x.csv",
    )
    code, _, error = cli("estimate", tmp_path / "log.csv", *options)
    assert code == 2
    assert "Mine raised ZeroDivisionError in line 8" in error


def test_a_state_without_a_default_gets_none():
    class Strict(Recorder):
        def reset(self, soc, state):
            self.state = state

    ct.estimate(observer := Strict(), ct.Log([0, 1], [1, 1], [3.7, 3.7]))
    assert observer.state is None
