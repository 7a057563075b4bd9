"""The simpler models warn where the P2D shows them to be far off, and only there."""

import warnings

import numpy as np
import pytest

import celltruth as ct
from celltruth.core.errors import kind_of
from celltruth.model import LoadCaveat
from celltruth.physics.caveats import PhysicsCaveat

pytestmark = pytest.mark.filterwarnings("error::celltruth.CelltruthWarning")
SPM = ct.SPM("lg-m50")
SPME = ct.SPMe("lg-m50")
CELLS = ["lg-m50"] + [
    pytest.param(name, marks=pytest.mark.slow)
    for name in ("lg-m50-thermal", "a123-lfp", "doyle-1996")
]


def quietly(model, load, soc):
    with warnings.catch_warnings(action="ignore"):
        return ct.simulate(model, load, soc=soc)


def largest_error(run, reference, name):
    """The steep end of a run is left out, since there a small shift in time is a large error."""
    time = np.linspace(0, 0.85 * min(run["time"][-1], reference["time"][-1]), 500)
    values, true = (np.interp(time, each["time"], each.columns[name]) for each in (run, reference))
    return np.abs(values - true).max()


@pytest.mark.parametrize("name", CELLS)
@pytest.mark.parametrize("c_rate", [0.5, 1, 2, 2.5, 4, -0.5, -1, -2, -3])
def test_the_warnings_agree_with_the_p2d(name, c_rate):
    cell = ct.load_cell(name)
    load, soc = f"Discharge at {c_rate}C until {cell.empty_voltage} V", 1
    if c_rate < 0:
        load, soc = f"Charge at {-c_rate}C until {cell.full_voltage} V", 0.1
    p2d, spme, spm = (quietly(kind(cell), load, soc) for kind in (ct.P2D, ct.SPMe, ct.SPM))

    error = largest_error(spm, p2d, "voltage")
    is_warned = PhysicsCaveat.ELECTROLYTE_NEGLECTED in map(kind_of, spm.caveats)
    assert error > 0.075 if is_warned else error < 0.1

    if c_rate < 0:
        error = largest_error(spm, p2d, "plating_potential")
        is_warned = "plating_potential" in ct.SPM(cell).column_caveats(spm.columns)
        assert error > 0.025 if is_warned else error < 0.03

    error = largest_error(spme, p2d, "voltage")
    duration_error = abs(spme["time"][-1] / p2d["time"][-1] - 1)
    if PhysicsCaveat.REACTION_NOT_EVEN in map(kind_of, spme.caveats):
        assert error > 0.07 or duration_error > 0.1
    else:
        assert error < 0.07
        assert duration_error < 0.1


def test_a_depleted_spme_blames_itself():
    with pytest.warns(ct.CelltruthWarning) as caught:
        run = ct.simulate(SPME, "Discharge at 2.5C until 2.5 V")
    assert run.ending == "electrolyte depleted"
    assert "The SPMe is beyond its range" in str(caught[0].message)
    with pytest.warns(ct.CelltruthWarning, match="depleted. The SPMe is beyond its range"):
        ct.Plant(SPME).step(200.0, 12.5)


def test_reading_the_spms_plating_potential_warns_after_a_fast_charge():
    run = ct.simulate(SPM, "Charge at 1C until 4.2 V", soc=0.1)
    with pytest.warns(ct.CelltruthWarning, match="about 30 mV or more too high"):
        run["plating_potential"]
    (run,) = ct.simulate_many(SPM, "Charge at 1C until 4.2 V", soc=0.1)
    with pytest.warns(ct.CelltruthWarning, match="too high"):
        run["plating_potential"]
    assert ct.simulate(SPM, "Charge at C/3 until 4.2 V", soc=0.1)["plating_potential"].min() > 0
    assert ct.simulate(SPM, "Discharge at 1C for 10 min")["plating_potential"].min() > 0


def test_brief_pulses_count_less_than_a_steady_load():
    assert ct.simulate(SPM, ct.profiles.urban(5), soc=0.7).completed
    assert ct.simulate(SPME, ct.profiles.hybrid(5), soc=0.5).completed
    current = np.array([0, 10, np.nan, 0])
    assert SPM.load_caveats(current, np.arange(4.0)) == []
    assert len(SPM.load_caveats(current)) == 1


def test_many_cycles_give_one_caveat():
    cycle = ("Discharge at 2C for 5 min", "Charge at 1C for 8 min")
    faster = ("Discharge at 2.2C for 5 min",)
    with pytest.warns(ct.CelltruthWarning, match="leaves out the electrolyte"):
        run = ct.simulate(SPM, [cycle, cycle, faster], soc=0.8, keep="cycles")
    assert len(run.caveats) == 1


def test_a_plant_warns_once_of_a_sustained_load():
    plant = ct.Plant(SPM, soc=0.1)
    for k in range(300):
        plant.step(1.0, -10.0 if k % 10 < 2 else 0.0)
    with pytest.warns(ct.CelltruthWarning, match="leaves out the electrolyte") as caught:
        for _ in range(300):
            plant.step(1.0, -10.0)
    assert len(caught) == 1


@pytest.mark.parametrize("model", [SPM, ct.ECM(([0, 1], [3.0, 4.2]), 2.0, r0=1e-4)], ids=repr)
def test_a_hold_far_from_the_present_voltage_is_named(model):
    with pytest.warns(ct.CelltruthWarning) as caught:
        ct.simulate(model, "Hold at 4.2 V until C/20", soc=0)
    assert kind_of(caught[0].message) is LoadCaveat.IMPOSSIBLE_CURRENT
    assert "CC-CV" in str(caught[0].message)


def test_handing_out_the_spms_plating_potential_warns_too(tmp_path):
    run = ct.simulate(SPM, "Charge at 1C until 4.2 V", soc=0.1)
    for hand_out in run.to_dataframe, lambda: run.save(tmp_path / "run.csv"):
        with pytest.warns(ct.CelltruthWarning, match="plating_potential"):
            hand_out()
