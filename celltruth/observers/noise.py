"""The filters' keywords: how much they trust the first guess, the model and the sensors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Self, TypeAlias, TypedDict

from numpy.typing import ArrayLike

from celltruth.core.errors import InputError, unknown
from celltruth.core.units import number, positive

# Standard deviations by the name of a state. A state with several entries may have one for each.
StdByName: TypeAlias = Mapping[str, ArrayLike]


class NoiseKeywords(TypedDict, total=False):
    """The fields of ``Noise`` as keywords. None stands for the default."""

    voltage_noise: float | None
    model_error: float | None
    load_error: float | None
    error_time: float | None
    quick_time: float | None
    soc_floor: float | None
    initial: StdByName
    drift: StdByName


class FilterKeywords(NoiseKeywords, total=False):
    """All keywords of ``EKF`` and ``UKF``."""

    joint: str | list[str] | tuple[str, ...]
    robust: bool


@dataclass(frozen=True)
class Noise:
    """The checked keywords. ``Filter`` describes them. None leaves the choice to the model."""

    voltage_noise: float = 1e-3
    model_error: float | None = None
    load_error: float | None = None
    error_time: float | None = None
    quick_time: float | None = None
    soc_floor: float = 0.003
    initial: StdByName = field(default_factory=dict)
    drift: StdByName = field(default_factory=dict)

    @classmethod
    def of(cls, keywords: Mapping[str, object]) -> Self:
        """Return the settings that the keywords give.

        Raises:
            InputError: A keyword is unknown, or its value cannot be used.
        """
        names = [each.name for each in fields(cls)]
        for name in keywords:
            if name not in names:
                raise unknown("setting", name, ["joint", "robust", *names])

        def std(name: str) -> float | None:
            value = keywords.get(name)
            return None if value is None else number(name, value, 0)

        def time(name: str) -> float | None:
            value = keywords.get(name)
            return None if value is None else positive(name, value)

        return cls(
            voltage_noise=or_default(std("voltage_noise"), cls.voltage_noise),
            model_error=std("model_error"),
            load_error=std("load_error"),
            error_time=time("error_time"),
            quick_time=time("quick_time"),
            soc_floor=or_default(std("soc_floor"), cls.soc_floor),
            initial=_std_by_name("initial", keywords.get("initial", {})),
            drift=_std_by_name("drift", keywords.get("drift", {})),
        )

    @property
    def trusts_model(self) -> bool:
        """Whether the model is taken as exact, as a textbook takes it."""
        return self.model_error == 0


def or_default(given: float | None, default: float) -> float:
    return default if given is None else given


def _std_by_name(name: str, value: object) -> StdByName:
    if not isinstance(value, Mapping):
        raise InputError(
            f"{name} gives standard deviations by name, such as {{'soc': 0.1}}, not {value!r:.80}."
        )
    return dict(value)
