"""What observers are told of a cell, from noisy tests in a simulated lab."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from celltruth.core.randomness import stream
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.data.log import Log
from celltruth.fitting.circuits.fit import fit_ecm
from celltruth.lab import characterisation, drive_cycles
from celltruth.lab.protocol import ProtocolLike
from celltruth.lab.sensors import Sensors
from celltruth.model import Model
from celltruth.observers.contract import Known
from celltruth.scenarios.cells import dynamic_parameters, perturbed
from celltruth.scenarios.loads import drive_step, resampled
from celltruth.scenarios.logs import true_log
from celltruth.scenarios.runner import run_scenarios
from celltruth.scenarios.scenario import Load, Scenario, ScenarioStart
from celltruth.scenarios.suite.case import Case, CellUnderTest, MeasuredCell, SimulatedCell
from celltruth.scenarios.suite.keys import FIRST_UNSCORED_SEED
from celltruth.spm.spm import SPM

LAB_SEED = 2 * FIRST_UNSCORED_SEED
# The noise of the lab's cycler, in V, as a C-rate, and in K.
_VOLTAGE_NOISE = 5e-4
_CURRENT_NOISE = 1 / 2000
_TEMPERATURE_NOISE = 0.05
# The urban drive ends at this state of charge (SOC), or else after this time in s.
_DRIVE_FINAL_SOC = 0.03
_DRIVE_DURATION = 6 * 3600

# The argument of ``fit_ecm`` that takes a test's log.
Purpose = Literal["ocv", "pulses", "cycles"]


@dataclass(frozen=True)
class LabTest:
    """One test of the new cell, which starts from full at a temperature in K."""

    purpose: Purpose
    temperature: float
    load: Load


def characterise(under_test: CellUnderTest, temperatures: Sequence[float], error: float) -> Known:
    """Test the new cell in the lab, and fit an equivalent circuit unless the suite gives one.

    Args:
        under_test: The cell.
        temperatures: The temperatures of the tests in K, besides room temperature.
        error: The fraction by which each dynamic parameter of ``known.spm`` is too high or too low.
    """
    if isinstance(under_test, MeasuredCell):
        return Known(under_test.ecm.capacity, under_test.ecm)

    cell = under_test.cell
    tests = _lab_tests(under_test.plant.build(cell), sorted({ROOM_TEMPERATURE, *temperatures}))
    logs = _measure(under_test, tests)
    ecm = under_test.ecm or fit_ecm(
        ocv=_without_truth(logs["ocv"]),
        pulses=_without_truth(logs["pulses"]),
        cycles=_without_truth(logs["cycles"]),
    )
    believed_cell = perturbed(cell, dynamic_parameters(cell), error, stream(LAB_SEED, "known"))
    spm = SPM(believed_cell, thermal=under_test.plant.thermal)
    return Known(cell.capacity, ecm, spm, training=logs["cycles"])


def _lab_tests(model: Model, temperatures: Sequence[float]) -> list[LabTest]:
    """Return a slow test, and for each temperature pulses, a DST and an urban drive."""
    empty, full = (f"{volts:f} V" for volts in np.clip(model.ocv([0.0, 1.0]), *model.cut_offs))
    # Without the holds, the slow test would stop about 1% short of the capacity.
    slow = [
        "Rest for 60 s",
        f"Discharge at C/20 until {empty}",
        f"Hold at {empty} until C/1000",
        "Rest for 1 h",
        f"Charge at C/20 until {full}",
        f"Hold at {full} until C/1000",
        "Rest for 1 h",
    ]
    pulses = characterisation.hppc(model, c_rates=(1, 3), relax=120, rest=1200)
    before_drive = ["Rest for 60 s", f"Discharge at 1C until 90% SOC or {empty}"]
    after_drive = ["Rest for 30 min", f"Charge at C/2 until {full} or 100% SOC", "Rest for 30 min"]

    tests = [LabTest("ocv", ROOM_TEMPERATURE, Load((slow,), period=60))]
    for index, temperature in enumerate(temperatures):
        drive = _urban_drive(model, LAB_SEED + index)
        tests += [
            LabTest("pulses", temperature, Load((pulses,))),
            LabTest("cycles", temperature, Load((characterisation.dst(model),))),
            LabTest("cycles", temperature, Load((before_drive, drive, after_drive))),
        ]
    return tests


def _urban_drive(model: Model, seed: int) -> ProtocolLike:
    profile = drive_cycles.urban(model.nominal_capacity, c_rate=3, seed=seed)
    return drive_step(resampled(profile, period=1, duration=_DRIVE_DURATION), _DRIVE_FINAL_SOC)


def _measure(under_test: SimulatedCell, tests: Sequence[LabTest]) -> dict[Purpose, list[Log]]:
    """Run the tests, and return what the cycler recorded, with the true columns beside it."""
    cycler = Sensors(
        voltage_noise=_VOLTAGE_NOISE,
        current_noise=_CURRENT_NOISE * under_test.nominal_capacity,
        temperature_noise=_TEMPERATURE_NOISE,
    )
    scenarios = [
        Scenario(
            cell=under_test.cell,
            model=under_test.plant,
            load=test.load,
            start=ScenarioStart(1.0, test.temperature),
            sensors=cycler,
            seed=LAB_SEED + index,
        )
        for index, test in enumerate(tests)
    ]
    logs: dict[Purpose, list[Log]] = {"ocv": [], "pulses": [], "cycles": []}
    for test, scenario, runs in zip(tests, scenarios, run_scenarios(scenarios), strict=True):
        truth = true_log([run.columns for run in runs])
        log = scenario.sensors.measure(truth, scenario.seed, truth=True)
        logs[test.purpose].append(replace(log, name=f"{test.purpose} at {test.temperature:g} K"))
    return logs


def _without_truth(logs: Sequence[Log]) -> list[Log]:
    return [replace(log, truth={}) for log in logs]


def data_sheet(case: Case) -> dict[str, float]:
    """Return the noise and the resolution of a case's sensors, but none of their faults."""
    sensors = case.recorded_by or case.sensors
    sheet = {}
    for channel in "current", "voltage", "temperature":
        for name in f"{channel}_noise", f"{channel}_resolution":
            sheet[name] = getattr(sensors, name)
    return sheet


def with_sensor_spec(known: Known, case: Case) -> Known:
    """Return ``known`` with the data sheet of the case's sensors."""
    return replace(known, sensors=Sensors.load(data_sheet(case)))
