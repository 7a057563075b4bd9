"""Two RC pairs with tables over SOC, current and temperature, as in Wu et al. (2017), section 3 and appendix A."""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from celltruth.core.arrays import Array
from celltruth.data.log import Log
from celltruth.ecm.map_kinds import DirectionMap as ByDirection
from celltruth.ecm.maps import Table
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.pulses import (
    SAME_TEMPERATURE,
    Pulse,
    Response,
    clusters,
    fit_pairs,
    no_pulses,
    scan,
)

DEGREES = {"r1": 2, "r2": 4}  # of the polynomials in SOC
SAME_CURRENT = 0.1  # in the logarithm
_LEAST = 1e-9  # ohm
Measured = list[tuple[Pulse, Response]]


def fit_wu(rest: ECM, placed: list[tuple[Log, float]]) -> ECM:
    """Separate tables for charge and discharge; a direction that was not pulsed takes the other's."""
    measured: Measured = []
    for log, start in placed:
        drop, pulses = scan(rest, log, start)
        measured += [
            (pulse, Response.cut(log, drop, before, last)) for pulse, before, last in pulses
        ]
    if not measured:
        raise no_pulses(placed)
    # A pulse that a voltage limit cut short cannot show the slow pair.
    usual = np.median([pulse.duration for pulse, _ in measured])
    measured = [part for part in measured if part[0].duration > 0.4 * usual]
    sides = {sign: [part for part in measured if sign * part[0].current > 0] for sign in (1, -1)}
    discharge, charge = (_tables(sides[sign] or sides[-sign], sign) for sign in (1, -1))
    return rest.replace(**{name: ByDirection(discharge[name], charge[name]) for name in discharge})


def _tables(measured: Measured, sign: int) -> dict[str, Table]:
    soc, size, temperature = np.array(
        [(p.soc, abs(p.current), p.temperature) for p, _ in measured]
    ).T
    groups = clusters(temperature, SAME_TEMPERATURE)
    currents = np.sort(
        [sign * np.median(size[level]) for level in clusters(np.log(size), SAME_CURRENT)]
    )
    axes = {"soc": np.unique(np.linspace(soc.min(), soc.max(), 21).round(4)), "current": currents}
    layers = [
        _at_one_temperature([measured[k] for k in group], axes["soc"], np.abs(currents))
        for group in groups
    ]
    tables = {}
    for name, first in layers[0].items():
        values = np.stack([layer[name] for layer in layers], axis=-1)
        used = dict(list(axes.items())[2 - np.ndim(first) :])
        # Between temperatures the logarithm is interpolated, as Arrhenius's law suggests.
        tables[name] = Table(
            values, **used, temperature=[temperature[g].mean() for g in groups], log=len(groups) > 1
        )
    return tables


def _at_one_temperature(measured: Measured, knots: Array, sizes: Array) -> dict[str, Any]:
    """r0 as a number, the time constants over current, and the pairs' resistances over SOC and current."""
    soc, size, drops = np.array(
        [(pulse.soc, abs(pulse.current), pulse.r0) for pulse, _ in measured]
    ).T
    levels = clusters(np.log(size), SAME_CURRENT)
    # The paper's r0 is the same at every current. Where a first row holds some reaction as well, the least is nearest.
    r0 = max(min(drops[level].mean() for level in levels), _LEAST)
    taus, resistances = zip(
        *(fit_pairs([measured[k][1] for k in level], 2, r0) for level in levels), strict=True
    )
    baseline = int(np.argmax([len(level) for level in levels]))

    def over_current(values: Any) -> Array:
        return np.interp(sizes, [np.median(size[level]) for level in levels], values)

    found: dict[str, Any] = {"r0": r0}
    for k, (name, degree) in enumerate(DEGREES.items(), 1):
        x, y = soc[levels[baseline]], resistances[baseline][:, k]
        smooth = Polynomial.fit(x, y, min(degree, len(clusters(x, 0.01)) - 1), domain=[0, 1])

        def shape(z: Array, smooth: Any = smooth, x: Array = x, y: Array = y) -> Array:
            return np.maximum(
                smooth(np.clip(z, x.min(), x.max())), max(y.min() / 2, y.max() / 20, _LEAST)
            )

        scales = [
            r[:, k].sum() / shape(soc[level]).sum()
            for level, r in zip(levels, resistances, strict=True)
        ]
        found[name] = np.maximum(np.outer(shape(knots), over_current(scales)), _LEAST)
        found[f"tau{k}"] = over_current([pair[k - 1] for pair in taus])
    return found
