"""A circuit's answer to a logged current, in arrays: what fits compare with the measured voltage."""

from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.units import fraction
from celltruth.data.columns import charge_passed
from celltruth.data.log import Log
from celltruth.ecm.model import ECM
from celltruth.ecm.response import intervals, relax, respond  # noqa: F401
from celltruth.ecm.response import solve_recurrence as accumulate  # noqa: F401
from celltruth.fitting.circuits.records import completed, step_resistance

FULL = 0.03  # V; a log that starts this near the top of the OCV was fully charged


def soc_at(model: ECM, voltage: Any) -> Any:
    """The SOC from 0 to 1 whose OCV is ``voltage``."""
    soc = np.linspace(0, 1, 4001)
    return np.interp(voltage, np.maximum.accumulate(model.ocv(soc)), soc)


def starting_soc(model: ECM, log: Log) -> float:
    """The SOC in row 0 that brings the OCV closest to a completed log; exactly 1 for a cell that was full."""
    rows = np.flatnonzero(np.isfinite(log.voltage))
    drop = step_resistance(log) * log.current
    unloaded = log.voltage + drop
    # A full cell under load has polarised a little beyond the drop over one row. Far more would hide a lower SOC.
    if unloaded[rows[0]] + min(2 * drop[rows[0]], FULL) > model.ocv(1.0) - FULL:
        return 1.0
    rows = rows[np.linspace(0, len(rows) - 1, 400).astype(int)]
    drained = charge_passed(log.time, log.current)[rows] / model.capacity
    starts = np.linspace(0, 1, 501)
    soc = starts[:, None] - drained
    misfit = np.abs(unloaded[rows] - model.ocv(np.clip(soc, 0, 1))) + np.abs(
        soc - np.clip(soc, 0, 1)
    )
    # Rows under load say least, since the polarisation is not known yet. The first row has none if it is at rest.
    trust = 1 / (0.05 + np.abs(log.current[rows]) / model.capacity)
    trust[0] *= len(rows) / 2
    return float(starts[np.argmin(misfit @ trust)])


def importance(log: Log) -> Array:
    """The weight of each row: its interval, but so capped that long rests do not drown short pulses."""
    return np.clip(intervals(log), 1e-6, 2.0)


def equivalent_soc_error(model: ECM, log: Log, soc: float | None = None) -> Array:
    """The error in each row of a SOC that is read from the OCV through this model (Pérez et al. 2013, figure 12).

    It is positive where the reading is too high. ``soc`` is the true one in row 0, by default found from the voltage.
    """
    whole = completed(log)
    true, voltage = respond(
        model, whole, starting_soc(model, whole) if soc is None else fraction("soc", soc)
    )
    error = soc_at(model, model.ocv(true) + whole.voltage - voltage) - np.clip(true, 0, 1)
    return error[np.isin(whole.time, log.time)]
