"""A former name of a module."""

from celltruth.lab.initial_conditions import check_model, check_start  # noqa: F401  # TRANSITIONAL
