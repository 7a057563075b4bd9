"""Find the numbers, such as -999 or 65535, that loggers write in place of a missing value.

Such a number may also be a measurement, so it counts only if it lies far from all the others.
"""

import re

import numpy as np

from celltruth.core.arrays import Array

_NINES = re.compile(r"9{2,}(\.9*0*)?")
# These are the ends of the ranges of whole numbers, as they are and with a scale.
_INTEGER_LIMITS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
_OTHER_SENTINELS = [limit / scale for limit in _INTEGER_LIMITS for scale in (1, 10, 100, 1000)]
_OTHER_SENTINELS += [888, 8888, 7777, 9998]
ALWAYS_A_SENTINEL = 1e20  # Instruments write 9.9e37 or 1e30 for an overflow.
_SMALLEST_SENTINEL = 32
_MAX_DIFFERENT_SENTINELS = 4


def find_sentinels(numbers: Array, min_distance: float) -> list[float]:
    """Return the different sentinels in a column.

    Args:
        numbers: The column in the file's unit. NaN is passed over.
        min_distance: A sentinel is at least this far from the range of the other numbers, as a
            multiple of the largest of them.
    """
    candidates: list[float] = []
    others = numbers
    for _ in range(_MAX_DIFFERENT_SENTINELS):
        if not others.size:
            break
        # Only the ends of the range can be far from the rest, and they are quick to find.
        ends = {float(np.fmin.reduce(others)), float(np.fmax.reduce(others))}
        found = [end for end in ends if _looks_like_a_sentinel(end)]
        if not found:
            break
        candidates += found
        others = others[~np.isin(others, found) & ~np.isnan(others)]

    sentinels = [number for number in candidates if abs(number) >= ALWAYS_A_SENTINEL]
    if candidates and others.any():
        margin = min_distance * np.abs(others).max()
        usual_range = (others.min() - margin, others.max() + margin)
        sentinels += [one for one in candidates if not usual_range[0] <= one <= usual_range[1]]
    return sorted(set(sentinels))


def _looks_like_a_sentinel(number: float) -> bool:
    size = abs(number)
    if not size >= _SMALLEST_SENTINEL:
        return False
    if size >= ALWAYS_A_SENTINEL or _NINES.fullmatch(f"{size:.7g}") or _NINES.fullmatch(str(size)):
        return True
    # A single-precision file rounds the number a little.
    return bool(np.isclose(size, _OTHER_SENTINELS, rtol=1e-7, atol=0).any())
