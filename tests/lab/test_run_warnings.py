"""A run that does not do what its protocol says gives a warning, and an ordinary run gives none."""

import warnings

import numpy as np
import pytest

import celltruth as ct
from celltruth.core.errors import kind_of
from celltruth.lab.endings import Caveat

pytestmark = pytest.mark.filterwarnings("error::celltruth.CelltruthWarning")
P2D = ct.P2D("lg-m50")
SPM = ct.SPM("lg-m50")
CIRCUIT = ct.ECM(([0, 1], [3.0, 4.2]), capacity=2.0, r0=0.02, r1=0.01, tau1=30)


def test_a_profile_that_a_cut_off_stops_says_how_far_it_came():
    with pytest.warns(
        ct.CelltruthWarning, match=r"upper cut-off, after 2\d.* of 1,800 s"
    ) as caught:
        run = ct.simulate(P2D, ct.profiles.urban(5))
    (warning,) = caught
    assert kind_of(warning.message) is Caveat.STOPPED_EARLY
    assert warning.filename == __file__
    assert (run.completed, run.caveats) == (False, ())


@pytest.mark.parametrize(
    ("model", "protocol", "limits", "message"),
    [
        (SPM, ["Discharge at 1C for 2 h", "Rest for 1 h"], True, "step 1 of 2.*until < 2.5 V"),
        (SPM, "Discharge at 1C for 2 h", False, "negative surface empty"),
        (CIRCUIT, "Discharge at 1C for 2 h", False, "empty, after 3,960 of 7,200 s"),
        (CIRCUIT, "Discharge at 500 W for 1 s", False, "power out of reach"),
    ],
)
def test_every_early_stop_is_told(model, protocol, limits, message):
    with pytest.warns(ct.CelltruthWarning, match=message):
        assert not ct.simulate(model, protocol, limits=limits).completed


@pytest.mark.parametrize(
    ("step", "soc"),
    [("Rest until 3 V", 0.9), ("Hold at 4.2 V until 80% SOC", 1), ("Rest until 40 degC", 0.5)],
)
@pytest.mark.parametrize("period", [None, 600])
def test_a_limit_that_is_never_reached_stops_the_run(step, soc, period):
    with pytest.warns(ct.CelltruthWarning, match="limit not reached, after 86,400 s.*for 3 days"):
        run = ct.simulate(SPM, [step, "Rest for 1 s"], soc=soc, period=period)
    assert (run.ending, run.completed, len(run.steps)) == ("limit not reached", False, 1)


@pytest.mark.parametrize(
    "protocol",
    [
        "Discharge at 1C until 2.5 V",
        "Discharge at 1C for 2 hours or until 2.5 V",
        "Discharge at C/100 until 2.5 V",
        "Rest for 2 days or until 3 V",
        "Discharge at 1C until 2.5 V; CC-CV at C/2 to 4.2 V until C/50",
        ct.protocols.step(ct.profiles.dst(5, c_rate=1), until="< 3 V", hold_at_cut_off=True),
    ],
)
@pytest.mark.parametrize("model", [SPM, P2D], ids=repr)
def test_ordinary_runs_are_quiet(model, protocol):
    assert ct.simulate(model, protocol).completed


def test_a_batch_warns_once_and_names_its_runs():
    socs = [0.9, 0.2, 0.8, 0.1]
    with pytest.warns(ct.CelltruthWarning, match=r"2 of 4: 1, 3\).*lower cut-off") as caught:
        ct.simulate_many(SPM, "Discharge at 1C for 30 min", soc=socs)
    assert len(caught) == 1


def test_the_packages_own_runs_are_quiet():
    ct.observers.state_of_power(SPM, soc=0.5)
    assert ct.observers.available_energy(SPM, 15.0) > 0
    spectrum = ct.impedance(CIRCUIT, [1.0], soc=0.0, method="sine")
    assert spectrum.soc == pytest.approx(0, abs=1e-3)


def test_what_a_reader_assumed_reaches_the_run(tmp_path):
    path = tmp_path / "load.csv"
    rows = [f"{second},{1500 + second % 7}" for second in range(0, 1800, 10)]
    path.write_text("\n".join(["time / s,current", *rows]))
    with warnings.catch_warnings(action="ignore"):
        in_amperes = ct.read_profile(path, sign="discharge-positive")
    repeated = ct.protocols.step(in_amperes.scaled(1.0), duration="1h")
    for run in (
        lambda: ct.simulate(CIRCUIT, in_amperes),
        lambda: ct.simulate(CIRCUIT, [repeated, repeated]),
        lambda: ct.simulate_many(CIRCUIT, in_amperes, soc=np.linspace(0.5, 1, 4)),
    ):
        with pytest.warns(ct.CelltruthWarning) as caught:
            run()
        assert sum("current in mA" in str(each.message) for each in caught) == 1

    right = ct.read_profile(path, sign="discharge-positive", units={"current": "mA"})
    assert ct.simulate(CIRCUIT, right).completed
