"""The linear Kramers-Kronig test (Boukamp 1995).

Any chain of RC pairs is linear, causal and stable. What such a chain cannot fit is noise, drift or
distortion.
"""

from dataclasses import dataclass, replace

import numpy as np

from celltruth.core.arrays import Array, ComplexArray
from celltruth.core.errors import InputError, kind_of
from celltruth.core.files import PathLike
from celltruth.core.units import positive
from celltruth.data.assumptions import check_assumptions
from celltruth.data.reading_kinds import ReadingKind
from celltruth.data.spectrum import Spectrum
from celltruth.fitting.spectra.elements import laplace_variable
from celltruth.fitting.spectra.fit import as_spectrum

# The test's verdict does not depend on these units.
_SCALES = (ReadingKind.ASSUMED_IMPEDANCE_UNIT, ReadingKind.ASSUMED_FREQUENCY_UNIT)

MIN_POINTS = 5
_FEWEST_PAIRS = 2
_MOST_PAIRS = 100
_MOST_PAIRS_PER_DECADE = 4
_SERIES_ELEMENTS = 3  # These are the resistor, the inductor and the capacitor.
# The time constants reach this factor beyond the band, for processes that it only touches.
_OVERHANG = 3.0


@dataclass(frozen=True, eq=False)
class KramersKronig:
    """How far a spectrum is from that of a linear, causal and stable system.

    Attributes:
        passed: Whether ``relative_error`` is within the tolerance.
        relative_error: The root mean square (RMS) of the residuals' moduli.
        pairs: The number of RC pairs in the test.
        frequency: The frequencies in Hz.
        residuals: The complex ``(measured - consistent) / |measured|`` at each frequency.
    """

    passed: bool
    relative_error: float
    pairs: int
    frequency: Array
    residuals: ComplexArray

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "failed"
        worst = np.abs(self.residuals).argmax()
        return (
            f"KramersKronig({verdict}: {self.relative_error:.2%} RMS, "
            f"at most {abs(self.residuals[worst]):.2%} at {self.frequency[worst]:.3g} Hz)"
        )


def check_kramers_kronig(spectrum: Spectrum | PathLike, tolerance: float = 0.01) -> KramersKronig:
    """Test whether a spectrum could come from a linear, causal and stable system.

    The test fits a resistor, an inductor, a capacitor and RC pairs of fixed time constants. The
    number of pairs is chosen by generalised cross-validation, so that they do not follow the noise.

    Args:
        spectrum: A spectrum, or the path of a file that holds one.
        tolerance: The largest RMS of ``|error| / |Z|`` that passes.

    Returns:
        Whether the spectrum ``passed``, its ``relative_error``, and the ``residuals`` of the fit.

    Raises:
        InputError: The spectrum cannot be read, or has fewer than five frequencies.
    """
    spectrum = as_spectrum(spectrum)
    relevant_notes = tuple(note for note in spectrum.notes if kind_of(note) not in _SCALES)
    check_assumptions(replace(spectrum, notes=relevant_notes))
    tolerance = positive("tolerance", tolerance)
    point_count = len(np.unique(spectrum.frequency))
    if point_count < MIN_POINTS:
        raise InputError(
            f"The Kramers-Kronig test needs {MIN_POINTS} frequencies at least, not {point_count}."
        )
    fastest = 1 / (2 * np.pi * spectrum.frequency.max() * _OVERHANG)
    slowest = _OVERHANG / (2 * np.pi * spectrum.frequency.min())
    resolvable_pairs = int(_MOST_PAIRS_PER_DECADE * np.log10(slowest / fastest))
    most_pairs = min(point_count - _SERIES_ELEMENTS, resolvable_pairs, _MOST_PAIRS)

    residuals = {}
    scores = {}
    for pairs in range(_FEWEST_PAIRS, most_pairs + 1):
        residuals[pairs] = _residuals(spectrum, np.geomspace(fastest, slowest, pairs))
        degrees_of_freedom = 2 * len(spectrum) - pairs - _SERIES_ELEMENTS
        scores[pairs] = float(np.linalg.norm(residuals[pairs])) / degrees_of_freedom
    best = min(scores, key=lambda pairs: scores[pairs])
    error = float(np.sqrt(np.mean(np.abs(residuals[best]) ** 2)))
    return KramersKronig(error <= tolerance, error, best, spectrum.frequency, residuals[best])


def _residuals(spectrum: Spectrum, taus: Array) -> ComplexArray:
    """Return the relative errors that are left by the best chain with these time constants."""
    s = laplace_variable(spectrum.frequency)
    modulus = np.abs(spectrum.impedance)
    unit_impedances = np.vstack([np.ones_like(s), s, 1 / s, 1 / (1 + taus[:, None] * s)])
    # The view as floats puts each real part beside its imaginary part.
    terms = (unit_impedances / modulus).view(float)
    terms /= np.linalg.norm(terms, axis=1, keepdims=True)
    target = (spectrum.impedance / modulus).view(float)
    sizes = np.linalg.lstsq(terms.T, target)[0]
    return (target - sizes @ terms).view(complex)
