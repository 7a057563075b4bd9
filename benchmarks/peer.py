"""PyBaMM's Doyle-Fuller-Newman (DFN) model of the LG M50, and its fastest settings.

The settings are for ``speed.py``, and the functions at the end are for the tests. SOC is the state
of charge, from 0 to 1.
"""

import functools
import os
from dataclasses import dataclass, fields
from enum import Enum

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


class Route(Enum):
    """A way to call PyBaMM."""

    STEP = "`solver.step`"
    BREAKPOINTS = "one `solve` with breakpoints"
    EXPERIMENT = "`Experiment`"
    # This is the solver's compiled core. It is private, so a user would not normally call it.
    INTEGRATOR = "private integrator"


@dataclass(frozen=True)
class Settings:
    """The choices that decide PyBaMM's speed and error. The solver's defaults are PyBaMM's."""

    # The points in the negative electrode, the separator, the positive electrode and the particles.
    mesh: tuple[int, int, int, int, int] = (20, 20, 20, 6, 6)
    # The width of an electrode's middle volume divided by that of the volumes at its faces.
    grading: float = 1.0
    # Whether the unknown is the potential difference at the particles' surface.
    surface_form: bool = False
    # It is "rust" or "casadi".
    backend: str = "rust"
    route: Route = Route.STEP
    # The time between rows, in s. With 0, the rows are the solver's own steps.
    period: float = 0.0
    # Whether ``DiffsolSolver`` replaces ``IDAKLUSolver``. It takes only the tolerances.
    diffsol: bool = False
    rtol: float = 1e-4
    atol: float = 1e-6
    # These are options of ``IDAKLUSolver``, by its own names.
    dt_init: float = 0.0
    dt_max: float = 0.0
    max_order_bdf: int = 5
    suppress_algebraic_error: bool = False
    nonlinear_convergence_coefficient: float = 0.33
    nonlinear_convergence_coefficient_ic: float = 0.0033
    klu_pivot_tolerance: float = 0.1
    upsampling_tolerance: float | None = None
    newton_mode: str = "auto"
    linear_solver: str = "SUNLinSol_KLU"
    compile: bool = False

    def points(self) -> dict[str, int]:
        return dict(zip(("x_n", "x_s", "x_p", "r_n", "r_p"), self.mesh, strict=True))

    def options(self) -> dict[str, object]:
        """Return the options of ``IDAKLUSolver``."""
        names = [field.name for field in fields(self)]
        options = {name: getattr(self, name) for name in names[names.index("dt_init") :]}
        if self.linear_solver == "SUNLinSol_Band":
            options["jacobian"] = "banded"
        return options

    def discretisation(self) -> "Settings":
        """Return only those settings on which a built model depends."""
        return Settings(self.mesh, self.grading, self.surface_form, self.backend)

    def changes(self) -> dict[str, object]:
        """Return the settings that differ from the defaults."""
        defaults = vars(Settings())
        return {name: value for name, value in vars(self).items() if value != defaults[name]}


