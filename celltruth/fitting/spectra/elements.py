"""The elements of a circuit string, with the names and formulas of impedance.py.

A formula takes ``s = jw`` and the parameters. It returns the impedance, and the slope of its logarithm for each
parameter: by the parameter itself for an exponent, and by the parameter's logarithm for any other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

EXPONENT = "1"  # The unit that marks an exponent, which lies between 0 and 1.
Formula = tuple[Any, tuple[Any, ...]]


@dataclass(frozen=True)
class Kind:
    """A type of element.

    ``guess(z, w, n)`` gives parameters with which the element is about ``z`` ohm at ``w`` rad/s and bends there, with
    ``n`` for an exponent. The impedance that results is proportional to ``z``.
    """

    units: tuple[str, ...]
    formula: Callable[..., Formula]
    guess: Callable[[Any, Any, Any], tuple[Any, ...]]


def _power(s: Any, exponent: Any) -> Any:
    """``s ** exponent`` on the imaginary axis, several times faster than the complex power."""
    return np.exp(exponent * np.log(s.imag)) * np.exp(0.5j * np.pi * exponent)


def _coth(u: Any) -> tuple[Any, Any]:
    """``coth(u)``, and the slope of its logarithm by that of ``u``."""
    tanh = np.tanh(u)
    return 1 / tanh, u * (tanh - 1 / tanh)


def _constant_phase(s: Any, q: Any, alpha: Any) -> Formula:
    return _power(s, -alpha) * (1 / q), (-1, -np.log(s))


def _lossy_inductor(s: Any, inductance: Any, alpha: Any) -> Formula:
    return _power(s, alpha) * inductance**alpha, (alpha, np.log(s) + np.log(inductance))


def _open_warburg(s: Any, r: Any, tau: Any) -> Formula:
    coth, slope = _coth(u := np.sqrt(s) * np.sqrt(tau))
    return r * coth / u, (1, (slope - 1) / 2)


def _short_warburg(s: Any, r: Any, tau: Any) -> Formula:
    coth, slope = _coth(u := np.sqrt(s) * np.sqrt(tau))
    return r / (coth * u), (1, -(slope + 1) / 2)


def _pair(s: Any, r: Any, tau: Any) -> Formula:
    shape = 1 / (1 + s * tau)
    return r * shape, (1, shape - 1)


def _zarc(s: Any, r: Any, tau: Any, gamma: Any) -> Formula:
    shape = 1 / (1 + _power(s, gamma) * tau**gamma)
    return r * shape, (1, gamma * (shape - 1), (np.log(s) + np.log(tau)) * (shape - 1))


def _gerischer(s: Any, r: Any, tau: Any) -> Formula:
    shape = 1 / (1 + s * tau)
    return r * np.sqrt(shape), (1, (shape - 1) / 2)


def _finite_gerischer(s: Any, r: Any, tau: Any, phi: Any) -> Formula:
    g = np.sqrt(1 + s * tau)
    coth, slope = _coth(phi * g)
    return r * coth / g, (1, (slope - 1) * s * tau / (2 * g * g), slope)


def _transmission_line(s: Any, r: Any, q: Any, gamma: Any) -> Formula:
    coth, slope = _coth(u := _power(s, gamma / 2) * np.sqrt(r * q))
    return r * coth / u, ((slope + 1) / 2, (slope - 1) / 2, np.log(s) * (slope - 1) / 2)


def _porous_electrode(s: Any, first: Any, second: Any, a: Any, b: Any) -> Formula:
    coth, slope = _coth(v := np.sqrt(a + s * b))
    near, far = (
        first * coth / v,
        -2 * second * np.exp(-v) / (v * np.expm1(-2 * v)),
    )  # sinh would overflow.
    z = near + far
    by_square = (near * (slope - 1) - far * (1 + v * coth)) / (2 * z * v * v)
    return z, (near / z, far / z, a * by_square, s * b * by_square)


KINDS = {
    "R": Kind(("ohm",), lambda s, r: (r + 0 * s, (1,)), lambda z, w, n: (z,)),
    "C": Kind(("F",), lambda s, c: ((1 / s) * (1 / c), (-1,)), lambda z, w, n: (1 / (z * w),)),
    "L": Kind(("H",), lambda s, inductance: (s * inductance, (1,)), lambda z, w, n: (z / w,)),
    "W": Kind(
        ("ohm/s^0.5",),
        lambda s, a: (a * np.sqrt(2 / s), (1,)),
        lambda z, w, n: (z * np.sqrt(w / 2),),
    ),
    "Wo": Kind(("ohm", "s"), _open_warburg, lambda z, w, n: (3 * z, 5 / w)),
    "Ws": Kind(("ohm", "s"), _short_warburg, lambda z, w, n: (z, 2.5 / w)),
    "CPE": Kind(("s^alpha/ohm", EXPONENT), _constant_phase, lambda z, w, n: (1 / (z * w**n), n)),
    "La": Kind(("H", EXPONENT), _lossy_inductor, lambda z, w, n: (z ** (1 / n) / w, n)),
    "G": Kind(("ohm", "s"), _gerischer, lambda z, w, n: (z, 1 / w)),
    "Gs": Kind(("ohm", "s", ""), _finite_gerischer, lambda z, w, n: (z, 1 / w, 2 * n**3)),
    "K": Kind(("ohm", "s"), _pair, lambda z, w, n: (z, 1 / w)),
    "Zarc": Kind(("ohm", "s", EXPONENT), _zarc, lambda z, w, n: (z, 1 / w, n)),
    "TLMQ": Kind(
        ("ohm", "s^gamma/ohm", EXPONENT), _transmission_line, lambda z, w, n: (z, 1 / (z * w**n), n)
    ),
    "T": Kind(
        ("ohm", "ohm", "", "s"), _porous_electrode, lambda z, w, n: (z, z / 2, 4 * n**6, 1 / w)
    ),
}
