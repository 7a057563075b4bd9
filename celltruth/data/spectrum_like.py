"""What the writer and the plots need of a spectrum.

``Spectrum`` calls them to save and draw itself, so they cannot import it.
"""

from collections.abc import Mapping
from typing import Protocol

from celltruth.core.arrays import Array, ComplexArray


class SpectrumLike(Protocol):
    """The fields of a ``Spectrum``, which describes them."""

    @property
    def frequency(self) -> Array: ...
    @property
    def impedance(self) -> ComplexArray: ...
    @property
    def soc(self) -> float | None: ...
    @property
    def voltage(self) -> float | None: ...
    @property
    def temperature(self) -> float | None: ...
    @property
    def parts(self) -> Mapping[str, ComplexArray]: ...
    @property
    def name(self) -> str: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
