"""A former name of a module."""

from celltruth.lab.protocol_step import Limit, Step  # noqa: F401  # TRANSITIONAL
