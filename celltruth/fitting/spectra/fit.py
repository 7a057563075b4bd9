"""Fit a circuit to a spectrum."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, SolverError, unknown, warn
from celltruth.core.files import PathLike
from celltruth.core.units import number
from celltruth.data.columns import column
from celltruth.data.spectrum import Spectrum
from celltruth.fitting.spectra.circuit import Circuit
from celltruth.fitting.spectra.ladder import fit_ladder, randles_with_capacitor
from celltruth.fitting.spectra.problem import Problem
from celltruth.fitting.spectra.search import genetic, multistart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from celltruth.ecm.model import ECM

SEARCHES = {"multistart": multistart, "genetic": genetic}
MAX_POINTS = 10_000
LOWEST_EXPONENT = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class CircuitFit:
    """A circuit fitted to a spectrum.

    Attributes:
        circuit: The circuit string.
        parameters: Values in SI units, by impedance.py's names.
        standard_errors: Of each parameter, from the scatter of the residuals; 0 for a constant.
        undetermined: The parameters whose standard error exceeds their value.
        spectrum: What was fitted.
    """

    circuit: str
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    undetermined: tuple[str, ...]
    spectrum: Spectrum

    @property
    def units(self) -> dict[str, str]:
        return Circuit.parse(self.circuit).units

    @property
    def relative_error(self) -> float:
        """The RMS of |error| / |Z| over the spectrum."""
        return float(
            np.sqrt(np.mean(np.abs(self.predict().impedance / self.spectrum.impedance - 1) ** 2))
        )

    def predict(self, frequencies: Any = None) -> Spectrum:
        """The circuit's spectrum, by default at the fitted frequencies, in Hz."""
        frequency = (
            self.spectrum.frequency
            if frequencies is None
            else column("frequencies", np.ravel(frequencies))
        )
        with np.errstate(all="ignore"):  # Spectrum names a frequency that is not above zero.
            impedance = Circuit.parse(self.circuit).impedance(
                frequency, list(self.parameters.values())
            )
        return Spectrum(frequency, impedance, name=self.circuit)

    def to_ecm(
        self,
        ocv: Any,
        capacity: float,
        *,
        band: Any = None,
        tolerance: float = 0.01,
        warburg: str = "ladder",
    ) -> "ECM":
        """The circuit behind an OCV, as a model that runs in time. Inductors in series are left out.

        Args:
            ocv: As for ``ECM``.
            capacity: Ah.
            band: The lowest and highest frequency in Hz between which the RC pairs follow the circuit; by default
                the spectrum's.
            tolerance: Of |error| / |Z| at every frequency in the band.
            warburg: ``ladder``, or ``capacitor`` to give a Randles circuit's Warburg element the exponent 1.
        """
        from celltruth.ecm.model import ECM

        if warburg not in (ways := ("ladder", "capacitor")):
            raise unknown("warburg", warburg, ways)
        circuit = Circuit.parse(self.circuit), list(self.parameters.values())
        band = (
            (self.spectrum.frequency.min(), self.spectrum.frequency.max()) if band is None else band
        )
        ladder = (
            fit_ladder(*circuit, band, tolerance)
            if warburg == "ladder"
            else randles_with_capacitor(*circuit)
        )
        return ECM(ocv, capacity, **ladder.elements())

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Nyquist and Bode plots of the spectrum and the fit, saved if there is a path."""
        from celltruth.data.spectrum_plots import plot_spectra

        return plot_spectra([self.spectrum], path, fits=[self.curve()])

    def curve(self) -> Spectrum:
        """The circuit's spectrum over the fitted band, dense enough to draw."""
        return self.predict(
            np.geomspace(self.spectrum.frequency.min(), self.spectrum.frequency.max(), 300)
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.parameters.items())
        return f"CircuitFit({self.circuit!r}, {self.relative_error:.2%} RMS: {values})"


def fit_circuit(
    spectrum: Spectrum | PathLike,
    circuit: str = "default",
    *,
    constants: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    start: Mapping[str, float] | None = None,
    weighting: Any = "modulus",
    search: str = "multistart",
    seed: int = 0,
) -> CircuitFit:
    """Find the parameters of a circuit that fit a spectrum best. No start values are needed.

    Interchangeable parts come back in order of rising time constant, where the bounds and constants allow it.

    Args:
        spectrum: A spectrum, or the path of a file that holds one.
        circuit: A string as in impedance.py, or ``default``, ``randles`` or ``randles-cpe``.
        constants: Values to hold, by name.
        bounds: The lowest and highest value by name, with None for no bound. No parameter is ever negative.
        start: Values to try beside the search's own.
        weighting: Divide each error by the ``modulus`` of the point, by nothing (``unit``), by the size of its own
            real or imaginary part (``proportional``), or by a column of standard deviations in ohm.
        search: ``multistart``, or the slower ``genetic``.
        seed: Of the search.

    Raises:
        InputError: The circuit, a name or a bound cannot be used, or the spectrum has too few points.
    """
    options = {"constants": constants, "bounds": bounds, "start": start}
    fit = fit_quietly(
        as_spectrum(spectrum), circuit, **options, weighting=weighting, search=search, seed=seed
    )
    warn_undetermined([fit])
    return fit


