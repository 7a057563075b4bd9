"""Circuits with fractional elements as a resistor and RC pairs in series, which can be run in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.units import positive
from celltruth.data.spectrum import Spectrum
from celltruth.fitting.spectra.circuit import NAMED, Circuit, shape
from celltruth.fitting.spectra.problem import Problem

MAX_PAIRS = 30
MAX_DECADES = 12
NEVER = 1e12  # s; a pair this slow is a capacitor


@dataclass(frozen=True, eq=False)
class Ladder:
    """A series resistance in ohm, and each pair's resistance and time constant in s."""

    r0: float
    resistances: Array
    taus: Array

    def impedance(self, frequency: Array) -> Any:
        return self.r0 + self.resistances @ (1 / (1 + 2j * np.pi * self.taus[:, None] * frequency))

    def elements(self) -> dict[str, Any]:
        """The keywords of an ``ECM``."""
        elements = {"r0": self.r0}
        for k, index in enumerate(np.argsort(self.taus), 1):
            elements |= {f"r{k}": self.resistances[index], f"tau{k}": self.taus[index]}
        return elements


def fit_ladder(circuit: Circuit, values: Any, band: Any, tolerance: float = 0.01) -> Ladder:
    """The shortest ladder found whose |error| / |Z| is within ``tolerance`` all over the band, in Hz.

    An inductive part in series is too fast to matter, and leaves only its resistance at the lowest frequency.
    """
    from scipy.optimize import nnls

    frequency, tolerance = _frequencies(band), positive("tolerance", tolerance)
    s = 2j * np.pi * frequency
    terms = [term.impedance(s, np.array([values], dtype=float))[0] for term in circuit.terms]
    z: Any = sum(term[0].real + 0 * s if (term.imag > 0).all() else term for term in terms)
    fastest, slowest = 1 / s.imag[-1], 1 / s.imag[0]
    for pairs in range(1, MAX_PAIRS + 1):
        taus = np.geomspace(fastest / 4, 4 * slowest, 2 * pairs + 1)[1::2]
        columns = np.vstack([s**0, 1 / (1 + taus[:, None] * s)]) / z
        sizes = nnls(columns.view(float).T, (z / z).view(float), maxiter=100 * pairs)[0]
        sizes = np.maximum(sizes, 1e-3 / np.abs(columns).max(axis=1))
        chain = Circuit.parse("-".join(["R0", *(f"K{k + 1}" for k in range(pairs))]))
        low, high = (
            [r, *[r, tau] * pairs] for r, tau in ((0, 1e-3 * fastest), (np.inf, 1e3 * slowest))
        )
        problem = Problem.of(chain, Spectrum(frequency, z), "modulus", low, high)
        start = problem.points(np.array([[sizes[0], *np.column_stack([sizes[1:], taus]).ravel()]]))
        found = problem.values(problem.descend(start, 100, 1e-4)[0][0])
        ladder = Ladder(found[0], found[1::2], found[2::2])
        if (
            error := np.abs(ladder.impedance(frequency) / z - 1).max()
        ) <= 0.99 * tolerance:  # A peak may lie between.
            return ladder
    raise InputError(
        f"{MAX_PAIRS} pairs follow {circuit.text} only to {error:.2%} from {frequency[0]:g} to {frequency[-1]:g} Hz. "
        "RC pairs cannot be inductive: narrow the band, or raise the tolerance."
    )


def randles_with_capacitor(circuit: Circuit, values: Any) -> Ladder:
    """A Randles circuit whose Warburg element has the exponent 1, as in Pizarro-Carmona et al. (2019), section 5."""
    structure, order = shape(circuit.root)
    if structure not in (
        shape(Circuit.parse(NAMED[name]).root)[0] for name in ("randles", "randles-cpe")
    ):
        raise InputError(
            f"Only a Randles circuit can take a capacitor in its Warburg's place, not {circuit.text}."
        )
    if "W" in structure:
        r0, r1, warburg, c1 = np.array(values)[order]
        c2 = 1 / (warburg * np.sqrt(2))
    else:
        r0, c2, _, r1, c1 = np.array(values)[order]
    share = c2 / (c1 + c2)
    return Ladder(
        r0, np.array([r1 * share**2, NEVER / (c1 + c2)]), np.array([r1 * c1 * share, NEVER])
    )


def _frequencies(band: Any) -> Array:
    if not isinstance(band, tuple | list | np.ndarray) or len(band) != 2:
        raise InputError(
            f"band must be the lowest and the highest frequency in Hz, not {band!r:.80}."
        )
    low, high = sorted(positive("band", edge) for edge in band)
    if (decades := np.log10(high / low)) > MAX_DECADES:
        raise InputError(f"band may span {MAX_DECADES} decades at most, not {decades:.3g}.")
    return np.geomspace(low, high, 10 + int(25 * decades))
