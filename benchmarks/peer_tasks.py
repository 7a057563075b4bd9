"""How PyBaMM solves each problem with given settings, and the converged reference solutions."""

import functools
import hashlib
import pickle
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import peer
import platformdirs
import problems
import pybamm
from peer import CURRENT, VOLTAGE, Route, Settings
from problems import Array, Curve, Cycling, Discharge, Problem, Profile, Solution, Spectrum, Task

TEMPERATURE = "Volume-averaged cell temperature [K]"
SEI_THICKNESS = "X-averaged negative SEI thickness [m]"
THERMAL = {"thermal": "lumped", "heat of mixing": "false"}
SEI = {
    "SEI": "ec reaction limited",
    "SEI film resistance": "distributed",
    "SEI porosity change": "false",
}
# No step of these problems lasts longer.
LONGEST_STEP = 12_000.0  # s
# The time in which the current changes, if one solve covers a whole profile.
RAMP = 1e-9  # s

# PyBaMM's error is of first order where the volumes' width changes, so the widths are equal here.
CONVERGED = Settings(mesh=(99, 14, 88, 20, 20), rtol=1e-7, atol=1e-8, period=2.0)
# At high frequencies the current stays in thin layers at the electrodes' faces.
CONVERGED_SPECTRUM = Settings(mesh=(200, 100, 200, 30, 30), grading=10.0)

warnings.filterwarnings("ignore", "The default particle discretisation")


class Segment(NamedTuple):
    """A stretch of time in which the model's inputs are constant. An event may end it early."""

    duration: float  # s
    inputs: dict[str, float]


class GradedMesh(pybamm.SubMesh1D):
    """Volumes that shrink towards both faces. PyBaMM's own such mesh is too wide in the middle."""

    def __init__(self, lims, npts, grading):
        variable, limits, _ = self.read_lims(lims)
        index = np.arange(npts[variable.name])
        volumes_from_face = np.minimum(index, index[::-1])
        widths = grading ** (volumes_from_face / volumes_from_face.max())
        fractions = np.append(0, np.cumsum(widths)) / widths.sum()
        edges = np.interp(fractions, fractions[[0, -1]], [limits["min"], limits["max"]])
        super().__init__(edges, coord_sys=variable.coord_sys)


def task(problem: Problem, settings: Settings) -> Task:
    if isinstance(problem, Spectrum):
        return _spectrum(problem, settings)
    if settings.route is Route.BREAKPOINTS:
        return _profile_in_one_solve(problem, settings)
    if settings.route is Route.EXPERIMENT:
        return _experiment(problem, settings)

    outputs = [VOLTAGE, TEMPERATURE, SEI_THICKNESS] if isinstance(problem, Cycling) else [VOLTAGE]
    model = _built_model(problem, settings.discretisation())
    solver = _solver(settings, outputs)
    segments = _segments(problem)
    row_times = _row_times(problem, settings)
    read = functools.partial(_read, problem)
    if settings.route is Route.INTEGRATOR:
        return Task(_integrator_loop(model, solver, segments, row_times), read)

    def run() -> list[list[Array]]:
        tables = []
        solution = None
        for duration, inputs in segments:
            solution = solver.step(
                solution, model, duration, inputs=inputs, save=False, t_interp=row_times
            )
            tables.append([solution.t, *(solution[name].entries for name in outputs)])
        return tables

    return Task(run, read)


def solve(problem: Problem, settings: Settings) -> Solution:
    prepared = task(problem, settings)
    return prepared.read(prepared.run())


def reference(problem: Problem) -> Solution:
    """Return PyBaMM's converged solution. It is kept in the user's cache folder."""
    settings = CONVERGED_SPECTRUM if isinstance(problem, Spectrum) else CONVERGED
    if isinstance(problem, Profile):
        settings = replace(settings, rtol=1e-5, atol=1e-6)  # Each second starts with tiny steps.
    recipe = f"{pybamm.__version__} {problem} {settings} {THERMAL} {SEI}"
    folder = platformdirs.user_cache_path("celltruth-benchmarks", ensure_exists=True)
    path = folder / f"{hashlib.sha256(recipe.encode()).hexdigest()[:16]}.pickle"
    if not path.exists():
        print(f"Computing the reference for {problem} ...", file=sys.stderr)
        draft = path.with_suffix(".draft")
        draft.write_bytes(pickle.dumps(solve(problem, settings)))
        draft.replace(path)
    return pickle.loads(path.read_bytes())


