"""A former name of a module."""

from celltruth.lab.cell_state import State  # noqa: F401  # TRANSITIONAL
