"""The OCV, and the papers' identifications, on logs whose circuit is known."""

from dataclasses import replace

import numpy as np
import pytest

import celltruth as ct
from benchmarks.fitting import CAPACITY, KNOWN, made_log, open_circuit, pulse_load, random_load
from celltruth.fitting.circuits.pulses import PulseRows, locate_pulses

pytestmark = pytest.mark.filterwarnings("ignore:The data do not cover")
SOC, MIDDLE = np.linspace(0, 1, 2001), np.linspace(0.1, 0.8, 15)
REST = ct.ECM((SOC, open_circuit(SOC)), CAPACITY)
ONE_PAIR = {"r0": 0.02, "r1": 0.01, "tau1": 30.0}
QUICK = {"r0": 0.02, "r1": 0.01, "tau1": 1.0, "r2": 0.015, "tau2": 9.0}


def there_and_back(back=1.0, gap=0.02):
    """C/50 down and up, with a hysteresis that switches at once."""
    log = made_log(np.repeat([0.04, -0.04], [2000, int(2000 * back)]), dt=90.0, values={"r0": 0.02})
    return replace(log, voltage=log.voltage - gap * np.sign(log.current))


@pytest.mark.parametrize("back", [1.0, 0.85])
def test_the_ocv_lies_between_the_branches_even_if_the_charge_stops_short(back):
    model = ct.fit_ocv(there_and_back(back))
    assert model.capacity == pytest.approx(CAPACITY)
    assert model.ocv(MIDDLE) == pytest.approx(open_circuit(MIDDLE), abs=1e-3)
    assert (np.diff(model.ocv(SOC)) > 0).all()
    # A slow test cannot tell a resistance from hysteresis, so their sum is compared.
    assert model.value("hysteresis", MIDDLE) + 0.04 * model.value("r0", 0.5) == pytest.approx(
        0.0208, abs=5e-4
    )


def test_a_stepwise_test_gives_the_voltages_of_its_rests():
    model = ct.fit_ocv(made_log(np.tile(np.repeat([2.0, 0], [9, 180]), 40), dt=10.0))
    assert model.ocv(MIDDLE) == pytest.approx(open_circuit(MIDDLE), abs=3e-4)


def test_a_current_of_the_wrong_sign_is_refused():
    log = there_and_back(0)
    with pytest.raises(ct.InputError, match="sign"):
        ct.fit_ocv(replace(log, current=-log.current))


def test_lis_least_squares_are_exact_without_noise():
    model = ct.fit_ecm(REST, cycles=made_log(random_load(3000), values=ONE_PAIR), method="li")
    assert {name: model.parameters[name] for name in ONE_PAIR} == pytest.approx(ONE_PAIR, rel=1e-4)


def test_noise_biases_lis_least_squares_and_not_the_refinement():
    log = made_log(random_load(3000), noise=2e-3, values=ONE_PAIR)
    plain, refined = (
        ct.fit_ecm(REST, cycles=log, method=name).parameters for name in ("li", "li-refined")
    )
    assert plain["tau1"] < 0.8 * ONE_PAIR["tau1"]
    assert {name: refined[name] for name in ONE_PAIR} == pytest.approx(ONE_PAIR, rel=0.02)


def test_perez_recovers_both_pairs_despite_the_drift_of_the_ocv():
    model = ct.fit_ecm(REST, made_log(pulse_load()), method="perez")
    assert {name: model.value(name, 0.55) for name in KNOWN} == pytest.approx(KNOWN, rel=0.02)


def test_the_equivalent_soc_error_is_the_voltage_error_over_the_slope():
    log = made_log(random_load(1000), 0.8)
    errors = ct.equivalent_soc_error(
        REST.replace(**KNOWN), replace(log, voltage=log.voltage + 0.007), 0.8
    )
    assert errors == pytest.approx(0.007 / 0.7, abs=1e-5)


def test_pulses_are_found_with_their_dc_resistance():
    pulses = ct.find_pulses(made_log(pulse_load()), REST)
    assert [pulse.current for pulse in pulses] == pytest.approx([2, -2, 4] * 9)
    expected = 0.02 + 0.01 * (1 - np.exp(-30 / 8)) + 0.015 * (1 - np.exp(-30 / 120))
    assert [pulse.dc_resistance for pulse in pulses] == pytest.approx([expected] * 27, rel=0.01)


def test_the_pulse_finder_gives_the_rows_of_each_load_that_starts_from_rest():
    # The log starts under load, and holds a blip of 0.5 s and a pulse that reaches its end.
    current = np.repeat([2.0, 0, -2, 0, 2, 0, 4], [4, 20, 6, 4, 1, 3, 400])
    log = ct.Log(0.5 * np.arange(current.size), current, np.full(current.size, 3.7))
    assert list(locate_pulses(log, CAPACITY)) == [
        PulseRows(before=23, last=29, duration=3.0, rest_duration=10.0),
        PulseRows(before=37, last=437, duration=200.0, rest_duration=1.5),
    ]


def test_wus_tables_scale_with_soc_current_and_temperature():
    def r2(soc, current, kelvin):
        return (
            0.015
            * (1 + (soc - 0.5) ** 2)
            * (0.7 if current > 4 else 1.0)
            * (2.0 if kelvin < 280 else 1.0)
        )

    def pulse(soc, current, kelvin):
        load = np.repeat([0, current, 0], [100, 2000, 10])
        log = made_log(load, soc, dt=0.01, values=QUICK | {"r2": r2(soc, current, kelvin)})
        return replace(log, temperature=np.full(len(log), kelvin))

    points = [*((soc, 2.0) for soc in np.linspace(0.2, 0.8, 7)), (0.5, 8.0), (0.5, -2.0)]
    model = ct.fit_ecm(
        REST, [pulse(*point, kelvin) for point in points for kelvin in (273, 298)], method="wu"
    )
    for point in (0.25, 8.0, 273), (0.75, 2.0, 298), (0.5, -2.0, 273):
        found = {name: model.value(name, *point) for name in QUICK}
        assert found == pytest.approx(QUICK | {"r2": r2(*point)}, rel=0.04)


@pytest.mark.parametrize("method", ["perez", "wu"])
def test_a_pulse_method_says_when_there_is_no_pulse(method):
    with pytest.raises(ct.InputError, match="no steady pulse"):
        ct.fit_ecm(REST, made_log(np.ones(500)), method=method)
