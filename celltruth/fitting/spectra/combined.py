"""The impedance-based model of Pérez et al. (2013), and its combination with pulses.

Below the arcs a spectrum is a resistor and a CPE. The arcs count as resistance, and the CPE becomes RC pairs.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, warn
from celltruth.core.units import ROOM_TEMPERATURE, fraction, kelvin
from celltruth.data.log import Log
from celltruth.data.spectrum import Spectrum
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.records import completed
from celltruth.fitting.circuits.response import respond, soc_at, starting_soc
from celltruth.fitting.spectra.fit import as_spectrum, fit_quietly
from celltruth.fitting.spectra.ladder import Ladder
from celltruth.fitting.spectra.surfaces import fit_map

FASTEST = 10.0  # Hz; a log sees nothing of what is faster
TAIL_STARTS = 0.5  # Hz; a sweep that stops above this has not reached diffusion
FEWEST_POINTS = 4
PAIRS_PER_DECADE = 1.6
SLOW_OVERHANG, FAST_OVERHANG = 2.0, 4.0  # by which the time constants reach beyond the band
PULSE = 10.0  # s of each pulse that are compared
KELVIN_PER_SOC = 20.0  # When a pulse looks for its spectrum, this many K are as far as all the SOC.


@dataclass(frozen=True)
class Tail:
    """``resistance + 1 / (q s^alpha)``, as fitted to ``measured`` at one SOC and temperature."""

    resistance: float
    q: float
    alpha: float
    measured: Spectrum
    soc: float
    temperature: float

    def impedance(self, frequency: Array) -> Any:
        return self.resistance + (2j * np.pi * frequency) ** -self.alpha / self.q


def from_spectra(
    spectra: Sequence[Spectrum], rest: ECM, pulses: Sequence[Log] = (), *, maps: str = "table"
) -> ECM:
    """A time-domain model from spectra at several SOCs and temperatures.

    Args:
        spectra: Each with its SOC or its rest voltage. One without a temperature is taken to be at 25 °C.
        rest: A model that gives the OCV, the hysteresis and the capacity.
        pulses: Logs whose pulses correct the resistance of the nearest spectrum.
        maps: The kind of map: ``table``, ``equation`` or ``network``.
    """
    tails = [fit_tail(spectrum, rest, *place) for spectrum, place in _placed(spectra, rest)]
    soc, temperature = np.array([(tail.soc, tail.temperature) for tail in tails]).T
    lowest, highest = np.array([tail.measured.frequency[[0, -1]] for tail in tails]).T
    taus = time_constants(float(np.median(lowest)), highest.max())
    r0, *rungs = np.array([refined(resistances(tail, taus), taus, tail) for tail in tails]).T

    def mapped(values: Array) -> Any:
        return fit_map(values, soc, temperature, kind=maps)

    pairs = {f"r{k}": mapped(values) for k, values in enumerate(rungs, 1)}
    model = rest.replace(
        r0=mapped(r0), **pairs, **{f"tau{k}": tau for k, tau in enumerate(taus, 1)}
    )
    if not pulses:
        return model
    shifts = resistance_shifts(model, pulses, soc, temperature)
    if (np.abs(shifts) > 0.01 * r0).any():
        warn(
            f"The pulses correct the spectra's resistance by {1e3 * np.median(shifts):+.2f} mΩ "
            f"({1e3 * shifts.min():+.2f} to {1e3 * shifts.max():+.2f}). A shift that is the same everywhere comes from "
            "the connections; one that grows in the cold, from the size of the current."
        )
    return model.replace(r0=mapped(np.maximum(r0 + shifts, 0.01 * r0)))


def fit_tail(spectrum: Spectrum, rest: ECM, soc: float, temperature: float) -> Tail:
    """Fit from the lowest frequency up to the valley before the arcs."""
    order = np.argsort(spectrum.frequency)
    frequency, z = spectrum.frequency[order], spectrum.impedance[order]
    height = -z.imag
    beyond = (
        (height > np.minimum.accumulate(height) + 0.005 * np.abs(z))
        | (height < 0)
        | (frequency > FASTEST)
    )
    valley = int(height[: max(np.append(beyond, True).argmax(), 1)].argmin())
    count = max(
        valley + 1,
        np.searchsorted(frequency, np.unique(frequency)[FEWEST_POINTS - 1], side="right"),
    )
    frequency, z = frequency[:count], z[:count]
    # The slope of the OCV is a capacitor in the spectrum, and the model has it already.
    low, high = np.clip([soc - 0.01, soc + 0.01], 0, 1)
    elastance = (rest.ocv(high) - rest.ocv(low)) / (high - low) / (3600 * rest.capacity)
    tail = Spectrum(frequency, z - elastance / (2j * np.pi * frequency), name=spectrum.name)
    bounds = {"R0": (max(spectrum.impedance.real.min() / 2, 0), None), "CPE1_1": (0.1, 0.9)}
    resistance, q, alpha = fit_quietly(tail, "R0-CPE1", bounds=bounds).parameters.values()
    return Tail(resistance, q, alpha, tail, soc, temperature)


def time_constants(lowest: float, highest: float) -> Array:
    """Those of a ladder that serves every spectrum between two frequencies in Hz."""
    fastest, slowest = (
        1 / (2 * np.pi * FAST_OVERHANG * highest),
        SLOW_OVERHANG / (2 * np.pi * lowest),
    )
    return np.geomspace(
        fastest, slowest, 1 + int(np.ceil(PAIRS_PER_DECADE * np.log10(slowest / fastest)))
    )


def resistances(tail: Tail, taus: Array) -> Array:
    """The series resistance and each pair's, for time constants that are evenly spaced in their logarithm.

    A CPE is exactly the integral over ln(tau) of pairs with the resistance ``tau^alpha sin(pi alpha) / (pi q)``.
    Least squares move the pairs from there, as little as will make up for all that lies beyond the ends. So they stay
    positive, and smooth from one spectrum to the next.
    """
    exact = (
        np.log(taus[1] / taus[0]) * taus**tail.alpha * np.sin(np.pi * tail.alpha) / (np.pi * tail.q)
    )
    frequency = np.geomspace(3 * SLOW_OVERHANG / taus[-1], 1 / (FAST_OVERHANG * taus[0]), 40) / (
        2 * np.pi
    )
    sizes, pull = (
        np.array([tail.resistance + exact[0], *exact]),
        np.array([0, *np.full(taus.size - 1, 0.003), 0]),
    )
    return _adjusted(sizes, taus, Spectrum(frequency, tail.impedance(frequency)), pull)


def refined(sizes: Array, taus: Array, tail: Tail) -> Array:
    """The ladder after it has taken up what the CPE misses: diffusion may level off, and a CPE never does."""
    frequency, z = tail.measured.frequency, tail.measured.impedance
    wanted = Ladder(sizes[0], sizes[1:], taus).impedance(frequency) + z - tail.impedance(frequency)
    return _adjusted(sizes, taus, Spectrum(frequency, wanted), np.full(sizes.size, 0.03))


def _adjusted(sizes: Array, taus: Array, spectrum: Spectrum, pull: Array) -> Array:
    """The resistances that fit best, where doubling one costs as much as a relative error of its ``pull``."""
    from scipy.optimize import lsq_linear

    s, z = 2j * np.pi * spectrum.frequency, spectrum.impedance
    columns = (sizes[:, None] / (1 + np.append(0, taus)[:, None] * s) / z).view(float)
    target = np.concatenate([(z / z).view(float), pull])
    return (
        sizes
        * lsq_linear(np.vstack([columns.T, np.diag(pull)]), target, (0.05, np.inf), method="bvls").x
    )


def resistance_shifts(model: ECM, pulses: Sequence[Log], soc: Array, temperature: Array) -> Array:
    """The ohms that the model lacks at each point, by the pulses nearest to it or else to its nearest neighbour."""
    found = np.array([row for log in pulses for row in _pulse_errors(model, completed(log))])
    if not found.size:
        raise InputError(
            f"There is no pulse from rest of 1 s or more in {', '.join(log.name or 'the log' for log in pulses)}, "
            "so the spectra cannot be corrected. Leave the pulses out."
        )
    places = soc + 1j * temperature / KELVIN_PER_SOC
    nearest = np.abs(found[:, :1] + 1j * found[:, 1:2] / KELVIN_PER_SOC - places).argmin(axis=1)
    tested = np.unique(nearest)
    shifts = np.array([np.median(found[nearest == point, 2]) for point in tested])
    return shifts[np.abs(places[:, None] - places[tested]).argmin(axis=1)]


def _pulse_errors(model: ECM, log: Log) -> list[tuple[float, float, float]]:
    """The SOC, the temperature, and the resistance that the model lacks, for each pulse that starts from rest."""
    soc, voltage = respond(model, log, starting_soc(model, log))
    error, loaded = voltage - log.voltage, np.abs(log.current) > 0.02 * np.abs(log.current).max()
    edges = np.append(np.flatnonzero(np.diff(loaded)), len(log) - 1)
    found = []
    for before, last in itertools.pairwise(edges):
        rows = np.arange(before + 1, last + 1)
        age = log.time[rows] - log.time[before]
        if loaded[before] or age[-1] < 1:
            continue
        # The later half, when the arcs that count as resistance have charged.
        end = age[age <= max(PULSE, age[age > 0][0])][-1]
        rows = rows[(age > end / 2) & (age <= end)]
        lacking = (error[rows] - error[before]) / (log.current[rows] - log.current[before])
        if (lacking := lacking[np.isfinite(lacking)]).size:
            found.append((soc[before], log.temperature[before], float(lacking.mean())))
    return found


def _placed(spectra: Sequence[Spectrum], rest: ECM) -> list[tuple[Spectrum, tuple[float, float]]]:
    """The spectra that reach diffusion, each with its SOC and temperature."""
    placed, short = [], []
    for k, spectrum in enumerate(map(as_spectrum, spectra)):
        name = spectrum.name or f"spectra[{k}]"
        if (
            spectrum.frequency.min() > TAIL_STARTS
            or len(np.unique(spectrum.frequency)) < FEWEST_POINTS
        ):
            short.append(name)
            continue
        if spectrum.soc is None and spectrum.voltage is None and len(spectra) > 1:
            raise InputError(
                f"{name} has neither an SOC nor a rest voltage. Give it one: dataclasses.replace(spectrum, soc=0.5)."
            )
        guess = 0.5 if spectrum.voltage is None else float(soc_at(rest, spectrum.voltage))
        soc = guess if spectrum.soc is None else fraction(f"The SOC of {name}", spectrum.soc)
        temperature = ROOM_TEMPERATURE if spectrum.temperature is None else spectrum.temperature
        placed.append((spectrum, (soc, kelvin(f"The temperature of {name}", temperature))))
    lack = f"{FEWEST_POINTS} frequencies that reach down to {TAIL_STARTS:g} Hz"
    if not placed:
        raise InputError(f"A model needs a spectrum with {lack} or below, and none was given.")
    if short:
        warn(f"Left out {', '.join(short)}, for lack of {lack}.")
    return placed
