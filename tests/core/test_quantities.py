import pytest

import celltruth as ct
from celltruth.cells.load import builtin_names
from celltruth.core import quantities


@pytest.mark.parametrize("name", builtin_names())
def test_every_parameter_of_a_built_in_cell_has_a_unit(name):
    assert [each for each in ct.load_cell(name).parameters if not quantities.find(each)] == []


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("true_sei_lithium", "mol"),
        ("temperature", "degC"),
        ("temperature_std", "K"),
        ("negative.rate_constant", "mol/m2/s"),
        ("sei.rate_constant", "m/s"),
        ("electrolyte.conductivity.scale", "1"),
        ("r2", "ohm"),
        ("r2_scale_std", "1"),
    ],
)
def test_derived_names_have_the_right_unit(name, unit):
    assert quantities.find(name).shown_unit == unit


def test_a_standard_deviation_has_no_sign_to_reverse():
    assert quantities.find("true_current").positive_on_discharge
    assert not quantities.find("current_bias_std").positive_on_discharge
