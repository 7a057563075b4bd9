"""The global search for a circuit's parameters, which needs no start values."""

import numpy as np

from celltruth.core.arrays import Array
from celltruth.fitting.spectra.circuit import PARALLEL, SERIES, Node
from celltruth.fitting.spectra.elements import KINDS
from celltruth.fitting.spectra.problem import Problem

DRAWS_PER_START = 6
MAX_ROUNDS = 10
CLOSE = 1.5e-3  # an RMS residual below that of most measurements
SAME = 1e-3  # Sums of squares within this share count as one minimum.


def multistart(problem: Problem, rng: np.random.Generator) -> Array:
    """Descend from the best of many guesses, and again with parts of the winner redrawn, until nothing beats it."""
    size = len(problem.low)
    count = 3 * size
    best, lowest, fruitless = np.empty((0, size)), np.inf, 0
    for _ in range(MAX_ROUNDS):
        guesses = _guesses(problem, DRAWS_PER_START * count, rng)
        starts = guesses[np.argsort(problem.costs(guesses))[:count]]
        if len(best):
            starts[::2] = _crossed(problem, best[0], guesses[: len(starts[::2])], rng)
        points, costs = problem.descend(starts, 15 + size, 1e-4)
        points, costs = problem.descend(np.vstack([best, points[: count // 3]]), 50, 1e-5)
        fruitless = fruitless + 1 if costs[0] > lowest * (1 - SAME) else 0
        best, lowest = points[:1], costs[0]
        # Noise would hide the gap between two minima, so only a very close fit is worth a long search.
        if lowest < 1e-20 or fruitless > (3 if lowest < CLOSE**2 * problem.weights.size else 0):
            break
    return problem.polish(best)


def genetic(problem: Problem, rng: np.random.Generator) -> Array:
    """Evolve a population by mutation, crossover and selection (scipy's differential evolution), then descend."""
    from scipy.optimize import differential_evolution

    population = _guesses(problem, 15 * len(problem.low), rng)
    low, high = (
        np.maximum(population.min(axis=0) - 2, problem.low),
        np.minimum(population.max(axis=0) + 2, problem.high),
    )
    result = differential_evolution(
        lambda columns: problem.costs(columns.T),
        np.column_stack([low, high]),
        strategy="rand1bin",
        recombination=0.9,
        maxiter=400,
        init=population,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    )
    return problem.polish(problem.descend(result.population, 30, 1e-5)[0][:5])


def _guesses(problem: Problem, count: int, rng: np.random.Generator) -> Array:
    """Points whose terms bend at random frequencies of the spectrum, with the sizes that then fit it best."""
    log_w = np.log(problem.s.imag)
    shapes: dict[Node, tuple[Array, Array, Array]] = {}

    def frequency() -> Array:
        return np.exp(rng.uniform(log_w.min() - 1, log_w.max() + 1, count))

    def draw(node: Node, z: Array, w: Array) -> None:
        if not node.parts:
            shapes[node] = z, w, rng.uniform(0.45, 1, count)
        for part in node.parts:
            if (
                node.kind == PARALLEL or part.kind == "R"
            ):  # Branches are alike in size where an arc peaks.
                draw(part, z, w)
            else:
                draw(part, z * np.exp(rng.normal(size=count)), frequency())

    def sized(sizes: Array) -> Array:
        values = np.empty((count, len(problem.low)))
        for term, size in zip(terms, sizes.T, strict=True):
            for element in (node for node in term.walk() if not node.parts):
                z, w, exponent = shapes[element]
                values.T[element.span] = KINDS[element.kind].guess(size * z, w, exponent)
        return values

    terms = problem.circuit.terms
    for term in terms:
        draw(term, np.ones(count), frequency())
    unit = sized(np.ones((count, len(terms))))
    columns = problem.weighted(
        np.stack([term.impedance(problem.s, unit) for term in terms], axis=1)
    )
    return problem.points(sized(_positive_sizes(columns, problem.weighted(problem.impedance))))


def _positive_sizes(columns: Array, target: Array) -> Array:
    """Least squares for each set of columns. One that would be negative is left just large enough to grow."""
    norms = np.sqrt(np.vecdot(columns, columns))
    gram, overlap = (
        columns @ columns.mT / (norms[:, None] * norms[..., None]),
        columns @ target / norms,
    )
    kept, ridge = np.ones(norms.shape, dtype=bool), 1e-6 * np.eye(norms.shape[1])
    for _ in range(3):
        sizes = np.linalg.solve(
            gram * (kept[:, None] & kept[..., None]) + ridge, (overlap * kept)[..., None]
        )[..., 0]
        kept = sizes > 0
    return np.maximum(sizes, 0.01 * np.linalg.norm(target)) / norms


def _crossed(problem: Problem, winner: Array, guesses: Array, rng: np.random.Generator) -> Array:
    """Copies of the winner, each with one or two parts taken from a guess."""
    parts = [
        node
        for node in problem.circuit.root.walk()
        if node.stop - node.start > 1 and node.kind != SERIES
    ]
    crossed = np.tile(winner, (len(guesses), 1))
    for child, guess in zip(crossed, guesses, strict=True):
        for index in rng.integers(len(parts), size=2) if parts else ():
            child[parts[index].span] = guess[parts[index].span]
    return crossed
