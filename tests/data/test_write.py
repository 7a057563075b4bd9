from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import celltruth as ct
from celltruth.data.write import to_bdf, write_bdf, write_spectra

ENDINGS = ["csv", "bdf", "bdf.csv", "bdf.gz", "bdf.parquet"]
measured = st.floats(-1e4, 1e4) | st.just(np.nan)
rows = st.tuples(
    st.floats(0, 2e9), measured, measured, st.floats(174, 473), measured, st.floats(0, 1)
)


def test_labels_units_and_signs_are_bdfs():
    names = (
        "time current ambient counter power step soc_std true_soc true_current temperature_std "
        "sei_thickness"
    )
    assert {
        label: values[0] for label, values in to_bdf(dict.fromkeys(names.split(), (300,))).items()
    } == pytest.approx(
        {
            "Test Time / s": 300,
            "Current / A": -300,
            "Ambient Temperature / degC": 26.85,
            "Net Capacity / Ah": -300,
            "Power / W": -300,
            "Step Count / 1": 300,
            "SOC Std / 1": 300,
            "True SOC / 1": 300,
            "True Current / A": -300,
            "Temperature Std / K": 300,
            "SEI Thickness / m": 300,
        }
    )


# Random numbers are seldom those of a battery, so the reader doubts them.
@pytest.mark.filterwarnings("ignore::celltruth.CelltruthWarning")
@given(st.lists(rows, min_size=1, max_size=12), st.sampled_from(ENDINGS))
def test_a_log_reads_back_exactly(tmp_path_factory, rows, ending):
    time, current, voltage, kelvin, counter, soc = np.array(rows).T
    truth = {
        "soc": soc,
        "current": current,
        "temperature": kelvin,
        "negative_bulk_stoichiometry": soc,
        "heat": voltage,
    }
    log = ct.Log(np.sort(time), current, voltage, kelvin, kelvin[::-1], counter, truth=truth)
    log.save(path := tmp_path_factory.mktemp("logs") / f"log.{ending}")
    pd.testing.assert_frame_equal(
        ct.read_log(path).to_dataframe(), log.to_dataframe(), check_exact=True
    )


@pytest.mark.parametrize("ending", ENDINGS)
def test_spectra_read_back_exactly(tmp_path, ending):
    z = np.array([1 - 2j, 3 + 0.1j, 1 / 3])
    first = ct.Spectrum(
        [1, 1e3, 0.1], z, soc=0.3, voltage=3.7, temperature=273.15, parts={"negative": z / 7}
    )
    spectra = [first, ct.Spectrum([5.0], [2j])]
    write_spectra(path := tmp_path / f"z.{ending}", spectra)
    for back, spectrum in zip(ct.read_spectra(path), spectra, strict=True):
        np.testing.assert_equal(vars(back) | {"name": ""}, vars(spectrum))
    first.save(path)
    np.testing.assert_array_equal(ct.read_spectrum(path).impedance, z)


def test_pandas_reads_what_is_written(tmp_path):
    log = ct.Log([0, 1], [0, 2.5], [4, 3.9], [298.15, np.nan])
    log.save(tmp_path / "log.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "log.csv"), log.to_dataframe(bdf=True), check_dtype=False
    )


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("a.xlsx", {"time": [0]}),
        ("a.csv", {"=cmd": [0]}),
        ("a.csv", {"time": [0], "soc": [1, 2]}),
        ("a.csv", {}),
    ],
)
def test_a_refused_write_loses_nothing(tmp_path, name, columns):
    (tmp_path / name).write_text("kept")
    with pytest.raises(ct.InputError):
        write_bdf(tmp_path / name, columns)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_a_stored_log_still_opens():
    log = ct.read_log(Path(__file__).parents[1] / "formats" / "log-bdf-1.3.csv")
    expected = {
        "time": [0, 36],
        "current": [0, 2],
        "voltage": [4, 3.9],
        "temperature": [298.15, np.nan],
    }
    np.testing.assert_equal(log.columns, expected | {"counter": [0, 0.02], "soc": [1, 0.99]})


def test_a_bias_has_the_unit_and_sign_of_its_quantity():
    table = to_bdf({"current_bias": [0.1], "voltage_bias_std": [0.2], "resistance_factor": [1.5]})
    assert table == {
        "Current Bias / A": -0.1,
        "Voltage Bias Std / V": 0.2,
        "Resistance Factor / 1": 1.5,
    }


def test_celsius_is_refused_and_a_spike_is_not():
    with pytest.raises(ct.InputError, match="Did you mean Celsius"):
        ct.Log([0, 1, 2], [1, 1, 1], [4, 4, 4], temperature=[25, np.nan, 26])
    with pytest.raises(ct.InputError, match="Did you mean Celsius"):
        ct.Spectrum([1], [1], temperature=25)
    assert ct.Log([0, 1, 2], [1, 1, 1], [4, 4, 4], temperature=[298, 0, 0]).temperature[0] == 298
