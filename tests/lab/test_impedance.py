import numpy as np
import pytest

import celltruth as ct
from benchmarks import peer

FREQUENCY = np.logspace(-3, 5, 41)
M50 = ct.load_cell("lg-m50")
COARSE = ct.Mesh(6, 2, 6, 10)


def assert_agrees(impedance, reference):
    error = np.abs(impedance / reference - 1)
    assert error[FREQUENCY <= 1e3].max() < 0.01
    assert error.max() < 0.03


def test_doyles_cell_matches_the_reference_spectrum(shared):
    _, real, imaginary = np.loadtxt(
        shared / "cells/doyle-1996/eis_soc53.csv", delimiter=",", skiprows=1
    ).T
    assert_agrees(
        ct.impedance(ct.P2D("doyle-1996"), FREQUENCY, soc=0.53).impedance, real + 1j * imaginary
    )


@pytest.mark.slow
def test_the_m50_matches_converged_pybamm():
    reference = (
        peer.impedance_simulation(converged=True)
        .solve(FREQUENCY, peer.concentrations(0.5))
        .impedance
    )
    assert_agrees(ct.impedance(ct.P2D(M50), FREQUENCY, soc=0.5).impedance, reference)


def test_a_circuit_gives_its_closed_form():
    from tests.solver.test_stepping import Toy

    s = 2j * np.pi * FREQUENCY
    np.testing.assert_allclose(
        ct.impedance(Toy(), FREQUENCY).impedance, 0.01 + 0.02 / (1 + 30 * s) + 1 / (3600 * s)
    )


def test_contact_resistance_shifts_the_real_part_and_shows_as_a_part():
    cells = M50, M50.replace(contact_resistance=1.0)
    base, shifted = (ct.impedance(ct.P2D(cell, mesh=COARSE), FREQUENCY) for cell in cells)
    np.testing.assert_allclose(shifted.impedance - base.impedance, 1, atol=1e-12)
    np.testing.assert_allclose(shifted.parts["contact"], 1, atol=1e-12)
    assert all((shifted.parts[side].real > 0).all() for side in ("negative", "positive"))


def test_the_single_particle_models_show_the_arc_that_p2d_does():
    arcs = [
        ct.impedance(kind(M50, mesh=COARSE), FREQUENCY).impedance.imag[15:]
        for kind in (ct.P2D, ct.SPMe, ct.SPM)
    ]
    assert len({arc.argmin() for arc in arcs}) == 1
    assert [arc.min() for arc in arcs[1:]] == pytest.approx([arcs[0].min()] * 2, rel=0.05)


def test_cold_and_age_raise_the_impedance():
    new, cold, aged = (
        ct.impedance(ct.SPM(cell), 1.0, temperature=temperature).impedance[0].real
        for cell, temperature in ((M50, 298.15), (M50, 273.15), (M50.aged(0.2, 0.2, 0.2), 298.15))
    )
    assert cold > 2 * new
    assert aged == pytest.approx(new / 0.8, rel=1e-6)


@pytest.mark.parametrize("kind", [ct.P2D, ct.SPM])
def test_a_saved_state_gives_the_spectrum_of_where_it_is(kind):
    model = kind(M50)
    rested = ct.simulate(model, ["Discharge at 1C until 40% SOC", "Rest for 20 hours"]).state
    at_state = ct.impedance(model, FREQUENCY, state=rested)
    assert at_state.soc == pytest.approx(0.4, abs=1e-4)
    np.testing.assert_allclose(
        at_state.impedance, ct.impedance(model, FREQUENCY, soc=0.4).impedance, rtol=5e-3
    )
    loaded = ct.simulate(model, "Discharge at 1C until 40% SOC")
    under_load = ct.impedance(model, FREQUENCY, state=loaded.state)
    assert under_load.voltage == pytest.approx(loaded["voltage"][-1], abs=3e-3)
    assert (
        under_load.impedance[15].real < 0.8 * at_state.impedance[15].real
    )  # Butler-Volmer steepens.


@pytest.mark.filterwarnings("error")
def test_the_sine_method_agrees_with_the_linear_one():
    model, options = ct.P2D(M50, mesh=COARSE), {"frequencies": FREQUENCY[::4], "soc": [0, 0.5, 1]}
    for sine, linear in zip(
        ct.impedance(model, method="sine", **options), ct.impedance(model, **options), strict=True
    ):
        np.testing.assert_allclose(sine.impedance, linear.impedance, rtol=0.01)
        np.testing.assert_allclose(sine.parts["negative"], linear.parts["negative"], rtol=0.01)


def test_a_large_sine_warns():
    with pytest.warns(ct.CelltruthWarning, match="nonlinear"):
        ct.impedance(ct.P2D(M50, mesh=COARSE), [1.0], method="sine", amplitude=5)


def test_noise_has_its_size_and_follows_the_seed():
    frequency = np.logspace(-2, 3, 2000)
    clean, noisy, again = (
        ct.impedance(ct.SPM(M50), frequency, noise=noise, seed=3) for noise in (0, 0.01, 0.01)
    )
    error = (noisy.impedance - clean.impedance) / np.abs(clean.impedance)
    assert (error.real.std(), error.imag.std()) == pytest.approx((0.01, 0.01), rel=0.06)
    np.testing.assert_array_equal(again.impedance, noisy.impedance)


def test_the_command_writes_spectra_that_read_back(cli, tmp_path):
    path, plot = tmp_path / "eis.csv", tmp_path / "eis.png"
    code, _, _ = cli(
        "eis",
        "--cell",
        "lg-m50",
        "--model",
        "spm",
        "--soc",
        "20%",
        "--soc",
        0.8,
        "-o",
        path,
        "--plot",
        plot,
    )
    assert code == 0
    assert plot.exists()
    for read, soc in zip(ct.read_spectra(path), (0.2, 0.8), strict=True):
        assert read.soc == soc
        np.testing.assert_allclose(
            read.impedance, ct.impedance(ct.SPM(M50), FREQUENCY, soc=soc).impedance
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frequencies": [1, 0]}, "row 1"),
        ({"method": "fft"}, "Unknown method"),
        ({"amplitude": 1}, "sine"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ct.InputError, match=message):
        ct.impedance(ct.SPM(M50), **{"frequencies": [1], **arguments})
