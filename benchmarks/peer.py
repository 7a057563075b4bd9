"""PyBaMM's DFN of the LG M50, set up for the comparisons in ``speed.py`` and in the tests."""

import os

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pybamm

CURRENT, VOLTAGE = "Current function [A]", "Voltage [V]"


def random_profile(samples=1800, seed=0):
    """Times in s, and a new current from -1C to 3C each second."""
    return np.arange(samples + 1.0), 5 * np.random.default_rng(seed).uniform(-1, 3, samples + 1)


def simulation(current, soc, converged=False, **options):
    """``converged`` has 60/12/60 volumes and 24 polynomial points in a particle; otherwise PyBaMM's defaults."""
    values = pybamm.ParameterValues("Chen2020")
    values.set_initial_state(soc)
    values[CURRENT] = current
    model = pybamm.lithium_ion.DFN()
    if not converged:
        solver = pybamm.IDAKLUSolver(output_variables=[VOLTAGE], options=options)
        return pybamm.Simulation(model, parameter_values=values, solver=solver)
    return pybamm.Simulation(
        model,
        parameter_values=values,
        submesh_types=model.default_submesh_types,
        var_pts={"x_n": 60, "x_s": 12, "x_p": 60, "r_n": 24, "r_p": 24},
        solver=pybamm.IDAKLUSolver(rtol=1e-6, atol=1e-7, output_variables=[VOLTAGE]),
    )


def discharge(rate, converged=False):
    """Times and voltages of a discharge from full to 2.5 V, each 10/rate s."""
    time = np.arange(0, 4000 / rate, 10 / rate)
    solution = simulation(5 * rate, 1.0, converged).solve([0, time[-1]], t_interp=time)
    return solution.t, solution[VOLTAGE].entries


def profile_voltage(time, current, soc, converged=False, held=True):
    """The voltage at each of ``time``. A held current changes within the first microsecond of its interval."""
    knots = np.sort(np.concatenate([time, time[:-1] + 1e-6])) if held else time
    values = np.repeat(current, 2)[1:] if held else current
    solution = simulation(pybamm.Interpolant(knots, values, pybamm.t), soc, converged).solve(knots, t_interp=time)
    return np.interp(time, solution.t, solution[VOLTAGE].entries)


def impedance_simulation(converged=False):
    model = pybamm.lithium_ion.DFN({"surface form": "differential"})
    points = {"x_n": 120, "x_s": 12, "x_p": 120, "r_n": 24, "r_p": 24} if converged else None
    values, meshes = pybamm.ParameterValues("Chen2020"), model.default_submesh_types
    return pybamm.EISSimulation(model, parameter_values=values, submesh_types=meshes, var_pts=points)


def spectrum(simulation, frequencies, soc):
    """Complex ohms."""
    return np.asarray(simulation.solve(frequencies, initial_soc=soc).impedance)
