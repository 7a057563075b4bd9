"""A circuit's answer to a logged current, in arrays: what fits compare with the measured voltage."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dtbtrs

from celltruth.core.arrays import Array
from celltruth.core.units import fraction
from celltruth.data.columns import charge_passed
from celltruth.data.log import Log
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.records import completed, step_resistance

FULL = 0.03  # V; a log that starts this near the top of the OCV was fully charged


def accumulate(decay: Array, drive: Array) -> Array:
    """``x[k] = decay[k] x[k - 1] + drive[k]`` from zero, for each column of ``drive``: a bidiagonal system."""
    band = np.ones((2, len(decay)), order="F")
    band[1, :-1] = -decay[1:]
    return dtbtrs(band, drive, uplo="L", diag="U")[0]


def relax(exponent: Array, target: Any) -> Array:
    """A state that starts at zero, and in each row closes on ``target`` by ``exponent`` e-folds."""
    return accumulate(np.exp(-exponent), -np.expm1(-exponent) * target)


def intervals(log: Log) -> Array:
    """The seconds that end in each row."""
    return np.diff(log.time, prepend=log.time[0])


def respond(model: ECM, log: Log, start: float) -> tuple[Array, Array]:
    """The SOC and voltage of a model from rest at SOC ``start``, at a completed log's current and temperature."""
    dt, current, elements = intervals(log), log.current, model.elements

    def value(name: str, soc: Any) -> Any:
        return model.value(name, soc, current, log.temperature)

    drain = np.where(current < 0, value("efficiency", start), 1) * current / (3600 * model.capacity)
    surface = soc = start - np.cumsum(drain * dt)
    for k in range(1, model.lags + 1):
        surface = surface - relax(dt / value(f"lag_tau{k}", soc), value(f"lag{k}", soc) * drain)
    voltage = value("ocv", surface) - value("r0", surface) * current
    for k in range(1, model.pairs + 1):
        resistance = value(f"r{k}", surface)
        tau = (
            value(f"tau{k}", surface)
            if f"tau{k}" in elements
            else resistance * value(f"c{k}", surface)
        )
        voltage -= relax(dt / tau, resistance * current)
    if "hysteresis" in elements:
        drain = (
            relax(dt / value("hysteresis_tau", soc), drain)
            if "hysteresis_tau" in elements
            else drain
        )
        voltage -= relax(
            value("hysteresis_rate", soc) * np.abs(drain) * dt,
            np.sign(drain) * value("hysteresis", soc),
        )
    return soc, voltage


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
