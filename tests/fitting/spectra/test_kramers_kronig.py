import numpy as np
import pytest

import celltruth as ct

FREQUENCY = np.geomspace(1e4, 1e-2, 61)
S = 2j * np.pi * FREQUENCY


def cell(arc=0.01):
    return (
        0.02 + 2e-7 * S + arc / (1 + 0.3 * S) + 0.005 / (1 + (1e-3 * S) ** 0.8) + 0.002 / np.sqrt(S)
    )


def test_a_linear_cell_passes():
    check = ct.check_kramers_kronig(ct.Spectrum(FREQUENCY, cell()))
    assert (check.passed, check.relative_error < 2e-4) == (True, True)


def test_noise_is_left_in_the_residuals():
    noise = 0.003 * np.random.default_rng(0).normal(size=122).view(complex)
    check = ct.check_kramers_kronig(ct.Spectrum(FREQUENCY, cell() * (1 + noise)))
    assert check.relative_error == pytest.approx(0.003 * np.sqrt(2), rel=0.2)


def test_a_cell_that_drifts_during_the_sweep_fails():
    elapsed = np.cumsum(10 + 1 / FREQUENCY)
    assert not ct.check_kramers_kronig(
        ct.Spectrum(FREQUENCY, cell() + 0.02 * elapsed / elapsed[-1])
    ).passed


def test_too_few_points_are_refused():
    with pytest.raises(ct.InputError, match="5 frequencies"):
        ct.check_kramers_kronig(ct.Spectrum(FREQUENCY[:4], cell()[:4]))