def first_result_script(settings: Settings) -> str:
    """Return a program that prints the times and voltages of a thermal discharge at 1C."""
    # The concentrations are given as numbers, which spares PyBaMM from solving for them.
    changes = {name: float(value) for name, value in peer.concentrations(1.0).items()}
    return f"""
import pybamm
model = pybamm.lithium_ion.DFN({THERMAL | _surface_form(settings)})
model.convert_to_format = "{settings.backend}"
values = pybamm.ParameterValues("Chen2020")
values.update({changes})
solver = pybamm.IDAKLUSolver(
    {settings.rtol}, {settings.atol}, output_variables=["{VOLTAGE}"], options={settings.options()}
)
points = {settings.points()}
simulation = pybamm.Simulation(model, parameter_values=values, var_pts=points, solver=solver)
solution = simulation.solve([0, 4000], t_interp=list(range(0, 4000, 5)))
print([solution.t.tolist(), solution["{VOLTAGE}"].entries.tolist()])
"""


def _surface_form(settings: Settings) -> dict[str, str]:
    return {"surface form": "algebraic"} if settings.surface_form else {}


def _model(options: dict[str, object], settings: Settings) -> pybamm.BaseModel:
    model = pybamm.lithium_ion.DFN(_surface_form(settings) | options)
    model.convert_to_format = settings.backend
    return model


def _mesh(model: pybamm.BaseModel, settings: Settings) -> dict[str, object]:
    """Return the arguments of a simulation that describe its mesh."""
    submeshes = model.default_submesh_types
    if settings.grading != 1:
        shape = {"grading": settings.grading}
        for electrode in "negative electrode", "positive electrode":
            submeshes[electrode] = pybamm.MeshGenerator(GradedMesh, shape)
    return {"submesh_types": submeshes, "var_pts": settings.points()}


def _solver(settings: Settings, outputs: list[str]) -> pybamm.BaseSolver:
    if settings.diffsol:
        return pybamm.DiffsolSolver(settings.rtol, settings.atol, output_variables=outputs)
    options = settings.options() | {"silence_sundials_errors": True}
    return pybamm.IDAKLUSolver(
        settings.rtol, settings.atol, output_variables=outputs, options=options
    )


@functools.lru_cache(maxsize=32)
def _built_model(problem: Profile | Discharge | Cycling, settings: Settings) -> pybamm.BaseModel:
    """Return a discretised model, whose inputs are those of ``_segments``."""
    values = peer.values_at(problem.soc if isinstance(problem, Profile) else 1.0)
    if isinstance(problem, Cycling):
        model = _model(THERMAL | SEI | {"operating mode": _control_residual}, settings)
        # The solver steps on after an event only if its name has this tag.
        model.events = [pybamm.Event("End of step [experiment]", _distance_to_end(model.variables))]
    else:
        is_thermal = isinstance(problem, Discharge) and problem.thermal
        model = _model(THERMAL if is_thermal else {}, settings)
        model.events = [event for event in model.events if "voltage [V]" in event.name]
        values[CURRENT] = "[input]"
    simulation = pybamm.Simulation(model, parameter_values=values, **_mesh(model, settings))
    simulation.build()
    return simulation.built_model


def _control_residual(variables: dict[str, pybamm.Symbol]) -> pybamm.Symbol:
    """Return the equation that sets either the current or the voltage, so one model serves both."""
    holding = pybamm.InputParameter("holding")
    current_error = variables["Current [A]"] - pybamm.InputParameter("current")
    voltage_error = variables[VOLTAGE] - problems.UPPER_CUT_OFF
    return (1 - holding) * current_error + holding * voltage_error


def _distance_to_end(variables: dict[str, pybamm.Symbol]) -> pybamm.Symbol:
    distances = {
        "discharging": variables[VOLTAGE] - problems.LOWER_CUT_OFF,
        "charging": problems.UPPER_CUT_OFF - variables[VOLTAGE],
        "holding": -variables["Current [A]"] - problems.END_OF_HOLD,
    }
    return sum(pybamm.InputParameter(name) * value for name, value in distances.items())


def _segments(problem: Profile | Discharge | Cycling) -> list[Segment]:
    if isinstance(problem, Profile):
        return [Segment(1.0, {CURRENT: current}) for current in problem.current[1:]]
    if isinstance(problem, Discharge):
        return [Segment(LONGEST_STEP, {CURRENT: problems.ONE_C * problem.c_rate})]
    off = {"charging": 0.0, "current": 0.0, "discharging": 0.0, "holding": 0.0}
    cycle = [
        off | {"discharging": 1.0, "current": problems.ONE_C * problem.discharge_rate},
        off | {"charging": 1.0, "current": -problems.ONE_C * problem.charge_rate},
        off | {"holding": 1.0},
    ]
    return [Segment(LONGEST_STEP, inputs) for inputs in cycle] * problem.cycles


