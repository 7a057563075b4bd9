"""What observers are told of a cell, from noisy tests in a simulated lab."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from celltruth.bench.case import Case, Subject
from celltruth.bench.drive import Drive, joined, true_log
from celltruth.bench.loads import evenly
from celltruth.bench.suite import UNSCORED
from celltruth.bench.truth import DYNAMICS, perturbed
from celltruth.core.randomness import stream
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.fitting.circuits.fit import fit_ecm
from celltruth.lab import duties, standard
from celltruth.lab.protocol import step
from celltruth.lab.sensors import Sensors
from celltruth.lab.simulate import perform_all, plan
from celltruth.observers.contract import Known
from celltruth.spm.spm import SPM

LAB_SEED = 2 * UNSCORED
REST = "Rest for 30 min"


def characterise(subject: Subject, temperatures: Sequence[float], error: float) -> Known:
    """Test the new cell at room temperature and at ``temperatures`` in K, and fit a circuit unless it has one.

    The single-particle model's dynamic parameters are each off by the share ``error``.
    """
    if subject.cell is None:
        return Known(subject.ecm.capacity, subject.ecm)  # type: ignore[union-attr]
    model, one_c = subject.model(), subject.nominal_capacity
    low, high = (f"{volts:f} V" for volts in np.clip(model.ocv([0.0, 1.0]), *model.cut_offs))
    temperatures = sorted({ROOM_TEMPERATURE, *temperatures})
    # Without the holds, the slow test would stop about 1% short of the capacity.
    slow = [
        "Rest for 60 s",
        f"Discharge at C/20 until {low}",
        f"Hold at {low} until C/1000",
        "Rest for 1 h",
    ]
    slow += [f"Charge at C/20 until {high}", f"Hold at {high} until C/1000", "Rest for 1 h"]
    tests: list[tuple[str, Any]] = [
        ("ocv", plan(model, slow, period=60, temperature=ROOM_TEMPERATURE))
    ]
    before = [
        step(text, period=1)
        for text in ("Rest for 60 s", f"Discharge at 1C until 90% SOC or {low}")
    ]
    after = [
        step(text, period=1) for text in (REST, f"Charge at C/2 until {high} or 100% SOC", REST)
    ]
    for index, temperature in enumerate(temperatures):
        pulses = standard.hppc(model, c_rates=(1, 3), relax=120, rest=1200)
        town = evenly(duties.urban(one_c, c_rate=3, seed=LAB_SEED + index), 1, 6 * 3600)
        drive = Drive(
            model=model,
            load=town,
            soc=1,
            temperature=temperature,
            until=0.03,
            before=before,
            after=after,
        )
        tests += [
            ("pulses", plan(model, pulses, period=1, temperature=temperature)),
            ("cycles", plan(model, standard.dst(model), period=1, temperature=temperature)),
            ("cycles", drive),
        ]
    cycler = Sensors(voltage_noise=5e-4, current_noise=one_c / 2000, temperature_noise=0.05)
    truths = [true_log(joined([run.columns])) for run in perform_all([test for _, test in tests])]
    logs = [
        replace(
            cycler.measure(truth, LAB_SEED + index, truth=True),
            name=f"{kind} at {test.temperature:g} K",
        )
        for index, ((kind, test), truth) in enumerate(zip(tests, truths, strict=True))
    ]
    measured: dict[str, Any] = {"ocv": [], "pulses": [], "cycles": []}
    for (kind, _), log in zip(tests, logs, strict=True):
        measured[kind].append(replace(log, truth={}))
    ecm = subject.ecm or fit_ecm(**measured)
    believed = perturbed(subject.cell, error, DYNAMICS, stream(LAB_SEED, "known"))
    training = [log for (kind, _), log in zip(tests, logs, strict=True) if kind == "cycles"]
    return Known(model.capacity, ecm, SPM(believed, thermal=subject.thermal), training=training)


def told(known: Known, case: Case) -> Known:
    """``known`` with the data sheet of the case's sensors: their noise and resolution, and none of their faults."""
    sensors = case.recorded_by or case.sensors
    sheet = {
        name: value
        for name, value in vars(sensors).items()
        if name.endswith(("noise", "resolution"))
    }
    return replace(known, sensors=Sensors(**sheet))
