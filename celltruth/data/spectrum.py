"""An impedance spectrum, measured or simulated."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from celltruth.core.errors import InputError
from celltruth.core.files import PathLike
from celltruth.core.units import kelvin
from celltruth.data.columns import column
from celltruth.data.write import write_spectra


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Impedance over frequency.

    Attributes:
        frequency: Hz, in any order.
        impedance: Complex, in ohm. The imaginary part is negative where the cell is capacitive.
        soc: Fraction, where known.
        voltage: At rest, in V, where known.
        temperature: K, where known.
        parts: Impedances by name that add up to the whole, such as each electrode's.
        name: Where the spectrum came from.
        notes: What a reader had to assume.
    """

    frequency: Any
    impedance: Any
    _: KW_ONLY
    soc: float | None = None
    voltage: float | None = None
    temperature: float | None = None
    parts: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        frequency = column("frequency", self.frequency)
        if (frequency <= 0).any():
            raise InputError(
                f"frequency must be above zero, and is not in row {np.argmax(frequency <= 0)}."
            )
        real, imaginary = (
            column("impedance", part(self.impedance), frequency.size) for part in (np.real, np.imag)
        )
        if self.temperature is not None:
            kelvin("temperature", self.temperature)
        object.__setattr__(self, "frequency", frequency)
        object.__setattr__(self, "impedance", real + 1j * imaginary)

    def save(self, path: PathLike) -> None:
        """Write the spectrum in the Battery Data Format, as CSV (.csv, .bdf, .gz) or Parquet (.parquet)."""
        write_spectra(path, [self])

    def plot(self, path: PathLike | None = None, *, kind: str = "both") -> Any:
        """A matplotlib figure, saved if there is a path. ``kind`` is nyquist, bode or both."""
        from celltruth.data.spectrum_plots import plot_spectra

        return plot_spectra(self, path, kind=kind)

    def __len__(self) -> int:
        return self.frequency.size

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return f"Spectrum({name}{len(self)} points, {self.frequency.min():g} to {self.frequency.max():g} Hz)"
