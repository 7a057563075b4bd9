"""What a matrix can hold: real expressions, or complex ones as pairs of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import casadi as ca

from celltruth.compiler import fields


@dataclass(frozen=True)
class ComplexExpression:
    """A complex expression, with the arithmetic that Gaussian elimination needs."""

    real: ca.SX
    imaginary: ca.SX = 0

    def __add__(self, other: "ComplexExpression | float") -> "ComplexExpression":
        other = other if isinstance(other, ComplexExpression) else ComplexExpression(other)
        return ComplexExpression(self.real + other.real, self.imaginary + other.imaginary)

    def __sub__(self, other: "ComplexExpression | float") -> "ComplexExpression":
        other = other if isinstance(other, ComplexExpression) else ComplexExpression(other)
        return ComplexExpression(self.real - other.real, self.imaginary - other.imaginary)

    def __rsub__(self, other: float) -> "ComplexExpression":
        return ComplexExpression(other) - self

    def __mul__(self, other: "ComplexExpression | float") -> "ComplexExpression":
        other = other if isinstance(other, ComplexExpression) else ComplexExpression(other)
        real = self.real * other.real - self.imaginary * other.imaginary
        return ComplexExpression(real, self.real * other.imaginary + self.imaginary * other.real)

    def __rtruediv__(self, other: float) -> "ComplexExpression":
        if ca.SX(self.imaginary).is_zero():
            return ComplexExpression(other / self.real)
        factor = other / (self.real**2 + self.imaginary**2)
        return ComplexExpression(self.real * factor, -self.imaginary * factor)

    __radd__ = __add__
    __rmul__ = __mul__


Entry: TypeAlias = ca.SX | ComplexExpression | float

# Gives what stands for a factor of a matrix when it is used later, such as its copy in memory.
Recall: TypeAlias = Callable[[Entry], Entry]


def unchanged(factor: Entry) -> Entry:
    return factor


def moved(entry: Entry, source: range, target: range, offset: int = 0) -> Entry:
    """Return ``fields.moved`` of a real or a complex entry."""
    return _each_part(entry, lambda part: fields.moved(part, source, target, offset))


def total(entry: Entry, span: fields.Span) -> Entry:
    """Return ``fields.total`` of a real or a complex entry."""
    return _each_part(entry, lambda part: fields.total(part, span))


def element(entry: Entry, span: range, position: int) -> Entry:
    """Return ``fields.element`` of a real or a complex entry."""
    return _each_part(entry, lambda part: fields.element(part, span, position))


def sweep(
    step: Callable[[int, Sequence[Entry]], Sequence[Entry]],
    span: range,
    initial: tuple[Sequence[Entry], Sequence[Entry]],
    inward: bool,
    linear: bool,
) -> list[Entry]:
    """Return ``fields.sweep`` of real or complex entries, as the initial values are."""
    if not any(isinstance(entry, ComplexExpression) for entry in initial[0]):
        return fields.sweep(step, span, initial, inward, linear)

    def step_of_parts(half: int, before: list[ca.SX]) -> list[ca.SX]:
        return parts_of(step(half, _paired(before)))

    initial_parts = parts_of(initial[0]), parts_of(initial[1])
    return _paired(fields.sweep(step_of_parts, span, initial_parts, inward, linear))


def parts_of(entries: Sequence[Entry]) -> list[ca.SX]:
    """Return the real and then the imaginary part of each entry."""
    numbers = [ComplexExpression(0) + entry for entry in entries]
    return [part for number in numbers for part in (number.real, number.imaginary)]


def _paired(parts: Sequence[ca.SX]) -> list[Entry]:
    return list(map(ComplexExpression, parts[::2], parts[1::2]))


def _each_part(entry: Entry, function: Callable[[ca.SX], ca.SX]) -> Entry:
    if isinstance(entry, ComplexExpression):
        return ComplexExpression(function(entry.real), function(entry.imaginary))
    result = function(entry)
    return float(result) if result.is_constant() else result  # A number mixes with both kinds.
