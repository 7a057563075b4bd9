"""A cell's whole internal state at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Self

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError

# The cycler adds these unknowns to those of the model.
CYCLER_UNKNOWNS = ("discharged", "current")


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """All that a run or a plant needs to continue exactly as it would have. It is immutable.

    Attributes:
        unknowns: The model's states and algebraic unknowns, by name. ``state[name]`` reads one.
        time: The time, in s.
        ambient: The ambient temperature, in K.
        resumption: The cycler's control and setpoint, and the solver's step size.
    """

    unknowns: Mapping[str, Array]
    time: float
    ambient: float
    resumption: tuple[float, ...]

    def __post_init__(self) -> None:
        frozen = {}
        for name, values in self.unknowns.items():
            # An array on top of bytes is a copy that can never be made writable.
            frozen[name] = np.frombuffer(np.asarray(values, dtype=float).tobytes())
        object.__setattr__(self, "unknowns", MappingProxyType(frozen))

    def __getitem__(self, name: str) -> Array:
        return self.unknowns[name]

    def check(self, slices: Mapping[str, slice]) -> None:
        """Raise an ``InputError`` unless the unknowns have the names and sizes of ``slices``."""
        expected = {(name, span.stop - span.start) for name, span in slices.items()}
        present = {(name, values.size) for name, values in self.unknowns.items()}
        mismatched = [name for name, _ in expected ^ present if name not in CYCLER_UNKNOWNS]
        if mismatched:
            raise InputError(
                "The state belongs to a model with other options or another mesh: "
                f"see {min(mismatched)}."
            )

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (dict(self.unknowns), self.time, self.ambient, self.resumption)

    def __repr__(self) -> str:
        return f"State(at {self.time:g} s: {', '.join(self.unknowns)})"
