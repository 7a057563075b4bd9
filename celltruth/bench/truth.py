"""The former place of the trials."""

from celltruth.bench.trials import Trial as Trial  # TRANSITIONAL
