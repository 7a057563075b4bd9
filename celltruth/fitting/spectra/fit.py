"""Fit a circuit to a spectrum."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, SolverError, unknown, warn
from celltruth.core.files import PathLike
from celltruth.core.units import number
from celltruth.data.assumptions import check_assumptions
from celltruth.data.spectrum import Spectrum
from celltruth.fitting.sources import without_told_doubts
from celltruth.fitting.spectra.circuit import Circuit
from celltruth.fitting.spectra.limits import parameter_limits, start_values
from celltruth.fitting.spectra.problem import SpectrumProblem, SpectrumWeighting
from celltruth.fitting.spectra.result import CircuitFit
from celltruth.fitting.spectra.search import POLISH, genetic, multistart
from celltruth.readers.read import read_spectrum

SEARCHES = {"multistart": multistart, "genetic": genetic}
MAX_SPECTRUM_POINTS = 10_000

# The lowest and the highest value of parameters by name, with None for no bound.
ParameterBounds: TypeAlias = Mapping[str, Sequence[float | None]]


def fit_circuit(
    spectrum: Spectrum | PathLike,
    circuit: str = "default",
    *,
    constants: Mapping[str, float] | None = None,
    bounds: ParameterBounds | None = None,
    start: Mapping[str, float] | None = None,
    weighting: SpectrumWeighting = "modulus",
    search: str = "multistart",
    seed: int = 0,
) -> CircuitFit:
    """Find the parameters of a circuit that fit a spectrum best. No start values are needed.

    Args:
        spectrum: A spectrum, or the path of a file that holds one.
        circuit: A string as in impedance.py, or ``default``, ``randles`` or ``randles-cpe``.
        constants: Values to hold, in SI units by the parameter's name.
        bounds: The lowest and the highest value by name, with None for no bound. No parameter is
            ever negative.
        start: Values by name that are tried beside the search's own.
        weighting: What divides each error. It is the point's ``modulus``, nothing (``unit``), the
            size of the point's own real or imaginary part (``proportional``), or a column of
            standard deviations in ohm.
        search: ``multistart``, or the slower ``genetic``.
        seed: The seed of the search. The same seed gives the same fit.

    Returns:
        The parameters with their standard errors. Interchangeable parts are in order of rising time
        constant, where the bounds and constants allow it.

    Raises:
        InputError: The circuit, a name or a bound is not valid, or the spectrum has too few points.
        SolverError: The circuit has no finite impedance within the bounds.
    """
    spectrum = as_spectrum(spectrum)
    check_assumptions(spectrum)
    fit = fit_quietly(
        spectrum,
        circuit,
        constants=constants,
        bounds=bounds,
        start=start,
        weighting=weighting,
        search=search,
        seed=seed,
    )
    warn_undetermined([fit])
    return fit


def fit_quietly(
    spectrum: Spectrum,
    circuit: str,
    *,
    constants: Mapping[str, float] | None = None,
    bounds: ParameterBounds | None = None,
    start: Mapping[str, float] | None = None,
    weighting: SpectrumWeighting = "modulus",
    search: str = "multistart",
    seed: int = 0,
) -> CircuitFit:
    """Do what ``fit_circuit`` does, without its warnings."""
    if search not in SEARCHES:
        raise unknown("search", search, SEARCHES)
    parsed = Circuit.parse(circuit)
    lowest, highest = parameter_limits(parsed, constants, bounds)
    given_start = start_values(parsed, start, lowest, highest)
    problem = SpectrumProblem(parsed, spectrum, weighting, lowest, highest)
    free_count = int(np.count_nonzero(lowest < highest))
    _check_enough_points(spectrum, parsed, free_count)
    rng = np.random.default_rng(int(number("seed", seed, 0)))

    point = SEARCHES[search](problem, rng) if free_count else problem.lower
    if start:
        users_point = np.where(np.isnan(given_start), point, problem.points(given_start))
        point = problem.least_squares.solve(np.array([point, users_point]), POLISH).best
    if not np.isfinite(problem.costs(point[None])[0]):
        raise SolverError(
            f"{parsed.text} has no finite impedance with these bounds and constants. Widen them."
        )
    point = _sorted_if_allowed(problem, point)

    values = np.clip(problem.values(point), lowest, highest)
    # The standard error of a logarithm is a relative one.
    errors = problem.least_squares.standard_errors(point) * np.where(problem.exponents, 1, values)
    parameters = dict(zip(parsed.units, values.tolist(), strict=True))
    standard_errors = dict(zip(parsed.units, errors.tolist(), strict=True))
    undetermined = tuple(name for name in parameters if standard_errors[name] > parameters[name])
    return CircuitFit(parsed.text, parameters, standard_errors, undetermined, spectrum)


def _check_enough_points(spectrum: Spectrum, circuit: Circuit, free_count: int) -> None:
    needed = math.ceil(free_count / 2)  # Each frequency gives a real and an imaginary part.
    if len(np.unique(spectrum.frequency)) < needed:
        raise InputError(
            f"{circuit.text} has {free_count} free parameters, which need {needed} frequencies at "
            f"least, and {spectrum.name or 'the spectrum'} has fewer. Use a smaller circuit."
        )


def _sorted_if_allowed(problem: SpectrumProblem, point: Array) -> Array:
    """Return the point with its interchangeable parts sorted, unless that breaks a bound."""
    ordered = point[problem.circuit.sorting(problem.values(point))]
    is_within_bounds = (problem.lower <= ordered) & (ordered <= problem.upper)
    return ordered if is_within_bounds.all() else point


def warn_undetermined(fits: Sequence[CircuitFit]) -> None:
    """Give one warning for all the parameters that fits of one circuit leave undetermined."""
    affected = [fit for fit in fits if fit.undetermined]
    if not affected:
        return
    undetermined = set().union(*(fit.undetermined for fit in affected))
    names = ", ".join(name for name in affected[0].parameters if name in undetermined)
    if len(affected) == 1:
        subject = f"{affected[0].spectrum.name or 'The spectrum'} does"
    else:
        subject = f"{len(affected)} of {len(fits)} spectra do"
    warn(
        f"{subject} not determine {names}: the standard error exceeds the value. "
        "Hold such parameters constant, or use a smaller circuit."
    )


def as_spectrum(source: object) -> Spectrum:
    """Return a spectrum from itself or its file, after checking that it can be fitted."""
    if isinstance(source, Spectrum):
        spectrum = source
    elif isinstance(source, str | os.PathLike):
        spectrum = without_told_doubts(read_spectrum(source))
    else:
        raise InputError(
            f"Expected a Spectrum(frequency, impedance) or a path, not {type(source).__name__}."
        )
    name = spectrum.name or "The spectrum"
    if len(spectrum) > MAX_SPECTRUM_POINTS:
        raise InputError(
            f"{name} has {len(spectrum)} points, and a fit takes {MAX_SPECTRUM_POINTS} at most. "
            "Thin it out."
        )
    zero_rows = np.flatnonzero(spectrum.impedance == 0)
    if zero_rows.size:
        raise InputError(f"{name} has an impedance of zero in row {zero_rows[0]}. Drop that row.")
    return spectrum
