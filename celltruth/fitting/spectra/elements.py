"""The elements of a circuit string, with the names and formulas of impedance.py.

Each function takes ``s = j omega`` and the element's parameters. It returns the impedance Z, and
the derivative of ``ln Z`` by each parameter. That derivative is by the parameter itself for an
exponent, and by the parameter's logarithm for any other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from celltruth.core.arrays import Array, ComplexArray

EXPONENT_UNIT = "1"  # This unit marks an exponent, which lies between 0 and 1.
ImpedanceAndDerivatives: TypeAlias = tuple[ComplexArray, tuple[ComplexArray | Array | float, ...]]


def laplace_variable(frequency: Array) -> ComplexArray:
    """Return ``s = j omega`` for frequencies in Hz."""
    return np.asarray(2j * np.pi * frequency)


def resistor(s: ComplexArray, r: Array) -> ImpedanceAndDerivatives:
    """``Z = R``"""
    return r + 0 * s, (1,)


def capacitor(s: ComplexArray, c: Array) -> ImpedanceAndDerivatives:
    """``Z = 1 / (s C)``"""
    return (1 / s) * (1 / c), (-1,)


def inductor(s: ComplexArray, inductance: Array) -> ImpedanceAndDerivatives:
    """``Z = s L``"""
    return s * inductance, (1,)


def warburg(s: ComplexArray, a: Array) -> ImpedanceAndDerivatives:
    """``Z = A sqrt(2 / s)``, for diffusion into a half-space."""
    return a * (2 / s) ** 0.5, (1,)


def open_warburg(s: ComplexArray, r: Array, tau: Array) -> ImpedanceAndDerivatives:
    """``Z = R coth(u) / u`` with ``u = sqrt(s tau)``, for diffusion up to a blocking wall."""
    u = np.sqrt(s) * np.sqrt(tau)
    coth, coth_slope = _coth(u)
    return r * coth / u, (1, (coth_slope - 1) / 2)


def short_warburg(s: ComplexArray, r: Array, tau: Array) -> ImpedanceAndDerivatives:
    """``Z = R tanh(u) / u`` with ``u = sqrt(s tau)``, for diffusion through a finite layer."""
    u = np.sqrt(s) * np.sqrt(tau)
    coth, coth_slope = _coth(u)
    return r / (coth * u), (1, -(coth_slope + 1) / 2)


def constant_phase(s: ComplexArray, q: Array, alpha: Array) -> ImpedanceAndDerivatives:
    """``Z = 1 / (Q s^alpha)``, the constant phase element (CPE)."""
    return _power(s, -alpha) * (1 / q), (-1, -np.log(s))


def lossy_inductor(s: ComplexArray, inductance: Array, alpha: Array) -> ImpedanceAndDerivatives:
    """``Z = (s L)^alpha``"""
    return _power(s, alpha) * inductance**alpha, (alpha, np.log(s) + np.log(inductance))


def gerischer(s: ComplexArray, r: Array, tau: Array) -> ImpedanceAndDerivatives:
    """``Z = R / sqrt(1 + s tau)``, for diffusion with a reaction."""
    low_pass = 1 / (1 + s * tau)
    return r * low_pass**0.5, (1, (low_pass - 1) / 2)


def finite_gerischer(s: ComplexArray, r: Array, tau: Array, phi: Array) -> ImpedanceAndDerivatives:
    """``Z = R coth(phi g) / g`` with ``g = sqrt(1 + s tau)``."""
    g = (1 + s * tau) ** 0.5
    coth, coth_slope = _coth(phi * g)
    by_tau = (coth_slope - 1) * s * tau / (2 * g * g)
    return r * coth / g, (1, by_tau, coth_slope)


def rc_pair(s: ComplexArray, r: Array, tau: Array) -> ImpedanceAndDerivatives:
    """``Z = R / (1 + s tau)``, a resistor in parallel with a capacitor."""
    low_pass = 1 / (1 + s * tau)
    return r * low_pass, (1, low_pass - 1)


def zarc(s: ComplexArray, r: Array, tau: Array, gamma: Array) -> ImpedanceAndDerivatives:
    """``Z = R / (1 + (s tau)^gamma)``, a resistor in parallel with a CPE."""
    low_pass = 1 / (1 + _power(s, gamma) * tau**gamma)
    by_tau = gamma * (low_pass - 1)
    by_gamma = (np.log(s) + np.log(tau)) * (low_pass - 1)
    return r * low_pass, (1, by_tau, by_gamma)


def transmission_line(s: ComplexArray, r: Array, q: Array, gamma: Array) -> ImpedanceAndDerivatives:
    """``Z = R coth(u) / u`` with ``u = sqrt(R Q s^gamma)``, for pores with a CPE at their walls."""
    u = _power(s, gamma / 2) * np.sqrt(r * q)
    coth, coth_slope = _coth(u)
    by_q = (coth_slope - 1) / 2
    return r * coth / u, (by_q + 1, by_q, np.log(s) * by_q)


def porous_electrode(
    s: ComplexArray, coth_weight: Array, sinh_weight: Array, a: Array, b: Array
) -> ImpedanceAndDerivatives:
    """``Z = A coth(v) / v + B / (v sinh(v))`` with ``v = sqrt(a + s b)``.

    A is ``coth_weight`` and B is ``sinh_weight``.
    """
    v = np.sqrt(a + s * b)
    coth, coth_slope = _coth(v)
    inverse_sinh = -2 * np.exp(-v) / np.expm1(-2 * v)  # sinh itself would overflow.
    coth_term = coth_weight * coth / v
    sinh_term = sinh_weight * inverse_sinh / v
    z = coth_term + sinh_term
    by_log_v = (coth_term * (coth_slope - 1) - sinh_term * (1 + v * coth)) / z
    by_v_squared = by_log_v / (2 * v * v)
    return z, (coth_term / z, sinh_term / z, a * by_v_squared, s * b * by_v_squared)


def _power(s: ComplexArray, exponent: Array) -> ComplexArray:
    """Return ``s^exponent`` on the imaginary axis. It is much faster than the complex power."""
    return np.exp(exponent * np.log(s.imag)) * np.exp(0.5j * np.pi * exponent)


def _coth(u: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return ``coth(u)``, and the derivative of its logarithm by ``ln u``."""
    tanh: ComplexArray = np.tanh(u)
    coth = 1 / tanh
    return coth, u * (tanh - coth)


