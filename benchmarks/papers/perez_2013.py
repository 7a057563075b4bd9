"""Pérez et al., "Modelling of Li-ion batteries dynamics using impedance spectroscopy and pulse fitting", EVS27 (2013).

Usage: python benchmarks/papers/perez_2013.py

The paper's data, of a 40 Ah NMC cell, are not public. A P2D model of the LG M50 stands in and takes the paper's tests
at the same C-rate. So does the measured Panasonic 18650PF, with the tests that it has, where its files are present.
"""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import celltruth as ct
from celltruth.ecm.response import respond
from celltruth.fitting.circuits.records import completed
from celltruth.fitting.papers.perez_spectra import from_spectra

PANASONIC = Path(__file__).resolve().parents[3] / "shared/data/cells/panasonic-18650pf/25degC"
C_RATE = 20 / 40
SHIFT = 0.6e-3 * 40  # ohm Ah: the paper's 0.6 mohm, which costs 12 mV at its current
PAPER_PULSES, PAPER_CYCLES = 8, 12  # mV, the combined model's largest errors

# The paper lists none of the following.
SOCS = np.linspace(1, 0.1, 10)
FREQUENCIES = np.geomspace(1e3, 1e-3, 49)
RELAXATION = 300  # s
LOWEST_SOC = 0.2  # of the drive cycles


@dataclass
class Lab:
    """A cell's OCV, the spectra and pulses to fit, and by name each test log with its first SOC."""

    title: str
    rest: ct.ECM
    spectra: list
    pulses: list
    tests: dict


def pulse_train(current, length, count=5):
    """Section 2: pulses with pauses of 15 s, and a final relaxation, sampled each second."""
    steps = [0] * 10 + ([current] * length + [0] * 15) * count + [0] * RELAXATION
    return ct.Profile(np.arange(len(steps)), steps)


def simulated():
    plant = ct.P2D("lg-m50")
    current, knots = C_RATE * plant.nominal_capacity, np.linspace(0, 1, 201)
    rest = ct.ECM((knots, plant.ocv(knots)), plant.capacity)

    def logged(profile, soc):
        run = ct.simulate(plant, profile, soc=soc, limits=False)
        return ct.Log(run["time"], run["current"], run["voltage"])

    town = ct.profiles.urban(plant.nominal_capacity, c_rate=1.0, duration=40_000)
    loads = {
        "10 s pulses at 80%, fitted": (pulse_train(current, 10), 0.8),
        "20 s pulses at 100% (Fig. 7)": (pulse_train(current, 20), 1.0),
        "100 s pulses at 65%": (pulse_train(current, 100), 0.65),
        "900 s pulse at 95% (Fig. 8)": (pulse_train(current, 900, 1), 0.95),
    }
    tests = {name: (logged(profile, soc), soc) for name, (profile, soc) in loads.items()}
    tests["urban cycle, 1C peak (Fig. 9)"] = until_low(logged(town, 0.95), rest, 0.95)
    pulses = [logged(pulse_train(current, 10), soc) for soc in SOCS]
    return Lab("Simulated LG M50", rest, ct.impedance(plant, FREQUENCIES, soc=SOCS), pulses, tests)


def measured():
    """The OCV is that of the pulse test's rests: like the paper's, it is the discharge boundary."""
    pulses, discharge = (
        ct.read_log(PANASONIC / "hppc.mat"),
        ct.read_log(PANASONIC / "capacity_1c_new.mat"),
    )
    rest = ct.fit_ocv(pulses)
    # The files count SOC out of the nominal capacity, so the rest voltages place the spectra.
    spectra = [
        replace(ct.read_spectrum(path), soc=None) for path in sorted(PANASONIC.glob("eis/*.csv"))
    ]
    tests = {
        "10 s pulses, 0.5 and 1C, fitted": (each_second(pulses.rows(pulses.time < 2000)), 1.0),
        "900 s at 1C from 100%": (switched_on(discharge.rows(discharge.time <= 900), rest), 1.0),
    }
    for name, file in ("HWFET, 2C peak", "hwfet.mat"), ("US06, 7C peak", "us06.mat"):
        tests[name] = until_low(each_second(ct.read_log(PANASONIC / file)), rest, 1.0)
    return Lab("Measured Panasonic 18650PF", rest, spectra, [pulses], tests)


def switched_on(log, rest):
    """The first row of the file is under load already. A model starts from rest, so that row gives way to one."""
    return ct.Log(log.time, [0, *log.current[1:]], [rest.ocv(1.0), *log.voltage[1:]])


