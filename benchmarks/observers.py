"""The filters' speed beside filterpy and real time, and their accuracy on measured cells.

python benchmarks/observers.py [speed] [measured] [--data ../shared/data]
"""

import argparse
import math
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from filterpy import kalman

import celltruth as ct
from celltruth.observers import EKF, UKF, default

CAPACITY = 3.0  # Ah
R0 = 0.02  # ohm
PAIRS = np.array([0.01, 0.02])  # ohm
TAUS = np.array([10.0, 100.0])  # s
INITIAL = {"soc": 0.05, "rc": 0.01}
DRIFT = {"soc": 1e-5, "rc": 1e-4}
NOISE = 5e-3  # V
KNOTS = np.linspace(0, 1, 11)
VOLTS = 3.3 + 0.5 * KNOTS + 0.4 * KNOTS**3
SLOPES = np.diff(VOLTS) / np.diff(KNOTS)


def circuit():
    return ct.ECM(
        (KNOTS, VOLTS), CAPACITY, R0, r1=PAIRS[0], tau1=TAUS[0], r2=PAIRS[1], tau2=TAUS[1]
    )


def textbook(kind):
    """Ours with the settings that the peer has."""
    return kind(
        circuit(), robust=False, model_error=0, voltage_noise=NOISE, initial=INITIAL, drift=DRIFT
    )


def circuit_log(rows):
    """A sample every second, with a current that goes nowhere on average."""
    seconds = np.arange(float(rows))
    current = 3 * np.sin(seconds / 300) + np.random.default_rng(0).normal(0, 2, rows)
    run = ct.simulate(
        circuit(), ct.Profile(seconds, current - current.mean()), soc=0.65, limits=False
    )
    return ct.Sensors(voltage_noise=NOISE).measure(run, seed=0)


def filterpy_soc(kind, log, soc):
    """Return the SOC and its deviation. The peer's matrices are made once, for steps of 1 s."""
    decay = np.exp(-1 / TAUS)
    transition, gain = (
        np.diag([1, *decay]),
        np.array([-1 / (3600 * CAPACITY), *(PAIRS * (1 - decay))]),
    )

    def piece(x):
        return min(max(int(10 * x[0]), 0), 9)

    def voltage(x, current):
        k = piece(x)
        return np.array([VOLTS[k] + SLOPES[k] * (x[0] - KNOTS[k]) - x[1] - x[2] - R0 * current])

    if kind is EKF:
        peer = kalman.ExtendedKalmanFilter(3, 1)
        peer.F, peer.B = transition, gain
    else:
        points = kalman.MerweScaledSigmaPoints(
            3, 1, 2, 0, sqrt_method=lambda p: np.linalg.cholesky(p).T
        )
        peer = kalman.UnscentedKalmanFilter(
            3, 1, 1, voltage, lambda x, dt, u: transition @ x + gain * u, points
        )
        peer.sigmas_f = points.sigma_points(
            np.array([soc, 0, 0]), np.diag([INITIAL["soc"], *[INITIAL["rc"]] * 2]) ** 2
        )
    peer.x, peer.R = np.array([soc, 0, 0]), np.array([[NOISE**2]])
    peer.P, peer.Q = (
        np.diag([each["soc"], each["rc"], each["rc"]]) ** 2 for each in (INITIAL, DRIFT)
    )
    found = []
    for row, (current, measured) in enumerate(
        zip(log.current.tolist(), log.voltage.tolist(), strict=True)
    ):
        if row:
            peer.predict(u=current)
        if kind is EKF:
            peer.update(
                measured,
                lambda x: np.array([[SLOPES[piece(x)], -1, -1]]),
                voltage,
                hx_args=(current,),
            )
        else:
            peer.update(measured, current=current)
        found.append((peer.x[0], math.sqrt(peer.P[0, 0])))
    return np.transpose(found)


