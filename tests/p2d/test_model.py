"""P2D against PyBaMM, live and through the reference curves of the Doyle cell."""

import numpy as np
import pytest

import celltruth as ct


def rms(difference):
    return np.sqrt(np.mean(difference**2))


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "allowed"), [(0.5, 1e-3), (1, 1e-3), (2, 2e-3)])
def test_discharges_match_converged_pybamm(rate, allowed):
    from benchmarks import peer

    time, voltage = peer.discharge(rate, converged=True)
    run = ct.simulate(ct.P2D("lg-m50"), f"Discharge at {rate}C until 2.5 V")
    assert rms(np.interp(time, run["time"], run["voltage"]) - voltage) < allowed
    assert run["time"][-1] == pytest.approx(time[-1], rel=1e-3)


@pytest.mark.slow
def test_a_random_profile_matches_converged_pybamm_better_than_its_default_mesh_does():
    from benchmarks import peer

    time, current = peer.random_profile(100)
    converged, default = (
        peer.stepped(peer.simulation("[input]", 0.8, fine), current[1:]) for fine in (True, False)
    )
    ours = ct.simulate(ct.P2D("lg-m50"), ct.Profile(time, current), soc=0.8)["voltage"][1:]
    assert rms(ours - converged) < min(1e-3, rms(default - converged))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "refinement", "allowed"),
    [(0.1, 1, 5e-3), (0.5, 1, 5e-3), (1, 1, 5e-3), (2, 1, 5e-3), (4, 2, 1e-2), (8, 2, 1e-2)],
)
def test_doyles_cell_gives_the_reference_capacity(shared, rate, refinement, allowed):
    time, voltage = np.loadtxt(
        shared / f"cells/doyle-1996/discharge_{rate}C.csv", delimiter=",", skiprows=1
    ).T
    run = ct.simulate(
        ct.P2D("doyle-1996", mesh=ct.Mesh().refined(refinement)),
        f"Discharge at {rate}C until 2.5 V",
    )
    assert run["time"][-1] == pytest.approx(time[-1], rel=allowed)
    assert rms((np.interp(time, run["time"], run["voltage"]) - voltage)[:190]) < 2e-3


def test_profiles_across_the_cell_fit_the_outputs():
    cell = ct.load_cell("lg-m50")
    run = ct.simulate(ct.P2D(cell), "Discharge at 1C for 10 minutes", details=True)
    assert run["position"][-1] + run["width"][-1] / 2 == pytest.approx(172.8e-6)
    assert run["negative_stoichiometry"].shape == (len(run), 10, len(run["negative_radius"]))
    width_fractions = run["width"][:10] / 85.2e-6
    np.testing.assert_allclose(
        run["negative_stoichiometry"][:, :, -1] @ width_fractions,
        run["negative_surface_stoichiometry"],
    )
    np.testing.assert_allclose(
        run["negative_current_density"]
        @ width_fractions
        * (3 * 0.75 / 5.86e-6 * 85.2e-6 * cell.area),
        5,
    )
    np.testing.assert_allclose(
        run["positive_potential"] - run["negative_potential"], run["voltage"]
    )
    assert (np.diff(run["electrolyte_potential"][-1]) < 0).all()


def test_fast_charging_reaches_the_plating_potential():
    slow, fast = (
        ct.simulate(ct.P2D("lg-m50"), f"Charge at {rate}C until 4.2 V", soc=0.1)
        for rate in (0.2, 2)
    )
    assert fast["plating_potential"].min() < 0 < slow["plating_potential"].min()
