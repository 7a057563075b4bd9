import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import celltruth as ct
from celltruth.fitting.spectra.circuit import Circuit

FREQUENCY = np.geomspace(1e4, 1e-2, 49)
RANDLES = {"R0": 0.02, "R1": 0.01, "W1": 0.003, "C1": 0.5}


def spectrum_of(circuit, values, noise=0.0, seed=0):
    scatter = np.random.default_rng(seed).normal(size=2 * FREQUENCY.size).view(complex)
    return ct.Spectrum(
        FREQUENCY, Circuit.parse(circuit).impedance(FREQUENCY, list(values)) * (1 + noise * scatter)
    )


@pytest.mark.parametrize("search", ["multistart", "genetic"])
@pytest.mark.parametrize(
    ("circuit", "values"),
    [
        ("randles", RANDLES.values()),
        ("randles-cpe", [0.0011, 0.0045, 3647, 0.53, 0.3385]),
        ("R0-p(R1,C1)-p(R2-Wo1,C2)", [0.0165, 0.0087, 3.3, 0.0054, 0.063, 233, 0.22]),
        ("default", [0.02, 0.004, 0.8, 0.85, 0.01, 12, 0.75, 300, 0.55, 0.1, 4e-7]),
        ("R0-TLMQ1-G1", [12, 300, 1e-5, 0.9, 150, 0.7]),
    ],
)
def test_known_parameters_are_found_unaided(circuit, values, search):
    fit = ct.fit_circuit(spectrum_of(circuit, values), circuit, search=search)
    assert list(fit.parameters.values()) == pytest.approx(list(values), rel=1e-5)


@settings(max_examples=20)
@given(st.floats(-4, 6), st.floats(-4, 0), st.floats(0.7, 2), st.floats(-1, 1))
def test_arcs_of_any_size_come_back_sorted(size, fast, gap, ratio):
    r, other = 10**size, 10 ** (size + ratio)
    slow_first = [r, other, 10 ** (fast + gap) / other, 10**fast / r, r]
    found = ct.fit_circuit(
        spectrum_of("R0-p(R1,C1)-p(C2,R2)", slow_first), "R0-p(R1,C1)-p(C2,R2)"
    ).parameters
    assert [found["R1"] * found["C1"], found["R2"]] == pytest.approx([10**fast, other], rel=1e-5)


def test_constants_and_bounds_hold_and_outrank_the_sorting():
    spectrum = spectrum_of("R0-K1-K2", [1, 2, 1.0, 3, 1e-3])
    fit = ct.fit_circuit(spectrum, "R0-K1-K2", constants={"K1_1": 1.0}, bounds={"R0": (None, 0.9)})
    assert (fit.parameters["K1_1"], fit.standard_errors["K1_1"]) == (1.0, 0.0)
    assert fit.parameters["R0"] == pytest.approx(0.9)
    assert (
        ct.fit_circuit(
            spectrum_of("randles", RANDLES.values()), "randles", constants=RANDLES
        ).relative_error
        < 1e-12
    )


def test_each_weighting_minimises_its_own_error():
    spectrum = spectrum_of("randles-cpe", [0.02, 0.01, 300, 0.7, 0.5])
    z = spectrum.impedance
    fits = {
        way: ct.fit_circuit(spectrum, "randles", weighting=way)
        for way in ("modulus", "unit", "proportional")
    }
    errors = {way: fit.predict().impedance - z for way, fit in fits.items()}
    assert min(errors, key=lambda way: np.linalg.norm(errors[way])) == "unit"
    assert min(errors, key=lambda way: np.linalg.norm(errors[way] / z)) == "modulus"
    assert (
        min(errors, key=lambda way: np.linalg.norm(errors[way].view(float) / z.view(float)))
        == "proportional"
    )
    own = ct.fit_circuit(spectrum, "randles", weighting=np.abs(z))
    assert own.parameters == pytest.approx(fits["modulus"].parameters)


def test_standard_errors_are_the_scatter_of_repeated_fits():
    fits = [
        ct.fit_circuit(spectrum_of("randles", RANDLES.values(), 0.01, seed), "randles")
        for seed in range(80)
    ]
    for name in RANDLES:
        scatter = np.std([fit.parameters[name] for fit in fits])
        assert np.mean([fit.standard_errors[name] for fit in fits]) == pytest.approx(
            scatter, rel=0.25
        )


