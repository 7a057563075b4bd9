"""The former place of a suite's cases."""

from celltruth.scenarios.suite.case import Case as Case  # TRANSITIONAL
