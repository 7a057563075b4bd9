"""One step of a protocol, as the simulator takes it."""

from dataclasses import dataclass
from typing import Literal

from celltruth.data.profile import Profile

Control = Literal["current", "c_rate", "power", "voltage", "resistance"]
Quantity = Literal["voltage", "current", "c_rate", "soc", "charge", "temperature"]


@dataclass(frozen=True)
class Limit:
    """Ends a step once ``quantity`` is below or above ``value``.

    Current in A, C-rate and the step's charge in Ah count by their size. Voltage is in V and temperature in K.
    Without a ``side``, voltage and SOC limits lie where a discharge or a charge leads, current falls to its limit
    and charge rises to it; any other limit is approached from where the step starts.
    """

    quantity: Quantity
    value: float
    side: Literal["below", "above"] | None = None


@dataclass(frozen=True)
class Step:
    """Hold ``control`` at ``value``, or follow a profile, for ``duration`` s or until a limit.

    Current in A, C-rate and power in W are positive on discharge; voltage is in V and resistance in ohm.
    ``period`` in s asks for even rows, and ``ambient`` in K holds from this step on.
    """

    control: Control = "current"
    value: float = 0.0
    profile: Profile | None = None
    duration: float | None = None
    until: tuple[Limit, ...] = ()
    period: float | None = None
    ambient: float | None = None
    text: str = ""
