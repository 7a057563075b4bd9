"""Elementary functions as loops over arrays, in vector registers.

A kernel gathers the arguments of all its calls of one function, such as ``exp``, and passes them
here at once. That keeps its code short, vectorises even a single run, and gives the same bits for
any number of lanes. Each function here writes the instructions that compute its namesake.
"""

import functools
import math
from collections.abc import Callable, Sequence

from celltruth.compiler.ir import IRWriter, Operand

# A double is (1 + mantissa / 2**52) * 2**(biased exponent - 1023).
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_BITS_OF_ONE = _EXPONENT_BIAS << _MANTISSA_BITS
_BITS_OF_TWO_TO_THE_52 = (_EXPONENT_BIAS + _MANTISSA_BITS) << _MANTISSA_BITS
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.0**-1022
# Multiplying by 2 to this power makes any subnormal number normal.
_SUBNORMAL_SHIFT = 54
# Adding this rounds a number to a whole one, which lands in the low bits of the mantissa.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS

# ln 2 is split as by Cody and Waite, so that a whole number times the high part is exact.
_LN2_HIGH = 6.93147180369123816490e-01
_LN2_LOW = 1.90821492927058770002e-10

# Outside this range, exp(x) is 0 or infinite.
_EXP_RANGE = (-746.0, 710.0)
# Above this, exp(x) - 1 equals exp(x). Below its negative, it equals -1.
_EXPM1_BOUND = 50.0
# Below this, asinh uses its series.
_ASINH_SMALL = 0.1
# Above this, asinh uses ln(2 x), since the square of x could overflow.
_ASINH_LARGE = 1e100

# These are Taylor series, by rising power.
# (exp(r) - 1 - r) / r**2, as a series in r:
_EXP_SERIES = [1 / math.factorial(n) for n in range(2, 14)]
# 2 atanh(s) / s, as a series in s**2:
_LOG_SERIES = [2 / n for n in range(1, 22, 2)]
# asinh(x) / x, as a series in x**2:
_ASINH_SERIES = [(-1) ** n * math.comb(2 * n, n) / (4**n * (2 * n + 1)) for n in range(8)]


def _polynomial(ir: IRWriter, x: str, coefficients: Sequence[Operand]) -> Operand:
    """Evaluate a polynomial by Estrin's scheme, whose chains of dependent operations are short."""
    while len(coefficients) > 1:
        pairs: list[Operand] = []
        for k in range(0, len(coefficients) - 1, 2):
            pairs.append(ir.multiply_add(coefficients[k + 1], x, coefficients[k]))
        if len(coefficients) % 2 == 1:
            pairs.append(coefficients[-1])
        coefficients = pairs
        x = ir.multiply(x, x)
    return coefficients[0]


def _clamp(ir: IRWriter, x: str, low: float, high: float) -> str:
    """Limit ``x`` to a range. NaN passes through."""
    x = ir.select(ir.compare("olt", x, low), low, x)
    return ir.select(ir.compare("ogt", x, high), high, x)


def _rounded_product(ir: IRWriter, x: str, factor: float) -> str:
    """Return the whole number nearest to ``x * factor``."""
    return ir.subtract(ir.multiply_add(x, factor, _ROUNDER), _ROUNDER)


def _power_of_two(ir: IRWriter, k: str) -> str:
    """Return 2**k for a whole number k, by writing it into the exponent's bits."""
    biased_exponent = ir.to_bits(ir.add(k, _ROUNDER + _EXPONENT_BIAS))
    return ir.from_bits(ir.integer_operation("shl", biased_exponent, _MANTISSA_BITS))


def _exp_parts(ir: IRWriter, x: str) -> tuple[str, str]:
    """Return k and q with exp(x) = 2**k (1 + q). Here x = k ln 2 + r, and q = exp(r) - 1."""
    k = _rounded_product(ir, x, 1 / math.log(2))
    r = ir.multiply_add(k, -_LN2_HIGH, x)
    r = ir.multiply_add(k, -_LN2_LOW, r)
    r_squared = ir.multiply(r, r)
    q = ir.multiply_add(r_squared, _polynomial(ir, r, _EXP_SERIES), r)
    return k, q


def _exp(ir: IRWriter, x: str) -> str:
    k, q = _exp_parts(ir, _clamp(ir, x, *_EXP_RANGE))
    # 2**k is applied in two halves, since one factor cannot reach the subnormals or infinity.
    first_half = _rounded_product(ir, k, 0.5)
    partly_scaled = ir.multiply(ir.add(q, 1.0), _power_of_two(ir, first_half))
    second_half = ir.subtract(k, first_half)
    return ir.multiply(partly_scaled, _power_of_two(ir, second_half))


def _bounded_expm1(ir: IRWriter, x: str) -> str:
    """Return exp(x) - 1 = 2**k q + (2**k - 1), with x limited to ``_EXPM1_BOUND``."""
    k, q = _exp_parts(ir, _clamp(ir, x, -_EXPM1_BOUND, _EXPM1_BOUND))
    scale = _power_of_two(ir, k)
    return ir.multiply_add(scale, q, ir.subtract(scale, 1.0))


def _expm1(ir: IRWriter, x: str) -> str:
    is_large = ir.compare("ogt", x, _EXPM1_BOUND)
    return ir.select(is_large, _exp(ir, x), _bounded_expm1(ir, x))


