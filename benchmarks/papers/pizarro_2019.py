"""Pizarro-Carmona et al., "An optimized impedance model for the estimation of the state-of-charge of a Li-ion cell",
Energies (2019).

Usage: python benchmarks/papers/pizarro_2019.py [--generations N]

The paper's data are not public. A P2D model of the same type of cell, ``a123-lfp``, stands in and takes the paper's
tests. Where their files are present, so do the measured spectra of an LFP 14500 cell and of the Panasonic 18650PF.
"""

import argparse
import functools
import itertools
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import differential_evolution
from scipy.special import expit

import celltruth as ct
from celltruth.observers.papers import pizarro

DATA = Path(__file__).resolve().parents[3] / "shared/data"
SOCS, CELSIUS = np.array([0.05, *np.linspace(0.1, 1, 10)]), range(25, 61, 5)
BAND = 0.01, 1000.0  # Hz
NAMES = {
    "Rs": "R0",
    "R1": "R1",
    "C1": "C1",
    "W": "CPE1_0",
}  # The paper's W is a CPE's Q at the exponent 1/2.
BOUNDS = {"R0": (0, 20), "R1": (0, 200), "C1": (1e-12, 200), "CPE1_0": (1e-12, 1200)}
LAYERS = {"Rs": [6], "R1": [7, 15], "C1": [15, 6], "W": [6, 4]}  # Table 5
EQUATIONS = {  # Eqs. 14 to 17, of the coefficients, SOC and °C, with the limits of the coefficients
    "Rs": (
        lambda a, soc, t: polynomial(a[:5], soc) * a[5] * np.exp(a[6] / (t - a[7])),
        [(-10, 10)] * 8,
    ),
    "R1": (
        lambda b, soc, t: b[0] * np.exp(b[1] * t**3 - b[2] * soc**3) + b[3] * t + b[4] * soc + b[5],
        [(-1, 1), (-1, 1), (-1, 30), (-1, 1), (-1, 1), (-1, 1)],
    ),
    "C1": (
        lambda d, soc, t: d[0] * np.exp(d[1] - d[2] * soc) + d[3] * t + d[4] * soc**4 + d[5],
        [(-10, 10), (-1, 1), (-1, 1), (-1, 1), (-10, 10), (-1, 1)],
    ),
    "W": (
        lambda g, soc, t: polynomial(g[:6], soc) * g[6] * np.exp(g[7] * t),
        [(-50, 10), (-10, 60), (-1, 1), (-30, 10), (-10, 50), (-20, 10), (-1, 700), (-1, 1)],
    ),
}
PAPER_FIT, PAPER_EKF = 0.04, 0.0119
PAPER_TABLE_7 = {
    "equation": (0.0709, 0.2745, 0.3436, 0.0707),
    "network": (0.0463, 0.1365, 0.1096, 0.044),
}

# The paper lists none of the following.
FREQUENCIES = np.geomspace(*BAND, 41)
POPULATION, GENERATIONS, LARGEST_WEIGHT = 60, 2000, 20
PERIOD = 1.0  # s

PLANT = ct.P2D("a123-lfp")


def rmsre(estimate, truth):
    """Eq. 12: the RMS of the error over the RMS of the data."""
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def simulated_spectra():
    """Section 3.2: 11 SOCs at 8 temperatures."""
    return [
        each
        for t in CELSIUS
        for each in ct.impedance(PLANT, FREQUENCIES, soc=SOCS, temperature=t + 273.15)
    ]


def measured_spectra(pattern):
    """The spectra that span the paper's band, cut to it. There are none where the files are absent."""
    spectra = [ct.read_spectrum(path) for path in sorted(DATA.glob(pattern))]
    cut = [(each, (BAND[0] <= each.frequency) & (each.frequency <= BAND[1])) for each in spectra]
    return [
        replace(each, frequency=each.frequency[rows], impedance=each.impedance[rows])
        for each, rows in cut
        if each.frequency.min() <= BAND[0]
    ]


def randles(spectrum, search="genetic"):
    """Eqs. 2 and 9, within the paper's limits."""
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", ct.CelltruthWarning
        )  # The paper keeps every parameter, determined or not.
        options = {
            "constants": {"CPE1_1": 0.5},
            "bounds": BOUNDS,
            "weighting": "unit",
            "search": search,
        }
        return ct.fit_circuit(spectrum, "randles-cpe", **options)


