"""The functions of ``celltruth.analysis`` that users reach through ``celltruth.observers``."""

from celltruth.analysis.bounds import cramer_rao
from celltruth.analysis.observability import lie_observability, observability
from celltruth.analysis.power import available_energy, state_of_energy, state_of_power

__all__ = [
    "available_energy",
    "cramer_rao",
    "lie_observability",
    "observability",
    "state_of_energy",
    "state_of_power",
]