def _row_times(problem: Problem, settings: Settings) -> Array:
    """Return the times of a segment's rows. If there are none, the solver's own steps are kept."""
    if isinstance(problem, Profile):
        return np.array([0.0, 1.0])
    if settings.period:
        return np.arange(0, LONGEST_STEP, settings.period)
    return np.empty(0)


def _integrator_loop(
    model: pybamm.BaseModel, solver: pybamm.BaseSolver, segments: list[Segment], row_times: Array
):
    """Return a loop that calls the compiled integrator with none of PyBaMM's Python around it."""
    first_inputs = segments[0].inputs
    solver.step(None, model, 1.0, inputs=first_inputs)
    integrator = solver._setup["solver"]
    initial_state = model.concatenated_initial_conditions.evaluate(0, inputs=first_inputs).T
    # The integrator finds consistent rates itself.
    rates = np.zeros_like(initial_state)
    no_sensitivities = np.empty((0, 0))
    names = list(solver.set_up_model_inputs(model, first_inputs))
    calls = []
    for duration, inputs in segments:
        values = [inputs[name] for name in names]
        calls.append((np.array([0.0, duration]), np.array([values])))

    def run() -> list[list[Array]]:
        tables = []
        state = initial_state
        for span, inputs in calls:
            [found] = integrator.solve(
                span, row_times, state, rates, inputs, logger=None, pbar=no_sensitivities
            )
            if found.flag < 0:
                raise pybamm.SolverError(f"The integrator failed with flag {found.flag}.")
            state = found.y_term[np.newaxis]
            time = found.t
            tables.append([time, *found.y.reshape(len(time), -1).T])
        return tables

    return run


def _read(problem: Problem, tables: Sequence[Sequence[Array]]) -> Solution:
    """Return a solution from each segment's times and outputs."""
    if isinstance(problem, Profile):
        voltages = np.array([voltage[-1] for _, voltage in tables])
        return Solution([Curve(problem.time[1:], voltages)])
    curves = [Curve(time - time[0], np.array(voltage)) for time, voltage, *_ in tables]
    if isinstance(problem, Discharge):
        return Solution(curves)
    _, _, temperature, thickness = np.hstack(tables)
    return Solution(curves, peak_temperature=temperature.max(), sei_growth=np.ptp(thickness))


def _profile_in_one_solve(problem: Profile, settings: Settings) -> Task:
    time = problem.time
    breakpoints = np.column_stack([time[:-1] + RAMP, time[1:]]).ravel()
    breakpoints[0] = 0
    values = peer.values_at(problem.soc)
    values[CURRENT] = pybamm.Interpolant(breakpoints, np.repeat(problem.current[1:], 2), pybamm.t)
    model = _model({}, settings)
    solver = _solver(settings, [VOLTAGE])
    simulation = pybamm.Simulation(
        model, parameter_values=values, solver=solver, **_mesh(model, settings)
    )
    return Task(
        lambda: simulation.solve(breakpoints, t_interp=time)[VOLTAGE],
        lambda voltage: Solution([Curve(time[1:], voltage(time[1:]))]),
    )


def _experiment(problem: Cycling, settings: Settings) -> Task:
    outputs = [VOLTAGE, TEMPERATURE, SEI_THICKNESS]
    model = _model(THERMAL | SEI, settings)
    simulation = pybamm.Simulation(
        model,
        pybamm.Experiment([problem.steps] * problem.cycles, period=settings.period or None),
        parameter_values=peer.values_at(1.0),
        solver=_solver(settings, outputs),
        **_mesh(model, settings),
    )

    def read(solution: pybamm.Solution) -> Solution:
        steps = [step for cycle in solution.cycles for step in cycle.steps]
        tables = [[step.t, *(step[name].entries for name in outputs)] for step in steps]
        return _read(problem, tables)

    return Task(lambda: simulation.solve(calc_esoh=False), read)


def _spectrum(problem: Spectrum, settings: Settings) -> Task:
    model = _model({"surface form": "differential"}, settings)
    # With the concentrations as inputs, a new SOC needs no new build.
    values = peer.values_at(0.5)
    values.update(dict.fromkeys(peer.CONCENTRATIONS, "[input]"))
    simulation = pybamm.EISSimulation(model, parameter_values=values, **_mesh(model, settings))
    inputs = peer.concentrations(problem.soc)
    return Task(
        lambda: simulation.solve(problems.FREQUENCIES, inputs),
        lambda found: Solution(impedance=found.impedance),
    )
