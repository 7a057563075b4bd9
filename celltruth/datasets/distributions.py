"""How one value of a spec varies from run to run."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.core.toml_file import whole
from celltruth.core.units import positive, quantity

MAX_VALUES = 10_000
Reader = Callable[[str, Any], Any]
# The arguments of each kind, and the options that may stand beside it.
_KINDS = {
    "uniform": (("low", "high"), ()),
    "log_uniform": (("low", "high"), ()),
    "triangular": (("low", "mode", "high"), ()),
    "normal": (("mean", "deviation"), ("min", "max")),
    "log_normal": (("median", "deviation of the logarithm"), ("min", "max")),
    "choice": ((), ("weights",)),
    "grid": ((), ("points",)),
}


@dataclass(frozen=True)
class Grid:
    """Every value, in turn. A constant is a grid of one."""

    values: tuple[Any, ...]


@dataclass(frozen=True)
class Choice:
    values: tuple[Any, ...]
    weights: tuple[float, ...]

    def quantiles(self, shares: Array) -> Any:
        edges = np.cumsum(self.weights)
        return as_array(self.values)[np.searchsorted(edges / edges[-1], shares, side="right")]


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def quantiles(self, shares: Array) -> Array:
        return self.low + shares * (self.high - self.low)


@dataclass(frozen=True)
class Triangular:
    low: float
    mode: float
    high: float

    def quantiles(self, shares: Array) -> Array:
        span, rising = self.high - self.low, self.mode - self.low
        left, right = (
            np.sqrt(shares * span * rising),
            np.sqrt((1 - shares) * span * (span - rising)),
        )
        return np.where(shares * span < rising, self.low + left, self.high - right)


@dataclass(frozen=True)
class Normal:
    """Truncated at ``low`` and ``high``, so that nothing piles up there."""

    mean: float
    deviation: float
    low: float = -np.inf
    high: float = np.inf

    @property
    def kept(self) -> Array:
        """The probabilities below ``low`` and ``high``."""
        return ndtr((np.array([self.low, self.high]) - self.mean) / self.deviation)

    def quantiles(self, shares: Array) -> Array:
        below, above = self.kept
        return np.clip(
            self.mean + self.deviation * ndtri(below + shares * (above - below)),
            self.low,
            self.high,
        )


@dataclass(frozen=True)
class Exponentiated:
    logarithm: Uniform | Normal

    def quantiles(self, shares: Array) -> Array:
        with np.errstate(over="ignore"):  # The check of the drawn values names an infinite one.
            return np.exp(self.logarithm.quantiles(shares))


Distribution = Grid | Choice | Uniform | Triangular | Normal | Exponentiated


def as_array(values: tuple[Any, ...]) -> Any:
    """Numbers as floats; with any text among them, all as text."""
    if any(isinstance(value, str) for value in values):
        return np.array([str(value) for value in values], dtype=object)
    return np.array(values, dtype=float)


def read_distribution(
    name: str, given: Any, read: Reader, read_difference: Reader | None = None
) -> Distribution:
    """A constant, or a table such as ``{uniform = [low, high]}``. ``read`` takes one value with its unit."""
    if isinstance(given, list) and name != "run.protocol":
        raise InputError(
            f"{name} is a list. Say how to draw from it: {{ grid = [...] }}, choice or uniform."
        )
    if not isinstance(given, Mapping):
        return Grid((read(name, given),))
    kinds = [key for key in given if key in _KINDS]
    if not kinds:
        raise InputError(f"{name}: {unknown('distribution', next(iter(given), ''), _KINDS)}")
    kind, arguments = kinds[0], given[kinds[0]]
    wanted, options = _KINDS[kind]
    if strangers := [key for key in given if key not in (kind, *options)]:
        raise InputError(
            f"{name}: {strangers[0]!r:.80} does not go with {kind}, which takes {list(options)}."
        )
    if not isinstance(arguments, list | tuple) or not 0 < len(arguments) <= MAX_VALUES:
        raise InputError(
            f"{name}: {kind} takes a list of 1 to {MAX_VALUES:,} values, not {arguments!r:.80}."
        )
    if not wanted:
        values = tuple(read(name, each) for each in arguments)
        return _grid(name, values, given) if kind == "grid" else _choice(name, values, given)
    if len(arguments) != len(wanted):
        raise InputError(f"{name}: write {kind} = [{', '.join(wanted)}], not {arguments!r:.80}.")

    def point(value: Any) -> float:
        if isinstance(value := read(name, value), str):
            raise InputError(
                f"{name}: {kind} needs numbers, not {value!r:.80}. Use choice or grid for text."
            )
        return (
            float(np.log(positive(f"A value of {kind} in {name}", value)))
            if kind.startswith("log")
            else value
        )

    found: Uniform | Normal
    if kind.endswith("normal"):
        read_deviation = plain if kind == "log_normal" else read_difference or read
        deviation = positive(f"The deviation of {name}", read_deviation(name, arguments[1]))
        bounds = {
            ours: point(given[key])
            for key, ours in (("min", "low"), ("max", "high"))
            if key in given
        }
        found = Normal(point(arguments[0]), deviation, **bounds)
        if np.diff(found.kept)[0] < 1e-6:
            raise InputError(f"{name}: min and max leave next to nothing of this distribution.")
    else:
        points = [point(each) for each in arguments]
        if any(after < before for before, after in itertools.pairwise(points)):
            raise InputError(
                f"{name}: {kind} = [{', '.join(wanted)}] must rise, but is {arguments!r:.80}."
            )
        if kind == "triangular":
            return Triangular(*points)
        found = Uniform(*points)
    return Exponentiated(found) if kind.startswith("log") else found


def plain(name: str, value: Any) -> float:
    """A number or a percentage."""
    return quantity(name, value, "")


def _grid(name: str, values: tuple[Any, ...], given: Mapping[str, Any]) -> Grid:
    if "points" not in given:
        return Grid(values)
    if len(values) != 2 or as_array(values).dtype == object:
        raise InputError(f"{name}: with points, write grid = [first, last] as two numbers.")
    first, last = values
    return Grid(
        tuple(
            np.linspace(
                first, last, whole(f"points of {name}", given["points"], 2, MAX_VALUES)
            ).tolist()
        )
    )


def _choice(name: str, values: tuple[Any, ...], given: Mapping[str, Any]) -> Choice:
    weights = given.get("weights", [1] * len(values))
    if not isinstance(weights, list | tuple) or len(weights) != len(values):
        raise InputError(f"{name}: weights needs one number for each of the {len(values)} choices.")
    return Choice(values, tuple(positive(f"A weight of {name}", weight) for weight in weights))
