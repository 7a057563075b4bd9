"""The former place of the suites."""

from celltruth.scenarios.suite.read import BUILT_IN as BUILT_IN  # TRANSITIONAL
from celltruth.scenarios.suite.read import FOLDER as FOLDER  # TRANSITIONAL
