"""An impedance spectrum, measured or simulated."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array, ComplexArray
from celltruth.core.errors import InputError
from celltruth.core.files import PathLike
from celltruth.core.units import kelvin
from celltruth.data.columns import column, unmasked
from celltruth.data.write import write_spectra

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Impedance as a function of frequency.

    Args:
        frequency: Frequencies in Hz, in any order.
        impedance: Complex impedance in ohm. Its imaginary part is negative where the cell is
            capacitive.
        soc: State of charge from 0 to 1, where it is known.
        voltage: Voltage at rest in V, where it is known.
        temperature: Temperature in K, where it is known.
        parts: Impedances by name, in ohm, that add up to the whole, such as each electrode's.
        name: Where the spectrum came from.
        notes: What had to be assumed in reading the spectrum from its file.

    Raises:
        InputError: A value is not finite, a frequency is not above zero, the lengths differ, or
            the temperature is in Celsius.
    """

    frequency: Array
    impedance: ComplexArray
    _: KW_ONLY
    soc: float | None = None
    voltage: float | None = None
    temperature: float | None = None
    parts: Mapping[str, ComplexArray] = field(default_factory=dict)
    name: str = ""
    notes: tuple[str, ...] = ()

    if TYPE_CHECKING:
        # The fields hold arrays, but the constructor takes any sequence of numbers.
        def __init__(
            self,
            frequency: ArrayLike,
            impedance: ArrayLike,
            *,
            soc: float | None = None,
            voltage: float | None = None,
            temperature: float | None = None,
            parts: Mapping[str, ComplexArray] = ...,
            name: str = "",
            notes: tuple[str, ...] = (),
        ) -> None: ...

    def __post_init__(self) -> None:
        frequency = column("frequency", self.frequency)
        if (frequency <= 0).any():
            row = np.argmax(frequency <= 0)
            raise InputError(f"frequency must be above zero, and is not in row {row}.")
        real = column("impedance", np.real(self.impedance), frequency.size)
        imaginary = column("impedance", np.imag(self.impedance), frequency.size)
        if self.temperature is not None:
            kelvin("temperature", self.temperature)
        object.__setattr__(self, "frequency", frequency)
        object.__setattr__(self, "impedance", real + 1j * imaginary)
        parts = {name: unmasked(values) for name, values in self.parts.items()}
        object.__setattr__(self, "parts", parts)

    def save(self, path: PathLike) -> None:
        """Write the spectrum in the Battery Data Format (BDF).

        A unit or a sign that was assumed in reading it is marked by a column of its own.

        Args:
            path: The file. Its ending chooses CSV (.csv, .bdf, .gz) or Parquet (.parquet).

        Raises:
            FileError: The ending is unknown, or the file cannot be written.
        """
        write_spectra(path, [self])

    def plot(self, path: PathLike | None = None, *, kind: str = "both") -> "Figure":
        """Return a matplotlib figure of the spectrum and its parts.

        Args:
            path: Where to save the figure, if anywhere. The ending gives the format.
            kind: "nyquist", "bode" or "both".

        Raises:
            InputError: The kind or the ending is unknown, or the file cannot be written.
        """
        from celltruth.data.spectrum_plots import plot_spectra

        return plot_spectra(self, path, kind=kind)

    def __len__(self) -> int:
        return self.frequency.size

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        span = f"{self.frequency.min():g} to {self.frequency.max():g} Hz"
        return f"Spectrum({name}{len(self)} points, {span})"
