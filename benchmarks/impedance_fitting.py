"""Compare the error and CPU time of ``fit_circuit`` with impedance.py's, on measured spectra.

Usage: python benchmarks/impedance_fitting.py [--data ../shared/data] [--every N]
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
RANDLES = "R0-p(R1-W1,C1)"
TWO_ARCS = "R0-L0-p(R1,CPE1)-p(R2,CPE2)-CPE3"
GOOD_FIT = 0.02
WORSE = 1 + 1e-6  # A ratio of errors above this counts as worse.


def sensible_start(spectrum, circuit):
    """Return what a user reads off the Nyquist plot: the intercept, the arcs and the two ends."""
    z = spectrum.impedance
    omega = 2 * np.pi * spectrum.frequency
    slowest = omega.argmin()
    fastest = omega.argmax()
    r0 = z.real.min()
    tail_height = abs(z[slowest].imag)
    arcs_width = max(z[slowest].real - tail_height - r0, 0.1 * r0)
    warburg = tail_height * np.sqrt(omega[slowest])
    if circuit == RANDLES:
        return [r0, arcs_width, warburg, 1 / (200 * arcs_width)]

    inductance = max(z[fastest].imag / omega[fastest], 1e-7)
    start = [r0, inductance]
    for peak_omega in (1000, 33):
        start += [arcs_width / 2, 2 / (arcs_width * peak_omega**0.8), 0.8]
    return [*start, 1 / (np.sqrt(2) * warburg), 0.5]


def peer_error(spectrum, circuit):
    """Return the error of impedance.py's fit, or infinity if that fit does not finish.

    It gets our weighting, and settings that are quicker than its defaults.
    """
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
    """Return a function's result, and its CPU time in s."""
    start = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start


def fit_all(fit, spectra, circuit):
    return [fit(spectrum, circuit) for spectrum in spectra]


def report_default_circuit(spectra):
    fits, seconds = timed(fit_all, ct.fit_circuit, spectra, "default")
    errors = np.array([fit.relative_error for fit in fits])
    print(
        f"{len(spectra)} spectra. Default circuit: {np.sum(errors < GOOD_FIT)} under "
        f"{GOOD_FIT:.0%}, median {np.median(errors):.2%}, {1e3 * seconds / len(fits):.0f} ms each"
    )
    for fit in fits:
        if fit.relative_error >= GOOD_FIT:
            check = ct.check_kramers_kronig(fit.spectrum)
            print(f"  {fit.spectrum.name}: {fit.relative_error:.1%}, {check}")


def compare(spectra, circuit):
    fits, seconds = timed(fit_all, ct.fit_circuit, spectra, circuit)
    peer_errors, peer_seconds = timed(fit_all, peer_error, spectra, circuit)
    errors = np.array([fit.relative_error for fit in fits])
    ratios = errors / peer_errors
    worse = np.flatnonzero(ratios > WORSE)
    better_count = np.sum((ratios > 0) & (ratios < 0.99))
    negative_count = sum(min(fit.parameters.values()) < 0 for fit in fits)

    print(f"{circuit}\n  celltruth: median error {np.median(errors):.2%}, {seconds:.1f} s")
    print(
        f"  impedance.py: {np.median(peer_errors):.2%}, {peer_seconds:.1f} s, "
        f"{peer_seconds / seconds:.1f} times slower; unfinished on {np.isinf(peer_errors).sum()}"
    )
    print(
        f"  ours is worse on {len(worse)}, more than 1% better on {better_count}, "
        f"and has a negative parameter in {negative_count}",
        flush=True,
    )
    for index in worse:
        print(f"  worse on {spectra[index].name}: ratio {ratios[index]:.6f}")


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
    report_default_circuit(spectra)
    for circuit in (RANDLES, TWO_ARCS):
        compare(spectra, circuit)


if __name__ == "__main__":
    main()
