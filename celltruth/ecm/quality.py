"""What a fit learnt about its own errors."""

from collections.abc import Mapping
from dataclasses import dataclass

from celltruth.core.units import number, positive
from celltruth.ecm.map_kinds import as_element
from celltruth.ecm.maps import Element, json_value


@dataclass(frozen=True, eq=False)
class Quality:
    """The voltage errors of a model on the logs that it was fitted to.

    The names of the attributes are also keys in the circuit's file.

    Attributes:
        rms: The root mean square (RMS) error of all logs together, in V.
        spread: The error's standard deviation in V, as a map of state of charge, current and
            temperature.
        correlation_time: The integral of the error's autocorrelation, in s.
        ranges: The lowest and the highest ``soc``, ``current`` and ``temperature`` in the logs.
        files: The RMS error of each log by its name, in V.
    """

    rms: float
    spread: Element
    correlation_time: float
    ranges: Mapping[str, tuple[float, float]]
    files: Mapping[str, float]

    def __post_init__(self) -> None:
        checked = {
            "rms": number("rms", self.rms, 0),
            "spread": as_element("spread", self.spread),
            "correlation_time": positive("correlation_time", self.correlation_time),
            "ranges": {
                name: (number(name, low), number(name, high))
                for name, (low, high) in self.ranges.items()
            },
            "files": {name: number(name, rms, 0) for name, rms in self.files.items()},
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def to_json(self) -> dict[str, object]:
        """Return the attributes in the types of JSON."""
        return {name: json_value(value) for name, value in vars(self).items()}
