"""A former name of a module."""

from celltruth.core.units import amperes  # noqa: F401  # TRANSITIONAL
