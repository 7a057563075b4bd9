"""Independent random streams from one seed."""

import zlib

import numpy as np

from celltruth.core.errors import InputError


def stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """A generator that shares nothing with those of another purpose or index."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number, zero or above, not {seed!r:.80}.")
    return np.random.default_rng(
        np.random.SeedSequence(int(seed), spawn_key=(zlib.crc32(purpose.encode()), *indices))
    )
