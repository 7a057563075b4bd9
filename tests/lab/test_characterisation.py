import numpy as np
import pytest

import celltruth as ct
from celltruth.lab.catalog import TESTS

# The OCV is 3 + SOC, and 1C drops 0.1 V.
CIRCUIT = ct.ECM(([0, 1], [3.0, 4.0]), capacity=2.0, r0=0.05)


def at_step_ends(run, name):
    return run[name][np.flatnonzero(np.diff(run["step"], append=-1))]


def test_ocv_spans_the_window_less_the_ohmic_drop():
    run = ct.simulate(CIRCUIT, ct.protocols.ocv(CIRCUIT))
    assert at_step_ends(run, "soc") == pytest.approx([1, 0.005, 0.005, 0.995, 0.995], abs=1e-4)


def test_gitt_rests_at_each_level():
    run = ct.simulate(CIRCUIT, ct.protocols.gitt(CIRCUIT, soc_step=0.3, charge=True))
    assert at_step_ends(run, "soc")[2::2] == pytest.approx(
        [0.7, 0.4, 0.1, 0.05, 0.1, 0.4, 0.7, 0.95], abs=1e-4
    )


def test_hppc_pulses_at_each_rate_and_level():
    run = ct.simulate(CIRCUIT, ct.protocols.hppc(CIRCUIT, c_rates=[1, 2], soc_step=0.25))
    assert at_step_ends(run, "current") == pytest.approx([1, 0, 2, 0, -1.5, 0, 4, 0, -3, 0] * 3)
    assert at_step_ends(run, "soc")[1::10] == pytest.approx([0.75, 0.5, 0.25], abs=1e-4)


def test_a_cycle_of_dst_is_the_profile():
    run = ct.simulate(CIRCUIT, ct.protocols.dst(CIRCUIT)[0], soc=0.5, period=1)
    assert run["current"] == pytest.approx(ct.profiles.dst(2.0).current, abs=1e-9)


@pytest.mark.filterwarnings("ignore::celltruth.CelltruthWarning")
@pytest.mark.parametrize("temperature", [263.15, 298.15])
@pytest.mark.parametrize("cell", ["lg-m50", "lg-m50-thermal", "a123-lfp", "doyle-1996", "guo-2011"])
def test_every_test_finishes_on_every_cell(cell, temperature):
    model = ct.SPM(ct.load_cell(cell))
    for name, test in TESTS.items():
        run = ct.simulate(model, test(model), temperature=temperature)
        assert run.completed and run["soc"].min() < 0.2, f"{name}: {run}"


def test_a_cell_is_not_a_model():
    with pytest.raises(ct.InputError, match="SPMe"):
        ct.protocols.ocv(ct.load_cell("lg-m50"))