def misfit(fit):
    return rmsre(fit.predict().impedance, fit.spectrum.impedance)


def points(fits, name):
    """Fig. 5: one parameter's values, with the SOC and °C of each."""
    rows = [
        (fit.parameters[NAMES[name]], fit.spectrum.soc, fit.spectrum.temperature - 273.15)
        for fit in fits
    ]
    return np.transpose(rows)


def polynomial(coefficients, x):
    return functools.reduce(lambda total, coefficient: total * x + coefficient, coefficients)


def evolved(predict, limits, values, generations):
    """Eqs. 13 and 21: the best predictions that evolve. ``predict`` takes a column of genes for each individual."""

    def costs(genes):
        return np.nan_to_num(np.log(np.square(predict(genes) - values).sum(axis=1)), nan=np.inf)

    rng = np.random.default_rng(0)
    first = rng.uniform(*np.transpose(limits), (POPULATION, len(limits)))
    options = {
        "strategy": "randtobest1bin",
        "recombination": 0.9,
        "updating": "deferred",
        "vectorized": True,
    }
    with np.errstate(all="ignore"):  # Eqs. 15 and 17 overflow in much of their limits.
        best = differential_evolution(
            costs, limits, init=first, maxiter=generations, tol=0, polish=False, rng=rng, **options
        )
        return predict(best.x[:, None])[0]


def equation(name, values, soc, celsius, generations=GENERATIONS):
    """Section 4.1."""
    formula, limits = EQUATIONS[name]
    return evolved(
        lambda genes: formula(genes[..., None], soc, celsius), limits, values, generations
    )


def network(name, values, soc, celsius, generations=GENERATIONS):
    """Eq. 20: sigmoids without biases. The output lies between 0 and 1, so it counts in twice the largest value."""
    shapes = list(itertools.pairwise([2, *LAYERS[name], 1]))
    ends = np.cumsum(np.prod(shapes, axis=1))

    def predict(genes):
        layer = np.column_stack([soc, celsius / np.abs(celsius).max()])
        for weights, shape in zip(np.split(genes, ends[:-1]), shapes, strict=True):
            layer = expit(layer @ weights.T.reshape(-1, *shape))
        return 2 * values.max() * layer[..., 0]

    return evolved(predict, [(-LARGEST_WEIGHT, LARGEST_WEIGHT)] * ends[-1], values, generations)


def surfaces(fits, name, generations=GENERATIONS):
    """Fig. 7: a parameter at the points that it was fitted to, by the paper's two ways and by ``fit_map``'s."""
    values, soc, celsius = points(fits, name)
    found = {
        f"{way.__name__}, genetic": way(name, values, soc, celsius, generations)
        for way in (equation, network)
    }
    for kind in PAPER_TABLE_7:
        fitted = ct.fit_map(values, soc, celsius + 273.15, kind=kind)
        found[f"{kind}, fit_map"] = fitted(soc, temperature=celsius + 273.15)
    return found


@functools.cache
def pulsed_discharge():
    """Section 5: 45 minutes at 0.13C and 75 of rest, from full to empty."""
    cycle = (
        f"Discharge at 0.13C for 45 minutes or until {PLANT.cut_offs[0]} V",
        "Rest for 75 minutes",
    )
    count = int(np.ceil(PLANT.capacity / PLANT.nominal_capacity / 0.13 / 0.75))
    return ct.simulate(PLANT, [cycle] * count, soc=1.0, period=PERIOD)


def circuits(fits):
    """Section 6: the mean parameters at 25 °C, with the paper's capacitor in the Warburg's place or with an RC ladder.

    The OCV is the discharge branch, from a discharge at C/100.
    """
    room = [fit for fit in fits if abs(fit.spectrum.temperature - 298.15) < 1]
    mean = replace(
        room[0],
        parameters={n: np.mean([fit.parameters[n] for fit in room]) for n in room[0].parameters},
    )
    slow = ct.simulate(
        PLANT, ["Rest for 1 minute", f"Discharge at C/100 until {PLANT.cut_offs[0]} V"], period=120
    )
    rest = ct.fit_ocv(ct.Log(slow["time"], slow["current"], slow["voltage"]))
    return {
        way: mean.to_ecm(rest.elements["ocv"], rest.capacity, warburg=way)
        for way in ("capacitor", "ladder")
    }


