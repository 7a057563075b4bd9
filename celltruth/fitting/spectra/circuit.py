"""Circuit strings such as ``R0-p(R1-W1,C1)``, with their tree, impedance and derivatives."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array, BoolArray, ComplexArray, IntArray
from celltruth.core.errors import InputError, unknown
from celltruth.fitting.spectra.elements import ELEMENT_KINDS, EXPONENT_UNIT, laplace_variable

NAMED_CIRCUITS = {
    # La would serve as the lossy inductor too, but its real part would take a third of R0.
    "default": "R0-p(R1,CPE1)-p(R2,CPE2)-CPE3-p(R4,L4)",
    "randles": "R0-p(R1-W1,C1)",  # Pizarro-Carmona et al. (2019)
    "randles-cpe": "R0-p(R1-CPE1,C1)",  # Li et al. (2016)
}
MAX_CIRCUIT_LENGTH = 2000
MAX_BRACKET_DEPTH = 20
MAX_PARAMETERS = 100
IN_SERIES = "-"
IN_PARALLEL = "p"
_WORD = re.compile(r"[A-Z]?[a-z]{3,}[-_a-zA-Z]*")  # Such text was meant as a circuit's name.
_LOG_TIME_CONSTANTS = np.linspace(-60, 60, 481)
_LEAST_PHASE_TURN = 1e-6  # rad


@dataclass(frozen=True)
class CircuitNode:
    """An element, or several parts in series or in parallel.

    Attributes:
        kind: ``IN_SERIES``, ``IN_PARALLEL`` or a key of ``ELEMENT_KINDS``.
        start: The index of the node's first parameter among those of the circuit.
        stop: The index after that of its last parameter.
        parts: The nodes that it joins. An element has none.
    """

    kind: str
    start: int
    stop: int
    parts: tuple["CircuitNode", ...] = ()

    @property
    def span(self) -> slice:
        """Where the node's parameters lie among those of the circuit."""
        return slice(self.start, self.stop)

    def walk(self) -> Iterator["CircuitNode"]:
        """Yield every node, with the parts before the whole."""
        for part in self.parts:
            yield from part.walk()
        yield self

    def impedance(
        self, s: ComplexArray, values: Array, derivatives: ComplexArray | None = None
    ) -> ComplexArray:
        """Return the impedance in ohm, with the shape (sets of parameters, frequencies).

        Args:
            s: ``j omega`` at each frequency.
            values: One row of the circuit's parameters for each set.
            derivatives: An array of the shape (sets, parameters, frequencies) to fill. It receives
                the derivative by each exponent, and by the logarithm of every other parameter.
        """
        if not self.parts:
            parameters = values.T[self.span, :, None]
            z, log_derivatives = ELEMENT_KINDS[self.kind].formula(s, *parameters)
            if derivatives is not None:
                for index, log_derivative in enumerate(log_derivatives, self.start):
                    np.multiply(z, log_derivative, out=derivatives[:, index])
            return z

        impedances = [part.impedance(s, values, derivatives) for part in self.parts]
        if self.kind == IN_SERIES:
            return sum(impedances[1:], impedances[0])
        admittances = [1 / impedance for impedance in impedances]
        z = 1 / sum(admittances[1:], admittances[0])
        if derivatives is not None:
            # For a branch in parallel, dZ / dZ_branch = (Z / Z_branch)^2.
            for part, admittance in zip(self.parts, admittances, strict=True):
                derivatives[:, part.span] *= np.square(z * admittance)[:, None]
        return z

    def structure(self) -> tuple[str, list[int]]:
        """Return a text that is the same for any order of the parts, and the matching indices."""
        if not self.parts:
            return self.kind, list(range(self.start, self.stop))
        texts = []
        indices = []
        for text, part_indices in sorted(part.structure() for part in self.parts):
            texts.append(text)
            indices += part_indices
        return f"{self.kind}({','.join(texts)})", indices

    def log_time_constant(self, values: Array) -> float:
        """Return the centre of the turn in the phase, which is ``ln(R C)`` for an RC pair.

        The result is 0 for a node whose phase does not turn.
        """
        with np.errstate(all="ignore"):
            (z,) = self.impedance(np.exp(-_LOG_TIME_CONSTANTS) * 1j, values[None])
        turn = np.nan_to_num(np.abs(np.gradient(np.angle(z))))
        if turn.sum() <= _LEAST_PHASE_TURN:
            return 0.0
        return float(turn @ _LOG_TIME_CONSTANTS / turn.sum())