def least_time(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def speed():
    log = circuit_log(20_000)
    print(f"Two RC pairs, {len(log)} rows. µs a row, through estimate():")
    for kind in EKF, UKF:
        plain, full = textbook(kind), kind(circuit())
        ours, usual = (
            least_time(lambda each=each: ct.estimate(each, log, 0.6), 9) for each in (plain, full)
        )
        peer = least_time(lambda kind=kind: filterpy_soc(kind, log, 0.6), 2)
        micro = 1e6 / len(log)
        print(
            f"  {kind.__name__}: filterpy {peer * micro:.1f}, "
            f"ours {ours * micro:.3f} ({peer / ours:.0f} times), "
            f"ours with its error model {usual * micro:.3f} ({peer / usual:.0f} times)"
        )
    best = default(circuit())
    whole = least_time(lambda: ct.estimate(best, log, 0.6)) / len(log)
    single = least_time(lambda: [best.step(1.0, 0.0, 3.7, 298.15) for _ in range(10_000)]) / 10_000
    print(f"  default: {1e6 * whole:.2f}; through step() {1e6 * single:.2f}")

    cell = ct.load_cell("lg-m50")
    run = ct.simulate(ct.P2D(cell), ct.profiles.urban(cell.nominal_capacity, c_rate=2), soc=0.8)
    log = ct.Sensors(voltage_noise=1e-3).measure(run, seed=0)
    print(
        f"EKF on an urban drive of a P2D plant, {len(log)} rows in {log.time[-1]:.0f} s, "
        "from a guess 0.2 off:"
    )
    for model in ct.SPM(cell), ct.SPMe(cell), ct.P2D(cell):
        observer = EKF(model)
        seconds = least_time(lambda observer=observer: ct.estimate(observer, log, 0.6))
        error = ct.score(ct.estimate(observer, log, 0.6), run)["soc_rmse"]
        print(
            f"  {type(model).__name__}: {log.time[-1] / seconds:,.0f} times real time, "
            f"SOC error {error:.2%} RMS"
        )


def panasonic(data):
    """The circuit, the capacity in Ah, and the logs to score, none of which the fit saw."""
    cell = data / "cells/panasonic-18650pf"
    pulses = [cell / f"{each}degC/hppc.mat" for each in (25, 10, 0, "n10")]
    ecm = ct.fit_ecm(
        cell / "25degC/c20_ocv.mat", pulses, [cell / "25degC/mixed1.mat", cell / "10degC/us06.mat"]
    )
    names = "25degC/us06", "25degC/hwfet", "0degC/us06", "0degC/hwfet"
    return ecm, 2.997, {name: ct.read_log(cell / f"{name}.mat") for name in names}


def a123(data):
    cell = data / "cells/a123-26650-lfp"
    ecm = ct.fit_ecm(cell / "A002_OCV_P25.mat", cycles=cell / "A002_DYN_50_P25.mat")
    return (
        ecm,
        2.578,
        {name: ct.read_logs(cell / f"A002_{name}_P25.mat")[0] for name in ("UDDS", "DYN_20")},
    )


def variants(log, capacity):
    """The log as each case has it, with the tester's counter as the truth."""
    log = replace(log, truth={"soc": 1 - (log.counter - log.counter[0]) / capacity})
    third = len(log) // 3
    third += np.argmax(log.current[third:] > np.abs(log.current).mean() / 2)
    biased = {f"bias {bias:+} A": replace(log, current=log.current + bias) for bias in (0.1, -0.1)}
    return {"from full": log, "under load": log.rows(slice(third, None)), **biased}


def scored(observer, log):
    return ct.score(ct.estimate(observer, log, log["soc"][0] - 0.2), log)


def measured(data):
    print(
        "RMS error of SOC after 300 s (fraction within three deviations, median deviation), "
        "guess 0.2 too low"
    )
    for cell in panasonic, a123:
        ecm, capacity, logs = cell(data)
        for title, observer in {"default": default(ecm), "EKF": EKF(ecm)}.items():
            for name, log in logs.items():
                scores = {
                    case: scored(observer, each) for case, each in variants(log, capacity).items()
                }
                cells = (
                    f"{k} {s['soc_rmse']:.2%} ({s['coverage']:.0%}, {s['soc_std']:.1%})"
                    for k, s in scores.items()
                )
                print(f"  {title}, {cell.__name__} {name}:", "; ".join(cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "measured"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ct.CelltruthWarning)
    if "speed" in arguments.parts:
        speed()
    if "measured" in arguments.parts and arguments.data.is_dir():
        measured(arguments.data)
    elif "measured" in arguments.parts:
        print(f"There are no measured logs in {arguments.data}.")


if __name__ == "__main__":
    main()
