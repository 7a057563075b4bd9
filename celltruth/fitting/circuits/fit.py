"""From a cell's tests to a circuit model."""

from dataclasses import replace
from typing import Any

import numpy as np

from celltruth.core.errors import InputError, unknown, warn
from celltruth.core.files import PathLike
from celltruth.core.units import ROOM_TEMPERATURE, fraction, kelvin
from celltruth.data.log import Log
from celltruth.data.spectrum import Spectrum
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.assess import Comparison, assess, warn_of_limits
from celltruth.fitting.circuits.heat import fit_heat
from celltruth.fitting.circuits.joint import Evidence, fit_jointly
from celltruth.fitting.circuits.li import fit_li, fit_li_refined
from celltruth.fitting.circuits.ocv import equilibrium
from celltruth.fitting.circuits.perez import fit_perez
from celltruth.fitting.circuits.priors import priors
from celltruth.fitting.circuits.records import gather, gather_logs, thinned
from celltruth.fitting.circuits.response import importance, starting_soc
from celltruth.fitting.circuits.wu import fit_wu
from celltruth.readers.read import read_spectra

PAPERS: dict[str, Any] = {
    "li": fit_li,
    "li-refined": fit_li_refined,
    "perez": fit_perez,
    "wu": fit_wu,
}
# Cycles count most, as they are like the loads to come. Slow tests shape the OCV beforehand, and count little after
# that: a tester counts small currents poorly.
SHARES = {"ocv": 0.05, "pulses": 0.5, "cycles": 1.0}
MOST_PAIRS = 8
Placed = list[tuple[Log, float]]  # Logs, each with its first SOC


def fit_ecm(
    ocv: Any = (),
    pulses: Any = (),
    cycles: Any = (),
    spectra: Any = (),
    *,
    method: str = "joint",
    pairs: int | None = None,
    diffusion: bool = True,
    maps: str = "table",
    soc: float | None = None,
    temperature: float = ROOM_TEMPERATURE,
    plot: PathLike | None = None,
) -> ECM:
    """Fit a circuit to tests of one cell. Each kind of test is a log, a file, a folder or a list of them.

    The result's ``quality`` holds the error of each log and the ranges that the logs covered.

    Args:
        ocv: Slow or stepwise tests, or a model whose OCV, hysteresis and capacity to start from. Without any, the
            longest discharge among the other logs stands in.
        pulses: Pulse tests, at any temperatures.
        cycles: Drive cycles, or any other loads.
        spectra: Impedance spectra. They then give the dynamics, and the pulses correct the series resistance.
        method: ``joint``, one regularised fit over all logs; or a paper's: ``li``, ``li-refined``, ``perez``, ``wu``.
        pairs: The number of RC pairs for ``joint``; by default enough to span the time scales in the logs.
        diffusion: Whether ``joint`` lets the surface SOC and the hysteresis lag behind the current.
        maps: How what the spectra give varies with SOC and temperature: ``table``, ``equation`` or ``network``.
        soc: The SOC at which every pulse test and cycle starts; by default found from the voltage.
        temperature: K, for logs that hold no temperature.
        plot: An image file for the fit and the parameters.

    Raises:
        InputError: The logs cannot be read, or do not suffice.
        SolverError: Li's least squares found no physical circuit.
    """
    if method not in ("joint", *PAPERS):
        raise unknown("method", method, ["joint", *PAPERS])
    if pairs is not None and not (isinstance(pairs, int | np.integer) and 0 <= pairs <= MOST_PAIRS):
        raise InputError(f"pairs must be a whole number from 0 to {MOST_PAIRS}, not {pairs!r:.80}.")
    if plot is not None:
        from celltruth.fitting.circuits.plot import check_ending, save_fit

        check_ending(plot)
    given = {"ocv": () if isinstance(ocv, ECM) else ocv, "pulses": pulses, "cycles": cycles}
    logs = {
        kind: gather_logs(kind, sources, kelvin("temperature", temperature))
        for kind, sources in given.items()
    }
    spectra, dynamic = (
        gather("spectra", spectra, Spectrum, read_spectra),
        logs["pulses"] + logs["cycles"],
    )
    if method != "joint" and (spectra or pairs is not None or not dynamic):
        raise InputError(
            f"The method {method!r} needs pulses or cycles, and takes neither spectra nor pairs."
        )
    if maps != "table" and not spectra:
        raise InputError(
            f"maps={maps!r:.80} applies to spectra only. Give spectra, or leave it out."
        )
    rest, branches = _rest(ocv, logs["ocv"], dynamic)

    def placed(kind: str) -> Placed:
        known = soc is not None and kind != "ocv"
        return [
            (log, fraction("soc", soc) if known else starting_soc(rest, log)) for log in logs[kind]
        ]

    tests = {kind: placed(kind) for kind in logs}
    # A slow test is fitted and judged by the branches that gave the OCV: their ends anchor its count of charge.
    used = {log.name for log, _ in branches}
    tests["ocv"] = [_named(*branch) for branch in branches] + [
        t for t in tests["ocv"] if t[0].name not in used
    ]
    model, loads = rest, tests["pulses"] + tests["cycles"]
    if method in PAPERS:
        model = PAPERS[method](rest, loads)
    elif loads or not spectra:
        model, loads = _jointly(rest, tests, pairs, diffusion and not spectra, soc is not None)
    if spectra:
        from celltruth.fitting.spectra.combined import from_spectra

        model = from_spectra(spectra, model.at_equilibrium(), logs["pulses"], maps=maps)
    if not any(logs.values()):
        return model
    slow, compared = (
        [Comparison.of(model, *test) for test in group] for group in (tests["ocv"], loads)
    )
    quality = assess(model.capacity, compared, slow)
    model = model.replace(quality=quality, cut_offs=_cut_offs(model, logs["ocv"] + dynamic))
    if dynamic or not spectra:
        warn_of_limits(model, quality)
    if plot is not None:
        save_fit(plot, model, slow + compared)
    return model