def each_second(log):
    """Means over each second. They lessen the peaks at steps of current, which the paper deletes or disregards."""
    edges, dt = np.arange(log.time[0], log.time[-1]), np.diff(log.time, prepend=log.time[0])
    means = (
        np.diff(np.interp(edges, log.time, np.cumsum(column * dt)))
        for column in (log.current, log.voltage)
    )
    return ct.Log(edges[1:], *means)


def until_low(log, rest, soc):
    drained = np.cumsum(log.current * np.diff(log.time, prepend=log.time[0])) / 3600 / rest.capacity
    return log.rows(np.maximum.accumulate(drained) <= soc - LOWEST_SOC), soc


def models(lab):
    """Sections 2 to 4. A reconnection of the potentiostat adds the same resistance to every spectrum."""
    shifted = [
        replace(spectrum, impedance=spectrum.impedance + shift(lab)) for spectrum in lab.spectra
    ]
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", ct.CelltruthWarning
        )  # They tell of the correction, and of untested ranges.
        return {
            "time domain": ct.fit_ecm(ocv=lab.rest, pulses=lab.pulses, method="perez"),
            "impedance": from_spectra(lab.spectra, lab.rest),
            "combined": from_spectra(lab.spectra, lab.rest, lab.pulses),
            "impedance, shifted": from_spectra(shifted, lab.rest),
            "combined, shifted": from_spectra(shifted, lab.rest, lab.pulses),
        }


def shift(lab):
    return SHIFT / lab.rest.capacity


def corrections(fitted):
    """What the pulses add to R at each SOC in ohm, without and with the reconnection."""
    return [
        fitted[f"combined{end}"].value("r0", SOCS) - fitted[f"impedance{end}"].value("r0", SOCS)
        for end in ("", ", shifted")
    ]


def voltage_error(model, log, soc):
    """The model's voltage by eq. 1 less the cell's, in V."""
    return respond(model, completed(log), soc)[1] - log.voltage


def report_errors(lab, fitted):
    print(
        f"\n{lab.title}: RMS / largest error in mV\n{'':34}"
        + "".join(f"{name:>20}" for name in fitted),
        end="",
    )
    print(f"{'paper, combined':>18}")
    for name, (log, soc) in lab.tests.items():
        errors = (1e3 * voltage_error(model, log, soc) for model in fitted.values())
        cells = "".join(
            f"{f'{np.sqrt(np.mean(e**2)):.1f} / {np.abs(e).max():.1f}':>20}" for e in errors
        )
        print(
            f"  {name:<32}{cells}{f'under {PAPER_PULSES if name[0].isdigit() else PAPER_CYCLES}':>18}"
        )


def report_soc_error(lab, fitted):
    name, (log, soc) = list(lab.tests.items())[-1]
    errors = {
        kind: np.sqrt(np.mean(ct.equivalent_soc_error(fitted[kind], log, soc) ** 2))
        for kind in list(fitted)[:3]
    }
    print(
        f"  RMS equivalent SOC error on {name}: "
        + ", ".join(f"{kind} {e:.1%}" for kind, e in errors.items())
    )


def report_correction(lab, fitted):
    plain, shifted = 1e3 * np.array(corrections(fitted))
    print(
        f"  The pulses correct R by a median of {np.median(plain):+.2f} mohm. Of a shift of {1e3 * shift(lab):.2f}",
        end="",
    )
    print(
        f" mohm (0.6 at 40 Ah) they find {np.min(plain - shifted):.2f} to {np.max(plain - shifted):.2f}."
    )


DIFFERENCES = """
Why the figures differ
- Both stand-ins are high-energy cells, whose resistance falls as the current rises. A spectrum is taken at almost no
  current, so the impedance model is poor even without a reconnection. The pulses correct that along with the shift.
- On the simulated cell the combined model meets the paper's 8 mV up to 100 s. A pulse of 900 s takes the particles'
  surfaces across a bend of the OCV ahead of the SOC, which no linear circuit follows.
- FUDS is not at hand, so other drive cycles stand in, down to 20% SOC. One R cannot suit both their peaks and the C/2
  at which it was corrected. We delete no peaks of the error.
- On the measured cell the time-domain model is best, against the paper's finding. Its pulses reach 6C and it is fitted
  to their relaxations too. The spectra give too much slow resistance for such loads, and correcting R cannot mend that.
- The paper does not say how many pairs stand for its CPE, or how it finds them. Ours also take up what the CPE misses
  of the measured points. It finds the shift between two sets of pulses, and we between the model and the pulses."""


def main():
    for lab in [simulated(), *([measured()] if PANASONIC.is_dir() else [])]:
        fitted = models(lab)
        for report in report_errors, report_soc_error, report_correction:
            report(lab, fitted)
    print(DIFFERENCES)


if __name__ == "__main__":
    main()
