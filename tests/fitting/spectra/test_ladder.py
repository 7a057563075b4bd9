import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special

import celltruth as ct
from celltruth.fitting.spectra.circuit import Circuit
from celltruth.fitting.spectra.ladder import fit_ladder

BAND = (1e-4, 1e2)
FREQUENCY = np.geomspace(*BAND, 401)
TIME = np.concatenate([[0], np.geomspace(0.01, 1000, 40)])
FLAT = ([0, 1], [3.6, 3.6])


def fitted(circuit, values):
    return ct.fit_circuit(
        ct.Spectrum(FREQUENCY[::8], Circuit.parse(circuit).impedance(FREQUENCY[::8], values)),
        circuit,
    )


def step_response(model):
    run = ct.simulate(model, ct.Profile(TIME, np.full(TIME.size, 100.0)), soc=0.9, limits=False)
    return (3.6 - run["voltage"][1:]) / 100


@settings(max_examples=15)
@given(st.floats(0.05, 1), st.floats(-6, 4))
def test_a_cpe_is_within_one_percent_in_frequency_and_in_time(alpha, log_q):
    q = 10**log_q
    ladder = fit_ladder(Circuit.parse("CPE1"), [q, alpha], BAND)
    assert (
        np.abs(ladder.impedance(FREQUENCY) * q * (2j * np.pi * FREQUENCY) ** alpha - 1).max() < 0.01
    )
    response = ladder.r0 - np.expm1(-TIME[1:, None] / ladder.taus) @ ladder.resistances
    assert response == pytest.approx(TIME[1:] ** alpha / (q * math.gamma(1 + alpha)), rel=0.01)


def test_a_warburg_beside_a_resistor_follows_its_closed_form():
    r, a = 0.05, 0.004
    exact = r * (1 - special.erfcx(a * np.sqrt(2 * TIME[1:]) / r))
    assert step_response(fitted("p(R1,W1)", [r, a]).to_ecm(FLAT, 500.0)) == pytest.approx(
        exact, rel=0.01
    )


def test_the_randles_circuit_with_a_ladder_follows_its_inverse_laplace_transform():
    r0, r1, a, c1 = 0.017, 0.004, 0.001, 5.5
    # Talbot's contour, with the parameters of Trefethen, Weideman and Schmelzer (2006).
    angle = np.pi * (np.arange(-12, 12) + 0.5) / 12
    path = 24 * (0.5017 * angle / np.tan(0.6407 * angle) - 0.6122 + 0.2645j * angle)
    slope = 24 * (
        0.5017 / np.tan(0.6407 * angle)
        - 0.5017 * 0.6407 * angle / np.sin(0.6407 * angle) ** 2
        + 0.2645j
    )
    s = path / TIME[1:, None]
    z = r0 + 1 / (s * c1 + 1 / (r1 + a * np.sqrt(2 / s)))
    exact = (np.exp(path) * z / path * slope).sum(axis=1).imag / 24
    assert step_response(fitted("randles", [r0, r1, a, c1]).to_ecm(FLAT, 500.0)) == pytest.approx(
        exact, rel=0.01
    )


@pytest.mark.parametrize(
    ("circuit", "warburg"), [("randles", [1 / (1402 * np.sqrt(2))]), ("randles-cpe", [1402, 0.6])]
)
def test_the_randles_circuit_with_a_capacitor_follows_the_papers_equation_25(circuit, warburg):
    r0, r1, c1, c2 = 0.01717, 0.0013, 5.518, 1402
    system = [
        [-1 / (r1 * c1), 1 / (r1 * c1), 1 / c1],
        [1 / (r1 * c2), -1 / (r1 * c2), 0],
        [0, 0, 0],
    ]
    exact = [r0 + linalg.expm(np.multiply(system, time))[0, 2] for time in TIME[1:]]
    model = fitted(circuit, [r0, r1, *warburg, c1]).to_ecm(FLAT, 500.0, warburg="capacitor")
    assert step_response(model) == pytest.approx(exact, rel=2e-3)


def test_an_rc_pair_stays_one_pair_and_an_inductor_is_left_out():
    ladder = fit_ladder(Circuit.parse("L0-R0-p(R1,C1)"), [1e-3, 1, 2, 3], BAND)
    assert ladder.elements() == pytest.approx({"r0": 1, "r1": 2, "tau1": 6}, rel=1e-3)


def test_what_has_no_such_model_is_refused():
    fit = fitted("R0-K1", [1, 2, 3])
    with pytest.raises(ct.InputError, match="Only a Randles circuit"):
        fit.to_ecm(FLAT, 1.0, warburg="capacitor")
    with pytest.raises(ct.InputError, match="12 decades"):
        fit.to_ecm(FLAT, 1.0, band=(1e-9, 1e9))
    with pytest.raises(ct.InputError, match="cannot be inductive"):
        fit_ladder(Circuit.parse("p(R1-L1,C1)"), [1, 1, 0.1], (0.1, 1))
