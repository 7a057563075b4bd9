import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

from celltruth import InputError
from celltruth.core import units
from celltruth.core.units import amperes, fraction, kelvin, number, positive, quantity
from celltruth.lab.grammar import parse_limits


def test_the_constants_are_those_of_codata():
    assert constants.value("Faraday constant") == pytest.approx(units.FARADAY, rel=1e-10)
    assert pytest.approx(units.GAS_CONSTANT, rel=1e-10) == constants.R
    assert constants.zero_Celsius == units.ZERO_CELSIUS


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("1mV", "V", 1e-3),
        (" -2.5e1 uA ", "A", -25e-6),
        ("3 µV", "V", 3e-6),
        ("3 μV", "V", 3e-6),
        ("500mAh", "Ah", 0.5),
        ("10kHz", "Hz", 1e4),
        ("4 mOhm", "ohm", 4e-3),
        ("4Ω", "ohm", 4),
        ("2min", "s", 2 * constants.minute),
        ("2 d", "s", 2 * constants.day),
        ("80%", "", 0.8),
        ("0.8", "", 0.8),
        ("25degC", "K", 298.15),
        ("25C", "K", 298.15),
        ("300", "K", 300),
        (7, "W", 7),
    ],
)
def test_a_setting_is_converted(text, unit, expected):
    assert quantity("x", text, unit) == pytest.approx(expected)


def test_a_difference_of_temperatures_has_no_offset():
    assert quantity("x", "2degC", "K", difference=True) == 2
    assert quantity("x", "50 mK", "K", difference=True) == 0.05


@pytest.mark.parametrize(
    ("text", "unit"),
    [("1 A", "V"), ("1 mv", "V"), ("1 MV", "V"), ("5 m", "s"), ("1,5", ""), ("V", "V"), ("", "A")],
)
def test_a_setting_with_a_wrong_unit_is_refused(text, unit):
    with pytest.raises(InputError, match=r"Cannot read x = .*a unit from"):
        quantity("x", text, unit)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2C", 10),
        ("C/50", 0.1),
        ("-c / 50", -0.1),
        ("3C/2", 7.5),
        ("1/2 C", 2.5),
        ("-2 mC", -0.01),
        ("50 mA", 0.05),
        (0.3, 0.3),
    ],
)
def test_a_current_may_be_a_c_rate(text, expected):
    assert amperes("x", text, capacity=5) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    ["C", "C/0", "2 MC", "mC/2", "2C 3", "1e999C", "25 degC", "1" * 100_000 + " ! C"],
    ids=lambda text: text[:10],
)
def test_a_bad_c_rate_is_refused(text):
    with pytest.raises(InputError, match="Give a current such as"):
        amperes("x", text, capacity=5)


def test_a_c_rate_needs_a_capacity():
    assert amperes("x", "2 A", capacity=None) == 2
    with pytest.raises(InputError, match="needs the cell's capacity"):
        amperes("x", "2C", capacity=None)


@given(
    st.floats(0.001, 999),
    st.sampled_from(list(units.PREFIXES)),
    st.sampled_from(["A", "V", "Ah", "C", "C/3"]),
)
def test_settings_and_protocols_read_a_value_alike(amount, prefix, unit):
    text = f"{amount} {prefix}{unit}"
    (limit,) = parse_limits(text)
    assert limit.value == (amperes("x", text, 1) if "C" in unit else quantity("x", text, unit))


@pytest.mark.parametrize("value", ["1", True, None, [1], 1j, np.nan, np.inf, np.ones(2)])
def test_only_finite_numbers_are_numbers(value):
    with pytest.raises(InputError, match="x must be a finite number"):
        number("x", value)


@pytest.mark.parametrize(
    ("check", "message"),
    [
        (lambda: number("x", 1, high=0.01), "x must be at most 0.01, not 1."),
        (lambda: number("x", -1, low=0), "x must be at least 0, not -1."),
        (lambda: number("x", 3, 1, 2), "x must be from 1 to 2, not 3."),
        (lambda: positive("x", 0), "x must be above zero, not 0."),
        (lambda: fraction("x", 80), "Did you mean 80%, which is 0.8?"),
        (lambda: kelvin("x", 25), "25 °C is 298.15 K."),
        (lambda: kelvin("x", 1000), "x must be from 173.15 to 473.15, not 1000."),
    ],
)
def test_an_error_states_the_range(check, message):
    with pytest.raises(InputError) as caught:
        check()
    assert str(caught.value).endswith(message)


@pytest.mark.parametrize("value", [True, np.True_, 1, np.int64(1), 1.0, "true", "Yes", "lumped"])
def test_a_switch_is_on(value):
    assert units.switch("thermal", value, {"lumped": True}) is True


@pytest.mark.parametrize("value", [False, np.False_, 0, 0.0, None, "false", "False", "none", "0"])
def test_a_switch_is_off(value):
    assert units.switch("thermal", value) is False


@pytest.mark.parametrize("value", ["x-full", "flase", 2, np.nan, (2.5, 4.2), [False], np.ones(2)])
def test_a_switch_refuses_anything_else(value):
    with pytest.raises(InputError, match="Write thermal=True or thermal=False"):
        units.switch("thermal", value, {"lumped": True})
