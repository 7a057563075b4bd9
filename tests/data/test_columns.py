"""Masks, impossible values and the user's own columns."""

import numpy as np
import pandas as pd
import pytest

import celltruth as ct
from celltruth.data.write import write_bdf

pytestmark = pytest.mark.filterwarnings("error")

TIME = [0, 1, 2]
MASKED = np.ma.masked_array([300, 301, 302], mask=[False, True, False])


@pytest.mark.parametrize("name", ["current", "voltage", "temperature", "ambient", "counter"])
def test_a_masked_measurement_is_missing(name):
    columns = {"current": [0, 0, 0], "voltage": [4, 4, 4], name: MASKED}
    log = ct.Log(TIME, **columns, truth={"soc": MASKED})
    np.testing.assert_array_equal([log[name], log["soc"]], [[300, np.nan, 302]] * 2)
    assert len(log.rows(MASKED > 0)) == 2


@pytest.mark.parametrize(
    "make",
    [
        lambda: ct.Log(MASKED, TIME, TIME),
        lambda: ct.Profile(TIME, MASKED),
        lambda: ct.Profile(TIME, TIME, ambient=MASKED),
        lambda: ct.Profile.from_steps(MASKED, TIME),
        lambda: ct.Spectrum(MASKED, [1, 1, 1]),
        lambda: ct.Spectrum([1, 2, 3], MASKED * (1 - 1j)),
    ],
)
def test_a_mask_is_refused_where_nothing_may_be_missing(make):
    with pytest.raises(ct.InputError, match="is masked in row 1"):
        make()


def test_a_masked_whole_number_is_saved_as_missing(tmp_path):
    write_bdf(tmp_path / "a.csv", {"time": TIME, "step": MASKED})
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "a.csv").iloc[:, 1], [300, np.nan, 302])


def test_an_impossible_log_gives_a_warning():
    with pytest.warns(ct.CelltruthWarning, match="mV"):
        ct.Log(TIME, TIME, [3800] * 3)
    with pytest.warns(ct.CelltruthWarning, match="kelvin already"):
        ct.Log(TIME, TIME, [3.8] * 3, [571.3] * 3)
    assert ct.Log(TIME, TIME, [-0.5, 800, 3800]).voltage[0] == -0.5


@pytest.mark.parametrize("ending", [".csv", ".parquet"])
def test_own_columns_come_back(tmp_path, ending):
    names = ["Pressure / kPa", "Core / degC", "temperature_bias", "delta_temperature"]
    truth = {name: [1.0, 2.0, 3.0] for name in [*names, "estimated_current"]}
    log = ct.Log(TIME, [0, 0, 0], [4, 4, 4], truth=truth)
    log.save(tmp_path / f"a{ending}")
    read = ct.read_log(tmp_path / f"a{ending}").truth
    assert {name: list(values) for name, values in read.items()} == truth
    assert list(log.to_dataframe(bdf=True)["True Temperature Bias / K"]) == [1, 2, 3]


def test_a_temperature_bias_of_version_1_is_read(tmp_path):
    header = "Test Time / s,Current / A,Voltage / V,True Temperature Bias / degC"
    (tmp_path / "a.csv").write_text(f"{header}\n0,0,4,-272.65\n")
    assert ct.read_log(tmp_path / "a.csv")["temperature_bias"][0] == pytest.approx(0.5)


def test_an_estimated_current_has_the_sign_of_the_measured_one(tmp_path):
    write_bdf(tmp_path / "a.csv", {"current": [2.0], "estimated_current": [2.0]})
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["Estimated Current / A"][0] == table["Current / A"][0] == -2
