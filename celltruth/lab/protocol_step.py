"""One step of a protocol, and the limits that end it."""

from dataclasses import dataclass
from typing import Literal, get_args

from celltruth.core.errors import InputError, unknown
from celltruth.core.units import fraction, kelvin, number, positive, switch
from celltruth.data.profile import Profile

Control = Literal["current", "c_rate", "power", "voltage", "resistance"]
LimitedQuantity = Literal["voltage", "current", "c_rate", "soc", "charge", "temperature"]
Side = Literal["below", "above"]

_CONTROLS = get_args(Control)
_LIMITED_QUANTITIES = get_args(LimitedQuantity)
_NAMES_IN_MESSAGES = {"c_rate": "C-rate", "soc": "SOC"}


@dataclass(frozen=True)
class Limit:
    """A condition that ends a step.

    Attributes:
        quantity: What is watched. Current, C-rate and charge count by their magnitude, and the
            charge counts from the start of the step.
        value: The threshold, in V, A, C, Ah or K. A state of charge (SOC) is from 0 to 1.
        side: Whether the step ends below or above the threshold. Without a side, a limit on
            voltage or SOC lies where the discharge or the charge leads, the current falls to its
            limit, and the charge rises to its limit. Any other limit is approached from where the
            step starts.
    """

    quantity: LimitedQuantity
    value: float
    side: Side | None = None

    def __post_init__(self) -> None:
        if self.quantity not in _LIMITED_QUANTITIES:
            raise unknown("limit", self.quantity, _LIMITED_QUANTITIES)
        if self.side not in (None, "below", "above"):
            raise unknown("side", self.side, ["below", "above"])

        name = f"A {_NAMES_IN_MESSAGES.get(self.quantity, self.quantity)} limit"
        if self.quantity == "soc":
            value = fraction(name, self.value)
        elif self.quantity == "temperature":
            value = kelvin(name, self.value)
        else:
            value = number(name, self.value, low=0)
        object.__setattr__(self, "value", value)


@dataclass(frozen=True)
class Step:
    """A constant load or a profile, which is applied for a time or until a limit.

    Attributes:
        control: The quantity that the cycler sets. A profile brings its own, but with
            ``c_rate`` the values of a current profile are C-rates.
        value: The constant load, in A, C, W, V or ohm. Positive values discharge.
        profile: A load that changes with time, in place of ``value``.
        duration: The longest time, in s. A profile is cut or repeated to fill it.
        until: The limits. The first one that is reached ends the step.
        period: The spacing of the output rows, in s.
        ambient: The ambient temperature from this step on, in K.
        text: The description of the step in a run's records.
        hold_at_cut_off: Whether a load that reaches the upper cut-off is reduced so that the
            voltage stays there, and the step goes on. The lower cut-off always ends the run.
    """

    control: Control = "current"
    value: float = 0.0
    profile: Profile | None = None
    duration: float | None = None
    until: tuple[Limit, ...] = ()
    period: float | None = None
    ambient: float | None = None
    text: str = ""
    hold_at_cut_off: bool = False

    def __post_init__(self) -> None:
        if self.control not in _CONTROLS:
            raise unknown("control", self.control, _CONTROLS)
        object.__setattr__(self, "hold_at_cut_off", switch("hold_at_cut_off", self.hold_at_cut_off))
        if self.profile is not None:
            self._check_profile(self.profile)
            if (self.control, self.profile.control) != ("c_rate", "current"):
                object.__setattr__(self, "control", self.profile.control)
        elif self.duration is None and not self.until:
            raise InputError(
                "The step never ends. Add a duration such as 'for 1 hour', or a limit: 'until 3 V'."
            )

        if self.control == "voltage":
            value = number("The voltage", self.value, low=0)
        else:
            value = number(f"The {self.control}", self.value)
        object.__setattr__(self, "value", value)
        object.__setattr__(self, "until", tuple(self.until))
        for name, check in ("duration", positive), ("period", positive), ("ambient", kelvin):
            given = getattr(self, name)
            if given is not None:
                object.__setattr__(self, name, check(name, given))

    def _check_profile(self, profile: Profile) -> None:
        if self.duration is not None and not profile.duration:
            raise InputError("A profile that spans no time cannot be repeated to fill a duration.")
        if self.hold_at_cut_off and profile.interpolation == "linear":
            raise InputError(
                "hold_at_cut_off needs a load that is constant within each row, but this profile "
                'is linear. Give it interpolation="hold".'
            )
