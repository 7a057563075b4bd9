"""The built-in models, tests and profiles by name, for the command line, suites and data sets."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from celltruth.core.errors import FileError, InputError, unknown
from celltruth.core.files import PathLike
from celltruth.core.units import positive, quantity
from celltruth.data.profile import Profile
from celltruth.lab import duties, standard
from celltruth.lab.words import amperes
from celltruth.p2d.model import P2D
from celltruth.spm.spm import SPM
from celltruth.spm.spme import SPMe

MODELS: dict[str, Callable[..., Any]] = {"p2d": P2D, "spme": SPMe, "spm": SPM}
TESTS: dict[str, Callable[..., list[Any]]] = {
    test.__name__: test for test in (standard.ocv, standard.gitt, standard.hppc, standard.dst)
}
PROFILES: dict[str, Callable[..., Profile]] = {
    duty.__name__: duty
    for duty in (duties.dst, duties.hppc, duties.urban, duties.highway, duties.hybrid)
}


def load_profile(
    source: PathLike,
    capacity: float,
    *,
    peak: float | str | None = None,
    seed: int = 0,
    **reading: Any,
) -> Profile:
    """A built-in profile for a cell of ``capacity`` Ah, or the profile in a file; ``reading`` goes to the reader.

    ``peak`` scales it so that its largest load is a current (``5``, ``"5A"``, ``"2C"``) or a power (``"20W"``).
    """
    if isinstance(source, str) and (duty := PROFILES.get(source.lower())):
        options: dict[str, float] = (
            {"seed": seed} if "seed" in inspect.signature(duty).parameters else {}
        )
        if peak is not None:
            options["c_rate"] = positive("peak", amperes("peak", peak, capacity)) / capacity
        return duty(capacity, **options)
    if str(source).isalnum() and len(str(source)) < 100 and not Path(source).exists():
        raise FileError(f"{unknown('profile', str(source), PROFILES)} Or give the path of a file.")
    from celltruth.readers.read import read_profile

    # A table in percent needs some peak before it can be read, and only then is the peak's unit known.
    profile = read_profile(source, peak=None if peak is None else 1.0, capacity=capacity, **reading)
    return profile if peak is None else with_peak(profile, peak, capacity)


def with_peak(profile: Profile, peak: float | str, capacity: float) -> Profile:
    """``profile``, scaled so that its largest load, of either sign, has the size ``peak``."""
    largest = np.abs(profile.load).max()
    if profile.control == "voltage" or not largest:
        raise InputError("Only a profile with some current or power can be scaled to a peak.")
    name = f"the peak of a {profile.control} profile"
    size = (
        amperes(name, peak, capacity) if profile.control == "current" else quantity(name, peak, "W")
    )
    return profile.scaled(positive("peak", size) / largest)
