"""The add-on that lets states drift with the charge that passes, and not at rest."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca

from celltruth.observers.add_ons.base import AddOn, StepContext

_STATES = ("soc", "capacity", "resistance_factor")


@dataclass(frozen=True)
class DriftWithUse(AddOn):
    """Multiplies the process noise's variance by the C-rate, so that ``drift`` holds at 1C.

    That applies to the state of charge, the capacity and the resistance.
    """

    def process_noise(
        self, context: StepContext, variances: Mapping[str, ca.SX], dt: ca.SX
    ) -> dict[str, ca.SX]:
        c_rate = context.sample.c_rate
        return {name: variances[name] * c_rate for name in _STATES if name in variances}
