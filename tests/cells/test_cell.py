import math
import pickle

import numpy as np
import pytest

import celltruth as ct

M50 = ct.load_cell("lg-m50")


def test_replace_changes_one_number_and_leaves_the_original():
    changed = M50.replace({"negative.radius": 7e-6, "electrolyte.conductivity.scale": 2}, area=0.2)
    differences = {
        name for name, value in changed.parameters.items() if value != M50.parameters[name]
    }
    assert differences == {"negative.radius", "electrolyte.conductivity.scale", "area"}
    assert changed.electrolyte.conductivity(c=1000) == pytest.approx(2 * 0.9487)


def test_a_scalar_change_keeps_the_equations():
    changed = M50.replace({"positive.thickness": 70e-6, "electrolyte.diffusivity.scale": 2})
    assert ct.P2D(changed).dae is ct.P2D(M50).dae


def test_a_cut_off_does_not_move_soc():
    assert M50.replace(lower_cut_off=3.2, upper_cut_off=4.0).ocv(0.2) == M50.ocv(0.2)


@pytest.mark.parametrize(
    "value",
    [
        "1e-14 * (1 + x)",
        ([0, 1], [1e-14, 2e-14]),
        lambda x: 1e-14 * (1 + x),
        lambda T, x: 1e-14 * (T / 300 + x),
        lambda sto, temperature, size=1e-14: size * np.exp(np.log(temperature / 300 + sto)),
        np.poly1d([1e-14, 1e-14]),
    ],
)
def test_a_property_takes_text_points_or_a_function(value):
    cell = pickle.loads(pickle.dumps(M50.replace({"negative.diffusivity": value})))
    assert cell.negative.phases[0].diffusivity(x=0.25, T=300) == pytest.approx(
        1.25e-14, rel=1e-12, abs=0
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"negative.radus": 1e-6}, "Did you mean 'negative.radius'"),
        ({"negative.radius": 5.0}, "negative.radius must be"),
        ({"negative.diffusivity": -1e-14}, "negative.diffusivity must be above 0"),
        ({"negative.ocp": "0.1 + c"}, "may depend on x"),
        ({"negative.ocp": lambda x: math.exp(-x)}, "negative.ocp.*without `math` or `if`"),
        ({"negative.ocp": lambda x: 1 if x < 0.5 else 0}, "negative.ocp.*without `math` or `if`"),
        ({"negative.phases": []}, "negative.phases must be"),
        ({"negative.phases": 3}, "negative.phases must be"),
        ({"negative.phases": ["graphite", "silicon"]}, "negative.phases must be"),
        ({"thermal": 50}, "thermal must be of type Thermal"),
        ({"thermal": None, "thermal.cooling": 1}, r"ct\.Thermal"),
        ({"temperature_range": (0, 45)}, "Celsius"),
        ({"lower_cut_off": 4.3}, "must be below upper_cut_off"),
    ],
)
def test_a_bad_change_is_named(changes, message):
    with pytest.raises(ct.InputError, match=message):
        M50.replace(changes)


def test_a_cell_from_scratch_has_its_closed_form_capacity():
    def electrode(ocp, stoichiometry):
        phase = ct.Phase(
            volume_fraction=0.5,
            radius=5e-6,
            max_concentration=30000,
            initial_stoichiometry=stoichiometry,
            ocp=ocp,
            diffusivity=1e-14,
            rate_constant=1e-5,
        )
        return ct.Electrode(phases=[phase], thickness=1e-4)

    ends = {"empty_voltage": 3.2, "full_voltage": 3.8, "lower_cut_off": 3, "upper_cut_off": 4}
    negative, positive = electrode("0.5 - 0.5 * x", 0.8), electrode("4 - 0.5 * x", 0.2)
    cell = ct.Cell(
        name="mine", negative=negative, positive=positive, area=1, nominal_capacity=24, **ends
    )
    assert cell.capacity == pytest.approx(0.6 * 1.5 * 96485.33212 / 3600)
    assert cell.ocv([0, 0.5, 1]) == pytest.approx([3.2, 3.5, 3.8])
