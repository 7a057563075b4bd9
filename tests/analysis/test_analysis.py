import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import celltruth as ct
from celltruth.analysis.directions import find_directions
from celltruth.analysis.tangent import TangentModel
from celltruth.observers import cramer_rao, lie_observability, observability

SLOPE = 1.2  # V for the whole SOC
LINE = ct.ECM(([0, 1], [3.0, 3.0 + SLOPE]), 5.0, 0.01, r1=0.02, tau1=50.0)
ELECTRODES = ["negative.stoichiometry", "positive.stoichiometry"]
VOLTAGE, BOTH = {"voltage": 1e-3}, {"voltage": 1e-3, "temperature": 0.1}


def steady(current, seconds):
    return ct.Profile(np.arange(seconds + 1.0), np.full(seconds + 1, float(current)))


def jumpy(rows, seed=0):
    return ct.Profile(np.arange(float(rows)), np.random.default_rng(seed).normal(1, 4, rows))


@given(noise=st.floats(1e-4, 1e-1), prior=st.floats(1e-3, 1))
def test_soc_of_a_linear_cell_has_the_closed_form(noise, prior):
    bound = cramer_rao(LINE, jumpy(50), {"soc": prior}, sensors={"voltage": noise}, soc=0.5)
    np.testing.assert_allclose(
        bound["soc"], (prior**-2 + np.arange(1, 51) * (SLOPE / noise) ** 2) ** -0.5, rtol=1e-9
    )


def test_bound_is_the_scatter_of_least_squares():
    """A linear cell has a linear estimate, whose design matrix comes from whole simulations."""
    profile = jumpy(400)

    def voltage(soc=0.5, bias=0.0, **changes):
        load = ct.Profile(profile.time, profile.current - bias)
        return ct.simulate(LINE.with_parameters(changes), load, soc=soc, tolerance=1e-7)["voltage"]

    design = (
        np.column_stack([voltage(soc=0.6), voltage(bias=0.1), voltage(r1=0.12)])
        - voltage()[:, None]
    )
    covariance = 1e-6 * np.linalg.inv(design.T @ design) * 0.1**2
    bound = cramer_rao(LINE, profile, ["soc", "current_bias", "r1"], soc=0.5)
    found = [bound.initial["soc"][-1], bound["current_bias"][-1], bound["r1"][-1]]
    np.testing.assert_allclose(found, np.sqrt(np.diag(covariance)), rtol=2e-3)
    now = np.array([1, 399 / 3600 / 5, 0])
    assert bound["soc"][-1] == pytest.approx(np.sqrt(now @ covariance @ now), rel=2e-3)


# A separate implementation gave these bounds in % on x, y and the inventory, after 900 and 3000 s.
@pytest.mark.parametrize(
    ("extra", "sensors", "expected"),
    [
        ([], VOLTAGE, [0.13, 0.0060, 0.064, 0.0087, 0.0052, 0.0056]),
        (["temperature"], BOTH, [0.13, 0.0061, 0.063, 0.0087, 0.0053, 0.0056]),
        (["temperature"], {"temperature": 0.1}, [12, 0.38, 5.8, 0.10, 0.038, 0.053]),
        (["contact_resistance"], VOLTAGE, [0.14, 0.014, 0.067, 0.013, 0.0084, 0.0056]),
    ],
)
def test_bounds_of_the_reference_sheet(extra, sensors, expected):
    bound = cramer_rao(
        ct.SPM("guo-2011", thermal=True), steady(6.8, 3000), ELECTRODES + extra, sensors=sensors
    )
    truth = dict(zip([*ELECTRODES, "lithium_inventory"], [0.7522, 0.4952, 0.5551], strict=True))
    found = [
        100 * bound.initial[name][row] / value
        for row in (900, 3000)
        for name, value in truth.items()
    ]
    np.testing.assert_allclose(found, expected, rtol=0.06)


