"""Complex numbers of CasADi expressions, since CasADi's own are real."""

from dataclasses import dataclass

from celltruth.compiler.expressions import Expression


@dataclass(frozen=True)
class ComplexExpression:
    """A complex number with just the arithmetic that an LU factorisation needs."""

    real: Expression
    imaginary: Expression = 0

    def __sub__(self, other: "ComplexExpression") -> "ComplexExpression":
        return ComplexExpression(self.real - other.real, self.imaginary - other.imaginary)

    def __rsub__(self, other: float) -> "ComplexExpression":
        return ComplexExpression(other) - self

    def __mul__(self, other: "ComplexExpression") -> "ComplexExpression":
        real = self.real * other.real - self.imaginary * other.imaginary
        imaginary = self.real * other.imaginary + self.imaginary * other.real
        return ComplexExpression(real, imaginary)

    def __rtruediv__(self, other: float) -> "ComplexExpression":
        factor = other / (self.real**2 + self.imaginary**2)
        return ComplexExpression(self.real * factor, -self.imaginary * factor)
