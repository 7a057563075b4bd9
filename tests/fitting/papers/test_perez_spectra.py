import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import celltruth as ct
from celltruth.ecm.response import respond
from celltruth.fitting.papers.perez_spectra import (
    SpectrumTail,
    cpe_ladder,
    from_spectra,
    time_constants,
)

# A 40 Ah cell like the paper's, whose responses in frequency and in time are closed forms.
REST = ct.ECM(([0, 1], [3.3, 4.1]), 40.0)
ELASTANCE, ALPHA, SIGMA, ARC = 0.8 / (40 * 3600), 0.55, 1.2e-4, 4e-4
SOCS = np.linspace(0.1, 0.9, 9)
FREQUENCY = np.geomspace(1e3, 1e-3, 49)
pytestmark = pytest.mark.filterwarnings("error::celltruth.CelltruthWarning")


def ohmic(soc):
    return 1.5e-3 - 5e-4 * soc


def spectrum(soc, shift=0.0):
    s = 2j * np.pi * FREQUENCY
    z = ohmic(soc) + shift + 5e-8 * s + ARC / (1 + 0.004 * s) + SIGMA / s**ALPHA + ELASTANCE / s
    return ct.Spectrum(FREQUENCY, z, voltage=float(REST.ocv(soc)))


def pulses(soc, length=10):
    """Five pulses of 20 A with 15 s between them."""
    time = np.arange(0, 5 * (length + 15) + 20, 0.5)
    age = (
        time[:, None] - (5 + np.arange(5) * (length + 15) + np.array([[0], [length]])).ravel()
    ).clip(0)
    steps = np.repeat([20.0, -20.0], 5)
    response = (
        (ohmic(soc) + ARC) * (age > 0)
        + SIGMA * age**ALPHA / math.gamma(1 + ALPHA)
        + ELASTANCE * age
    )
    return ct.Log(
        time, (age > 0) @ steps, REST.ocv(soc) - response @ steps, np.full(time.size, 298.15)
    )


def worst_error(model, soc):
    log = pulses(soc, length=20)
    return np.abs(respond(model, log, soc)[1] - log.voltage).max()


@pytest.mark.parametrize("maps", ["table", "equation", "network"])
def test_spectra_alone_predict_pulses_between_their_socs(maps):
    assert worst_error(from_spectra([spectrum(soc) for soc in SOCS], REST, maps=maps), 0.45) < 1e-3


def test_pulses_find_a_shift_of_the_spectra():
    shifted, logs = [spectrum(soc, 0.6e-3) for soc in SOCS], [pulses(soc) for soc in SOCS[::2]]
    uncorrected = from_spectra(shifted, REST)
    with pytest.warns(ct.CelltruthWarning, match=r"by -0\.(59|60|61) mΩ"):
        corrected = from_spectra(shifted, REST, logs)
    assert uncorrected.value("r0", SOCS) - corrected.value("r0", SOCS) == pytest.approx(
        0.6e-3, abs=2e-5
    )
    assert worst_error(uncorrected, 0.45) == pytest.approx(12e-3, abs=1e-3)
    assert worst_error(corrected, 0.45) < 1e-3


def test_one_reconnection_is_corrected_alone():
    spectra = [spectrum(soc, 0.6e-3 * (k == 4)) for k, soc in enumerate(SOCS)]
    with pytest.warns(ct.CelltruthWarning, match="correct"):
        model = from_spectra(spectra, REST, [pulses(soc) for soc in SOCS])
    assert max(worst_error(model, soc) for soc in SOCS[3:6]) < 1.5e-3


@given(st.floats(0.1, 0.9), st.floats(-3, -1))
def test_the_ladder_is_within_one_percent_of_r_and_cpe(alpha, lowest):
    band = (10**lowest, 10.0)
    tail = SpectrumTail(1.0, (2 * np.pi * band[0]) ** -alpha, alpha, None)
    ladder = cpe_ladder(tail, time_constants(*band))
    frequency = np.geomspace(5 * band[0], band[1], 100)
    assert np.abs(ladder.impedance(frequency) / tail.impedance(frequency) - 1).max() < 0.01


def test_diffusion_that_levels_off_keeps_its_steady_resistance():
    s = 2j * np.pi * FREQUENCY
    root = np.sqrt(100 * s)
    z = 1e-3 + 1e-3 * np.tanh(root) / root + ELASTANCE / s
    model = from_spectra([ct.Spectrum(FREQUENCY, z, soc=0.5)], REST)
    steady = sum(model.value(f"r{k}", 0.5) for k in range(model.pairs + 1))
    assert steady == pytest.approx(2e-3, rel=0.1)  # The ladder of the CPE alone gives 2.7e-3.


def test_the_command_fits_a_folder_of_spectra_and_pulses_correct_them(cli, tmp_path):
    warnings.simplefilter("always", ct.CelltruthWarning)
    time = np.arange(0, 72001, 120.0)
    ct.Log(time, 2.0 * (time > 0), REST.ocv(1 - time / 72000)).save(tmp_path / "ocv.csv")
    pulses(0.5).save(tmp_path / "pulses.csv")
    (tmp_path / "eis").mkdir()
    for k, soc in enumerate(SOCS):
        replace(spectrum(soc, 0.6e-3), soc=soc).save(tmp_path / f"eis/{k}.csv")
    files = [
        "--ocv",
        tmp_path / "ocv.csv",
        "--pulses",
        tmp_path / "pulses.csv",
        "--spectra",
        tmp_path / "eis",
    ]
    code, _, notes = cli(
        "fit", *files, "--maps", "equation", "--no-plot", "-o", tmp_path / "cell.json"
    )
    model = ct.load_model(tmp_path / "cell.json")
    assert (
        code,
        model.elements["r0"].kind,
        "correct the spectra's resistance by -0." in notes,
    ) == (
        0,
        "equation",
        True,
    )
    assert model.value("r0", 0.5) == pytest.approx(ohmic(0.5) + ARC, abs=6e-5)


def test_a_sweep_that_stopped_early_is_left_out():
    short = ct.Spectrum(FREQUENCY[:10], spectrum(0.2).impedance[:10], soc=0.2, name="short.csv")
    with pytest.warns(ct.CelltruthWarning, match="Left out short.csv"):
        assert worst_error(from_spectra([spectrum(0.5), short], REST), 0.5) < 1e-3
    with pytest.raises(ct.InputError, match="reach down to"):
        from_spectra([short], REST)


def test_what_is_missing_is_named():
    with pytest.raises(ct.InputError, match=r"spectra\[1\] has neither an SOC nor"):
        from_spectra([spectrum(0.5), replace(spectrum(0.6), voltage=None)], REST)
    with pytest.raises(ct.InputError, match="no pulse from rest"):
        from_spectra([spectrum(0.5)], REST, [ct.Log(np.arange(9), np.ones(9), np.full(9, 3.7))])
