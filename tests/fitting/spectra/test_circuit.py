import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from celltruth.core.errors import InputError
from celltruth.fitting.spectra.circuit import Circuit
from celltruth.fitting.spectra.elements import ELEMENT_KINDS

FREQUENCY = np.geomspace(1e-3, 1e2, 16)
CIRCUITS = [f"{kind}1" for kind in ELEMENT_KINDS] + ["R_0-p(R1-Wo1,CPE_1,L2)-p(C2,R2-p(G1,Zarc1))"]


def some_values(circuit, seed):
    rng, size = np.random.default_rng(seed), len(circuit.units)
    return np.where(circuit.exponents, rng.uniform(0.3, 1, size), 10 ** rng.uniform(-2, 0, size))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Simulating circuit")
@pytest.mark.parametrize("text", CIRCUITS)
def test_names_and_impedance_are_those_of_impedance_py(text):
    from impedance.models.circuits import CustomCircuit

    circuit = Circuit.parse(text)
    values = some_values(circuit, 0)
    theirs = CustomCircuit(text, initial_guess=values.tolist())
    assert list(circuit.units) == theirs.get_param_names()[0]
    assert circuit.impedance(FREQUENCY, values) == pytest.approx(
        theirs.predict(FREQUENCY, use_initial=True), rel=1e-9
    )


@given(st.sampled_from(CIRCUITS), st.integers(0, 1000))
def test_derivatives_match_differences(text, seed):
    circuit, s = Circuit.parse(text), 2j * np.pi * FREQUENCY
    values = some_values(circuit, seed)
    derivatives = np.empty((1, values.size, s.size), complex)
    z = circuit.root.impedance(s, values[None], derivatives)
    steps = 1e-6 * np.diag(np.where(circuit.exponents, 1, values))
    differences = (
        circuit.root.impedance(s, values + steps) - circuit.root.impedance(s, values - steps)
    ) / 2e-6
    assert np.abs((derivatives[0] - differences) / z).max() < 1e-6


@pytest.mark.parametrize("kind", ELEMENT_KINDS)
def test_no_element_overflows_at_high_frequency(kind):
    circuit = Circuit.parse(f"{kind}1")
    assert np.isfinite(
        circuit.impedance(np.array([1e-6, 1e9]), np.where(circuit.exponents, 0.9, 1e4))
    ).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "character 1: expected an element"),
        ("R0-p(R1,C1", r"expected '-' or '\)'"),
        ("R0-p(R1)", "two branches"),
        ("R0,R1", "the end"),
        ("R0-R0", "R0 appears twice"),
        ("R0-CEP1", "Did you mean 'CPE'"),
        ("randels", "Did you mean 'randles'"),
        ("(" * 30 + "R0" + ")" * 30, "nest 20 deep"),
        ("-".join(f"R{k}" for k in range(101)), "100 parameters"),
        ("R" * 3000, "2000 characters"),
        (None, "is a string"),
    ],
)
def test_a_bad_string_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        Circuit.parse(text)


def test_spaces_and_brackets_change_nothing():
    assert Circuit.parse(" R0 - (p( R1 - W1, C1 ))").root == Circuit.parse("Randles").root