def _tanh(ir: IRWriter, x: str) -> str:
    """Return tanh(x) = e / (e + 2), where e = exp(2 x) - 1."""
    e = _bounded_expm1(ir, ir.add(x, x))
    return ir.divide(e, ir.add(e, 2.0))


def _log_parts(ir: IRWriter, x: str) -> tuple[str, str]:
    """Return k and m with x = 2**k m, where m lies between sqrt(1/2) and sqrt(2)."""
    is_subnormal = ir.compare("olt", x, _SMALLEST_NORMAL)
    normal = ir.select(is_subnormal, ir.multiply(x, 2.0**_SUBNORMAL_SHIFT), x)
    bits = ir.to_bits(normal)

    # This sum carries into the exponent if the mantissa is at least sqrt(2).
    carried = ir.integer_operation("add", bits, _BITS_OF_ONE - _BITS_OF_SQRT_HALF)
    biased_exponent = ir.integer_operation("lshr", carried, _MANTISSA_BITS)
    with_bias = ir.integer_operation("add", bits, _BITS_OF_ONE)
    exponent_bits = ir.integer_operation("shl", biased_exponent, _MANTISSA_BITS)
    m = ir.from_bits(ir.integer_operation("sub", with_bias, exponent_bits))

    # An integer in the low bits of 2**52 reads as the double 2**52 + that integer.
    offset_k = ir.from_bits(ir.integer_operation("or", biased_exponent, _BITS_OF_TWO_TO_THE_52))
    offset = 2.0**_MANTISSA_BITS + _EXPONENT_BIAS
    k = ir.subtract(offset_k, ir.select(is_subnormal, offset + _SUBNORMAL_SHIFT, offset))
    return k, m


def _log(ir: IRWriter, x: str) -> str:
    """Return ln(x) = k ln 2 + 2 atanh(s), where x = 2**k m and s = (m - 1) / (m + 1)."""
    k, m = _log_parts(ir, x)
    s = ir.divide(ir.subtract(m, 1.0), ir.add(m, 1.0))
    log_m = ir.multiply(s, _polynomial(ir, ir.multiply(s, s), _LOG_SERIES))
    result = ir.multiply_add(k, _LN2_LOW, log_m)
    result = ir.multiply_add(k, _LN2_HIGH, result)

    is_positive = ir.compare("ogt", x, 0.0)
    if_not_positive = ir.select(ir.compare("oeq", x, 0.0), -math.inf, math.nan)
    result = ir.select(is_positive, result, if_not_positive)
    return ir.select(ir.compare("oeq", x, math.inf), x, result)


def _asinh(ir: IRWriter, x: str) -> str:
    """Return asinh(x) = sign(x) ln(|x| + sqrt(x**2 + 1)), or its series where x is small."""
    magnitude = ir.operation("fabs", x)
    square = ir.multiply(x, x)
    is_large = ir.compare("ogt", magnitude, _ASINH_LARGE)
    root = ir.operation("sqrt", ir.add(square, 1.0))
    logarithm = _log(ir, ir.select(is_large, magnitude, ir.add(magnitude, root)))
    logarithm = ir.add(logarithm, ir.select(is_large, math.log(2), 0.0))
    by_logarithm = ir.operation("copysign", logarithm, x)

    is_small = ir.compare("olt", magnitude, _ASINH_SMALL)
    by_series = ir.multiply(x, _polynomial(ir, square, _ASINH_SERIES))
    return ir.select(is_small, by_series, by_logarithm)


def _call_c_library(name: str, ir: IRWriter, x: str) -> str:
    """Call the C library's function of this name, for one lane after the other."""
    results = []
    for lane in range(ir.width):
        argument = ir.lane(x, lane, ir.real_type)
        results.append(ir.value(f"call double @{name}(double {argument})"))
    return ir.from_lanes(results)


# These are rare in models, so their speed matters little.
_FROM_C_LIBRARY = (
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "acosh", "atanh", "erf", "log1p"),
)
FUNCTIONS: dict[str, Callable[[IRWriter, str], str]] = {
    "exp": _exp,
    "expm1": _expm1,
    "tanh": _tanh,
    "log": _log,
    "asinh": _asinh,
    **{name: functools.partial(_call_c_library, name) for name in _FROM_C_LIBRARY},
}


def definition(name: str, width: int) -> str:
    """Return the IR of ``@each_NAME(memory, from, to, count)``, which applies a function.

    It reads ``count`` doubles from ``memory[from]`` on, and writes the results from ``memory[to]``
    on. The count must be a multiple of ``width``.
    """
    ir = IRWriter(width)
    source = ir.address("%memory", "%from")
    target = ir.address("%memory", "%to")
    ir.begin_loop()
    argument = ir.load(ir.address(source, "%at"))
    result = FUNCTIONS[name](ir, argument)
    ir.store(result, ir.address(target, "%at"))
    ir.end_loop("%count", step=width)

    return ir.definition(f"internal void @each_{name}(ptr %memory, i64 %from, i64 %to, i64 %count)")


def declarations() -> list[str]:
    """Return the IR that declares the functions of the C library."""
    return [f"declare double @{name}(double)" for name in _FROM_C_LIBRARY]
