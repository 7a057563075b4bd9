"""The result of fitting a circuit to a spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.errors import unknown
from celltruth.core.files import PathLike
from celltruth.data.assumptions import check_assumptions
from celltruth.data.columns import column
from celltruth.data.spectrum import Spectrum
from celltruth.fitting.papers.pizarro_randles import randles_with_capacitor
from celltruth.fitting.spectra.circuit import Circuit
from celltruth.fitting.spectra.ladder import fit_ladder

# CasADi and Matplotlib are slow to import, so the methods that need them import them.
if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from celltruth.ecm.model import ECM, OCVLike

WARBURG_FORMS = ("ladder", "capacitor")
_CURVE_POINTS = 300


@dataclass(frozen=True, eq=False, repr=False)
class CircuitFit:
    """A circuit fitted to a spectrum.

    Attributes:
        circuit: The circuit string.
        parameters: The values in SI units, by impedance.py's names.
        standard_errors: The standard error of each parameter, from the scatter of the residuals.
            It is 0 for a constant.
        undetermined: The parameters whose standard error exceeds their value.
        spectrum: The spectrum that was fitted.
    """

    circuit: str
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    undetermined: tuple[str, ...]
    spectrum: Spectrum

    @property
    def units(self) -> dict[str, str]:
        """The unit of each parameter."""
        return Circuit.parse(self.circuit).units

    @property
    def relative_error(self) -> float:
        """The root mean square (RMS) of ``|error| / |Z|`` across the spectrum."""
        errors = np.abs(self.predict().impedance / self.spectrum.impedance - 1)
        return float(np.sqrt(np.mean(errors**2)))

    def predict(self, frequencies: ArrayLike | None = None) -> Spectrum:
        """Return the circuit's spectrum.

        Args:
            frequencies: The frequencies in Hz. By default they are those that were fitted.

        Raises:
            InputError: A frequency is not a positive number.
        """
        if frequencies is None:
            frequencies = self.spectrum.frequency
        frequency = column("frequencies", np.ravel(frequencies))
        values = list(self.parameters.values())
        with np.errstate(all="ignore"):  # Spectrum names a frequency that is not above zero.
            impedance = Circuit.parse(self.circuit).impedance(frequency, values)
        return Spectrum(frequency, impedance, name=self.circuit)

    def curve(self) -> Spectrum:
        """Return the circuit's spectrum across the fitted band, dense enough to draw."""
        frequency = self.spectrum.frequency
        return self.predict(np.geomspace(frequency.min(), frequency.max(), _CURVE_POINTS))

    def to_ecm(
        self,
        ocv: "OCVLike",
        capacity: float,
        *,
        band: Sequence[float] | None = None,
        tolerance: float = 0.01,
        warburg: str = "ladder",
    ) -> "ECM":
        """Put the circuit behind an open-circuit voltage, as a model that runs in time.

        Args:
            ocv: The open-circuit voltage in V, as for ``ECM``.
            capacity: The cell's capacity in Ah.
            band: The lowest and the highest frequency in Hz between which the model follows the
                circuit. By default it is the spectrum's band.
            tolerance: The largest ``|error| / |Z|`` at any frequency in the band.
            warburg: ``ladder`` turns a Warburg element into RC pairs. ``capacitor`` gives the
                Warburg element of a Randles circuit the exponent 1.

        Returns:
            A model with a series resistance and RC pairs. Inductors in series are left out.

        Raises:
            InputError: An option is not valid, or RC pairs cannot follow the circuit.
        """
        from celltruth.ecm.model import ECM

        if warburg not in WARBURG_FORMS:
            raise unknown("warburg", warburg, WARBURG_FORMS)
        if band is None:
            band = (self.spectrum.frequency.min(), self.spectrum.frequency.max())
        circuit = Circuit.parse(self.circuit)
        values = np.array(list(self.parameters.values()))
        if warburg == "ladder":
            ladder = fit_ladder(circuit, values, band, tolerance)
        else:
            ladder = randles_with_capacitor(circuit, values)
        model = ECM(ocv, capacity).replace(**ladder.elements())
        # The fit has warned of what is in doubt, but it did not know the capacity.
        check_assumptions(self.spectrum, model.capacity, only_contradicted=True)
        return model

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Return Nyquist and Bode plots of the spectrum and the fit.

        Args:
            path: An image file in which to save the figure too.

        Raises:
            FileError: The file cannot be written.
        """
        from celltruth.data.spectrum_plots import plot_spectra

        return plot_spectra([self.spectrum], path, fits=[self.curve()])

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.parameters.items())
        return f"CircuitFit({self.circuit!r}, {self.relative_error:.2%} RMS: {values})"
