import pickle

import casadi as ca
import pytest

import celltruth as ct

pytestmark = pytest.mark.filterwarnings("ignore:.*outgrew its mesh")
M50 = ct.load_cell("lg-m50")
TIED = M50.replace({"negative.bruggeman_exponent": 1.5})


def test_the_efficiency_follows_the_porosity_and_the_exponent():
    model = pickle.loads(pickle.dumps(ct.SPMe(TIED))).with_parameters({"negative.porosity": 0.16})
    assert model.cell.negative.transport_efficiency == pytest.approx(0.064)
    steeper = model.with_parameters({"negative.bruggeman_exponent": 2})
    assert steeper.cell.negative.transport_efficiency == pytest.approx(0.0256)
    assert steeper.dae is model.dae
    assert "negative.transport_efficiency" not in model.parameters
    assert TIED.replace({"negative.bruggeman_exponent": None}) == M50


def test_a_derivative_by_the_porosity_includes_the_efficiency():
    porosity = ca.SX.sym("porosity")
    symbolic = TIED.map_numbers({"negative.porosity": porosity}.get)
    slope = ca.jacobian(symbolic.negative.transport_efficiency, porosity)
    assert float(ca.substitute(slope, porosity, 0.25)) == pytest.approx(0.75)


@pytest.mark.slow
def test_a_lower_porosity_lowers_the_capacity_at_2c():
    sweep = {"negative.porosity": [0.15, 0.25]}
    runs = ct.simulate_many(ct.P2D(TIED), "Discharge at 2C until 2.5 V", parameters=sweep)
    capacities = [10 * run["time"][-1] / 3600 for run in runs]
    assert capacities == pytest.approx([3.935, 4.783], abs=2e-3)


def test_an_efficiency_that_the_law_would_overrule_is_refused():
    with pytest.raises(ct.InputError, match=r"negative\.transport_efficiency follows from"):
        TIED.replace({"negative.transport_efficiency": 0.1})
    untied = {"negative.transport_efficiency": 0.1, "negative.bruggeman_exponent": None}
    assert TIED.replace(untied).negative.transport_efficiency == 0.1


def test_a_layer_needs_what_the_law_takes():
    separator = ct.Separator(thickness=1e-5, porosity=0.4, bruggeman_exponent=2)
    assert separator.transport_efficiency == pytest.approx(0.16)
    with pytest.raises(ct.InputError, match="transport_efficiency is missing"):
        ct.Separator(thickness=1e-5, porosity=0.4)
    with pytest.raises(ct.InputError, match=r"negative\.bruggeman_exponent needs a porosity"):
        ct.load_cell("guo-2011").replace({"negative.bruggeman_exponent": 1.5})


def test_bpx_gets_the_efficiency(tmp_path):
    TIED.replace({"negative.porosity": 0.16}).to_bpx(tmp_path / "cell.json")
    again = ct.load_cell(tmp_path / "cell.json")
    assert again.negative.transport_efficiency == pytest.approx(0.064)
