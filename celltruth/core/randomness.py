"""Independent streams of random numbers from one seed."""

import zlib

import numpy as np

from celltruth.core.errors import InputError


def stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """Return a generator that is independent of those for any other purpose or indices.

    Args:
        seed: The user's seed.
        purpose: A word for what the numbers are used for. Changing it changes the numbers.
        *indices: Numbers that tell streams of one purpose apart, such as that of a run.

    Raises:
        InputError: The seed is not a whole number, or is negative.
    """
    is_whole_number = isinstance(seed, int | np.integer) and not isinstance(seed, bool)
    if not is_whole_number or seed < 0:
        raise InputError(f"seed must be a whole number, zero or above, not {seed!r:.80}.")
    # Python's own hash of a text changes from one process to the next, but a checksum does not.
    key = (zlib.crc32(purpose.encode()), *indices)
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=key))
