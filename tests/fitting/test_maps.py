import pickle

import casadi as ca
import numpy as np
import pytest

import celltruth as ct
from celltruth.ecm.empirical_maps import EquationMap
from celltruth.ecm.map_kinds import as_map

KINDS = ["table", "equation", "network"]
SOC, TEMPERATURE = (
    axis.ravel() for axis in np.meshgrid(np.linspace(0.05, 1, 11), np.linspace(298.15, 333.15, 8))
)


def resistance(soc, temperature):
    return 0.02 * (1 + np.exp(-4 * soc)) * np.exp(2500 * (1 / temperature - 1 / 298.15))


@pytest.fixture(scope="module", params=KINDS)
def fitted(request):
    return ct.fit_map(resistance(SOC, TEMPERATURE), SOC, TEMPERATURE, kind=request.param)


def test_a_map_predicts_between_its_points_and_holds_outside(fitted):
    soc, temperature = np.random.default_rng(0).uniform([0.05, 299], [1, 333], (50, 2)).T
    assert fitted(soc, temperature=temperature) == pytest.approx(
        resistance(soc, temperature), rel=0.012
    )
    assert fitted(-0.1, temperature=250.0) == pytest.approx(fitted(0.05, temperature=298.15))


def test_symbols_give_the_value_and_the_slopes(fitted):
    x = ca.SX.sym("x", 2)
    value = fitted(x[0], 0.0, x[1])
    found, slopes = ca.Function("f", [x], [value, ca.gradient(value, x)])([0.29, 310.65])
    assert float(found) == pytest.approx(fitted(0.29, temperature=310.65))
    exact = [
        resistance(*(np.array([0.29, 310.65]) + 1e-20j * step)).imag / 1e-20 for step in np.eye(2)
    ]
    assert slopes.full().ravel() == pytest.approx(exact, rel=0.05)


@pytest.fixture
def model(fitted):
    return ct.ECM(([0, 1], [3.2, 4.2]), 2.0, r0=fitted, r1=fitted, c1=500.0)


def test_a_map_runs_in_a_model_and_saves_with_it(model, fitted, tmp_path):
    model.save(tmp_path / "model.json")
    opened = pickle.loads(pickle.dumps(ct.load_model(tmp_path / "model.json")))
    run = ct.simulate(opened, ct.Profile([0, 1e-4], [0, 2.0]), soc=0.4, temperature=310.0)
    assert run["voltage"][-1] == pytest.approx(3.6 - 2 * fitted(0.4, temperature=310.0), abs=1e-5)


def test_an_ekf_converges_on_a_model_with_the_map(model):
    time = np.arange(600.0)
    run = ct.simulate(
        model, ct.Profile(time, 2 + 2 * np.sign(np.sin(time / 20))), soc=0.8, temperature=310.0
    )
    estimate = ct.estimate(
        ct.observers.EKF(model), ct.Sensors(voltage_noise=1e-3).measure(run, seed=0), soc=0.5
    )
    assert estimate["soc"][-1] == pytest.approx(run["soc"][-1], abs=0.005)


def test_the_papers_coefficients_give_its_table_6():
    spans = {"soc": (0, 1), "temperature": (290, 340)}
    rs = EquationMap(
        "rs",
        0.0125 * np.array([1.3235, -3.9802, 4.2746, -1.8183, 1.5846]),
        [-2.0387, -0.6674],
        **spans,
    )
    c1 = EquationMap("c1", [-9.1929 * np.exp(0.3338), 0.4520, 1.9022, -1.0735], [0.6734], **spans)
    w = EquationMap(
        "w",
        314.6256 * np.array([-11.3917, 22.1522, 0.0908, -29.9993, 24.3089, -2.2941]),
        [0.0138],
        **spans,
    )
    assert [each(0.9) for each in (rs, c1, w)] == pytest.approx(
        [0.01592, 4.4727, 1405.22], rel=2e-3
    )


def test_a_table_fills_a_ragged_grid_with_wandering_temperatures():
    kept = (SOC > 0.3) | (TEMPERATURE > 305)
    read = TEMPERATURE + np.random.default_rng(0).uniform(-0.2, 0.2, SOC.size)
    table = ct.fit_map(resistance(SOC, TEMPERATURE)[kept], SOC[kept], read[kept])
    assert table.values.shape == (11, 8)
    assert table(SOC, temperature=TEMPERATURE) == pytest.approx(
        resistance(SOC, TEMPERATURE), rel=0.01
    )


def test_cross_validation_cannot_predict_noise():
    noisy = resistance(SOC, TEMPERATURE) * np.exp(
        0.05 * np.random.default_rng(0).normal(size=SOC.size)
    )
    errors = ct.compare_maps(noisy, SOC, TEMPERATURE, folds=4)
    assert 0.04 < errors["equation"] < errors["table"] < 0.1
    assert 0.04 < errors["network"] < errors["table"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_constant_at_one_temperature_stays_constant(kind):
    assert ct.fit_map(np.full(11, 3.0), SOC[:11], kind=kind)(
        0.33, temperature=280.0
    ) == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 0], [0, 1]), "above zero"),
        (([1, 2], [10, 90]), "Did you mean 90%"),
        (([1, 2], [0, 1], 25), "Celsius"),
        (([1, 2], [0, 1]), "needs 8 points"),
    ],
)
def test_bad_points_are_explained(arguments, message):
    with pytest.raises(ct.InputError, match=message):
        ct.fit_map(*arguments, kind="network")


def test_a_damaged_map_is_refused(fitted):
    with pytest.raises(ct.InputError):
        as_map(fitted.to_json() | {"soc": [0.5]})
