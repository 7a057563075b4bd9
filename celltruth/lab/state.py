"""A cell's whole inner state at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """All that a run or a plant needs to go on exactly as it would have. Immutable.

    Attributes:
        unknowns: The model's states and algebraic unknowns by name; ``state[name]`` reads one.
        time: s.
        ambient: K.
        resumption: What the cycler was holding, and the solver's step size.
    """

    unknowns: Mapping[str, Array]
    time: float
    ambient: float
    resumption: tuple[float, ...]

    def __post_init__(self) -> None:
        frozen = {
            name: np.frombuffer(np.asarray(x, dtype=float).tobytes())
            for name, x in self.unknowns.items()
        }
        object.__setattr__(self, "unknowns", MappingProxyType(frozen))

    def __getitem__(self, name: str) -> Array:
        return self.unknowns[name]

    def check(self, slices: Mapping[str, slice]) -> None:
        """Raise an ``InputError`` unless this is a state of a model whose unknowns lie in ``slices``."""
        wanted = {(name, span.stop - span.start) for name, span in slices.items()}
        odd = wanted ^ {(name, values.size) for name, values in self.unknowns.items()}
        if names := sorted(name for name, _ in odd if name not in ("current", "discharged")):
            raise InputError(
                f"The state belongs to a model with other options or another mesh: see {names[0]}."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return State, (dict(self.unknowns), self.time, self.ambient, self.resumption)

    def __repr__(self) -> str:
        return f"State(at {self.time:g} s: {', '.join(self.unknowns)})"