# For a first result the set-up takes nearly all the time, so only the backend matters much.
FIRST_RESULT = [Settings(mesh=(20, 3, 20, 6, 6), backend=backend) for backend in ("rust", "casadi")]
# The fastest settings at each error, as ``peer_search.py`` found them. The fastest come first.
FRONTS = {
    "profile": [
        Settings(
            mesh=(6, 2, 4, 8, 10),
            grading=2.0,
            rtol=0.01,
            atol=0.001,
            dt_init=0.2,
            max_order_bdf=4,
            suppress_algebraic_error=True,
            nonlinear_convergence_coefficient_ic=1.0,
            klu_pivot_tolerance=0.001,
        ),
        Settings(
            mesh=(8, 2, 6, 8, 10),
            grading=2.0,
            rtol=0.1,
            atol=0.001,
            dt_init=0.2,
            dt_max=0.5,
            max_order_bdf=4,
            suppress_algebraic_error=True,
            klu_pivot_tolerance=0.001,
        ),
        Settings(
            mesh=(13, 2, 8, 8, 10),
            grading=2.0,
            rtol=0.1,
            atol=0.001,
            dt_init=0.15,
            max_order_bdf=4,
            suppress_algebraic_error=True,
            nonlinear_convergence_coefficient_ic=1.0,
            klu_pivot_tolerance=0.001,
        ),
        Settings(
            mesh=(14, 2, 13, 8, 10),
            grading=1.5,
            rtol=0.1,
            atol=0.001,
            dt_init=0.15,
            max_order_bdf=4,
            suppress_algebraic_error=True,
            nonlinear_convergence_coefficient_ic=1.0,
            klu_pivot_tolerance=0.001,
        ),
    ],
    "discharge": [
        Settings(
            mesh=(6, 2, 4, 5, 5),
            grading=1.5,
            rtol=0.003,
            atol=0.0003,
            dt_init=0.02,
            nonlinear_convergence_coefficient=3.0,
            nonlinear_convergence_coefficient_ic=1.0,
            klu_pivot_tolerance=0.001,
            upsampling_tolerance=0.0003,
        ),
        Settings(
            mesh=(7, 2, 6, 5, 6),
            grading=1.5,
            rtol=0.003,
            atol=0.0001,
            dt_init=0.02,
            nonlinear_convergence_coefficient=3.0,
            nonlinear_convergence_coefficient_ic=1.0,
            klu_pivot_tolerance=0.001,
            upsampling_tolerance=0.001,
        ),
        Settings(
            mesh=(7, 2, 6, 5, 6),
            grading=1.5,
            rtol=0.001,
            atol=0.0003,
            dt_init=0.02,
            nonlinear_convergence_coefficient=3.0,
            nonlinear_convergence_coefficient_ic=1.0,
            klu_pivot_tolerance=0.001,
            upsampling_tolerance=0.0003,
        ),
        Settings(
            mesh=(9, 2, 7, 5, 6),
            grading=1.5,
            rtol=0.003,
            atol=0.0001,
            dt_init=0.02,
            max_order_bdf=3,
            nonlinear_convergence_coefficient=1.0,
            nonlinear_convergence_coefficient_ic=0.1,
            upsampling_tolerance=0.0003,
        ),
        Settings(
            mesh=(11, 2, 9, 5, 6),
            grading=1.5,
            rtol=0.003,
            atol=0.0001,
            dt_init=0.02,
            dt_max=100.0,
            nonlinear_convergence_coefficient=1.0,
            nonlinear_convergence_coefficient_ic=0.1,
            upsampling_tolerance=0.0003,
        ),
        Settings(
            mesh=(14, 3, 12, 6, 6),
            grading=1.5,
            rtol=0.0003,
            atol=0.0001,
            dt_init=0.02,
            nonlinear_convergence_coefficient=3.0,
            nonlinear_convergence_coefficient_ic=0.1,
            klu_pivot_tolerance=0.001,
            upsampling_tolerance=0.0001,
        ),
    ],
    "cycling": [
        Settings(
            mesh=(4, 2, 4, 5, 4),
            grading=1.5,
            rtol=0.003,
            atol=0.0003,
            dt_init=0.02,
            nonlinear_convergence_coefficient=3.0,
            nonlinear_convergence_coefficient_ic=1.0,
            klu_pivot_tolerance=0.001,
            upsampling_tolerance=0.0003,
        ),
        Settings(
            mesh=(6, 2, 4, 5, 6),
            grading=1.5,
            rtol=0.001,
            atol=0.0003,
            dt_init=0.02,
            max_order_bdf=3,
            nonlinear_convergence_coefficient=3.0,
            nonlinear_convergence_coefficient_ic=1.0,
            klu_pivot_tolerance=0.001,
            upsampling_tolerance=0.0003,
        ),
        Settings(
            mesh=(9, 2, 8, 5, 6),
            grading=1.5,
            rtol=0.0003,
            dt_init=0.02,
            nonlinear_convergence_coefficient=3.0,
            nonlinear_convergence_coefficient_ic=1.0,
        ),
    ],
    "spectrum": [
        Settings(mesh=(15, 14, 20, 7, 9), grading=20.0),
        Settings(mesh=(20, 16, 20, 7, 10), grading=20.0),
        Settings(mesh=(20, 16, 22, 7, 12), grading=20.0),
        Settings(mesh=(30, 24, 30, 12, 14), grading=20.0),
        Settings(mesh=(30, 24, 30, 12, 17), grading=12.0),
    ],
}


def random_profile(samples=1800, seed=0):
    """Return times in s, and currents in A. Each second has a new current from -1C to 3C."""
    time = np.arange(samples + 1.0)
    c_rate = np.random.default_rng(seed).uniform(-1, 3, samples + 1)
    return time, ONE_C * c_rate


def values_at(soc):
    """Return the parameter values of a cell that starts at the given SOC."""
    return _values_at(soc).copy()


@functools.cache
def _values_at(soc):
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
