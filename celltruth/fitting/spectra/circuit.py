"""Circuit strings such as ``R0-p(R1-W1,C1)``: their tree, impedance and derivatives."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.fitting.spectra.elements import EXPONENT, KINDS

NAMED = {
    # La would serve as the lossy inductor too, but its real part would take a third of R0.
    "default": "R0-p(R1,CPE1)-p(R2,CPE2)-CPE3-p(R4,L4)",
    "randles": "R0-p(R1-W1,C1)",  # Pizarro-Carmona et al. 2019
    "randles-cpe": "R0-p(R1-CPE1,C1)",  # Li et al. 2016
}
MAX_LENGTH, MAX_DEPTH, MAX_PARAMETERS = 2000, 20, 100
SERIES, PARALLEL = "-", "p"


@dataclass(frozen=True)
class Node:
    """An element, or parts in series or in parallel. Its parameters are those from ``start`` to ``stop``."""

    kind: str
    start: int
    stop: int
    parts: tuple["Node", ...] = ()

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    def walk(self) -> Iterator["Node"]:
        """Every node, parts before the whole."""
        for part in self.parts:
            yield from part.walk()
        yield self

    def impedance(self, s: Any, values: Array, slopes: Any = None) -> Any:
        """One row of impedances over ``s = jw`` for each row of ``values``.

        ``slopes``, of shape (rows, parameters, frequencies), receives the derivatives: by each exponent, and by the
        logarithm of every other parameter.
        """
        if not self.parts:
            z, logarithmic = KINDS[self.kind].formula(s, *values.T[self.span, :, None])
            for index, slope in enumerate(logarithmic if slopes is not None else (), self.start):
                np.multiply(z, slope, out=slopes[:, index])
            return z
        parts = [part.impedance(s, values, slopes) for part in self.parts]
        if self.kind == SERIES:
            return sum(parts[1:], parts[0])
        admittances = [1 / part for part in parts]
        z = 1 / sum(admittances[1:], admittances[0])
        if slopes is not None:
            for part, admittance in zip(self.parts, admittances, strict=True):
                slopes[:, part.span] *= np.square(z * admittance)[:, None]
        return z


@dataclass(frozen=True)
class Circuit:
    """A parsed circuit string, with the unit of each parameter by its name."""

    text: str
    root: Node
    units: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> Self:
        if not isinstance(text, str):
            raise InputError(
                f"A circuit is a string such as {NAMED['randles']!r}, not {text!r:.80}."
            )
        if len(text) > MAX_LENGTH:
            raise InputError(f"A circuit string may have {MAX_LENGTH} characters at most.")
        text = "".join(NAMED.get(text.strip().lower(), text).split())
        if re.fullmatch(r"[A-Z]?[a-z]{3,}[-_a-zA-Z]*", text) and text.split("-")[0] not in KINDS:
            raise unknown("circuit", text, NAMED)
        parser = _Parser(text)
        root = parser.series(0)
        parser.expect("")
        return cls(text, root, parser.units)

    @property
    def terms(self) -> tuple[Node, ...]:
        """The parts whose impedances add up to the whole."""
        return self.root.parts if self.root.kind == SERIES else (self.root,)

    @property
    def exponents(self) -> Any:
        """Which parameters are exponents."""
        return np.array([unit == EXPONENT for unit in self.units.values()])

    def impedance(self, frequency: Array, values: Any) -> Any:
        """Complex ohm at each frequency in Hz, for one set of parameters."""
        return self.root.impedance(2j * np.pi * frequency, np.array([values], dtype=float))[0]

    def sorting(self, values: Array) -> Any:
        """The order of the parameters in which interchangeable parts rise in time constant."""
        order = np.arange(len(values))
        for node in self.root.walk():
            alike: dict[str, list[Node]] = {}
            for part in node.parts:
                alike.setdefault(shape(part)[0], []).append(part)
            for group in (group for group in alike.values() if len(group) > 1):
                ranked = sorted(group, key=lambda part: _log_time_constant(part, values[order]))
                places, sources = (
                    [i for part in parts for i in shape(part)[1]] for parts in (group, ranked)
                )
                order[places] = order[sources]
        return order


def shape(node: Node) -> tuple[str, list[int]]:
    """The structure of a node, whatever the order of its parts, and its parameters in the matching order."""
    if not node.parts:
        return node.kind, list(range(node.start, node.stop))
    parts = sorted(map(shape, node.parts))
    return f"{node.kind}({','.join(name for name, _ in parts)})", [
        i for _, indices in parts for i in indices
    ]


def _log_time_constant(node: Node, values: Array) -> float:
    """The centre of the turn in a node's phase, which is ``ln(RC)`` for an RC pair, and 0 where it has no turn."""
    log_tau = np.linspace(-60, 60, 481)
    with np.errstate(all="ignore"):
        phase = np.angle(node.impedance(1j * np.exp(-log_tau), values[None])[0])
    turn = np.nan_to_num(np.abs(np.gradient(phase)))
    return float(turn @ log_tau / turn.sum()) if turn.sum() > 1e-6 else 0.0


class _Parser:
    """``series = part ("-" part)*`` and ``part = element | "p(" series ("," series)+ ")" | "(" series ")"``."""

    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0
        self.units: dict[str, str] = {}

    def take(self, pattern: str) -> re.Match[str] | None:
        if match := re.compile(pattern).match(self.text, self.position):
            self.position = match.end()
        return match

    def fault(self, cause: str) -> InputError:
        return InputError(
            f"Cannot read the circuit {self.text!r:.200} at character {self.position + 1}: {cause}."
        )

    def expect(self, closing: str) -> None:
        if not self.take(re.escape(closing) or "$"):
            raise self.fault(f"expected '-' or {repr(closing) if closing else 'the end'}")

    def series(self, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise self.fault(f"brackets may nest {MAX_DEPTH} deep at most")
        parts = [self.part(depth)]
        while self.take("-"):
            parts.append(self.part(depth))
        return _joined(SERIES, parts)

    def part(self, depth: int) -> Node:
        if not (opening := self.take(r"p?\(")):
            return self.element()
        parts = [self.series(depth + 1)]
        while opening[0] == "p(" and self.take(","):
            parts.append(self.series(depth + 1))
        if opening[0] == "p(" and len(parts) < 2:
            raise self.fault("p(...) needs two branches at least, with commas between them")
        self.expect(")")
        return _joined(PARALLEL, parts)

    def element(self) -> Node:
        if not (match := self.take(r"([A-Za-z]+)[_0-9]*")):
            raise self.fault("expected an element such as R0, or p(...)")
        name, kind, start = match[0], match[1], len(self.units)
        if kind not in KINDS:
            raise unknown("element", kind, KINDS)
        units = KINDS[kind].units
        named = (
            {name: units[0]}
            if len(units) == 1
            else {f"{name}_{k}": unit for k, unit in enumerate(units)}
        )
        if named.keys() & self.units.keys():
            raise self.fault(f"{name} appears twice; give each element its own number")
        self.units |= named
        if len(self.units) > MAX_PARAMETERS:
            raise self.fault(f"a circuit may have {MAX_PARAMETERS} parameters at most")
        return Node(kind, start, len(self.units))


def _joined(kind: str, parts: list[Node]) -> Node:
    flat = tuple(
        inner for part in parts for inner in (part.parts if part.kind == kind else (part,))
    )
    return parts[0] if len(parts) == 1 else Node(kind, parts[0].start, parts[-1].stop, flat)
