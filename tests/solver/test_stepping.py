"""The integrators, on a circuit with closed forms and on the cell models."""

import numpy as np
import pytest

import celltruth as ct
from celltruth.compiler import native, program
from celltruth.solver import integrate
from celltruth.solver.dae import DAE

SOLVERS = ["compiled", "idas"]


class Toy(ct.Model):
    """A cell of 1 Ah with a straight OCV, 10 mΩ in series, and an RC pair of 20 mΩ and 30 s.

    The state ``wear`` grows with the square of the current.
    """

    dae = DAE()
    _current, _soc, _pair = dae.input("current"), dae.state("soc"), dae.state("pair")
    dae.evolve("soc", -_current / 3600, scale=1)
    dae.evolve("pair", (0.02 * _current - _pair) / 30, scale=1)
    dae.outputs |= {
        "voltage": 3 + _soc - 0.01 * _current - _pair,
        "soc": _soc,
        "capacity": 1 + 0 * _soc,
    }
    dae.outputs |= {"temperature": dae.input("ambient"), "wear": dae.state("wear")}
    dae.evolve("wear", _current**2, scale=np.inf)
    parameters = property(lambda self: {})
    capacity = nominal_capacity = 1.0
    cut_offs = (2.0, 5.0)

    def with_parameters(self, changes):
        return self

    def at_rest(self, soc, temperature):
        return {"soc": soc}

    def ocv(self, soc):
        return 3 + soc


def discharge_voltage(time):
    return 4 - time / 3600 - 0.01 - 0.02 * (1 - np.exp(-time / 30))


def test_the_order_in_time_is_three_on_a_linear_model_and_two_otherwise():
    linear, nonlinear = [], []
    for steps in 8, 16, 32:
        time = np.linspace(0, 30, steps + 1)
        run = ct.simulate(Toy(), ct.Profile(time, np.ones_like(time)), tolerance=0.1)
        linear.append(run["voltage"][-1] - discharge_voltage(30))
        run = ct.simulate(Toy(), ct.Profile(time, time / 30, interpolation="linear"), tolerance=0.1)
        nonlinear.append(run["wear"][-1] - 10)
    assert -np.diff(np.log2(np.abs(linear))) == pytest.approx([3, 3], abs=0.25)
    assert -np.diff(np.log2(np.abs(nonlinear))) == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_limit_is_located_exactly_and_straight_lines_follow_the_run(solver):
    run = ct.simulate(Toy(), "Discharge at 1 A until 3.5 V", solver=solver)
    assert run["voltage"][-1] == pytest.approx(3.5, abs=1e-6)
    assert run["time"][-1] == pytest.approx(0.47 * 3600, abs=0.01)
    time = np.linspace(0, run["time"][-1], 5000)
    assert (
        np.abs(np.interp(time, run["time"], run["voltage"]) - discharge_voltage(time)).max() < 5e-4
    )
    assert len(run) < 60


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_limit_inside_a_jump_is_located_too(solver):
    run = ct.simulate(Toy(), ct.Profile.from_steps([10, 10], [0, 500]), solver=solver)
    assert (run.ending, run["time"][-1]) == ("lower cut-off", 10)
    assert (run["voltage"][-1], run["current"][-1]) == pytest.approx((2, 200))


def test_the_compiled_path_converges_on_idas():
    model = ct.P2D("lg-m50")
    profile = ct.Profile(np.arange(201), np.random.default_rng(1).uniform(-5, 15, 201))
    reference = ct.simulate(model, profile, soc=0.7, solver="idas", tolerance=1e-4)["voltage"]
    errors = [
        np.sqrt(
            np.mean((ct.simulate(model, profile, soc=0.7, **options)["voltage"] - reference) ** 2)
        )
        for options in ({}, {"tolerance": 1e-4}, {"tolerance": 1e-5})
    ]
    assert errors[0] < 5e-4
    assert errors[1] < errors[0] / 3
    assert errors[2] < errors[1] / 3


def test_without_machine_code_idas_takes_over_with_a_warning(monkeypatch):
    def refuse(text):
        raise OSError("executable memory is not allowed")

    monkeypatch.setattr(native, "link", refuse)
    monkeypatch.setattr(program, "_loaded", {})
    integrate._compiled.cache_clear()
    with pytest.warns(ct.CelltruthWarning, match="executable memory is not allowed.*IDAS"):
        run = ct.simulate(Toy(), "Discharge at 1 A for 100 s")
    assert run["voltage"][-1] == pytest.approx(discharge_voltage(100), abs=1e-6)


def test_an_unknown_without_an_equation_is_named():
    dae = DAE()
    dae.state("forgotten")
    with pytest.raises(ct.InputError, match="'forgotten' has no equation"):
        _ = dae.rates
