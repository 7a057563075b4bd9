"""The impedance spectra of one cell of a data set, at chosen points of its life."""

import itertools
from dataclasses import replace

import numpy as np

from celltruth.compiler.expressions import CASADI_LOCK
from celltruth.core.randomness import stream
from celltruth.datasets.tables import Piece
from celltruth.lab.impedance import impedance, with_noise
from celltruth.scenarios.spec.runs import DrawnRun
from celltruth.scenarios.spec.sweeps import SweepPlan

SPECTRUM_COLUMNS = (
    "cell",
    "sweep",
    "life",
    "frequency",
    "real_impedance",
    "imaginary_impedance",
    "voltage",
    "temperature",
    "true_real_impedance",
    "true_imaginary_impedance",
    "true_soc",
    "true_soh",
    "true_capacity",
)


def measure_spectra(sweeps: SweepPlan, run: DrawnRun) -> Piece:
    """Return the ``SPECTRUM_COLUMNS`` for the cell of a run.

    Raises:
        CelltruthError: The cell is impossible at one of the points of its life.
    """
    spec = run.spec
    new_cell = run.cell()
    cells = {life: replace(run.age(), life=life).apply(new_cell) for life in sweeps.life}
    states = list(itertools.product(sweeps.life, sweeps.temperature, sweeps.soc))

    # The mesh that suits the spec's own cell serves all cells, so that they compile once.
    model = spec.model.build(spec.cell).for_impedance(max(sweeps.frequency))
    true_spectra = []
    with CASADI_LOCK:
        for life, temperature, soc in states:
            aged = model.replace(cell=cells[life])
            true_spectra.append(impedance(aged, sweeps.frequency, soc=soc, temperature=temperature))

    lives, temperatures, socs = np.transpose(states)
    capacities = np.array([cells[life].capacity for life in lives])
    of_each_sweep = {
        "cell": np.full(len(states), run.cell_index),
        "sweep": run.cell_index * len(states) + np.arange(len(states)),
        "life": lives,
        "voltage": np.array([spectrum.voltage for spectrum in true_spectra]),
        "temperature": temperatures,
        "true_soc": socs,
        "true_soh": capacities / new_cell.capacity,
        "true_capacity": capacities,
    }
    true = np.concatenate([spectrum.impedance for spectrum in true_spectra])
    measured = with_noise(true, sweeps.noise, stream(spec.seed, "eis", run.cell_index))
    points = len(sweeps.frequency)
    return {
        **{name: np.repeat(values, points) for name, values in of_each_sweep.items()},
        "frequency": np.tile(sweeps.frequency, len(states)),
        "real_impedance": measured.real,
        "imaginary_impedance": measured.imag,
        "true_real_impedance": true.real,
        "true_imaginary_impedance": true.imag,
    }
