"""Draw CPU time against error for both programs, each over its meshes and tolerances."""

import itertools
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import our_tasks
import peer
import peer_tasks
import problems
import turns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from peer import Route, Settings
from problems import Discharge, Profile

OUR_REFINEMENTS = (0.5, 0.7, 1, 1.5, 2)
OUR_TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
# These reach beyond the errors that the search covers.
THEIR_MESHES = ((5, 3, 5, 4, 5), (8, 3, 8, 6, 7), (14, 3, 13, 8, 10), (28, 4, 25, 12, 14))
THEIR_TOLERANCES = (1e-2, 1e-3, 1e-4)
# The reference itself is good to about the lower of these errors, in mV.
ERROR_RANGE = (0.07, 5.0)

OURS = "celltruth"
THEIRS = "PyBaMM, tuned"
THEIR_CORE = "PyBaMM's private integrator"
OUR_DEFAULTS = "celltruth's defaults"
THEIR_DEFAULTS = "PyBaMM's defaults"
LINES = {
    OURS: {"color": "tab:blue"},
    THEIRS: {"color": "tab:orange"},
    THEIR_CORE: {"color": "tab:brown", "linestyle": "--"},
}
STARS = {OUR_DEFAULTS: "tab:blue", THEIR_DEFAULTS: "tab:orange"}


class Point(NamedTuple):
    millivolts: float
    milliseconds: float


def their_settings(name: str) -> list[Settings]:
    found = list(peer.FRONTS[name])
    typical = found[len(found) // 2]
    for mesh, tolerance in itertools.product(THEIR_MESHES, THEIR_TOLERANCES):
        found.append(replace(typical, mesh=mesh, rtol=tolerance, atol=tolerance / 10))
    return found


def measure(problem: Profile | Discharge, name: str, rounds: int) -> dict[str, list[Point]]:
    """Return the points of each line and star."""
    tasks = [
        (OUR_DEFAULTS, our_tasks.single_run(problem)),
        (THEIR_DEFAULTS, peer_tasks.task(problem, Settings(backend="casadi", period=5.0))),
    ]
    for refinement, tolerance in itertools.product(OUR_REFINEMENTS, OUR_TOLERANCES):
        tasks.append((OURS, our_tasks.single_run(problem, refinement, tolerance)))
    for settings in their_settings(name):
        core = replace(settings, route=Route.INTEGRATOR, diffsol=False)
        tasks.append((THEIRS, peer_tasks.task(problem, settings)))
        tasks.append((THEIR_CORE, peer_tasks.task(problem, core)))

    reference = peer_tasks.reference(problem)
    errors = [problems.error(task.read(task.run()), reference) for _, task in tasks]
    timers = {index: partial(turns.take_turn, task.run) for index, (_, task) in enumerate(tasks)}
    seconds = turns.time_in_turns(timers, rounds)
    points: dict[str, list[Point]] = {label: [] for label in LINES | STARS}
    for index, (label, _) in enumerate(tasks):
        points[label].append(Point(1e3 * errors[index], 1e3 * seconds[index]))
    return points


def pareto_front(points: list[Point]) -> list[Point]:
    """Return the points that are faster than all those with a smaller error."""
    front: list[Point] = []
    for point in sorted(points):
        if not front or point.milliseconds < front[-1].milliseconds:
            front.append(point)
    return front


def draw_panel(axes: Axes, title: str, points: dict[str, list[Point]]) -> None:
    for label, style in LINES.items():
        axes.plot(*zip(*points[label], strict=True), ".", color=style["color"], alpha=0.25)
        axes.plot(*zip(*pareto_front(points[label]), strict=True), marker=".", label=label, **style)
    for label, color in STARS.items():
        [point] = points[label]
        axes.plot(*point, "*", color=color, markersize=13, markeredgecolor="black", label=label)
    axes.set(title=title, xscale="log", yscale="log", xlim=ERROR_RANGE)
    axes.set(xlabel="RMS error of the voltage (mV)", ylabel="CPU time (ms)")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)


def draw(path: Path) -> None:
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    profile = Profile(samples=300)
    title = f"{profile.samples} one-second samples from -1C to 3C"
    draw_panel(left, title, measure(profile, "profile", rounds=5))
    draw_panel(right, "1C discharge", measure(Discharge(), "discharge", rounds=11))
    figure.legend(
        *left.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=5,
        frameon=False,
        fontsize="small",
    )
    figure.savefig(path, dpi=150)
