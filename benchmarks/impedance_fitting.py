"""Error and CPU time of ``fit_circuit`` beside impedance.py, on measured spectra of cells.

python benchmarks/impedance_fitting.py [--data ../shared/data] [--every N]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from impedance.models.circuits import CustomCircuit

import celltruth as ct

FILES = (
    "eis/lg-m50-warwick/cell*/*.csv",
    "eis/lfp-14500-cassino/*/*.csv",
    "eis/lco-coin-cambridge/*.txt",
    "cells/panasonic-18650pf/*/eis/*.csv",
    "potentiostats/plain/exampleData.csv",
    "potentiostats/autolab/*.txt",
)
RANDLES, TWO_ARCS = "R0-p(R1-W1,C1)", "R0-L0-p(R1,CPE1)-p(R2,CPE2)-CPE3"


def sensible_start(spectrum, circuit):
    """What a user reads off the Nyquist plot: the intercept, the width of the arcs, and the two ends."""
    z, w = spectrum.impedance, 2 * np.pi * spectrum.frequency
    low, high, r0 = w.argmin(), w.argmax(), z.real.min()
    tail = abs(z[low].imag)
    arcs, warburg = max(z[low].real - tail - r0, 0.1 * r0), tail * np.sqrt(w[low])
    if circuit == RANDLES:
        return [r0, arcs, warburg, 1 / (200 * arcs)]
    first, second = ([arcs / 2, 2 / (arcs * peak**0.8), 0.8] for peak in (1000, 33))
    return [r0, max(z[high].imag / w[high], 1e-7), *first, *second, 1 / (np.sqrt(2) * warburg), 0.5]


def theirs(spectrum, circuit):
    """With our weighting, and settings that are quicker than its defaults. A fit that runs away is cut short."""
    model = CustomCircuit(circuit, initial_guess=sensible_start(spectrum, circuit))
    try:
        model.fit(
            spectrum.frequency,
            spectrum.impedance,
            weight_by_modulus=True,
            ftol=1e-8,
            x_scale="jac",
            maxfev=400,
        )
    except (RuntimeError, ValueError):
        return np.inf
    return np.sqrt(np.mean(np.abs(model.predict(spectrum.frequency) / spectrum.impedance - 1) ** 2))


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def compare(spectra, circuit):
    rows = []
    for spectrum in spectra:
        fit, seconds = timed(ct.fit_circuit, spectrum, circuit)
        rows.append(
            [
                min(fit.parameters.values()),
                fit.relative_error,
                seconds,
                *timed(theirs, spectrum, circuit),
            ]
        )
    lowest, error, seconds, peer, peer_seconds = np.array(rows).T
    ratio = error / peer
    print(f"{circuit}\n  celltruth: median error {np.median(error):.2%}, {seconds.sum():.1f} s")
    print(f"  impedance.py: {np.median(peer):.2%}, {peer_seconds.sum():.1f} s, ", end="")
    print(
        f"{peer_seconds.sum() / seconds.sum():.1f} times as long; unfinished on {np.isinf(peer).sum()}"
    )
    print(
        f"  ours is worse on {np.sum(ratio > 1 + 1e-6)}, over 1% better on {np.sum((ratio > 0) & (ratio < 0.99))}",
        end="",
    )
    print(f", and has a negative parameter in {np.sum(lowest < 0)}", flush=True)
    for index in np.flatnonzero(ratio > 1 + 1e-6):
        print(f"  worse on {spectra[index].name}: ratio {ratio[index]:.6f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    parser.add_argument(
        "--every", type=int, default=5, help="take every Nth spectrum; 1 takes them all"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    paths = [path for pattern in FILES for path in sorted(options.data.glob(pattern))]
    spectra = [spectrum for path in paths for spectrum in ct.read_spectra(path)][:: options.every]
    fits, seconds = timed(lambda: [ct.fit_circuit(spectrum) for spectrum in spectra])
    errors = np.array([fit.relative_error for fit in fits])
    print(f"{len(spectra)} spectra. Default circuit: {np.sum(errors < 0.02)} under 2%, ", end="")
    print(f"median {np.median(errors):.2%}, {1e3 * seconds / len(spectra):.0f} ms each")
    for fit in (fit for fit in fits if fit.relative_error >= 0.02):
        print(
            f"  {fit.spectrum.name}: {fit.relative_error:.1%}, {ct.check_kramers_kronig(fit.spectrum)}"
        )
    for circuit in (RANDLES, TWO_ARCS):
        compare(spectra, circuit)


if __name__ == "__main__":
    main()
