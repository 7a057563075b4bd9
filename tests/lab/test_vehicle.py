import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import celltruth as ct

LOSSLESS = {
    "cells": 1,
    "mass": 1000,
    "rolling": 0,
    "efficiency": 1,
    "regeneration": 1,
    "auxiliary": 0,
}


def energy(profile):
    return profile.power[1:] @ np.diff(profile.time)


def test_cruising():
    power = ct.profiles.road_load([0, 10], [30, 30]).power
    assert power[1:] == pytest.approx(
        [((0.5 * 1.2 * 0.6 * 30**3 + 0.01 * 1700 * 9.81 * 30) / 0.88 + 400) / 3000] * 10
    )


def test_drag_and_braking_on_a_ramp():
    ramp = ct.profiles.road_load([0, 20.5], [0, 30], drag_area=1, **LOSSLESS)
    assert energy(ramp) == pytest.approx(500 * 30**2 + 0.6 * 30**3 * 20.5 / 4)
    stop = ct.profiles.road_load([0, 9], [10, 0], drag_area=0, **LOSSLESS | {"regeneration": 0.5})
    assert energy(stop) == pytest.approx(-0.5 * 500 * 10**2)


@given(st.lists(st.tuples(st.floats(0.01, 20), st.floats(0, 50)), min_size=2))
def test_without_losses_the_battery_gives_the_kinetic_energy(rows):
    gaps, speed = np.array(rows).T
    profile = ct.profiles.road_load(np.cumsum(gaps), speed, drag_area=0, **LOSSLESS)
    assert energy(profile) == pytest.approx(500 * (speed[-1] ** 2 - speed[0] ** 2), abs=1e-4)
    assert np.diff(profile.time).max() < 1.001


@pytest.mark.parametrize(
    ("time", "speed", "message"),
    [([0, 1], [0, 130], "row 1.*m/s"), ([1, 0], [0, 1], "backwards"), ([0, 1e12], [0, 1], "span")],
)
def test_bad_traces(time, speed, message):
    with pytest.raises(ct.InputError, match=message):
        ct.profiles.road_load(time, speed)