def _rest(ocv: Any, slow: list[Log], dynamic: list[Log]) -> tuple[ECM, Placed]:
    """The OCV, hysteresis and capacity, and the branches of the slow test that gave them."""
    if not dynamic and not slow and not isinstance(ocv, ECM):
        raise InputError(
            "There is no log to take the OCV and capacity from. Give a slow test as ocv."
        )
    if isinstance(ocv, ECM):
        return ocv.at_equilibrium(), []
    rest, branches = equilibrium(slow or dynamic)
    if not slow:
        warn(
            f"There is no slow test, so SOC 0 to 1 stands for the {rest.capacity:.4g} Ah that passed in "
            f"{branches[0][0].name}. Give a slow test as ocv for the cell's own capacity."
        )
    return rest.at_equilibrium(), branches if slow else []


def _named(branch: Log, start: float) -> tuple[Log, float]:
    return replace(branch, name=f"{branch.name}, {'discharge' if start == 1 else 'charge'}"), start


def _jointly(
    rest: ECM, groups: dict[str, Placed], pairs: int | None, diffusion: bool, known: bool
) -> tuple[ECM, Placed]:
    """The default fit with its heat balance, and the pulse tests and cycles with the first SOCs that it found."""
    evidence = []
    for kind, group in groups.items():
        thin = [thinned(log, rest.capacity) for log, _ in group]
        total = sum(importance(log).sum() for log in thin)
        for log, (_, start) in zip(thin, group, strict=True):
            # A full cell anchors the SOC, which is otherwise free to slide along with the OCV.
            doubt = 1e-5 if start == 1 or known or kind == "ocv" else 0.05
            evidence.append(Evidence(log, start, doubt, SHARES[kind] * importance(log) / total))
    if not evidence:
        raise InputError(
            "There is nothing to fit. Give pulses, cycles or spectra beside the model in ocv."
        )
    slow = len(groups["ocv"])
    fields = priors(rest, [part.log for part in evidence[slow:] or evidence], pairs, diffusion)
    model, starts = fit_jointly(rest.replace(hysteresis_tau=None), fields, evidence)
    heat = fit_heat(
        model,
        [(part.log, start) for part, start in zip(evidence[slow:], starts[slow:], strict=True)],
    )
    loads = [log for log, _ in groups["pulses"] + groups["cycles"]]
    return model.replace(**heat), list(zip(loads, starts[slow:], strict=True))


def _cut_offs(model: ECM, logs: list[Log]) -> tuple[float, float]:
    """The voltages that the tests reached, and a little more, so that a run may start at either end of the OCV."""
    voltage = np.concatenate([model.ocv([0.0, 1.0]), *(log.voltage for log in logs)])
    return float(np.nanmin(voltage)) - 0.005, float(np.nanmax(voltage)) + 0.005
