"""What spectra are good for: maps over SOC and temperature, and models that run in time.

python benchmarks/impedance_models.py [maps] [cycles] [--data ../shared/data]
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


def measured_spectra(cell):
    spectra = [ct.read_spectrum(path) for path in sorted(cell.glob("*/eis/*.csv"))]
    return [spectrum for spectrum in spectra if spectrum.frequency.min() < BAND[0]]


def simulated_spectra():
    """The paper's grid of 11 SOCs and 8 temperatures."""
    model, frequencies = ct.P2D(ct.load_cell("lg-m50-thermal")), np.geomspace(*BAND, 41)
    return [
        ct.impedance(model, frequencies, soc=soc, temperature=celsius + 273.15)
        for celsius in range(25, 61, 5)
        for soc in (0.05, *np.linspace(0.1, 1, 10))
    ]


def compare_maps(title, spectra):
    def fitted(spectrum):
        inside = (spectrum.frequency >= BAND[0]) & (spectrum.frequency <= BAND[1])
        part = ct.Spectrum(spectrum.frequency[inside], spectrum.impedance[inside])
        return ct.fit_circuit(part, "randles", weighting="unit")  # the paper's equation 9

    fits = [
        (fit, spectrum.soc, spectrum.temperature)
        for spectrum in spectra
        for fit in [fitted(spectrum)]
    ]
    print(
        f"{title}: {len(fits)} Randles fits, median error {np.median([row[0].relative_error for row in fits]):.1%}"
    )
    print("| Parameter | Points | Table | Equation | Network |")
    for name in fits[0][0].parameters:
        points = np.array(
            [(fit.parameters[name], *place) for fit, *place in fits if name not in fit.undetermined]
        )
        errors = ct.compare_maps(*points.T).values()
        print(
            f"| {name} | {len(points)} | {' | '.join(f'{error:.1%}' for error in errors)} |",
            flush=True,
        )


def compare_on_cycles(cell):
    ocv, spectra, pulses = (
        cell / "25degC/c20_ocv.mat",
        measured_spectra(cell),
        sorted(cell.glob("*/hppc.mat")),
    )
    logs = [ct.read_log(cell / f"{name}.mat") for name in CYCLES]
    sources = {
        "Spectra": {"spectra": spectra},
        "Spectra, corrected by pulses": {"spectra": spectra, "pulses": pulses},
        "Pulses": {"pulses": pulses},
    }
    print(f"| RMS error in mV | {' | '.join(CYCLES)} |")
    for title, source in sources.items():
        model = ct.fit_ecm(ocv=ocv, **source).isothermal()
        print(
            f"| {title} | {' | '.join(f'{1e3 * rms_error(model, log):.0f}' for log in logs)} |",
            flush=True,
        )


def rms_error(model, log):
    """Open loop from full, at the cell's measured temperature."""
    run = ct.simulate(
        model, ct.Profile(log.time, log.current, ambient=log.temperature), soc=1.0, limits=False
    )
    return np.sqrt(np.nanmean((run["voltage"] - log.voltage) ** 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["maps", "cycles"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ct.CelltruthWarning)
    cell = options.data / "cells/panasonic-18650pf"
    if "maps" in options.studies:
        compare_maps("Panasonic 18650PF", measured_spectra(cell))
        compare_maps("Simulated LG M50", simulated_spectra())
    if "cycles" in options.studies:
        compare_on_cycles(cell)


if __name__ == "__main__":
    main()
