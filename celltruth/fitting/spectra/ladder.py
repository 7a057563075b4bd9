"""Approximate a circuit by a ladder: a resistor and RC pairs in series, which can run in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array, ComplexArray
from celltruth.core.errors import InputError
from celltruth.core.units import positive
from celltruth.data.spectrum import Spectrum
from celltruth.fitting.least_squares import DescentSettings
from celltruth.fitting.spectra.circuit import Circuit
from celltruth.fitting.spectra.elements import laplace_variable
from celltruth.fitting.spectra.problem import SpectrumProblem

MAX_LADDER_PAIRS = 30
MAX_DECADES = 12
_FEWEST_FREQUENCIES = 10
_FREQUENCIES_PER_DECADE = 25
_USED_TOLERANCE = 0.99  # The error may peak between two of the frequencies.
# The time constants start within the first factor beyond the band, and stay within the second.
_INITIAL_OVERHANG = 4.0
_LARGEST_OVERHANG = 1e3
_LEAST_INITIAL_SIZE = 1e-3  # Each pair starts with this fraction of |Z| at least, so it can grow.
_NNLS_ITERATIONS_PER_PAIR = 100
_LADDER_DESCENT = DescentSettings(max_steps=100, tolerance=1e-4)


@dataclass(frozen=True, eq=False)
class Ladder:
    """A series resistance in ohm, and each pair's resistance in ohm and time constant in s."""

    r0: float
    resistances: Array
    taus: Array

    def impedance(self, frequency: Array) -> ComplexArray:
        """Return the impedance in ohm at each frequency in Hz."""
        unit_pairs = 1 / (1 + self.taus[:, None] * laplace_variable(frequency))
        return self.r0 + self.resistances @ unit_pairs

    def elements(self) -> dict[str, float]:
        """Return the keywords of an ``ECM``, with the pairs in order of rising time constant."""
        elements = {"r0": self.r0}
        for k, index in enumerate(np.argsort(self.taus), 1):
            elements[f"r{k}"] = self.resistances[index]
            elements[f"tau{k}"] = self.taus[index]
        return elements


def fit_ladder(
    circuit: Circuit, values: ArrayLike, band: Sequence[float], tolerance: float = 0.01
) -> Ladder:
    """Return the shortest ladder found that follows a circuit throughout a band.

    Args:
        circuit: The circuit.
        values: Its parameters.
        band: The lowest and the highest frequency, in Hz.
        tolerance: The largest ``|error| / |Z|`` at any frequency.
    """
    frequency = _frequencies(band)
    tolerance = positive("tolerance", tolerance)
    target = Spectrum(frequency, _impedance_without_inductors(circuit, values, frequency))
    for pairs in range(1, MAX_LADDER_PAIRS + 1):
        ladder = _best_ladder(target, pairs)
        error = np.abs(ladder.impedance(frequency) / target.impedance - 1).max()
        if error <= _USED_TOLERANCE * tolerance:
            return ladder
    raise InputError(
        f"{MAX_LADDER_PAIRS} pairs follow {circuit.text} only to {error:.2%} from "
        f"{frequency[0]:g} to {frequency[-1]:g} Hz. "
        "RC pairs cannot be inductive: narrow the band, or raise the tolerance."
    )


def _frequencies(band: object) -> Array:
    """Return rising frequencies that cover the band closely."""
    if not isinstance(band, tuple | list | np.ndarray) or len(band) != 2:
        raise InputError(
            f"band must be the lowest and the highest frequency in Hz, not {band!r:.80}."
        )
    low, high = sorted(positive("band", edge) for edge in band)
    decades = np.log10(high / low)
    if decades > MAX_DECADES:
        raise InputError(f"band may span {MAX_DECADES} decades at most, not {decades:.3g}.")
    return np.geomspace(low, high, _FEWEST_FREQUENCIES + int(_FREQUENCIES_PER_DECADE * decades))


def _impedance_without_inductors(
    circuit: Circuit, values: ArrayLike, frequency: Array
) -> ComplexArray:
    """Return the impedance, with each inductive term as its resistance at the lowest frequency.

    Such a term is too fast to matter in time.
    """
    total = np.zeros(len(frequency), dtype=complex)
    for term in circuit.terms:
        (impedance,) = term.impedance(laplace_variable(frequency), np.array([values], dtype=float))
        is_inductive = (impedance.imag > 0).all()
        total += impedance[0].real if is_inductive else impedance
    return total


def _best_ladder(target: Spectrum, pairs: int) -> Ladder:
    """Fit a ladder with this many pairs."""
    fastest = 1 / (2 * np.pi * target.frequency[-1])
    slowest = 1 / (2 * np.pi * target.frequency[0])
    edges_and_middles = np.geomspace(
        fastest / _INITIAL_OVERHANG, slowest * _INITIAL_OVERHANG, 2 * pairs + 1
    )
    guess = _ladder_with_taus(target, edges_and_middles[1::2])

    # The parameters of the chain are r0, and then the resistance and time constant of each pair.
    chain = Circuit.parse("-".join(["R0", *(f"K{k}" for k in range(1, pairs + 1))]))
    lowest = np.append(0.0, np.tile([0.0, fastest / _LARGEST_OVERHANG], pairs))
    highest = np.append(np.inf, np.tile([np.inf, slowest * _LARGEST_OVERHANG], pairs))
    start = np.append(guess.r0, np.column_stack([guess.resistances, guess.taus]))
    problem = SpectrumProblem(chain, target, "modulus", lowest, highest)
    found = problem.values(problem.least_squares.solve(problem.points(start), _LADDER_DESCENT).best)
    return Ladder(found[0], found[1::2], found[2::2])


def _ladder_with_taus(target: Spectrum, taus: Array) -> Ladder:
    """Return the positive resistances that fit best at these time constants."""
    from scipy.optimize import nnls

    s = laplace_variable(target.frequency)
    # The series resistance is a pair whose time constant is zero.
    relative_terms = 1 / (1 + np.append(0.0, taus)[:, None] * s) / target.impedance
    ones = np.ones_like(s).view(float)
    iterations = _NNLS_ITERATIONS_PER_PAIR * len(taus)
    resistances, _ = nnls(relative_terms.view(float).T, ones, maxiter=iterations)
    resistances = np.maximum(resistances, _LEAST_INITIAL_SIZE / np.abs(relative_terms).max(axis=1))
    return Ladder(resistances[0], resistances[1:], taus)