def filters(models):
    """The EKF with the paper's P0, Q and R, which reduces the ladder to two pairs, and the default EKF."""
    paper = {f"paper's EKF, {way}": pizarro(model) for way, model in models.items()}
    return paper | {"default EKF, ladder": ct.observers.EKF(models["ladder"])}


@functools.cache
def track(observer, guess):
    """Fig. 9: the estimated SOC."""
    return ct.estimate(observer, ct.Sensors().measure(pulsed_discharge(), seed=0), soc=guess)["soc"]


def report_fits(title, fits):
    errors = [misfit(fit) for fit in fits]
    print(f"\n{title}: {len(fits)} Randles fits, RMSRE {np.mean(errors):.1%} on average", end="")
    print(f" ({min(errors):.1%} to {max(errors):.1%}); paper: about {PAPER_FIT:.0%}")


def report_table_7(fits, found):
    """``found`` holds the ``surfaces`` of each parameter."""
    rows = {f"{kind}, paper": errors for kind, errors in PAPER_TABLE_7.items()}
    rows |= {
        way: [rmsre(found[name][way], points(fits, name)[0]) for name in NAMES]
        for way in found["Rs"]
    }
    print(f"  {'RMSRE (Table 7)':<24}" + "".join(f"{name:>9}" for name in NAMES))
    for way in sorted(rows, key=lambda way: way.split(",")[0]):
        print(f"  {way:<24}" + "".join(f"{error:9.1%}" for error in rows[way]))


def report_filters(observers):
    print(
        f"\nRMSRE of SOC on the pulsed discharge (Fig. 9); paper: {PAPER_EKF:.2%} from the true start"
    )
    print(f"  {'first guess':<24}{'100%':>9}{'80%':>9}")
    for name, observer in observers.items():
        errors = (rmsre(track(observer, guess), pulsed_discharge()["soc"]) for guess in (1.0, 0.8))
        print(f"  {name:<24}" + "".join(f"{error:9.2%}" for error in errors))


DIFFERENCES = """
Why the figures differ
- The paper used MATLAB's genetic algorithm and prints none of its settings. Ours is scipy's differential evolution. The
  scaling of the network's inputs and output, and the limits of its weights, are ours too.
- Table 7 scores the points that were fitted, so it favours the network, which has up to 134 weights for 88 points.
  ``compare_maps`` scores points that were left out. ``fit_map`` minimises relative errors, which eq. 12 does not score.
- At 100% the simulated cell is on the wall of its OCV, and no Randles circuit fits it. Those eight points make up the
  errors of Rs and C1, which hardly vary elsewhere. W meets the paper's limit of 1200, which its own Table 6 exceeds.
- Eqs. 14 to 17 were made for an LFP cell from 25 to 60 °C. The Panasonic is an NCA cell, measured from -20 to 25 °C.
- The paper's 1.19% cannot be had from its circuit. A capacitor of W farad in series takes the cell's whole charge, and
  rises by several volts. Eq. 27 takes the matrix exponential element by element, which diverges; ours is exact.
- With a ladder the paper's settings work, but R = 2 V² makes the filter little more than a count of charge. The paper
  starts it at the true SOC, and from a wrong guess it recovers only as the cell empties."""


def main(generations=GENERATIONS):
    sets = {
        "Simulated A123": simulated_spectra(),
        "Measured Panasonic": measured_spectra("cells/panasonic-18650pf/*/eis/*.csv"),
        "Measured LFP 14500": measured_spectra("eis/lfp-14500-cassino/*_1/*.csv"),
    }
    fitted = {
        title: [randles(spectrum) for spectrum in spectra]
        for title, spectra in sets.items()
        if spectra
    }
    for title, fits in fitted.items():
        report_fits(title, fits)
        if np.ptp(points(fits, "Rs")[2]) > 5:
            report_table_7(fits, {name: surfaces(fits, name, generations) for name in NAMES})
    report_filters(filters(circuits(fitted["Simulated A123"])))
    print(DIFFERENCES)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--generations", type=int, default=GENERATIONS, help="of the equations and networks"
    )
    main(parser.parse_args().generations)
