"""Python warns of what makes an estimate, a fit or an analysis doubtful, and does so once."""

import warnings

import numpy as np
import pytest

import celltruth as ct
from celltruth.analysis.influence import influential_parameters
from celltruth.core.errors import kind_of
from celltruth.data.reading_kinds import ReadingKind
from celltruth.observers import (
    EKF,
    CoulombCounter,
    WholeLog,
    available_energy,
    cramer_rao,
    default,
    doubts,
    observability,
)
from celltruth.observers.doubts import EstimateDoubt
from celltruth.observers.layout import joint_names
from celltruth.observers.views import view_of

OCV = ([0, 0.1, 0.5, 1], [3.0, 3.5, 3.7, 4.2])
CIRCUIT = ct.ECM(OCV, 3.0, r0=0.02, r1=0.015, tau1=30.0)
PULSES = ["Rest for 2 min", "Discharge at 1C for 1 min"] * 40


def told(function, *arguments, **keywords):
    """Return the warnings of a call."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **keywords)
    return [each.message for each in caught]


def kinds(function, *arguments, **keywords):
    return [kind_of(message) for message in told(function, *arguments, **keywords)]


@pytest.fixture(scope="module")
def run():
    return ct.simulate(CIRCUIT, PULSES, soc=0.95, period=2)


def unlabelled(path, run, seconds=1.0, amperes=1.0):
    rows = np.column_stack([run["time"] / seconds, run["current"] / amperes, run["voltage"]])
    np.savetxt(path, rows, delimiter=",", header="time,current,voltage", comments="")
    return path


def test_every_way_to_run_an_observer_warns_once_of_divergence(run):
    log = ct.Log(run["time"], -run["current"], run["voltage"])
    samples = np.column_stack(
        [np.diff(log.time, prepend=0), log.current, log.voltage, run["temperature"]]
    )
    wrapper = WholeLog(lambda log: ct.estimate(CoulombCounter(3.0), log, 0.9).columns)
    once = [EstimateDoubt.DIVERGED]
    assert kinds(ct.estimate, CoulombCounter(3.0), log, 0.9) == once
    assert kinds(CoulombCounter(3.0).run_log, log) == once
    assert kinds(CoulombCounter(3.0).run, samples) == once
    assert kinds(wrapper.run_log, log) == once
    assert kinds(ct.estimate, wrapper, log) == once
    with doubts.silenced():
        assert kinds(ct.estimate, CoulombCounter(3.0), log, 0.9) == []


def test_an_observer_that_uses_no_sample_says_so(run):
    log = ct.Log(run["time"], run["current"], -run["voltage"])
    assert kinds(ct.estimate, EKF(CIRCUIT), log, 0.9) == [EstimateDoubt.NO_SAMPLE_USED]


@pytest.mark.parametrize(
    "use",
    [
        lambda path: ct.estimate(default(CIRCUIT), path, 0.9),
        lambda path: ct.estimate(CoulombCounter(3.0), ct.read_log(path), 0.9),
        lambda path: EKF(CIRCUIT).run_log(ct.read_log(path)),
        lambda path: ct.find_pulses([path, path], CIRCUIT),
        lambda path: ct.fit_ecm(CIRCUIT, pulses=path, pairs=1, diffusion=False),
        lambda path: cramer_rao(CIRCUIT, ct.read_log(path), soc=0.95),
        lambda path: observability(CIRCUIT, ct.read_log(path), soc=0.95),
    ],
)
def test_time_in_hours_is_noticed_and_time_in_seconds_is_not_doubted(use, run, tmp_path):
    in_hours = kinds(use, unlabelled(tmp_path / "hours.csv", run, seconds=3600))
    assert in_hours.count(ReadingKind.ASSUMED_TIME_UNIT) == 1
    in_seconds = kinds(use, unlabelled(tmp_path / "seconds.csv", run))
    assert not any(isinstance(kind, ReadingKind) for kind in in_seconds)


@pytest.mark.parametrize("fit", [ct.fit_ocv, ct.fit_ecm])
@pytest.mark.parametrize("units", [{"seconds": 3600}, {"amperes": 1e-3}])
def test_a_slow_test_in_other_units_is_not_fitted_in_silence(fit, units, tmp_path):
    slow = ct.simulate(CIRCUIT, ["Rest for 5 min", "Discharge at C/20 until 3.05 V"], period=60)
    messages = told(fit, unlabelled(tmp_path / "slow.csv", slow, **units))
    assert sum("units=" in str(message) for message in messages) == 1


def test_a_spectrum_in_milliohm_is_noticed_once_the_capacity_is_known(tmp_path):
    frequency = np.logspace(3, -2, 30)
    impedance = 20 + 15 / (1 + 2j * np.pi * frequency)
    path = tmp_path / "spectrum.csv"
    rows = np.column_stack([frequency, impedance.real, impedance.imag])
    np.savetxt(path, rows, delimiter=",", header="frequency/Hz,Zreal,Zimag", comments="")
    with pytest.warns(ct.CelltruthWarning, match="ohm"):
        fit = ct.fit_circuit(path, "R0-p(R1,C1)")
    assert kinds(fit.to_ecm, OCV, 3.0) == [ReadingKind.ASSUMED_IMPEDANCE_UNIT]
    assert kinds(ct.check_kramers_kronig, path) == []


def test_the_plating_potential_of_an_spm_warns_when_it_is_read():
    model = ct.SPM("lg-m50")
    charge = ct.simulate(model, "Charge at 1C for 10 min", soc=0.2, period=2)
    found = ct.estimate(EKF(model), ct.Sensors().measure(charge), 0.2)
    assert told(found.__getitem__, "soc") == []
    with pytest.warns(ct.CelltruthWarning, match="too high"):
        found["plating_potential"]


@pytest.mark.parametrize(
    ("joint", "reason"),
    [
        (["separator.porosity"], "leaves out"),
        (["thermal.cooling"], "temperature as measured"),
        (["full_voltage"], "ends of the SOC"),
        (["negative.initial_stoichiometry", "lithium_inventory"], "only sets the lithium"),
    ],
)
def test_a_joint_state_that_cannot_act_warns_with_the_reason(joint, reason):
    with pytest.warns(ct.CelltruthWarning, match=reason):
        joint_names(view_of(ct.SPM("lg-m50", thermal=True)), joint)


@pytest.mark.parametrize("model", [CIRCUIT, ct.SPM("lg-m50"), ct.SPMe("lg-m50")], ids=repr)
def test_a_parameter_without_influence_changes_no_voltage(model):
    protocol = ["Discharge at 1C for 1 min", "Charge at 1C for 1 min"]
    start = {"soc": 0.5, "ambient": 290.0, "temperature": 290.0}
    reference = ct.simulate(model, protocol, period=20, **start)["voltage"]
    influential = influential_parameters(model.dae, ("voltage",))
    first_state = {*getattr(model, "window_parameters", ()), "electrolyte.concentration"}
    assert {"r0", "negative.radius"} & influential
    for name in model.parameters.keys() - influential - first_state - {"nominal_capacity"}:
        with warnings.catch_warnings(action="ignore"):
            changed = model.with_parameters({name: 0.99 * model.parameters[name]})
            voltage = ct.simulate(changed, protocol, period=20, **start)["voltage"]
        assert voltage == pytest.approx(reference, abs=1e-6), name


def test_lost_lithium_has_a_bound_beside_the_soc_and_an_idle_unknown_warns():
    model = ct.SPM("lg-m50")
    slow = ct.simulate(model, "Discharge at C/3 for 150 min", soc=0.95, period=30)
    with warnings.catch_warnings(action="error"):
        bound = cramer_rao(model, slow, ["soc", "ageing.lithium_loss"])
    assert 0 < bound["ageing.lithium_loss"][-1] < 0.01
    assert 0 < bound["capacity"][-1] < 0.05
    with pytest.warns(ct.CelltruthWarning, match="anything about separator.porosity"):
        bound = cramer_rao(model, slow, ["soc", "separator.porosity"])
    assert bound["separator.porosity"][-1] == np.inf


def test_the_energy_of_a_model_beyond_its_range_comes_with_a_warning():
    model = ct.SPMe("lg-m50")
    assert told(available_energy, model, 5.0) == []
    with pytest.warns(ct.CelltruthWarning, match="SPMe is beyond its range"):
        available_energy(model, 12.5)


@pytest.mark.slow
def test_a_named_coefficient_of_a_formula_is_found_as_a_joint_state():
    name = "positive.diffusivity.a"
    changes = {"positive.diffusivity": "4e-15 * exp(a * x)", name: 1.0}
    model = ct.SPM(ct.load_cell("lg-m50").replace(changes))
    truth = ct.simulate(model.with_parameters({name: 0.6}), PULSES, soc=0.9, period=2)
    with warnings.catch_warnings(action="error"):
        observer = EKF(model, joint=name, model_error=1e-3, load_error=0.01)
    found = ct.estimate(observer, ct.Sensors().measure(truth), 0.9)
    assert found[name][-1] == pytest.approx(0.6, abs=0.1)
