"""Ready-made tests for a model, and ``step``, which gives a profile a duration or limits."""

from celltruth.lab.protocol import step
from celltruth.lab.standard import dst, gitt, hppc, ocv

__all__ = ["dst", "gitt", "hppc", "ocv", "step"]
