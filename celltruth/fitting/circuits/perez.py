"""Two RC pairs fitted to each train of pulses, as in Pérez et al. (2013), section 2."""

import numpy as np

from celltruth.data.log import Log
from celltruth.ecm.maps import Table
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.pulses import (
    SAME_TEMPERATURE,
    Response,
    clusters,
    fit_pairs,
    no_pulses,
    scan,
)

TRAIN = 0.05  # of the capacity; a train ends where its pulses have moved this much
RELAXATION = 600.0  # s after a train that are fitted with it


def fit_perez(rest: ECM, placed: list[tuple[Log, float]], pairs: int = 2) -> ECM:
    """Tables over SOC, and over temperature if there are several. The drift of the OCV is taken out first."""
    found = []  # For each train: its SOC and temperature, the resistances and the time constants.
    for log, start in placed:
        drop, pulses = scan(rest, log, start)
        loaded = np.abs(log.current) > 0.3 * min(
            (abs(pulse.current) for pulse, _, _ in pulses), default=0
        )
        while pulses:
            first, before, last = pulses.pop(0)
            while (
                pulses
                and not loaded[last + 1 : pulses[0][1]].any()
                and abs(pulses[0][0].soc - first.soc) < TRAIN
            ):
                last = pulses.pop(0)[2]
            quiet = ~loaded[last + 1 :] & (log.time[last + 1 :] <= log.time[last] + RELAXATION)
            last += int(np.append(quiet, False).argmin())
            taus, resistances = fit_pairs([Response.cut(log, drop, before, last)], pairs)
            found.append([first.soc, first.temperature, *resistances[0], *taus])
    if not found:
        raise no_pulses(placed)
    soc, temperature, *columns = np.array(found).T
    groups, knots = clusters(temperature, SAME_TEMPERATURE), np.unique(soc.round(3))

    def table(values: np.ndarray) -> Table:
        ordered = [group[np.argsort(soc[group])] for group in groups]
        grid = np.column_stack([np.interp(knots, soc[group], values[group]) for group in ordered])
        return Table(grid, knots, temperature=[temperature[group].mean() for group in groups])

    names = [f"r{k}" for k in range(pairs + 1)] + [f"tau{k + 1}" for k in range(pairs)]
    return rest.replace(
        **{name: table(values) for name, values in zip(names, columns, strict=True)}
    )
