import dataclasses
import functools
import json
import pickle

import casadi as ca
import pytest

import celltruth as ct
from celltruth.core.errors import kind_of
from celltruth.lab.endings import Caveat, Ending

SPM = ct.SPM("lg-m50")


class FragileSPM(ct.SPM):
    """A user's model, with a limit of its own and a voltage that is undefined below 40% SOC."""

    @functools.cached_property
    def dae(self):
        plain = SPM.dae
        soc = plain.outputs["soc"]
        return dataclasses.replace(
            plain,
            outputs=plain.outputs
            | {"voltage": plain.outputs["voltage"] + 1e-9 * ca.sqrt(soc - 0.4)},
            limits=plain.limits | {"swelling limit": 0.6 - soc},
        )


FRAGILE = FragileSPM("lg-m50")


@pytest.mark.parametrize("text", ["time", "lower cut-off", "electrolyte depleted"])
def test_an_ending_is_its_text_wherever_it_is_printed_or_stored(text):
    ending = Ending(text)
    assert ending == text
    assert {text: 1}[ending] == 1
    assert (str(ending), f"{ending}", repr(ending)) == (text, text, repr(text))
    assert json.dumps(ending) == json.dumps(text)
    restored = pickle.loads(pickle.dumps(ending))
    assert (restored, restored.completes_step) == (text, ending.completes_step)


def test_only_time_and_a_steps_own_limits_complete_it():
    assert [ending for ending in Ending if not ending.completes_step] == [
        "lower cut-off",
        "upper cut-off",
        "power out of reach",
        "solver failure",
        "limit not reached",
        "row limit",
    ]
    assert [ending for ending in Ending if ending.is_cut_off] == ["lower cut-off", "upper cut-off"]


def test_a_models_own_limit_stops_the_run_whatever_it_is_called():
    run = ct.simulate(FRAGILE, ["Charge at C/2 for 1 hour", "Rest for 1 s"], soc=0.5)
    assert (run.ending, run.completed, len(run.steps)) == ("swelling limit", False, 1)
    assert run["soc"][-1] == pytest.approx(0.6)
    assert pickle.loads(pickle.dumps(run)).ending == "swelling limit"


def test_caveats_and_their_warnings_have_a_kind():
    with pytest.warns(ct.CelltruthWarning) as caught:
        run = ct.simulate(FRAGILE, "Discharge at 1C for 1 hour", soc=0.5)
    assert run.ending is Ending.SOLVER_FAILURE
    assert [kind_of(caveat) for caveat in run.caveats] == [Caveat.SOLVER_FAILURE]
    assert kind_of(caught[0].message) is Caveat.SOLVER_FAILURE

    with pytest.warns(ct.CelltruthWarning, match="range"):
        cold = ct.simulate(SPM, "Rest for 1 s", temperature=220)
    assert kind_of(cold.caveats[0]) not in (None, Caveat.SOLVER_FAILURE)
