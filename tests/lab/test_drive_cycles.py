import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import celltruth as ct
from celltruth.lab.catalog import PROFILES, load_profile


def test_dst_is_the_published_table(shared):
    _, seconds, percent = np.loadtxt(
        shared / "data/drive-cycles/cell/usabc_dst.csv", delimiter=",", skiprows=1
    ).T
    assert ct.profiles.dst(50).current[1:] == pytest.approx(
        -np.repeat(percent, seconds.astype(int))
    )


def test_hppc_moves_the_asked_charge_besides_its_pulses():
    pair = ct.profiles.hppc(5, soc_step=0)
    assert (pair.duration, pair.current.sum()) == (100, 10 * 10 - 7.5 * 10)
    assert (ct.profiles.hppc(5).current.sum() - pair.current.sum()) / 3600 == pytest.approx(0.5)


@given(st.integers(0, 2**32), st.integers(60, 900))
def test_a_hybrid_sustains_its_charge(seed, duration):
    profile = ct.profiles.hybrid(5, seed=seed, duration=duration)
    assert profile.duration == duration
    assert profile.current.sum() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("name", ["urban", "highway", "hybrid"])
def test_the_seed_decides_a_drive(name):
    first, again, other = (load_profile(name, 5, seed=seed).current for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert first.min() < 0 < first.max()


@pytest.mark.parametrize("name", PROFILES)
@pytest.mark.parametrize("peak", ["3C/2", "7500 mA", 7.5])
def test_a_named_profile_has_the_asked_peak(name, peak):
    assert np.abs(load_profile(name, 5, peak=peak).current).max() == pytest.approx(7.5)


def test_a_wrong_name():
    with pytest.raises(ct.InputError, match="Did you mean 'urban'"):
        load_profile("urbn", 5)
