"""PyBaMM's Doyle-Fuller-Newman (DFN) model of the LG M50, for ``speed.py`` and the tests.

SOC is the state of charge, from 0 to 1.
"""

import os

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pybamm

CURRENT = "Current function [A]"
VOLTAGE = "Voltage [V]"
ONE_C = 5  # A
# Few points suffice in a particle, since PyBaMM's particles are polynomials.
CONVERGED_MESH = {"x_n": 60, "x_s": 12, "x_p": 60, "r_n": 14, "r_p": 14}
CONCENTRATIONS = [
    f"Initial concentration in {side} electrode [mol.m-3]" for side in ("negative", "positive")
]


def random_profile(samples=1800, seed=0):
    """Return times in s, and currents in A. Each second has a new current from -1C to 3C."""
    time = np.arange(samples + 1.0)
    c_rate = np.random.default_rng(seed).uniform(-1, 3, samples + 1)
    return time, ONE_C * c_rate


def values_at(soc):
    """Return the parameter values of a cell that starts at the given SOC."""
    values = pybamm.ParameterValues("Chen2020")
    values.set_initial_state(soc)
    return values


def simulation(current, soc, converged=False, **options):
    """Return a simulation on PyBaMM's default mesh and tolerances, or else on converged ones.

    ``current`` is anything that PyBaMM takes for it. ``options`` go to the solver.
    """
    model = pybamm.lithium_ion.DFN()
    values = values_at(soc)
    values[CURRENT] = current
    tolerances = {"rtol": 1e-6, "atol": 1e-7} if converged else {}
    return pybamm.Simulation(
        model,
        parameter_values=values,
        submesh_types=model.default_submesh_types,
        var_pts=CONVERGED_MESH if converged else None,
        solver=pybamm.IDAKLUSolver(output_variables=[VOLTAGE], options=options, **tolerances),
    )


def discharge(rate, converged=False):
    """Return the times and voltages of a discharge from full to 2.5 V, every 10 / ``rate`` s."""
    time = np.arange(0, 4000 / rate, 10 / rate)
    solution = simulation(ONE_C * rate, 1.0, converged).solve([0, time[-1]], t_interp=time)
    return solution.t, solution[VOLTAGE].entries


def stepped(simulation, currents):
    """Hold each current for a second, and return the voltage after each.

    The simulation's current must be ``"[input]"``.
    """
    voltages = []
    solution = pybamm.EmptySolution()
    ends = np.array([0.0, 1.0])
    for current in currents:
        solution = simulation.step(
            1.0, inputs={CURRENT: current}, save=False, starting_solution=solution, t_interp=ends
        )
        voltages.append(solution[VOLTAGE].entries[-1])
    return np.array(voltages)


def cycling(cycles):
    """Return a simulation of cycles, with lumped heat and growth of the SEI film."""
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
    """Return a simulation of spectra. It takes ``concentrations``, so a new SOC needs no build."""
    model = pybamm.lithium_ion.DFN({"surface form": "differential"})
    values = values_at(0.5)
    values.update(dict.fromkeys(CONCENTRATIONS, "[input]"))
    points = CONVERGED_MESH | {"x_n": 120, "x_p": 120} if converged else None
    meshes = model.default_submesh_types
    return pybamm.EISSimulation(
        model, parameter_values=values, submesh_types=meshes, var_pts=points
    )


def concentrations(soc):
    """Return the inputs that put ``impedance_simulation`` at the given SOC."""
    values = values_at(soc)
    return {name: values[name] for name in CONCENTRATIONS}
