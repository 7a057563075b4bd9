"""The SOC window as equations of symbols, against the same balance solved for numbers."""

import casadi as ca
import numpy as np
import pytest

import celltruth as ct
from celltruth.physics.window import EMPTY, FULL, window_at_rest, window_equations

M50 = ct.load_cell("lg-m50")


def test_a_moving_window_changes_nothing_in_a_cell_that_does_not_age():
    model = ct.SPM(M50.aged(0.1, 0.05, 0.08))
    moving = model.with_moving_window()
    assert set(moving.dae.algebraics) == {EMPTY, FULL}
    assert moving.with_parameters({"area": 0.2}).dae is moving.dae
    expected, run = (
        ct.simulate(each, "Discharge at 1C for 10 minutes", period=60) for each in (model, moving)
    )
    for name in "soc", "capacity", "soh":
        np.testing.assert_allclose(run[name], expected[name], rtol=1e-8)


def test_the_equations_follow_lithium_and_material_that_are_symbols():
    lithium = ca.SX.sym("lithium")
    loss = ca.SX.sym("loss")
    cell = M50.map_numbers({"ageing.negative_loss": loss}.get)
    unknowns = {EMPTY: ca.SX.sym("empty"), FULL: ca.SX.sym("full")}
    window, residuals = window_equations(cell, lithium, unknowns)
    outputs = [window.capacity, residuals[EMPTY], residuals[FULL]]
    evaluate = ca.Function("window", [lithium, loss, *unknowns.values()], outputs)

    aged = M50.aged(0.1, 0.07)
    solution = window_at_rest(aged.balance).values()
    found = [float(value) for value in evaluate(aged.balance.lithium, 0.07, *solution)]
    assert found == pytest.approx([aged.capacity, 0, 0], abs=1e-8)
    assert abs(float(evaluate(aged.balance.lithium, 0.0, *solution)[2])) > 0.01


def test_the_window_parameters_are_those_that_change_the_capacity():
    model = ct.SPM(M50)
    effective = set()
    for name, value in model.parameters.items():
        if model.with_parameters({name: 0.999 * value or 1e-3}).capacity != model.capacity:
            effective.add(name)
    assert set(model.window_parameters) == effective
