"""What spectra are good for: maps over SOC and temperature, and models that run in time.

Usage: python benchmarks/impedance_models.py [maps] [cycles] [--data ../shared/data]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import celltruth as ct

CYCLES = (
    "25degC/us06",
    "25degC/hwfet",
    "25degC/mixed1",
    "10degC/us06",
    "0degC/us06",
    "0degC/hwfet",
    "n10degC/us06",
)
BAND = (0.01, 1000.0)  # Hz, as in Pizarro-Carmona et al. (2019)


def measured_spectra(folder):
    spectra = [ct.read_spectrum(path) for path in sorted(folder.glob("*/eis/*.csv"))]
    return [spectrum for spectrum in spectra if spectrum.frequency.min() < BAND[0]]


def simulated_spectra():
    """Return spectra on the paper's grid of 11 states of charge and 8 temperatures."""
    model = ct.P2D("lg-m50-thermal")
    frequencies = np.geomspace(*BAND, 41)
    spectra = []
    for celsius in range(25, 61, 5):
        for soc in 0.05, *np.linspace(0.1, 1, 10):
            spectra.append(ct.impedance(model, frequencies, soc=soc, temperature=celsius + 273.15))
    return spectra


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def fit_randles(spectrum):
    """Fit the part of a spectrum within the band, unweighted as in the paper's equation 9."""
    inside = (spectrum.frequency >= BAND[0]) & (spectrum.frequency <= BAND[1])
    part = ct.Spectrum(spectrum.frequency[inside], spectrum.impedance[inside])
    return ct.fit_circuit(part, "randles", weighting="unit")


def compare_maps(title, spectra):
    """Print how well each kind of map predicts each parameter of the Randles circuit."""
    fits = [fit_randles(spectrum) for spectrum in spectra]
    median_error = np.median([fit.relative_error for fit in fits])
    print(f"{title}: {len(fits)} Randles fits, median error {median_error:.1%}")
    print_row("Parameter", "Points", "Table", "Equation", "Network")
    for name in fits[0].parameters:
        points = [
            (fit.parameters[name], spectrum.soc, spectrum.temperature)
            for fit, spectrum in zip(fits, spectra, strict=True)
            if name not in fit.undetermined
        ]
        values, socs, temperatures = np.array(points).T
        errors = ct.compare_maps(values, socs, temperatures).values()
        print_row(name, str(len(points)), *(f"{error:.1%}" for error in errors))


def compare_on_cycles(folder):
    """Print the errors on drive cycles of circuits fitted to spectra, to pulses and to both."""
    spectra = measured_spectra(folder)
    pulses = sorted(folder.glob("*/hppc.mat"))
    logs = [ct.read_log(folder / f"{name}.mat") for name in CYCLES]
    sources = {
        "Spectra": {"spectra": spectra},
        "Spectra, corrected by pulses": {"spectra": spectra, "pulses": pulses},
        "Pulses": {"pulses": pulses},
    }
    print_row("RMS error in mV", *CYCLES)
    for title, source in sources.items():
        model = ct.fit_ecm(ocv=folder / "25degC/c20_ocv.mat", **source).isothermal()
        print_row(title, *(f"{1e3 * rms_error(model, log):.0f}" for log in logs))


def rms_error(model, log):
    """Return the error in V of an open-loop run from full, at the cell's measured temperature."""
    profile = ct.Profile(log.time, log.current, ambient=log.temperature)
    run = ct.simulate(model, profile, soc=1.0, limits=False)
    return np.sqrt(np.nanmean((run["voltage"] - log.voltage) ** 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["maps", "cycles"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ct.CelltruthWarning)
    folder = options.data / "cells/panasonic-18650pf"
    if "maps" in options.studies:
        compare_maps("Panasonic 18650PF", measured_spectra(folder))
        compare_maps("Simulated LG M50", simulated_spectra())
    if "cycles" in options.studies:
        compare_on_cycles(folder)


if __name__ == "__main__":
    main()