def test_derived_parameters_and_algebraic_unknowns_match_finite_differences():
    cell, profile = ct.load_cell("lg-m50"), steady(5, 300)
    model, aged = (ct.P2D(each, mesh=(2, 1, 2, 4)) for each in (cell.aged(0.1), cell.aged(0.101)))
    new, old = (ct.simulate(each, profile, soc=0.3, tolerance=1e-6) for each in (model, aged))
    expected = 1e-3 / np.linalg.norm((old["voltage"] - new["voltage"]) / 0.001)
    bound = cramer_rao(model, profile, "ageing.lithium_loss", soc=0.3)
    assert bound["ageing.lithium_loss"][-1] == pytest.approx(expected, rel=0.03)
    assert bound["capacity"][-1] == pytest.approx(
        expected * (model.capacity - aged.capacity) / 0.001, rel=0.03
    )


def test_what_cannot_be_seen_has_no_bound():
    bound = cramer_rao(LINE, jumpy(100), ["soc", "voltage_bias", "r0"], soc=0.5)
    assert np.isinf(bound["soc"]).all() and np.isinf(bound["r0"][0]) and bound["r0"][-1] < 1e-4
    assert pickle.loads(pickle.dumps(bound))["r0"][-1] == bound["r0"][-1]


def test_missing_samples_tell_nothing_and_a_run_knows_its_start():
    run = ct.simulate(LINE, jumpy(400), soc=0.5)
    sensors = ct.Sensors(voltage_noise=3e-3, voltage_resolution=4e-3 * 12**0.5, dropped=0.3)
    log = sensors.measure(run)
    assert cramer_rao(LINE, run, sensors=sensors)["soc"][-1] == pytest.approx(5e-3 / SLOPE / 20)
    found = cramer_rao(LINE, log, sensors=sensors, soc=0.5)["soc"][-1]
    assert found == pytest.approx(5e-3 / SLOPE / np.isfinite(log.voltage).sum() ** 0.5)


def test_a_model_that_stops_early_says_so():
    with pytest.warns(ct.CelltruthWarning, match="of 1001 rows.*empty"):
        bound = cramer_rao(LINE, steady(5, 1000), soc=0.1)
    assert 715 < bound.time[-1] <= 720


def test_li_one_resistance_at_constant_current_and_both_where_it_varies():
    model = LINE.replace(
        ocv={"kind": "spline", "soc": [0, 0.3, 0.6, 1], "values": [3, 3.6, 3.7, 4.2]}
    )
    for parameters in ["r0"], ["r1"], ["r0", "r1"]:
        assert lie_observability(model, 5, parameters, soc=0.5).rank == 3
        found = observability(model, steady(5, 3000), ["soc", "rc", *parameters])
        assert found.rank == 3
    assert found.weakest.keys() == {"r0", "r1", "rc"}
    assert observability(model, jumpy(3000), ["soc", "rc", "r0", "r1"]).rank == 4


def test_dey_needs_current_and_not_temperature():
    model = ct.SPM("guo-2011", mesh=ct.Mesh(particle=3, particle_grading=1))
    for current, rank in (6.8, 6), (0.0, 5):
        assert lie_observability(model, current, soc=0.5).rank == rank
        assert observability(model, steady(current, 900), soc=0.5).rank == rank


def test_a_tangent_model_is_a_model_whose_derivative_has_the_closed_form():
    (direction,) = find_directions(LINE, ["r0"], 0.5, 298.15)
    tangent = TangentModel(LINE, direction).with_parameters({"r0": 0.03})
    run = ct.simulate(tangent, jumpy(20), soc=0.5)
    plain = ct.simulate(LINE.with_parameters({"r0": 0.03}), jumpy(20), soc=0.5)
    np.testing.assert_allclose(run["voltage"], plain["voltage"], atol=1e-6)
    np.testing.assert_allclose(tangent.derivative(run, "voltage"), -run["current"], rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"unknowns": "r7"}, "Unknown state or parameter"),
        ({"unknowns": []}, "at least one"),
        ({"unknowns": "rc[1]"}, "has 1 elements"),
        ({"unknowns": {"soc": -1}}, "prior of soc"),
        ({"sensors": ct.Sensors()}, "noise of the voltage"),
        ({"sensors": {"volts": 1}}, "'voltage'"),
        ({"profile": "Rest for 1 s"}, "pass simulate"),
        ({"soc": 80}, "fraction"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ct.InputError, match=message):
        cramer_rao(**{"model": LINE, "profile": steady(1, 5), **arguments})


def test_lie_derivatives_refuse_a_large_model():
    with pytest.raises(ct.InputError, match="Use observability"):
        lie_observability(ct.SPM("guo-2011"), 1.0)
