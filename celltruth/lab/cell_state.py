"""A cell's whole internal state at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Self

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.lab.cycler import CURRENT_CONTROL
from celltruth.model import Model

# The cycler adds these unknowns to those of the model.
CYCLER_UNKNOWNS = ("discharged", "current")
# This resumption controls the current, at 0 A. Its step size is 1 s, and a jump comes first.
_WITHOUT_CURRENT = (*CURRENT_CONTROL, 0.0, 1.0, 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """All that a run or a plant needs to continue exactly as it would have. It is immutable.

    Attributes:
        unknowns: The model's states and algebraic unknowns, by name. ``state[name]`` reads one.
        time: The time, in s.
        ambient: The ambient temperature, in K.
        resumption: The cycler's control and setpoint, and the solver's step size.
        origin: The model's ``state_origin``, by which a model of another cell adapts the state.
    """

    unknowns: Mapping[str, Array]
    time: float
    ambient: float
    resumption: tuple[float, ...]
    origin: object = None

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

    def adapted_to(self, model: Model) -> "State":
        """Return this very state if it belongs to the model's cell, and otherwise its counterpart.

        The counterpart has no current, so a run solves for its algebraic unknowns as it does for a
        cell at rest.

        Raises:
            InputError: The state belongs to a model with other options or another mesh.
        """
        self.check(model.dae.slices)
        origin = model.state_origin
        if self.origin is origin or self.origin is None or self.origin == origin:
            return self
        unknowns = {name: np.zeros_like(values) for name, values in self.unknowns.items()}
        unknowns |= model.handed_over(self.origin, self.unknowns)
        unknowns["discharged"] = self["discharged"]
        return State(unknowns, self.time, self.ambient, _WITHOUT_CURRENT, origin)

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        arguments = dict(self.unknowns), self.time, self.ambient, self.resumption, self.origin
        return type(self), arguments

    def __repr__(self) -> str:
        return f"State(at {self.time:g} s: {', '.join(self.unknowns)})"
