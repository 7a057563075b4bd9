from dataclasses import replace

import numpy as np
import pytest

import celltruth as ct
from celltruth.scenarios.cells import Age
from celltruth.scenarios.models import ModelChoice
from celltruth.scenarios.runner import run_scenarios, stream_scenarios
from celltruth.scenarios.scenario import Load, Scenario, ScenarioStart

DISCHARGE = "Discharge at 1C for 1 min"
SCENARIO = Scenario(
    cell=ct.load_cell("lg-m50"),
    model=ModelChoice("spm"),
    load=Load((DISCHARGE,), period=5),
    start=ScenarioStart(soc=0.6, temperature=288.15),
)


def test_a_scenario_is_what_simulate_gives():
    age = Age(lithium_loss=0.2, resistance=0.01, life=0.25, exponent=0.5)
    ((run,),) = run_scenarios([replace(SCENARIO, age=age)])
    model = ct.SPM(SCENARIO.cell.aged(lithium_loss=0.1, resistance=0.005))
    expected = ct.simulate(model, DISCHARGE, soc=0.6, temperature=288.15, period=5)
    assert np.array_equal(run["voltage"], expected["voltage"])


def test_each_protocol_starts_where_the_last_ended_even_at_a_cut_off():
    load = Load(("Discharge at 2C for 2 h", "Rest for 1 min"))
    (drained, rested), (alone,) = run_scenarios([replace(SCENARIO, load=load), SCENARIO])
    assert (drained.ending, rested.ending, alone.ending) == ("lower cut-off", "time", "time")
    assert rested["soc"] == pytest.approx(drained["soc"][-1])
    assert rested["voltage"][-1] > 2.6


def test_an_impossible_scenario_spoils_no_other():
    impossible = replace(SCENARIO, age=Age(negative_loss=0.9, positive_loss=0.9))
    results = dict(stream_scenarios([SCENARIO, impossible, SCENARIO]))
    assert isinstance(results[1], ct.InputError)
    assert results[0][0].completed and results[2][0].completed
    with pytest.raises(ct.InputError, match="more lithium"):
        run_scenarios([SCENARIO, impossible])