@dataclass(frozen=True)
class ElementKind:
    """A type of element.

    Attributes:
        formula: One of the functions above.
        units: The unit of each parameter.
        guess: ``guess(z, w, n)`` returns parameters with which the element is about ``z`` ohm at
            ``w`` rad/s, and bends there. ``n`` is a number below 1 that serves as an exponent or a
            shape. The impedance that results is proportional to ``z``.
    """

    formula: Callable[..., ImpedanceAndDerivatives]
    units: tuple[str, ...]
    guess: Callable[[Array, Array, Array], tuple[Array, ...]]


ELEMENT_KINDS = {
    "R": ElementKind(resistor, ("ohm",), lambda z, w, n: (z,)),
    "C": ElementKind(capacitor, ("F",), lambda z, w, n: (1 / (z * w),)),
    "L": ElementKind(inductor, ("H",), lambda z, w, n: (z / w,)),
    "W": ElementKind(warburg, ("ohm/s^0.5",), lambda z, w, n: (z * np.sqrt(w / 2),)),
    "Wo": ElementKind(open_warburg, ("ohm", "s"), lambda z, w, n: (3 * z, 5 / w)),
    "Ws": ElementKind(short_warburg, ("ohm", "s"), lambda z, w, n: (z, 2.5 / w)),
    "CPE": ElementKind(
        constant_phase, ("s^alpha/ohm", EXPONENT_UNIT), lambda z, w, n: (1 / (z * w**n), n)
    ),
    "La": ElementKind(lossy_inductor, ("H", EXPONENT_UNIT), lambda z, w, n: (z ** (1 / n) / w, n)),
    "G": ElementKind(gerischer, ("ohm", "s"), lambda z, w, n: (z, 1 / w)),
    "Gs": ElementKind(finite_gerischer, ("ohm", "s", ""), lambda z, w, n: (z, 1 / w, 2 * n**3)),
    "K": ElementKind(rc_pair, ("ohm", "s"), lambda z, w, n: (z, 1 / w)),
    "Zarc": ElementKind(zarc, ("ohm", "s", EXPONENT_UNIT), lambda z, w, n: (z, 1 / w, n)),
    "TLMQ": ElementKind(
        transmission_line,
        ("ohm", "s^gamma/ohm", EXPONENT_UNIT),
        lambda z, w, n: (z, 1 / (z * w**n), n),
    ),
    "T": ElementKind(
        porous_electrode, ("ohm", "ohm", "", "s"), lambda z, w, n: (z, z / 2, 4 * n**6, 1 / w)
    ),
}
