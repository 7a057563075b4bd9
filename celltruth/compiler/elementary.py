"""Elementary functions as loops over arrays, in vector registers.

A kernel gathers the arguments of all its ``exp`` calls, say, and passes them here at once. That keeps its code
short, vectorises a single run too, and gives the same bits at every lane width.
"""

import math
from collections.abc import Callable
from typing import Any

from celltruth.compiler.ir import Writer

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10  # k * high is exact
_ROUNDER = 1.5 * 2**52  # Adding this rounds to a whole number, which lands in the low bits.
_HALF_ROOT_BITS = 0x3FE6A09E667F3BCD  # sqrt(1/2)


def _polynomial(w: Writer, x: str, coefficients: list[Any]) -> str:
    """Estrin's scheme, whose chains of dependence are short."""
    while len(coefficients) > 1:
        pairs = [coefficients[k : k + 2] for k in range(0, len(coefficients), 2)]
        coefficients = [
            w("fma", pair[1], x, pair[0]) if len(pair) == 2 else pair[0] for pair in pairs
        ]
        x = w("mul", x, x)
    return coefficients[0]


def _clamp(w: Writer, x: str, low: float, high: float) -> str:
    """NaN passes through."""
    x = w.choose(w.compare("olt", x, low), low, x)
    return w.choose(w.compare("ogt", x, high), high, x)


def _power_of_two(w: Writer, k: str) -> str:
    return w.from_bits(w.on_bits("shl", w.bits(w("add", k, _ROUNDER + 1023)), 52))


def _reduce(w: Writer, x: str) -> tuple[str, str]:
    """k and q, with exp(x) = 2**k (1 + q)."""
    k = w("sub", w("fma", x, 1 / math.log(2), _ROUNDER), _ROUNDER)
    r = w("fma", k, -_LN2_LOW, w("fma", k, -_LN2_HIGH, x))
    return k, w(
        "fma", w("mul", r, r), _polynomial(w, r, [1 / math.factorial(n) for n in range(2, 14)]), r
    )


def _exp(w: Writer, x: str) -> str:
    k, q = _reduce(w, _clamp(w, x, -746.0, 710.0))
    half = w(
        "sub", w("fma", k, 0.5, _ROUNDER), _ROUNDER
    )  # Two factors reach the subnormals and infinity.
    return w(
        "mul",
        w("mul", w("add", q, 1.0), _power_of_two(w, half)),
        _power_of_two(w, w("sub", k, half)),
    )


def _bounded_expm1(w: Writer, x: str) -> str:
    k, q = _reduce(w, _clamp(w, x, -50.0, 50.0))
    scale = _power_of_two(w, k)
    return w("fma", scale, q, w("sub", scale, 1.0))


def _expm1(w: Writer, x: str) -> str:
    return w.choose(w.compare("ogt", x, 50.0), _exp(w, x), _bounded_expm1(w, x))


def _tanh(w: Writer, x: str) -> str:
    grown = _bounded_expm1(w, w("add", x, x))
    return w("div", grown, w("add", grown, 2.0))


def _log(w: Writer, x: str) -> str:
    subnormal = w.compare("olt", x, 2.0**-1022)
    bits = w.bits(w.choose(subnormal, w("mul", x, 2.0**54), x))
    biased = w.on_bits("lshr", w.on_bits("add", bits, (1023 << 52) - _HALF_ROOT_BITS), 52)
    mantissa = w.from_bits(
        w.on_bits("sub", w.on_bits("add", bits, 1023 << 52), w.on_bits("shl", biased, 52))
    )
    k = w.from_bits(w.on_bits("or", biased, 0x433 << 52))  # 2**52 + biased
    k = w("sub", k, w.choose(subnormal, 2.0**52 + 1023 + 54, 2.0**52 + 1023))
    s = w("div", w("sub", mantissa, 1.0), w("add", mantissa, 1.0))
    series = w(
        "mul", s, _polynomial(w, w("mul", s, s), [2 / n for n in range(1, 22, 2)])
    )  # 2 atanh(s)
    result = w("fma", k, _LN2_HIGH, w("fma", k, _LN2_LOW, series))
    result = w.choose(
        w.compare("ogt", x, 0.0), result, w.choose(w.compare("oeq", x, 0.0), -math.inf, math.nan)
    )
    return w.choose(w.compare("oeq", x, math.inf), x, result)


def _asinh(w: Writer, x: str) -> str:
    size, square = w("fabs", x), w("mul", x, x)
    huge = w.compare("ogt", size, 1e100)
    logarithm = _log(w, w.choose(huge, size, w("add", size, w("sqrt", w("add", square, 1.0)))))
    far = w("copysign", w("add", logarithm, w.choose(huge, math.log(2), 0.0)), x)
    series = [(-1) ** n * math.comb(2 * n, n) / (4**n * (2 * n + 1)) for n in range(8)]
    return w.choose(w.compare("olt", size, 0.1), w("mul", x, _polynomial(w, square, series)), far)


def _from_c_library(name: str) -> Callable[[Writer, str], str]:
    def call(w: Writer, x: str) -> str:
        return w.from_lanes(
            [w.value(f"call double @{name}(double {w.lane(x, k, w.real)})") for k in range(w.width)]
        )

    return call


RARE = (
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "acosh",
    "atanh",
    "erf",
    "log1p",
)
FUNCTIONS = {"exp": _exp, "expm1": _expm1, "tanh": _tanh, "log": _log, "asinh": _asinh} | {
    name: _from_c_library(name) for name in RARE
}


def define(name: str, width: int) -> str:
    """``@each_NAME(memory, from, to, count)``, for a count that is a multiple of ``width``."""
    w = Writer(width)
    source, target = w.address("%memory", "%from"), w.address("%memory", "%to")
    w.do("br label %loop\nloop:\n%at = phi i64 [0, %start], [%next, %loop]")
    w.store(FUNCTIONS[name](w, w.load(w.address(source, "%at"))), w.address(target, "%at"))
    w.do(f"%next = add i64 %at, {width}\n%more = icmp ult i64 %next, %count")
    w.do("br i1 %more, label %loop, label %end\nend:")
    declaration = f"declare double @{name}(double)\n" if name in RARE else ""
    return declaration + w.define(
        f"internal void @each_{name}(ptr %memory, i64 %from, i64 %to, i64 %count)"
    )
