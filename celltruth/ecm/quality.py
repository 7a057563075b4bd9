"""What a fit learnt about its own errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from celltruth.core.units import number, positive
from celltruth.ecm.maps import as_element, plain


@dataclass(frozen=True, eq=False)
class Quality:
    """The voltage errors of a model on the logs that it was fitted to.

    Attributes:
        rms: Over all logs, in V.
        spread: The RMS in V as a map of SOC, current and temperature.
        correlation_time: The integral of the error's autocorrelation, in s.
        ranges: The lowest and highest ``soc``, ``current`` and ``temperature`` in the logs.
        files: The RMS of each log by its name, in V.
    """

    rms: float
    spread: Any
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
        vars(self).update(checked)

    def to_json(self) -> dict[str, Any]:
        return {name: plain(value) for name, value in vars(self).items()}
