"""Ready-made tests for a model, and ``step``, which gives a profile a duration or limits."""

from celltruth.lab.characterisation import dst, gitt, hppc, ocv
from celltruth.lab.protocol import step

__all__ = ["dst", "gitt", "hppc", "ocv", "step"]
