import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import celltruth as ct
from celltruth.observers import EKF, available_energy, state_of_energy, state_of_power

LINE = ct.ECM(([0, 1], [3.0, 4.2]), 5.0, 0.01, r1=0.02, tau1=20.0, cut_offs=(2.8, 4.25))


@given(soc=st.floats(0.3, 0.8), horizon=st.floats(1, 30))
def test_power_of_a_linear_cell_has_the_closed_form(soc, horizon):
    resistance = 0.01 + 0.02 * (1 - math.exp(-horizon / 20)) + 1.2 * horizon / 18000
    found, ocv = state_of_power(LINE, horizon, soc=soc), 3 + 1.2 * soc
    assert found.discharge.cause == found.charge.cause == "voltage"
    assert found.discharge.power == pytest.approx(2.8 * (ocv - 2.8) / resistance, rel=2e-3)
    current = (4.25 - ocv) / resistance
    assert found.charge.current == pytest.approx(current, rel=2e-3)
    assert found.charge.power == pytest.approx(current * (ocv + 0.01 * current), rel=2e-3)


def test_each_limit_is_named():
    found = state_of_power(LINE, 600, soc=0.99, discharge_current=3)
    assert (found.discharge.current, found.discharge.cause) == (3, "current")
    assert (found.charge.current, found.charge.cause) == (pytest.approx(0.3, rel=1e-2), "soc")
    beyond = state_of_power(LINE, soc=0.1, voltage_limits=(3.5, 4.2)).discharge
    assert (beyond.power, beyond.cause) == (0, "voltage")


def test_the_plant_can_hold_the_limit_and_no_more():
    model = ct.SPM("guo-2011", thermal=True)
    state = ct.simulate(model, "Discharge at 1C for 50 minutes").state
    current = state_of_power(model, 30, state=state).discharge.current
    for factor, completed in (0.995, True), (1.005, False):
        assert (
            ct.simulate(model, f"Discharge at {factor * current} A for 30 s", state=state).completed
            == completed
        )


def test_a_filters_estimate_gives_the_power_of_the_true_state():
    run = ct.simulate(LINE, ["Rest for 10 s", "Discharge at 4C for 2 minutes"], soc=0.8, period=1)
    observer = EKF(LINE, model_error=0)
    ct.estimate(observer, ct.Sensors().measure(run), 0.8)
    true, found = (
        state_of_power(LINE, state=state).discharge.power
        for state in (run.state, observer.unknowns)
    )
    assert found == pytest.approx(true, rel=1e-3)
    assert true < 0.8 * state_of_power(LINE, soc=run["soc"][-1]).discharge.power
    with pytest.raises(ct.InputError, match="another mesh"):
        state_of_power(LINE, state={"lag": 0.0})


def test_energy_of_a_linear_cell_has_the_closed_form():
    socs = np.array([0, 0.3, 1])
    np.testing.assert_allclose(state_of_energy(LINE, socs), (3 * socs + 0.6 * socs**2) / 3.6)
    resistor = LINE.replace(r1=None, tau1=None)
    assert available_energy(resistor, 5, soc=0.5) == pytest.approx(2.5 * (3.3 - 0.05), rel=1e-4)
    assert available_energy(resistor, 50, soc=0.5) == pytest.approx(
        1.25 * (3.1 + 2.8) / 2, rel=1e-3
    )  # cut off
    assert available_energy(resistor, 50, soc=0.1) == available_energy(resistor, 1, soc=0) == 0


@pytest.mark.parametrize(
    "bad", [{"horizon": 0}, {"voltage_limits": (4, 3)}, {"charge_current": -5}, {"soc": 50}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ct.InputError, match=next(iter(bad))):
        state_of_power(LINE, **bad)
