import numpy as np
import pytest

import celltruth as ct
from celltruth.lab.sweeps import parameter_lists

SPM = ct.SPM("lg-m50")
X = np.linspace(0.01, 0.99, 5)


@pytest.mark.parametrize(
    ("name", "values", "count"),
    [
        ("positive.ocp", [(X, X), (X, X + 1)], 2),
        ("positive.ocp", [[X, X], [X[:3], X[:3]], "4 - x"], 3),
        ("positive.ocp", np.ones((2, 2, 5)), 2),
        ("positive.ocp", (X, X), 1),
        ("positive.ocp", [X.tolist(), X.tolist()], 1),
        ("positive.ocp", ((X, X), (X, X)), 2),
        ("positive.ocp", ("4 - x", "5 - x"), 2),
        ("positive.ocp", "4 - x", 1),
        ("positive.ocp", [np.cos, np.sin], 2),
        ("positive.diffusivity", [(X, X), (X, X), (X, X)], 3),
        ("positive.diffusivity", (1e-15, 2e-15), 2),
        ("positive.diffusivity", np.ones((2, 5)), 10),
        ("negative.radius", [[1, 2], [3, 4]], 4),
        ("negative.radius", range(1, 4), 3),
        ("negative.radius", 5e-6, 1),
    ],
)
def test_a_curve_is_one_value_and_a_grid_is_many(name, values, count):
    assert len(parameter_lists(SPM, {name: values})[name]) == count


def test_numbers_stay_numbers_beside_a_formula():
    values = [1e-15, "1e-15 * (1 + x)"]
    assert parameter_lists(SPM, {"positive.diffusivity": values})["positive.diffusivity"] == values


@pytest.mark.slow
def test_whole_curves_are_swept():
    x = np.linspace(0.001, 0.999, 200)
    ocp = SPM.cell.positive.phases[0].ocp(x=x)
    curves = [(x, ocp), (x, ocp + 0.01), "4.5 - x"]
    load = "Discharge at C/2 for 10 min"
    runs = ct.simulate_many(SPM, load, parameters={"positive.ocp": curves})
    for run, curve in zip(runs, curves, strict=True):
        alone = ct.simulate(ct.SPM(SPM.cell.replace({"positive.ocp": curve})), load)
        np.testing.assert_array_equal(run["voltage"], alone["voltage"])
    assert len({run["capacity"][0] for run in runs}) == 3


def test_runs_share_several_steps_or_one_step_object():
    steps = ["Discharge at 1C for 1 min", "Rest for 1 min"]
    runs = ct.simulate_many(SPM, [steps], soc=[0.5, 0.6, 0.7])
    assert [len(run.steps) for run in runs] == [2, 2, 2]
    assert len(ct.simulate_many(SPM, ct.protocols.step(steps[0]), soc=[0.5, 0.6])) == 2
    with pytest.raises(ct.InputError, match="share several steps"):
        ct.simulate_many(SPM, steps, soc=[0.5, 0.6, 0.7])
