"""Files for observers that run elsewhere: the measurements, and what is known."""

import re
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from celltruth.bench.case import Case, Subject
from celltruth.bench.knowledge import told
from celltruth.bench.suite import Suite
from celltruth.bench.truth import Trial
from celltruth.core.files import PathLike, save_document, write_text
from celltruth.data.log import Log
from celltruth.observers.contract import Known

VERSION = 1
Cases = Sequence[tuple[Case, list[Trial]]]
_README = """\
Each file in measurements/ is one run to estimate, in the Battery Data Format: current is positive on charge and holds
during the interval that ends in its row, degrees are Celsius, and an empty cell is a missing sample.

manifest.json gives each run's first guess of SOC, its sensors' noise (A, V, K) and its cell. Under known/, each cell
has its fitted circuit, its OCV, its physical parameters, and runs with their true columns for training and tuning.

For each run write a CSV file of the same name into one folder, with a row for each row and the column "SOC / 1", as a
fraction. "Test Time / s", "SOC Std / 1" and "Capacity / Ah" are optional. A row's estimate may use no later row.
Then run the command that made this folder again, with --estimates FOLDER in place of --export.
"""


def write(
    folder: PathLike, suite: Suite, known: Mapping[Subject, Known], cases: Cases, tuning: Cases
) -> None:
    from celltruth.data.write import write_bdf

    def write_log(name: str, log: Log, truth: Mapping[str, Any]) -> str:
        measured = {
            key: values
            for key, values in log.columns.items()
            if key not in log.truth or key in _SENSED
        }
        labels = {f"true_{key}": values for key, values in truth.items() if key not in _UNLABELLED}
        write_bdf(Path(folder, name), measured | labels)
        return name

    def described(case: Case, trial: Trial, file: str) -> dict[str, Any]:
        sheet = {
            name: value
            for name, value in vars(told(known[case.duty.subject], case).sensors).items()
            if value
        }
        sheet.pop("stuck_samples")
        return {
            "file": file,
            "cell": case.duty.subject.name,
            "first_guess": round(trial.guess, 12),
            "sensors": sheet,
        }

    cells, runs = [], []
    for subject, facts in known.items():
        base, soc = f"known/{_file_name(subject.name)}", np.linspace(0, 1, 201)
        facts.ecm.save(Path(folder, base, "ecm.json"))
        write_bdf(Path(folder, base, "ocv.csv"), {"soc": soc, "ocv": facts.ecm.ocv(soc)})
        if facts.spm:
            facts.spm.cell.save(Path(folder, base, "cell.json"))
        training = [
            write_log(f"{base}/training-{k}.csv", log, log.truth)
            for k, log in enumerate(facts.training)
        ]
        labelled = [
            (case, trial)
            for case, trials in tuning
            if case.duty.subject is subject
            for trial in trials
        ]
        tuned = [
            described(
                case, trial, write_log(f"{base}/tuning-{k}.csv", trial.log, trial.truth.columns)
            )
            for k, (case, trial) in enumerate(labelled)
        ]
        cells.append(
            {
                "name": subject.name,
                "capacity": facts.capacity,
                "training": training,
                "tuning": tuned,
            }
        )
    for case, trials in cases:
        for trial in trials:
            runs.append(
                described(
                    case, trial, write_log(f"measurements/{run_name(case, trial)}", trial.log, {})
                )
            )
    write_text(Path(folder, "README.txt"), _README)
    body = {"suite": suite.name, "fingerprint": suite.fingerprint, "cells": cells, "runs": runs}
    save_document(Path(folder, "manifest.json"), "bench-export", VERSION, body)


_SENSED = ("time", "current", "voltage", "temperature", "ambient")
_UNLABELLED = ("time", "ambient", "step", "cycle", "counter")


def run_name(case: Case, trial: Trial) -> str:
    return f"{_file_name(case.name)}.seed-{trial.seed}.csv"


def _file_name(name: str) -> str:
    """A name that is safe on every system. One that had to be changed gets a checksum, which keeps it distinct."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_/-]{0,99}", name):
        return name.replace("/", ".")
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', name)[:60].strip('-')}-{zlib.crc32(name.encode()):08x}".lstrip(
        "-"
    )
