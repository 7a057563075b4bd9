"""The former place of a data set's spec."""

from celltruth.scenarios.spec.read import EXAMPLES as EXAMPLES  # TRANSITIONAL
from celltruth.scenarios.spec.read import load_spec as load_spec  # TRANSITIONAL
