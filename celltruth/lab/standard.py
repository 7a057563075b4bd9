"""A former name of a module."""

from celltruth.lab.characterisation import *  # noqa: F403  # TRANSITIONAL
