"""The built-in models, tests and profiles by name, for the command line, suites and data sets."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from celltruth.core.errors import FileError, InputError, unknown
from celltruth.core.files import PathLike
from celltruth.core.units import amperes, positive, quantity
from celltruth.data.profile import Profile
from celltruth.lab import characterisation, drive_cycles
from celltruth.lab.protocol import ProtocolLike
from celltruth.p2d.model import P2D
from celltruth.physics.model import Electrochemical
from celltruth.spm.spm import SPM
from celltruth.spm.spme import SPMe

MODELS: dict[str, type[Electrochemical]] = {"p2d": P2D, "spme": SPMe, "spm": SPM}
TESTS: dict[str, Callable[..., Sequence[ProtocolLike]]] = {
    "ocv": characterisation.ocv,
    "gitt": characterisation.gitt,
    "hppc": characterisation.hppc,
    "dst": characterisation.dst,
}
PROFILES: dict[str, Callable[..., Profile]] = {
    "dst": drive_cycles.dst,
    "hppc": drive_cycles.hppc,
    "urban": drive_cycles.urban,
    "highway": drive_cycles.highway,
    "hybrid": drive_cycles.hybrid,
}

_MAX_NAME_LENGTH = 100


def load_profile(
    source: PathLike,
    capacity: float,
    *,
    peak: float | str | None = None,
    seed: int = 0,
    sign: str | None = None,
    drop_backward: bool = False,
) -> Profile:
    """Return a built-in profile, or the profile in a file.

    Args:
        source: One of the names in ``PROFILES``, or the path of a file.
        capacity: The capacity that defines 1C, in Ah.
        peak: The size to which the largest load is scaled: a current such as ``5``, ``"5A"`` or
            ``"2C"``, or a power such as ``"20W"``.
        seed: The seed of a built-in profile that is random.
        sign, drop_backward: These are passed to ``read_profile``.

    Raises:
        InputError: The source is unknown or cannot be read, or the peak does not suit it.
    """
    if isinstance(source, str) and source.lower() in PROFILES:
        return _built_in_profile(source.lower(), capacity, peak, seed)

    text = str(source)
    looks_like_a_name = text.isalnum() and len(text) < _MAX_NAME_LENGTH
    if looks_like_a_name and not Path(source).exists():
        raise FileError(f"{unknown('profile', text, PROFILES)} Or give the path of a file.")

    from celltruth.readers.read import read_profile

    # A table in percent cannot be read without a peak, but the unit of the real peak is known only
    # once the table has been read.
    provisional_peak = None if peak is None else 1.0
    profile = read_profile(
        source, peak=provisional_peak, capacity=capacity, sign=sign, drop_backward=drop_backward
    )
    return profile if peak is None else with_peak(profile, peak, capacity)


def _built_in_profile(name: str, capacity: float, peak: float | str | None, seed: int) -> Profile:
    make_profile = PROFILES[name]
    options: dict[str, float] = {}
    if "seed" in inspect.signature(make_profile).parameters:
        options["seed"] = seed
    if peak is not None:
        options["c_rate"] = positive("peak", amperes("peak", peak, capacity)) / capacity
    return make_profile(capacity, **options)


def with_peak(profile: Profile, peak: float | str, capacity: float) -> Profile:
    """Return the profile, scaled so that its largest load of either sign has the size ``peak``.

    ``peak`` and ``capacity`` are as for ``load_profile``.
    """
    largest = np.abs(profile.load).max()
    if profile.control == "voltage" or largest == 0:
        raise InputError("Only a profile with some current or power can be scaled to a peak.")
    name = f"the peak of a {profile.control} profile"
    if profile.control == "current":
        size = amperes(name, peak, capacity)
    else:
        size = quantity(name, peak, "W")
    return profile.scaled(positive("peak", size) / largest)
