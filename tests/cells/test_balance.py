import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import celltruth as ct
from celltruth.cells.balance import sites

LOSSES = st.floats(0, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "losses"),
    [
        ("Chen2020", (0, 0, 0)),
        ("Chen2020", (0.12, 0.05, 0.08)),
        ("Marquis2019", (0.05, 0, 0)),
        ("Ecker2015", (0, 0.05, 0)),
        ("Prada2013", (0.1, 0, 0.05)),
    ],
)
def test_the_window_is_that_of_pybamms_soh_solver(name, losses):
    import pybamm

    values, symbols = pybamm.ParameterValues(name), pybamm.LithiumIonParameters()
    new = {"Q_Li": symbols.Q_Li_particles_init, "Q_n": symbols.n.Q_init, "Q_p": symbols.p.Q_init}
    inputs = {
        key: values.evaluate(new[key]) * (1 - loss) for key, loss in zip(new, losses, strict=True)
    }
    theirs = pybamm.lithium_ion.ElectrodeSOHSolver(values, param=symbols).solve(inputs)
    cell = ct.load_cell(values).aged(*losses)
    assert cell.capacity == pytest.approx(theirs["Q"], rel=1e-4)
    for soc in 0, 1:
        ours = cell.balance.stoichiometries(soc)
        assert ours["negative"][0] == pytest.approx(theirs[f"x_{100 * soc}"], abs=1e-4)
        assert ours["positive"][0] == pytest.approx(theirs[f"y_{100 * soc}"], abs=1e-4)


@pytest.mark.slow
def test_a_blend_is_balanced_as_in_pybamm():
    import pybamm

    values = pybamm.ParameterValues("Chen2020_composite")
    balance = ct.load_cell(values).balance
    for soc in 0.1, 0.6:
        values.set_initial_state(
            soc, options=pybamm.BatteryModelOptions({"particle phases": ("2", "1")})
        )
        theirs = [phase.initial_stoichiometry for phase in ct.load_cell(values).negative.phases]
        assert balance.stoichiometries(soc)["negative"] == pytest.approx(theirs, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*sum to more than 1")
def test_the_phases_of_each_blend_share_a_potential_and_hold_all_the_lithium():
    m50 = ct.load_cell("lg-m50")
    changes = {}
    for side, ocp in ("negative", "0.6 - 0.55 * x"), ("positive", "4.3 - 0.9 * x"):
        (phase,) = m50.electrodes[side].phases
        minor = dataclasses.replace(phase, name="minor", volume_fraction=0.05, ocp=ocp)
        changes[f"{side}.phases"] = phase, minor
    cell = m50.replace(changes)

    x = cell.balance.stoichiometries(0.5)
    u_n = cell.negative.phases[0].ocp(x=x["negative"][0])
    u_p = cell.positive.phases[0].ocp(x=x["positive"][0])
    assert 0.6 - 0.55 * x["negative"][1] == pytest.approx(u_n, abs=1e-6)
    assert 4.3 - 0.9 * x["positive"][1] == pytest.approx(u_p, abs=1e-6)
    assert cell.ocv([0, 0.5, 1]) == pytest.approx([2.5, u_p - u_n, 4.2], abs=1e-6)
    held = sum(np.dot(sites(cell, side), x[side]) for side in x)
    assert held == pytest.approx(cell.balance.lithium, rel=1e-12)


@given(st.sampled_from(["lg-m50", "guo-2011", "a123-lfp"]), LOSSES, LOSSES, LOSSES, st.floats(0, 1))
def test_lithium_is_conserved_and_the_ends_keep_their_voltages(
    name, lithium, negative, positive, soc
):
    new = ct.load_cell(name)
    cell = new.aged(lithium + negative, negative, positive)
    held = sum(
        np.dot(sites(cell, side), x) for side, x in cell.balance.stoichiometries(soc).items()
    )
    assert held == pytest.approx((1 - lithium - negative) * new.balance.lithium, rel=1e-12)
    assert cell.empty_voltage - 1e-9 <= cell.ocv(soc) <= cell.full_voltage + 1e-9
