"""A spectrum from the way a model's potentials answer a sine on its current."""

from typing import Any

from celltruth.core.arrays import Array
from celltruth.data.spectrum import Spectrum

ELECTRODES = ("negative_potential", "positive_potential")


def spectrum_from(frequency: Array, answers: Any, where: dict[str, float]) -> Spectrum:
    """``answers`` has the voltage's answer to the current, then those of the ``ELECTRODES`` if the model has them."""
    whole, parts = -answers[:, 0], {}
    if answers.shape[1] > 1:
        parts = {"negative": answers[:, 1], "positive": -answers[:, 2]}
        parts["contact"] = whole - parts["negative"] - parts["positive"]
    soc, voltage, temperature = (
        round(float(where[name]), 10) for name in ("soc", "voltage", "temperature")
    )
    return Spectrum(
        frequency, whole, soc=soc, voltage=voltage, temperature=temperature, parts=parts
    )
