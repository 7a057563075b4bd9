"""The linear Kramers-Kronig test (Boukamp 1995).

Any chain of RC pairs is linear, causal and stable. What such a chain cannot fit is noise, drift or distortion.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.files import PathLike
from celltruth.core.units import positive
from celltruth.data.spectrum import Spectrum
from celltruth.fitting.spectra.fit import as_spectrum

MIN_POINTS = 5
PAIRS_PER_DECADE = 4
OVERHANG = (
    3.0  # The time constants reach this factor beyond the band, for processes that it only touches.
)


@dataclass(frozen=True, eq=False)
class KramersKronig:
    """How far a spectrum is from one of a linear, causal and stable system.

    Attributes:
        passed: Whether ``relative_error`` is within the tolerance.
        relative_error: The RMS of the residuals' moduli.
        pairs: The number of RC pairs in the test.
        frequency: Hz.
        residuals: Complex: (measured - consistent) / |measured|.
    """

    passed: bool
    relative_error: float
    pairs: int
    frequency: Array
    residuals: Any

    def __repr__(self) -> str:
        worst = np.abs(self.residuals).argmax()
        return (
            f"KramersKronig({'passed' if self.passed else 'failed'}: {self.relative_error:.2%} RMS, "
            f"at most {abs(self.residuals[worst]):.2%} at {self.frequency[worst]:.3g} Hz)"
        )


def check_kramers_kronig(spectrum: Spectrum | PathLike, tolerance: float = 0.01) -> KramersKronig:
    """Fit a resistor, an inductor, a capacitor and RC pairs of fixed time constants, and return what is left.

    The number of pairs is chosen by generalised cross-validation, so that they do not follow the noise.
    """
    spectrum, tolerance = as_spectrum(spectrum), positive("tolerance", tolerance)
    frequency, z = spectrum.frequency, spectrum.impedance
    if (points := len(np.unique(frequency))) < MIN_POINTS:
        raise InputError(
            f"The Kramers-Kronig test needs {MIN_POINTS} frequencies at least, not {points}."
        )
    s = 2j * np.pi * frequency
    fastest, slowest = 1 / (OVERHANG * s.imag.max()), OVERHANG / s.imag.min()

    def left_by(pairs: int) -> Any:
        chain = 1 / (1 + np.geomspace(fastest, slowest, pairs)[:, None] * s)
        columns, target = (
            (np.vstack([s**0, s, 1 / s, chain]) / np.abs(z)).view(float),
            (z / np.abs(z)).view(float),
        )
        columns /= np.linalg.norm(columns, axis=1, keepdims=True)
        return (target - np.linalg.lstsq(columns.T, target)[0] @ columns).view(complex)

    most = min(points - 3, int(PAIRS_PER_DECADE * np.log10(slowest / fastest)), 100)
    trials = {pairs: left_by(pairs) for pairs in range(2, most + 1)}
    pairs = min(trials, key=lambda n: float(np.linalg.norm(trials[n])) / (2 * z.size - n - 3))
    error = float(np.sqrt(np.mean(np.abs(trials[pairs]) ** 2)))
    return KramersKronig(error <= tolerance, error, pairs, frequency, trials[pairs])
