import numpy as np
import pytest

import celltruth as ct

SPECTRUM = ct.Spectrum(
    [10, 1, 100], [0.02 - 0.01j, 0.03 - 0.02j, 0.01 + 0.01j], parts={r"$\bad$": np.ones(3) / 100}
)


def test_nyquist_has_equal_axes_and_capacitive_points_above(tmp_path):
    (panel,) = ct.plot_spectra(SPECTRUM, tmp_path / "plot.svg", kind="nyquist").axes
    assert (panel.get_aspect(), len(panel.lines), panel.get_xlabel()) == (1, 2, "Re Z / mΩ")
    assert panel.lines[0].get_xydata().tolist() == [[30, 20], [20, 10], [10, -10]]


def test_bode_has_modulus_and_phase():
    modulus, phase = ct.plot_spectra([SPECTRUM] * 15, kind="bode").axes
    assert modulus.lines[0].get_xydata()[-1] == pytest.approx([100, np.sqrt(200)])
    assert phase.lines[0].get_xydata()[-1] == pytest.approx([100, -45])


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(ct.InputError, match="Did you mean 'png'"):
        ct.plot_spectra(SPECTRUM, tmp_path / "plot.pngg")
