"""Pulses found in a log, and RC pairs fitted to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.data.log import Log
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.records import gather_logs
from celltruth.fitting.circuits.response import intervals, relax, respond, starting_soc

SHORTEST, LONGEST = 1.0, 120.0  # s of a pulse
LEAST_REST = 5.0  # s before a pulse
SAME_TEMPERATURE = 5.0  # K


@dataclass(frozen=True, eq=False)
class Pulse:
    """A steady current that starts from rest.

    Attributes:
        time: Of its start, in s.
        duration: s.
        current: A, positive on discharge.
        soc: At its start.
        temperature: At its start, in K.
        r0: The drop of voltage in its first row over its current, in ohm.
        dc_resistance: The same in its last row, less the drift of the OCV (Wu et al. 2017, equation 19).
    """

    time: float
    duration: float
    current: float
    soc: float
    temperature: float
    r0: float
    dc_resistance: float


@dataclass(frozen=True, eq=False)
class Response:
    """Rows from rest: their intervals in s, the current, and the drop of voltage less the drift of the OCV."""

    dt: Array
    current: Array
    drop: Array

    @classmethod
    def cut(cls, log: Log, drop: Array, before: int, last: int) -> "Response":
        rows = slice(before + 1, last + 1)
        return cls(
            np.diff(log.time[before : last + 1]), log.current[rows], drop[rows] - drop[before]
        )


def find_pulses(logs: Any, model: ECM) -> list[Pulse]:
    """The pulses of 1 to 120 s in logs, files or folders. ``model``, as from ``fit_ocv``, gives the OCV and SOC."""
    placed = [(log, starting_soc(model, log)) for log in gather_logs("logs", logs)]
    return [
        pulse
        for log, start in placed
        for pulse, _, _ in scan(model.at_equilibrium(), log, start)[1]
    ]


def scan(rest: ECM, log: Log, start: float) -> tuple[Array, list[tuple[Pulse, int, int]]]:
    """The overpotential in each row, and each pulse with the row before it and its last row."""
    soc, unloaded = respond(rest, log, start)
    drop, dt, found = unloaded - log.voltage, intervals(log), []
    loaded = np.abs(log.current) > min(0.02 * rest.capacity, 0.1 * np.abs(log.current).max())
    edges = np.concatenate([[-1], np.flatnonzero(np.diff(loaded)), [len(log) - 1]])
    for quiet, before, last in zip(edges, edges[1:], edges[2:], strict=False):
        rows, duration = slice(before + 1, last + 1), log.time[last] - log.time[before]
        rested = quiet < 0 or log.time[before] - log.time[quiet] >= LEAST_REST
        if loaded[before] or not rested or not SHORTEST <= duration <= LONGEST:
            continue
        current = log.current[rows] @ dt[rows] / duration
        wander = np.abs(log.current[rows] - current) @ dt[rows] / duration
        if wander < 0.05 * abs(current) and np.isfinite(drop[[before, before + 1, last]]).all():
            r0, dc = (drop[[before + 1, last]] - drop[before]) / [log.current[before + 1], current]
            values = (
                log.time[before],
                duration,
                current,
                soc[before],
                log.temperature[before],
                r0,
                dc,
            )
            found.append((Pulse(*map(float, values)), int(before), int(last)))
    return drop, found


def no_pulses(placed: Sequence[tuple[Log, float]]) -> InputError:
    return InputError(
        f"There is no steady pulse of {SHORTEST:g} to {LONGEST:g} s from rest in "
        f"{', '.join(log.name for log, _ in placed[:5])}. Give a pulse test, or use the default method."
    )


def fit_pairs(
    responses: Sequence[Response], pairs: int, r0: float | None = None
) -> tuple[Array, Array]:
    """Rising time constants that the responses share, and for each a row of resistances: r0, then the pairs'."""
    from scipy.optimize import least_squares, nnls

    def solve(log_taus: Array) -> tuple[Array, Array]:
        resistances, errors = [], []
        for part in responses:
            known = np.isfinite(part.drop)
            columns = np.column_stack(
                [part.current, *(relax(part.dt / tau, part.current) for tau in np.exp(log_taus))]
            )
            fixed = [] if r0 is None else [r0]
            free = nnls(
                columns[known, len(fixed) :], (part.drop - (r0 or 0) * part.current)[known]
            )[0]
            resistances.append([*fixed, *free])
            errors.append((columns @ resistances[-1] - part.drop)[known])
        return np.array(resistances), 1e3 * np.concatenate(errors)

    spans = np.concatenate([part.dt for part in responses])
    low, high = np.log(
        [np.quantile(spans[spans > 0], 0.1) / 2, 3 * max(part.dt.sum() for part in responses)]
    )
    guess = np.linspace(low, high, pairs + 2)[1:-1]
    log_taus = np.sort(least_squares(lambda x: solve(x)[1], guess, bounds=(low, high)).x)
    return np.exp(log_taus), solve(log_taus)[0]


def clusters(values: Any, gap: float) -> list[Any]:
    """The indices of the values in rising groups, parted wherever two neighbours differ by more than ``gap``."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(np.asarray(values)[order]) > gap) + 1)