@pytest.mark.parametrize("noise", [0, 0.002])
def test_parameters_that_the_data_leave_open_are_named(noise):
    with pytest.warns(ct.CelltruthWarning, match="does not determine R0, R9:"):
        ct.fit_circuit(spectrum_of("randles", RANDLES.values(), noise), "R0-R9-p(R1-W1,C1)")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"R1": (2, 1)}}, "bounds of R1 are reversed"),
        ({"bounds": {"R1": (-1, 1)}}, "lower bound of R1"),
        ({"bounds": {"R1": 1}}, "bounds of R1 must be a pair"),
        ({"bounds": {"R1": (0, 1)}, "start": {"R1": 2}}, "start of R1 must be from 0 to 1"),
        ({"bounds": {"R1": (0, 1)}, "constants": {"R1": 2}}, "constant R1"),
        ({"constants": {"W1_0": 1}}, "Did you mean 'W1'"),
        ({"start": [1, 2, 3, 4]}, "must be a dict"),
        ({"weighting": "modulos"}, "Did you mean 'modulus'"),
        ({"weighting": np.zeros(49)}, "not above zero"),
        ({"search": "genetik"}, "Did you mean 'genetic'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.fit_circuit(spectrum_of("randles", RANDLES.values()), "randles", **options)


def test_an_unusable_spectrum_is_refused():
    with pytest.raises(ct.InputError, match="need 6 frequencies"):
        ct.fit_circuit(ct.Spectrum([1, 2, 3], [1, 1, 1]))
    with pytest.raises(ct.InputError, match="zero in row 1"):
        ct.fit_circuit(ct.Spectrum([1, 2, 3], [1, 0, 1]), "R0")


def test_a_fit_repeats_and_pickles():
    spectrum = spectrum_of("randles", RANDLES.values(), 0.01)
    first, second = (ct.fit_circuit(spectrum, "randles", start={"R0": 5}) for _ in range(2))
    assert pickle.loads(pickle.dumps(first)).parameters == second.parameters


@pytest.mark.filterwarnings("ignore::celltruth.CelltruthWarning")
def test_no_recorded_fit_of_impedance_py_is_better(shared):
    for record in json.loads((shared / "data/eis/impedance_py_baseline.json").read_text())["fits"]:
        if "rel_rms_percent" in record:
            fit = ct.fit_circuit(shared / "data" / record["file"], record["circuit"])
            assert 100 * fit.relative_error <= record["rel_rms_percent"] * (1 + 1e-6)
            assert min(fit.parameters.values()) > 0


@pytest.mark.filterwarnings("ignore::celltruth.CelltruthWarning")
def test_the_default_circuit_follows_the_m50s_lossy_inductance(shared):
    files = sorted(shared.glob("data/eis/lg-m50-warwick/cell28/*_25degC*.csv"))
    for fit in map(ct.fit_circuit, files):
        assert fit.relative_error < 0.02
        assert fit.parameters["R0"] == pytest.approx(fit.spectrum.impedance.real.min(), rel=0.1)


@pytest.fixture
def file(tmp_path):
    z = spectrum_of("randles", RANDLES.values()).impedance
    header = "Frequency / Hz,Real Impedance / ohm,Imaginary Impedance / ohm"
    np.savetxt(
        tmp_path / "a$_$.csv",
        np.c_[FREQUENCY, z.real, z.imag],
        delimiter=",",
        header=header,
        comments="",
    )
    return tmp_path / "a$_$.csv"


def test_the_command_prints_json(cli, file):
    code, out, _ = cli(
        "fit-eis", file, file, "--circuit", "randles", "--bound", "R0=0.01:", "--json"
    )
    first, _ = json.loads(out)["results"]
    assert (code, first["kramers_kronig"]["passed"]) == (0, True)
    assert first["parameters"] == pytest.approx(RANDLES)


def test_the_command_prints_a_table_and_plots(cli, file, tmp_path):
    code, out, _ = cli(
        "fit-eis",
        file,
        "--circuit",
        "randles",
        "--constant",
        "C1=0.5",
        "--plot",
        tmp_path / "fit.png",
    )
    assert (code, out.splitlines()[-1].split()) == (0, ["C1", "0.5", "constant", "F"])
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "option", [("--bound", "R0=1"), ("--constant", "R0"), ("--circuit", "R0-R0")]
)
def test_the_command_explains_a_bad_option(cli, file, option):
    code, _, error = cli("fit-eis", file, *option)
    assert (code, "R0" in error) == (2, True)