def warn_undetermined(fits: Sequence[CircuitFit]) -> None:
    if loose := [fit for fit in fits if fit.undetermined]:
        names = ", ".join(
            name for name in loose[0].parameters if any(name in fit.undetermined for fit in loose)
        )
        subject = loose[0].spectrum.name or "The spectrum"
        subject = (
            f"{subject} does" if len(loose) == 1 else f"{len(loose)} of {len(fits)} spectra do"
        )
        warn(
            f"{subject} not determine {names}: the standard error exceeds the value. "
            "Hold such parameters constant, or use a smaller circuit."
        )


def fit_quietly(
    spectrum: Spectrum,
    circuit: str,
    *,
    constants: Any = None,
    bounds: Any = None,
    start: Any = None,
    weighting: Any = "modulus",
    search: str = "multistart",
    seed: int = 0,
) -> CircuitFit:
    """``fit_circuit`` without its warning."""
    if search not in SEARCHES:
        raise unknown("search", search, SEARCHES)
    parsed = Circuit.parse(circuit)
    low, high = _limits(
        parsed, _named("constants", constants, parsed), _named("bounds", bounds, parsed)
    )
    given = _started(_named("start", start, parsed), parsed, low, high)
    problem = Problem.of(parsed, spectrum, weighting, low, high)
    if 2 * len(np.unique(spectrum.frequency)) < (free := np.sum(low < high)):
        raise InputError(
            f"{parsed.text} has {free} free parameters, which need {math.ceil(free / 2)} frequencies at least, and "
            f"{spectrum.name or 'the spectrum'} has fewer. Use a smaller circuit."
        )
    rng = np.random.default_rng(int(number("seed", seed, 0)))
    point = SEARCHES[search](problem, rng) if free else problem.low
    if start:
        point = problem.polish(
            np.array([point, np.where(np.isnan(given), point, problem.points(given))])
        )
    if not np.isfinite(problem.costs(point[None])[0]):
        raise SolverError(
            f"{parsed.text} has no finite impedance with these bounds and constants. Widen them."
        )
    ordered = point[parsed.sorting(problem.values(point))]
    if ((problem.low <= ordered) & (ordered <= problem.high)).all():
        point = ordered
    values = np.clip(problem.values(point), low, high)
    errors = problem.standard_errors(point) * np.where(problem.exponents, 1, values)
    names = list(parsed.units)
    loose = tuple(
        name for name, value, error in zip(names, values, errors, strict=True) if error > value
    )
    parameters, standard_errors = (
        dict(zip(names, row.tolist(), strict=True)) for row in (values, errors)
    )
    return CircuitFit(parsed.text, parameters, standard_errors, loose, spectrum)


def as_spectrum(source: Any) -> Spectrum:
    """A spectrum from itself or its file, fit to be divided by."""
    if not isinstance(source, Spectrum):
        if not isinstance(source, str) and not hasattr(source, "__fspath__"):
            raise InputError(
                f"Expected a Spectrum(frequency, impedance) or a path, not {type(source).__name__}."
            )
        from celltruth.readers.read import read_spectrum

        source = read_spectrum(source)
    name = source.name or "The spectrum"
    if len(source) > MAX_POINTS:
        raise InputError(
            f"{name} has {len(source)} points, and a fit takes {MAX_POINTS} at most. Thin it out."
        )
    if not source.impedance.all():
        raise InputError(
            f"{name} has an impedance of zero in row {np.argmin(source.impedance != 0)}. Drop that row."
        )
    return source


def _named(what: str, given: Any, circuit: Circuit) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{what} must be a dict with names from: {', '.join(circuit.units)}.")
    for name in given or ():
        if name not in circuit.units:
            raise unknown(f"parameter in {what}", name, circuit.units)
    return given or {}


def _limits(
    circuit: Circuit, constants: Mapping[str, Any], bounds: Mapping[str, Any]
) -> tuple[Array, Array]:
    """The lowest and highest value of each parameter."""
    limits = []
    for name, is_exponent in zip(circuit.units, circuit.exponents, strict=True):
        top, pair = 1.0 if is_exponent else math.inf, bounds.get(name, (None, None))
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise InputError(
                f"The bounds of {name} must be a pair (lowest, highest), not {pair!r:.80}."
            )
        low = (
            0.0
            if pair[0] in (None, -math.inf)
            else number(f"The lower bound of {name}", pair[0], 0, top)
        )
        high = (
            top
            if pair[1] in (None, math.inf)
            else number(f"The upper bound of {name}", pair[1], 0, top)
        )
        if low > high:
            raise InputError(f"The bounds of {name} are reversed: {low:g} is above {high:g}.")
        if name in constants:
            low = high = number(f"The constant {name}", constants[name], low, high)
        limits.append((min(max(low, LOWEST_EXPONENT), high) if is_exponent else low, high))
    return np.array(limits)[:, 0], np.array(limits)[:, 1]


def _started(start: Mapping[str, Any], circuit: Circuit, low: Array, high: Array) -> Array:
    """The start value of each parameter, or NaN."""
    edges = zip(circuit.units, low, high, strict=True)
    return np.array(
        [
            number(f"The start of {n}", start[n], *edge) if n in start else np.nan
            for n, *edge in edges
        ]
    )
