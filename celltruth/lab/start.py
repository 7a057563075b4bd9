"""Checks of where a run starts."""

from typing import Any

from celltruth.core.errors import InputError
from celltruth.core.units import fraction, kelvin
from celltruth.lab.state import State
from celltruth.model import Model


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"A model is needed, such as celltruth.P2D(cell), not {model!r:.80}.")
    return model


def check_start(
    model: Model,
    soc: float | None,
    temperature: float | None,
    ambient: float | None,
    state: State | None,
) -> tuple[float, float, float]:
    """The initial SOC, temperature and ambient temperature, with their defaults filled in."""
    check_model(model)
    if state is not None and not isinstance(state, State):
        raise InputError(
            f"state must be the .state of a run or a plant, not {type(state).__name__}."
        )
    if state is not None and (soc is not None or temperature is not None):
        raise InputError(
            "A state holds its own SOC and temperature. Give either state, or soc and temperature."
        )
    usual = model.ambient_temperature if state is None else state.ambient
    ambient = None if ambient is None else kelvin("ambient", ambient)
    temperature = (ambient or usual) if temperature is None else kelvin("temperature", temperature)
    return 1.0 if soc is None else fraction("soc", soc), temperature, ambient or temperature
