"""The global search for a circuit's parameters, which needs no start values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from celltruth.core.arrays import Array
from celltruth.fitting.least_squares import DescentSettings
from celltruth.fitting.spectra.circuit import IN_PARALLEL, IN_SERIES, CircuitNode
from celltruth.fitting.spectra.elements import ELEMENT_KINDS
from celltruth.fitting.spectra.problem import SpectrumProblem

POLISH = DescentSettings(max_steps=300, tolerance=1e-11)

# The multistart search
STARTS_PER_PARAMETER = 3
GUESSES_PER_START = 6
MAX_ROUNDS = 10
_ROUGH_STEPS = 15  # The first descent takes this many steps, and one more for each parameter.
_ROUGH_TOLERANCE = 1e-4
_REFINEMENT = DescentSettings(max_steps=50, tolerance=1e-5)
_SAME_COST = 1e-3  # Costs within this fraction of each other count as one minimum.
_PERFECT_COST = 1e-20
# Noise hides the gap between two minima, so only a very close fit is worth more rounds.
_CLOSE_FIT_RMS = 1.5e-3
_EXTRA_ROUNDS_OF_CLOSE_FIT = 3
_REDRAWN_PARTS = 2

# The genetic search
POPULATION_PER_PARAMETER = 15
GENERATIONS = 400
_CROSSOVER_PROBABILITY = 0.9
_GENE_MARGIN = 2.0  # The search reaches this far beyond the first population, in each unknown.
_AFTER_EVOLUTION = DescentSettings(max_steps=30, tolerance=1e-5)
_POLISHED_INDIVIDUALS = 5

# The guesses
_GUESSED_EXPONENTS = (0.45, 1.0)
_SIZE_RIDGE = 1e-6
_SIZE_ITERATIONS = 3
_LEAST_SIZE = 0.01  # A term starts with at least this fraction of the spectrum, so it can grow.


def multistart(problem: SpectrumProblem, rng: np.random.Generator) -> Array:
    """Return the best point of several rounds of descents from the best of many guesses.

    After the first round, half of the starts are the winner with some of its parts drawn again.
    The search ends when a round does not beat the winner.
    """
    solver = problem.least_squares
    size = len(problem.lower)
    start_count = STARTS_PER_PARAMETER * size
    rough = DescentSettings(max_steps=_ROUGH_STEPS + size, tolerance=_ROUGH_TOLERANCE)
    close_cost = _CLOSE_FIT_RMS**2 * problem.weights.size

    winner = None
    lowest_cost = np.inf
    rounds_without_gain = 0
    for _ in range(MAX_ROUNDS):
        guesses = _guesses(problem, GUESSES_PER_START * start_count, rng)
        starts = guesses[np.argsort(problem.costs(guesses))[:start_count]]
        if winner is not None:
            starts[::2] = _crossed(problem, winner, guesses[: len(starts[::2])], rng)
        finalists = solver.solve(starts, rough).points[:size]
        if winner is not None:
            finalists = np.vstack([winner, finalists])
        minima = solver.solve(finalists, _REFINEMENT)

        if minima.costs[0] > lowest_cost * (1 - _SAME_COST):
            rounds_without_gain += 1
        else:
            rounds_without_gain = 0
        winner = minima.best
        lowest_cost = minima.costs[0]
        patience = _EXTRA_ROUNDS_OF_CLOSE_FIT if lowest_cost < close_cost else 0
        if lowest_cost < _PERFECT_COST or rounds_without_gain > patience:
            break
    return solver.solve(minima.best, POLISH).best


def genetic(problem: SpectrumProblem, rng: np.random.Generator) -> Array:
    """Return the best point of SciPy's differential evolution, followed by a descent."""
    from scipy.optimize import differential_evolution

    population = _guesses(problem, POPULATION_PER_PARAMETER * len(problem.lower), rng)
    lower = np.maximum(population.min(axis=0) - _GENE_MARGIN, problem.lower)
    upper = np.minimum(population.max(axis=0) + _GENE_MARGIN, problem.upper)
    result = differential_evolution(
        lambda columns: problem.costs(columns.T),
        np.column_stack([lower, upper]),
        strategy="rand1bin",
        recombination=_CROSSOVER_PROBABILITY,
        maxiter=GENERATIONS,
        init=population,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    )
    solver = problem.least_squares
    finalists = solver.solve(result.population, _AFTER_EVOLUTION).points[:_POLISHED_INDIVIDUALS]
    return solver.solve(finalists, POLISH).best


