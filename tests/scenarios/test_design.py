import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from celltruth.scenarios.distributions import number_or_percent, read_distribution
from celltruth.scenarios.spec.design import DESIGNS, draw
from celltruth.scenarios.spec.read import load_spec

UNIT = {"uniform": [0, 1]}


def drawn(**spec):
    return pd.DataFrame(draw(load_spec(spec)))


@pytest.mark.parametrize(
    ("table", "peer"),
    [
        ({"uniform": [2, 5]}, stats.uniform(2, 3)),
        ({"log_uniform": [0.01, 10]}, stats.loguniform(0.01, 10)),
        ({"triangular": [1, 2, 5]}, stats.triang(0.25, 1, 4)),
        ({"normal": [1, 2]}, stats.norm(1, 2)),
        ({"normal": [1, 2], "min": 0, "max": 7}, stats.truncnorm(-0.5, 3, 1, 2)),
        ({"log_normal": [3, "20%"]}, stats.lognorm(0.2, scale=3)),
        (
            {"choice": [1, 2, 3], "weights": [1, 2, 5]},
            stats.rv_discrete(values=([1, 2, 3], np.array([1, 2, 5]) / 8)),
        ),
    ],
)
def test_quantiles_equal_scipys(table, peer):
    probabilities = np.linspace(0.001, 0.999, 100)
    distribution = read_distribution("x", table, number_or_percent)
    assert distribution.quantiles(probabilities) == pytest.approx(peer.ppf(probabilities))


@pytest.mark.parametrize("table", [{"uniform": [2, 2]}, {"triangular": [2, 2, 2]}])
def test_a_distribution_without_width_is_a_constant(table):
    distribution = read_distribution("x", table, number_or_percent)
    assert distribution.quantiles(np.array([0.1, 0.9])).tolist() == [2, 2]


def test_units_of_a_temperatures_mean_and_deviation():
    values = drawn(cells=2000, run={"temperature": {"normal": ["25degC", "2degC"]}})[
        "run.temperature"
    ]
    assert (values.mean(), values.std()) == pytest.approx((298.15, 2), abs=0.15)


def test_a_spread_is_a_relative_deviation():
    factors = drawn(cells=2000, spread={"negative": {"radius": "5%"}})["spread.negative.radius"]
    assert (factors.median(), factors.std()) == pytest.approx((1, 0.05), abs=0.004)


@settings(max_examples=15)
@given(st.sampled_from(DESIGNS), st.integers(1, 5), st.integers(1, 4), st.integers(0, 2**32))
def test_each_cell_keeps_its_values_and_meets_each_point_of_the_grids(design, cells, repeats, seed):
    ageing = {"resistance": {"grid": [0, 0.01]}, "lithium_loss": {"uniform": [0, 0.1]}}
    run = {"temperature": {"grid": [280, 300], "points": 3}, "life": {"grid": [0, 1]}, "soc": UNIT}
    table = drawn(
        design=design, cells=cells, runs_per_cell=repeats, seed=seed, ageing=ageing, run=run
    )
    assert table["index"].tolist() == list(range(cells * 2 * repeats * 6))
    assert table["run.soc"].is_unique and table["seed"].is_unique
    assert table["ageing.lithium_loss"].nunique() == 2 * cells
    assert table["ageing.resistance"].value_counts().to_dict() == {
        0: len(table) / 2,
        0.01: len(table) / 2,
    }
    for _, runs in table.groupby("cell"):
        assert len(runs[["ageing.resistance", "ageing.lithium_loss"]].drop_duplicates()) == 1
        points = runs.value_counts(["run.temperature", "run.life"]).to_dict()
        assert points == dict.fromkeys(itertools.product([280, 290, 300], [0, 1]), repeats)


def test_a_latin_hypercube_fills_each_stratum_at_each_point_of_a_grid():
    table = drawn(
        design="latin-hypercube", cells=50, run={"soc": UNIT, "life": {"grid": [0, 0.5, 1]}}
    )
    for _, runs in table.groupby("run.life"):
        assert sorted((50 * runs["run.soc"]).astype(int)) == list(range(50))


def test_sobol_points_fill_each_square_once():
    table = drawn(design="sobol", cells=64, run={"soc": UNIT, "life": UNIT})
    assert len((8 * table[["run.soc", "run.life"]]).astype(int).drop_duplicates()) == 64


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("points", [1, 2, 4])
def test_cells_runs_and_grids_are_not_confounded(design, points):
    ageing = {
        "lithium_loss": {"uniform": [0, 0.1]},
        "resistance": {"grid": [0.01 * n for n in range(points)]},
    }
    table = drawn(design=design, cells=1024, ageing=ageing, run={"soc": UNIT, "life": UNIT})
    varying = table[[name for name in table if "." in name and table[name].nunique() > 1]]
    assert np.abs(varying.corr() - np.eye(varying.shape[1])).max(axis=None) < 0.12


def test_a_random_design_keeps_its_draws_when_the_spec_grows():
    small, large = (
        drawn(cells=5, run={"soc": UNIT}),
        drawn(cells=9, run={"life": UNIT, "soc": UNIT}),
    )
    assert small.equals(large[list(small)][:5])
    assert not small["run.soc"].equals(drawn(cells=5, seed=1, run={"soc": UNIT})["run.soc"])