@dataclass(frozen=True)
class Circuit:
    """A parsed circuit string, with the unit of each parameter by its name."""

    text: str
    root: CircuitNode
    units: dict[str, str]

    @classmethod
    def parse(cls, text: object) -> Self:
        """Return the circuit for a string in impedance.py's notation, or for a circuit's name."""
        if not isinstance(text, str):
            example = NAMED_CIRCUITS["randles"]
            raise InputError(f"A circuit is a string such as {example!r}, not {text!r:.80}.")
        if len(text) > MAX_CIRCUIT_LENGTH:
            raise InputError(f"A circuit string may have {MAX_CIRCUIT_LENGTH} characters at most.")
        spelled_out = NAMED_CIRCUITS.get(text.strip().lower(), text)
        compact = "".join(spelled_out.split())
        if _WORD.fullmatch(compact) and compact.split("-")[0] not in ELEMENT_KINDS:
            raise unknown("circuit", compact, NAMED_CIRCUITS)
        parser = _CircuitParser(compact)
        root = parser.whole()
        return cls(compact, root, parser.units)

    @property
    def terms(self) -> tuple[CircuitNode, ...]:
        """The parts whose impedances add up to the whole."""
        return self.root.parts if self.root.kind == IN_SERIES else (self.root,)

    @property
    def exponents(self) -> BoolArray:
        """Which parameters are exponents."""
        return np.array([unit == EXPONENT_UNIT for unit in self.units.values()])

    def impedance(self, frequency: Array, values: ArrayLike) -> ComplexArray:
        """Return the impedance in ohm at each frequency in Hz, for one set of parameters."""
        return self.root.impedance(laplace_variable(frequency), np.array([values], dtype=float))[0]

    def sorting(self, values: Array) -> IntArray:
        """Return the order of the values in which interchangeable parts rise in time constant."""
        order = np.arange(len(values))
        for node in self.root.walk():
            for group in _interchangeable_parts(node):
                ranked = sorted(group, key=lambda part: part.log_time_constant(values[order]))
                order[_parameter_indices(group)] = order[_parameter_indices(ranked)]
        return order


def _interchangeable_parts(node: CircuitNode) -> list[list[CircuitNode]]:
    """Return the groups of a node's parts that have the same structure."""
    groups: dict[str, list[CircuitNode]] = {}
    for part in node.parts:
        structure, _ = part.structure()
        groups.setdefault(structure, []).append(part)
    return [group for group in groups.values() if len(group) > 1]


def _parameter_indices(nodes: Sequence[CircuitNode]) -> list[int]:
    indices = []
    for node in nodes:
        _, node_indices = node.structure()
        indices += node_indices
    return indices


class _CircuitParser:
    """A recursive descent through this grammar::

    series = part ("-" part)*
    part = element | "p(" series ("," series)+ ")" | "(" series ")"
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.position = 0
        self.units: dict[str, str] = {}

    def whole(self) -> CircuitNode:
        root = self.series(depth=0)
        if self.position < len(self.text):
            raise self.error("expected '-' or the end")
        return root

    def series(self, depth: int) -> CircuitNode:
        if depth > MAX_BRACKET_DEPTH:
            raise self.error(f"brackets may nest {MAX_BRACKET_DEPTH} deep at most")
        parts = [self.part(depth)]
        while self.take("-"):
            parts.append(self.part(depth))
        return _joined(IN_SERIES, parts)

    def part(self, depth: int) -> CircuitNode:
        if self.take(r"p\("):
            node = self.branches(depth + 1)
        elif self.take(r"\("):
            node = self.series(depth + 1)
        else:
            return self.element()
        if not self.take(r"\)"):
            raise self.error("expected '-' or ')'")
        return node

    def branches(self, depth: int) -> CircuitNode:
        parts = [self.series(depth)]
        while self.take(","):
            parts.append(self.series(depth))
        if len(parts) < 2:
            raise self.error("p(...) needs two branches at least, with commas between them")
        return _joined(IN_PARALLEL, parts)

    def element(self) -> CircuitNode:
        match = self.take(r"(?P<kind>[A-Za-z]+)[_0-9]*")
        if not match:
            raise self.error("expected an element such as R0, or p(...)")
        name = match[0]
        kind = match["kind"]
        if kind not in ELEMENT_KINDS:
            raise unknown("element", kind, ELEMENT_KINDS)

        units = ELEMENT_KINDS[kind].units
        if len(units) == 1:
            parameters = {name: units[0]}
        else:
            parameters = {f"{name}_{index}": unit for index, unit in enumerate(units)}
        if parameters.keys() & self.units.keys():
            raise self.error(f"{name} appears twice; give each element its own number")
        start = len(self.units)
        self.units |= parameters
        if len(self.units) > MAX_PARAMETERS:
            raise self.error(f"a circuit may have {MAX_PARAMETERS} parameters at most")
        return CircuitNode(kind, start, len(self.units))

    def take(self, pattern: str) -> re.Match[str] | None:
        """Move past the pattern if it comes next, and return its match."""
        match = re.compile(pattern).match(self.text, self.position)
        if match:
            self.position = match.end()
        return match

    def error(self, cause: str) -> InputError:
        place = f"character {self.position + 1}"
        return InputError(f"Cannot read the circuit {self.text!r:.200} at {place}: {cause}.")


def _joined(kind: str, parts: Sequence[CircuitNode]) -> CircuitNode:
    """Return the parts in series or in parallel. A part of the same kind is merged in."""
    if len(parts) == 1:
        return parts[0]
    merged: list[CircuitNode] = []
    for part in parts:
        merged += part.parts if part.kind == kind else [part]
    return CircuitNode(kind, parts[0].start, parts[-1].stop, tuple(merged))
