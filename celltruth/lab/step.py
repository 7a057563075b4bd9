"""One step of a protocol, as the simulator takes it."""

from dataclasses import dataclass
from typing import Literal, get_args

from celltruth.core.errors import InputError, unknown
from celltruth.core.units import fraction, kelvin, number, positive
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

    def __post_init__(self) -> None:
        if self.quantity not in get_args(Quantity):
            raise unknown("limit", self.quantity, get_args(Quantity))
        if self.side not in (None, "below", "above"):
            raise unknown("side", self.side, ["below", "above"])
        name = f"A {self.quantity.replace('c_rate', 'C-rate').replace('soc', 'SOC')} limit"
        check = {"soc": fraction, "temperature": kelvin}.get(self.quantity)
        object.__setattr__(
            self, "value", check(name, self.value) if check else number(name, self.value, low=0)
        )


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

    def __post_init__(self) -> None:
        if self.control not in get_args(Control):
            raise unknown("control", self.control, get_args(Control))
        if self.profile is not None:
            object.__setattr__(self, "control", self.profile.control)
            if self.duration is not None and not self.profile.duration:
                raise InputError(
                    "A profile that spans no time cannot be repeated to fill a duration."
                )
        elif self.duration is None and not self.until:
            raise InputError(
                "The step never ends. Add a duration such as 'for 1 hour', or a limit: 'until 3 V'."
            )
        lowest = {"low": 0.0} if self.control == "voltage" else {}
        object.__setattr__(self, "value", number(f"The {self.control}", self.value, **lowest))
        object.__setattr__(self, "until", tuple(self.until))
        for name, check in (("duration", positive), ("period", positive), ("ambient", kelvin)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(name, getattr(self, name)))
