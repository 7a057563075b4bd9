"""A sample of ``benchmarks/validation.py``, with PyBaMM on meshes that are just fine enough."""

import pytest

import celltruth as ct
from benchmarks import validation

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
CHARGE = ["Charge at 1C until 4.2 V", "Hold at 4.2 V until C/20"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "cell", "source", "soc"),
    [
        (ct.SPM, "lg-m50-thermal", "pybamm:ORegan2022", 0.05),  # Its diffusivity has narrow peaks.
        # Its surface runs empty long before its bulk.
        (ct.SPM, "pybamm:Prada2013", "pybamm:Prada2013", 1.0),
        (ct.SPMe, "lg-m50", "pybamm:Chen2020", 1.0),
        (ct.P2D, "lg-m50", "pybamm:Chen2020", 1.0),
    ],
)
def test_1c_matches_pybamm(kind, cell, source, soc):
    model = kind(cell, thermal=ct.load_cell(cell).thermal is not None)
    protocol = validation.discharge(model.cell) if soc == 1 else CHARGE
    ours = ct.simulate(model, protocol, soc=soc, period=5)
    theirs = validation.run_pybamm(model, source, protocol, soc, mesh=validation.PeerMesh(30, 16))
    assert validation.rms_millivolts(ours, theirs) < 2
    assert validation.max_kelvins(ours, theirs) < 0.2
    assert ours["time"][-1] == pytest.approx(theirs["time"][-1], rel=5e-3)


@pytest.mark.slow
def test_the_sei_takes_the_lithium_that_it_does_in_pybamm():
    ours, theirs = validation.lost_to_sei(ct.SPM("lg-m50", sei=True), "pybamm:Chen2020", cycles=5)
    assert ours == pytest.approx(theirs, rel=0.02)


def test_guo_gives_its_capacity_and_warming_at_1c():
    run = ct.simulate(ct.SPM("guo-2011", thermal=True), "Discharge at 1C until 3 V")
    assert run["discharged"][-1] == pytest.approx(6.80, abs=0.005)
    assert run["temperature"][-1] - run["temperature"][0] == pytest.approx(7.4, abs=0.05)


@pytest.mark.slow
def test_doyles_cell_gives_the_randles_circuit_of_li_2016():
    from benchmarks.papers import li_2016

    spectrum = ct.impedance(li_2016.PLANT, li_2016.FREQUENCIES, soc=0.53)
    assert li_2016.randles(spectrum).parameters == pytest.approx(li_2016.PAPER_RANDLES, rel=0.1)
