"""PyBaMM's DFN of the LG M50, set up for the comparisons in ``speed.py`` and in the tests."""

import os

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pybamm

CURRENT, VOLTAGE = "Current function [A]", "Voltage [V]"
CONVERGED = {
    "x_n": 60,
    "x_s": 12,
    "x_p": 60,
    "r_n": 14,
    "r_p": 14,
}  # Its particles are polynomials.
CONCENTRATIONS = [
    f"Initial concentration in {side} electrode [mol.m-3]" for side in ("negative", "positive")
]


def random_profile(samples=1800, seed=0):
    """Times in s, and a new current from -1C to 3C each second."""
    return np.arange(samples + 1.0), 5 * np.random.default_rng(seed).uniform(-1, 3, samples + 1)


def values_at(soc):
    values = pybamm.ParameterValues("Chen2020")
    values.set_initial_state(soc)
    return values


def simulation(current, soc, converged=False, **options):
    """On PyBaMM's default mesh and tolerances, unless ``converged``. ``options`` go to its solver."""
    values, model = values_at(soc), pybamm.lithium_ion.DFN()
    values[CURRENT] = current
    tolerances = {"rtol": 1e-6, "atol": 1e-7} if converged else {}
    return pybamm.Simulation(
        model,
        parameter_values=values,
        submesh_types=model.default_submesh_types,
        var_pts=CONVERGED if converged else None,
        solver=pybamm.IDAKLUSolver(output_variables=[VOLTAGE], options=options, **tolerances),
    )


def discharge(rate, converged=False):
    """Times and voltages of a discharge from full to 2.5 V, each 10/rate s."""
    time = np.arange(0, 4000 / rate, 10 / rate)
    solution = simulation(5 * rate, 1.0, converged).solve([0, time[-1]], t_interp=time)
    return solution.t, solution[VOLTAGE].entries


def stepped(simulation, currents):
    """The voltage after each second of a simulation whose current is an input, from its start."""
    voltages, solution, ends = [], pybamm.EmptySolution(), np.array([0.0, 1.0])
    for current in currents:
        solution = simulation.step(
            1.0, inputs={CURRENT: current}, save=False, starting_solution=solution, t_interp=ends
        )
        voltages.append(solution[VOLTAGE].entries[-1])
    return np.array(voltages)


def cycling(cycles):
    """With lumped heat and SEI."""
    model = pybamm.lithium_ion.DFN(
        {
            "thermal": "lumped",
            "heat of mixing": "false",
            "SEI": "ec reaction limited",
            "SEI film resistance": "distributed",
            "SEI porosity change": "false",
        }
    )
    return pybamm.Simulation(model, pybamm.Experiment(cycles), parameter_values=values_at(1.0))


def impedance_simulation(converged=False):
    """The concentrations are inputs, so that a new SOC needs no new build."""
    model, values = pybamm.lithium_ion.DFN({"surface form": "differential"}), values_at(0.5)
    values.update(dict.fromkeys(CONCENTRATIONS, "[input]"))
    points = CONVERGED | {"x_n": 120, "x_p": 120} if converged else None
    meshes = model.default_submesh_types
    return pybamm.EISSimulation(
        model, parameter_values=values, submesh_types=meshes, var_pts=points
    )


def concentrations(soc):
    values = values_at(soc)
    return {name: values[name] for name in CONCENTRATIONS}