class _ElementDraw(NamedTuple):
    """The random shape of one element in each guess, as ``ElementKind.guess`` takes it."""

    element: CircuitNode
    relative_size: Array
    angular_frequency: Array
    exponent: Array


def _guesses(problem: SpectrumProblem, count: int, rng: np.random.Generator) -> Array:
    """Return points whose terms bend at random frequencies, with the sizes that then fit best."""
    terms = problem.circuit.terms
    draws = []
    for term in terms:
        bend = _random_frequencies(problem, count, rng)
        draws.append(list(_draw_elements(problem, term, np.ones(count), bend, rng)))

    unit_values = _sized_values(problem, draws, np.ones((count, len(terms))))
    unit_impedances = np.stack([term.impedance(problem.s, unit_values) for term in terms], axis=1)
    sizes = _positive_sizes(problem.weighted(unit_impedances), problem.weighted(problem.measured))
    return problem.points(_sized_values(problem, draws, sizes))


def _random_frequencies(problem: SpectrumProblem, count: int, rng: np.random.Generator) -> Array:
    """Return angular frequencies in the spectrum's band, or up to a factor of e beyond it."""
    logarithms = np.log(problem.s.imag)
    return np.exp(rng.uniform(logarithms.min() - 1, logarithms.max() + 1, count))


def _draw_elements(
    problem: SpectrumProblem, node: CircuitNode, size: Array, bend: Array, rng: np.random.Generator
) -> Iterator[_ElementDraw]:
    """Yield the elements of a node that has about this size at the angular frequency ``bend``."""
    count = len(size)
    if not node.parts:
        yield _ElementDraw(node, size, bend, rng.uniform(*_GUESSED_EXPONENTS, count))
    for part in node.parts:
        if node.kind == IN_PARALLEL or part.kind == "R":
            # The branches of an arc are alike in size where it peaks.
            yield from _draw_elements(problem, part, size, bend, rng)
        else:
            part_size = size * np.exp(rng.normal(size=count))
            part_bend = _random_frequencies(problem, count, rng)
            yield from _draw_elements(problem, part, part_size, part_bend, rng)


def _sized_values(problem: SpectrumProblem, draws: list[list[_ElementDraw]], sizes: Array) -> Array:
    """Return the parameters of each guess. ``sizes`` has the shape (guesses, terms), in ohm."""
    values = np.empty((len(sizes), len(problem.lower)))
    for term_draws, size in zip(draws, sizes.T, strict=True):
        for element, relative_size, bend, exponent in term_draws:
            guess = ELEMENT_KINDS[element.kind].guess
            values.T[element.span] = guess(size * relative_size, bend, exponent)
    return values


def _positive_sizes(terms: Array, target: Array) -> Array:
    """Return the positive factors with which each guess's terms add up to about the target.

    ``terms`` has the shape (guesses, terms, errors). A term whose factor comes out negative is left
    out of the next linear fit.
    """
    norms = np.sqrt(np.vecdot(terms, terms))
    normal_matrix = terms @ terms.mT / (norms[:, None] * norms[..., None])
    overlap = terms @ target / norms
    ridge = _SIZE_RIDGE * np.eye(norms.shape[1])
    kept = np.ones(norms.shape, dtype=bool)
    for _ in range(_SIZE_ITERATIONS):
        both_kept = kept[:, None] & kept[..., None]
        right_side = (overlap * kept)[..., None]
        sizes = np.linalg.solve(normal_matrix * both_kept + ridge, right_side)[..., 0]
        kept = sizes > 0
    return np.maximum(sizes, _LEAST_SIZE * np.linalg.norm(target)) / norms


def _crossed(
    problem: SpectrumProblem, winner: Array, guesses: Array, rng: np.random.Generator
) -> Array:
    """Return a copy of the winner for each guess, with one or two parts taken from that guess."""
    children = np.tile(winner, (len(guesses), 1))
    nodes = problem.circuit.root.walk()
    spans = [node.span for node in nodes if node.kind != IN_SERIES and node.stop - node.start > 1]
    if not spans:
        return children
    for child, guess in zip(children, guesses, strict=True):
        for index in rng.integers(len(spans), size=_REDRAWN_PARTS):
            child[spans[index]] = guess[spans[index]]
    return children
