"""Users' profiles and measured logs, made ready for a case. Each comes with a note on what was done to it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from celltruth.bench.case import Subject
from celltruth.bench.scores import SETTLING
from celltruth.core.errors import FileError, InputError
from celltruth.core.units import positive, quantity
from celltruth.data.columns import charge_passed
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.lab.words import amperes

PLAUSIBLE_PEAKS = (0.01, 20.0)  # C
USUAL_PEAK = 2.0  # C


def suited_profile(
    source: Path | Profile,
    subject: Subject,
    peak: float | str | None,
    period: float,
    sign: str | None,
) -> tuple[Profile, str]:
    """The profile, scaled to ``peak``, or to a usual peak if it is far out of scale for the cell."""
    name = source.name if isinstance(source, Path) else "The profile"
    profile, has_scale = (
        _read(source, subject.nominal_capacity, sign)
        if isinstance(source, Path)
        else (source, True)
    )
    largest = np.abs(profile.load).max()
    if profile.control == "voltage" or not largest or profile.duration < period:
        raise InputError(
            f"{name} cannot drive the bench, which needs current or power for at least {period:g} s."
        )
    unit, volts = ("A", 1.0) if profile.control == "current" else ("W", subject.model().ocv(0.5))
    one_c, note = float(subject.nominal_capacity * volts), ""
    if isinstance(peak, str) and "c" in peak.lower():
        size = one_c * amperes("peak", peak, 1.0)
    elif peak is not None:
        size = quantity(f"the peak of a {profile.control} profile", peak, unit)
    elif has_scale and PLAUSIBLE_PEAKS[0] <= largest / one_c <= PLAUSIBLE_PEAKS[1]:
        size = largest
    else:
        size = USUAL_PEAK * one_c
        found = (
            f"peaks at {largest:.4g} {unit}, or {largest / one_c:.3g}C"
            if has_scale
            else "is in percent"
        )
        note = f"{name} {found}, so it was scaled to peak at {USUAL_PEAK:g}C ({size:.3g} {unit}). --peak sets another."
    return profile.scaled(positive("peak", size) / largest), note


def _read(path: Path, capacity: float, sign: str | None) -> tuple[Profile, bool]:
    """The profile, and whether it has a scale of its own."""
    from celltruth.readers.read import read_profile

    try:
        return read_profile(path, capacity=capacity, sign=sign), True
    except FileError as error:
        if "percentage" not in str(error):
            raise
        return read_profile(path, capacity=capacity, sign=sign, peak=1.0), False


def evenly(profile: Profile, period: float, duration: float) -> Profile:
    """The profile repeated for ``duration`` s, as its mean over each period, so with the same charge or energy."""
    time, grid = profile.time - profile.time[0], period * np.arange(round(duration / period) + 1)
    load = profile.load
    if profile.interpolation == "linear":
        load = (load + np.roll(load, 1)) / 2
    passed = 3600 * charge_passed(time, load)
    laps, within = np.divmod(grid, time[-1])
    means = (
        np.diff(laps * passed[-1] + np.interp(within, time, passed), prepend=0).round(9) / period
    )
    return Profile(grid, power=means) if profile.control == "power" else Profile(grid, means)


def labelled_log(path: Path, soc: float, capacity: float, sign: str | None) -> tuple[Log, str]:
    """A measured log, with the reference SOC of a start at ``soc`` and ``capacity`` Ah as its truth."""
    from celltruth.readers.read import read_log

    log = read_log(path, sign=sign)
    if log.time[-1] - log.time[0] < 2 * SETTLING:
        raise InputError(
            f"{path} lasts under {2 * SETTLING:g} s, too short to score. Give a longer log."
        )
    if log.counter is not None and (counted := np.isfinite(log.counter)).any():
        passed, source = (
            np.interp(log.time, log.time[counted], log.counter[counted]),
            "the tester's Ah counter",
        )
    else:
        passed, source = (
            charge_passed(log.time, np.nan_to_num(log.current)),
            "the integral of its current",
        )
    reference = soc - (passed - passed[0]) / capacity
    if reference.min() < -0.1 or reference.max() > 1.1:
        span = f"{reference.min():.0%} to {reference.max():.0%}"
        raise InputError(
            f"The reference SOC of {path} would run from {span}. Check soc and capacity."
        )
    note = f"{path.name} is measured. Its reference is not the truth but {source}, from {soc:.0%} of {capacity:.4g} Ah."
    return replace(log, truth={"soc": reference}), note
