"""The old names of ``observer_spec`` and ``failures``."""  # TRANSITIONAL

from celltruth.bench.failures import ObserverFailed as Failed  # TRANSITIONAL
from celltruth.bench.observer_spec import ObserverSpec as Entrant  # TRANSITIONAL
from celltruth.bench.observer_spec import observer_specs as enter  # TRANSITIONAL

__all__ = ["Entrant", "Failed", "enter"]
