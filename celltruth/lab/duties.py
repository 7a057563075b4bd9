"""A former name of a module."""

from celltruth.lab.drive_cycles import *  # noqa: F403  # TRANSITIONAL
