import json

import numpy as np
import pytest

import celltruth as ct

pytestmark = pytest.mark.filterwarnings("error")

FREQUENCY = np.logspace(3, -2, 16)
Z = 0.02 + 2e-7j * np.pi * FREQUENCY + 0.03 / (1 + 2j * np.pi * FREQUENCY * 0.05)


def save(path, header, *columns, separator=",", decimal="."):
    rows = (
        separator.join(str(value).replace(".", decimal) for value in row)
        for row in zip(*columns, strict=True)
    )
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("", Z.real, Z.imag),
        ("freq/Hz;Re(Z)/Ohm;-Im(Z)/Ohm", Z.real, -Z.imag),
        ("Frequency (Hz);Z' (mΩ);-Z'' (mΩ)", 1e3 * Z.real, -1e3 * Z.imag),
        ("Freq;Zreal;Zimag\nHz;kohm;kohm", Z.real / 1e3, Z.imag / 1e3),
        ("ActFreq;Zreal1;Zimg1\n[EIS];[EIS];[EIS]", 1e3 * Z.real, 1e3 * Z.imag),
        ("freq. /Hz;Z1 /ohm;Z2 /ohm", Z.real, Z.imag),
        ("freq / Hz;Z / Ohm;neg. Phase / °", abs(Z), -np.angle(Z, deg=True)),
        ("f;|Z|;Phase (rad)", abs(Z), np.angle(Z)),
    ],
)
@pytest.mark.parametrize("decimal", ".,")
def test_every_layout_gives_the_same_spectrum(tmp_path, header, first, second, decimal):
    spectrum = ct.read_spectrum(
        save(tmp_path / "z", header, FREQUENCY, first, second, separator=";", decimal=decimal)
    )
    np.testing.assert_allclose([spectrum.frequency, spectrum.impedance], [FREQUENCY, Z])


@pytest.mark.parametrize("omega", ["\N{GREEK CAPITAL LETTER OMEGA}", "\N{OHM SIGN}"])
def test_megaohm_is_not_milliohm(tmp_path, omega):
    path = save(tmp_path / "z", f"f,Zre (M{omega}),Zim (M{omega})", FREQUENCY, Z.real, Z.imag)
    np.testing.assert_allclose(ct.read_spectrum(path).impedance, 1e6 * Z)


def test_an_unmarked_minus_is_noticed(tmp_path):
    path = save(tmp_path / "z", "f,Zre,Zim", FREQUENCY, Z.real, -Z.imag)
    with pytest.warns(ct.CelltruthWarning, match="capacitive-negative"):
        np.testing.assert_allclose(ct.read_spectrum(path).impedance, Z)
    np.testing.assert_allclose(ct.read_spectrum(path, sign="capacitive-positive").impedance, Z)
    np.testing.assert_allclose(
        ct.read_spectrum(path, sign="capacitive-negative").impedance, Z.conj()
    )


def test_sweeps_are_told_apart_and_keep_their_conditions(tmp_path):
    both = np.concatenate([[0], Z, 2 * Z])
    columns = (
        np.r_[0, FREQUENCY, FREQUENCY],
        both.real,
        both.imag,
        np.repeat([3.6, 3.5, 4.1], [1, 16, 16]),
    )
    path = save(tmp_path / "cell_n10degC_soc05.csv", "f,Zre,Zim,Ewe/V", *columns)
    assert [(one.soc, one.voltage, one.temperature) for one in ct.read_spectra(path)] == [
        (0.05, 3.5, 263.15),
        (0.05, 4.1, 263.15),
    ]
    np.testing.assert_allclose(ct.read_spectrum(path, sweep=1).impedance, 2 * Z)
    with pytest.warns(ct.CelltruthWarning, match="sweep="):
        assert len(ct.read_spectrum(path)) == 32
    with pytest.raises(ct.FileError, match="from 0 to 1"):
        ct.read_spectrum(path, sweep=2)


def test_what_is_no_spectrum_is_refused(tmp_path):
    with pytest.raises(ct.FileError, match="no header"):
        ct.read_spectrum(save(tmp_path / "log", "", np.arange(1, 17), Z.real, Z.imag))
    with pytest.raises(ct.FileError, match="line 17"):
        ct.read_spectrum(
            save(tmp_path / "z", "f,Zre,Zim", [*FREQUENCY[:-1], "n/a"], Z.real, Z.imag)
        )


def test_real_exports(shared):
    folder = shared / "data" / "potentiostats"
    for name, facts in json.loads((folder / "expected.json").read_text()).items():
        spectra = ct.read_spectra(folder / name)
        assert (len(spectra), sum(map(len, spectra))) == (facts["sweeps"], facts["points"]), name
        for end, key in ((0, "first"), (-1, "last")):
            point = (
                spectra[end].frequency[end],
                spectra[end].impedance[end].real,
                spectra[end].impedance[end].imag,
            )
            assert point == pytest.approx(tuple(facts[key].values())), name


def test_real_cells(shared):
    assert len(ct.read_spectra(shared / "data/eis/lco-coin-cambridge/EIS_state_V_25C04.txt")) == 81
    spectrum = ct.read_spectrum(
        shared / "data/cells/panasonic-18650pf/25degC/eis/3541_EIS00007.csv"
    )
    assert (len(spectrum), spectrum.soc, spectrum.voltage) == pytest.approx(
        (54, 0.5, 3.663), abs=1e-3
    )
    assert 0.02 < spectrum.impedance.real.min() < 0.025


def test_a_potentiostat_that_always_writes_ohm_needs_no_unit(tmp_path):
    known = save(tmp_path / "a.txt", "Frequency,Zre,Zimg", FREQUENCY, Z.real, Z.imag)
    ct.fit_circuit(ct.read_spectrum(known), "L0-R0-p(R1,C1)")
    unknown = save(tmp_path / "b.txt", "f,real,imag", FREQUENCY, 1e3 * Z.real, 1e3 * Z.imag)
    with pytest.warns(ct.CelltruthWarning, match="mohm"):
        ct.fit_circuit(ct.read_spectrum(unknown), "L0-R0-p(R1,C1)")
