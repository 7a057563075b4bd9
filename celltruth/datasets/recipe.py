"""From one run's drawn values to its cell, protocol and sensors."""

import inspect
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from celltruth.cells.cell import Cell
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import number, positive
from celltruth.data.profile import Profile
from celltruth.datasets.design import Draws, rows
from celltruth.datasets.distributions import Normal
from celltruth.datasets.keys import RESERVED
from celltruth.datasets.spec import Spec
from celltruth.lab.catalog import PROFILES, TESTS
from celltruth.lab.experiment import Experiment
from celltruth.lab.protocol import step
from celltruth.lab.sensors import Sensors
from celltruth.lab.simulate import plan
from celltruth.lab.step import Step
from celltruth.physics.model import Electrochemical

MAX_ROWS = 1_000_000  # of one run
_BRACES = re.compile(r"\{\s*(\w+)\s*\}")
_PROFILE = re.compile(r"\{\s*profile\s*\}")
_CHECKED_TEXTS = 64  # values of a text that are checked before work starts


@dataclass(frozen=True)
class Recipe:
    """One run of a spec. ``values`` is its row of the draws."""

    spec: Spec
    values: dict[str, Any]

    def table(self, name: str) -> dict[str, Any]:
        return {
            key.partition(".")[2]: value
            for key, value in self.values.items()
            if key.startswith(f"{name}.")
        }

    @property
    def life(self) -> float:
        return number("run.life", self.values.get("run.life", 1.0), 0, 1)

    def cell(self, life: float) -> Cell:
        """The run's cell, after this share of its life."""
        cell, changes, ageing = self.spec.model.cell, self.table("parameters"), self.table("ageing")
        if spread := self.table("spread"):
            values = cell.parameters | changes
            changes |= {name: values[name] * factor for name, factor in spread.items()}
        share = life ** positive("ageing.exponent", ageing.pop("exponent", 1.0))
        cell = cell.replace(changes) if changes else cell
        return (
            cell.aged(**{mode: share * size for mode, size in ageing.items()}) if ageing else cell
        )

    def model(self) -> Electrochemical:
        return self.spec.model.replace(cell=self.cell(self.life))

    def sensors(self) -> Sensors:
        return Sensors(**self.table("sensors"))

    def experiment(self, model: Electrochemical) -> Experiment:
        start: Any = {
            name: self.values.get(f"run.{name}") for name in ("soc", "temperature", "ambient")
        }
        number(
            "run.soc", self.values.get("run.soc", 1), 0, 1
        )  # Or a draw of 1.02 would be taken for 1.02%.
        experiment = plan(model, self._protocol(model.cell), **start, limits=self.spec.limits)
        steps = [(cycle, self._sampled(one)) for cycle, one in experiment.steps]
        experiment = replace(experiment, steps=steps)
        if (length := expected_rows(experiment)) > MAX_ROWS:
            raise InputError(
                f"It would have about {length:,.0f} rows, and the limit is {MAX_ROWS:,}. Lengthen period."
            )
        return experiment

    def _sampled(self, one: Step) -> Step:
        """With the spec's period, unless the step has its own, or is a profile with rows enough."""
        is_dense = one.profile and np.diff(one.profile.time).max(initial=0) <= self.spec.period * (
            1 + 1e-9
        )
        return one if one.period or is_dense else replace(one, period=self.spec.period)

    def _protocol(self, cell: Cell) -> list[Any]:
        text = self.values.get("run.protocol", "{profile}")
        if test := TESTS.get(text.strip().lower()):
            return test(self.spec.model)
        first, *others = (self._filled(part, cell) for part in _PROFILE.split(text))
        drive = self._drive(cell) if others else None
        parts = [first, *(part for after in others for part in (drive, after))]
        return [part for part in parts if isinstance(part, Step) or str(part).strip()]

    def _filled(self, text: str, cell: Cell) -> str:
        words = {
            "empty": f"{max(cell.empty_voltage, cell.lower_cut_off)} V",
            "full": f"{min(cell.full_voltage, cell.upper_cut_off)} V",
            **self.table("variables"),
        }
        for name in set(_BRACES.findall(text)) - words.keys():
            raise unknown("variable", name, words)
        return _BRACES.sub(lambda match: str(words[match[1]]), text)

    def _drive(self, cell: Cell) -> Step:
        run = self.table("run")
        duration = (
            None if "duration" not in run else number("run.duration", run["duration"], 1e-3, 1e7)
        )
        profile = self._profile(run["profile"], duration)
        if "peak" in run:
            largest = np.abs(profile.load).max()
            if profile.control == "voltage" or not largest:
                raise InputError("run.peak can scale only a profile with some current or power.")
            volts = 1.0 if profile.control == "current" else self.spec.model.ocv(0.5)
            profile = profile.scaled(positive("run.peak", run["peak"]) * volts / largest)
        return step(
            profile,
            duration=duration,
            until=self._filled(run["until"], cell) if "until" in run else None,
        )

    def _profile(self, name: str, duration: float | None) -> Profile:
        if name in self.spec.profiles:
            return self.spec.profiles[name]
        duty, options = PROFILES[name.lower()], {}
        if (
            "seed" in inspect.signature(duty).parameters
        ):  # A random drive lasts as long as the run, and never repeats.
            options = {"seed": self.values["seed"]}
            options |= {"duration": min(max(math.ceil(duration), 60), MAX_ROWS)} if duration else {}
        return duty(self.spec.model.nominal_capacity, **options)


def recipes(spec: Spec, draws: Draws) -> Iterator[Recipe]:
    for row in zip(*(values.tolist() for values in draws.values()), strict=True):
        yield Recipe(spec, dict(zip(draws, row, strict=True)))


def expected_rows(experiment: Experiment) -> float:
    """Roughly. A step without a duration is taken to pass the cell's charge once, or to last an hour."""
    total, capacity, volts = (
        1.0,
        experiment.model.nominal_capacity,
        np.mean(experiment.model.cut_offs),
    )
    for _, one in experiment.steps:
        one_c = {"c_rate": 1, "current": capacity, "power": capacity * volts}.get(one.control)
        passing = 3600 * one_c / abs(one.value) if one_c and one.value else 3600
        seconds = one.duration or (one.profile.duration if one.profile else passing)
        own = len(one.profile) / one.profile.duration if one.profile and one.profile.duration else 0
        total += seconds * max(own, 1 / one.period if one.period else 0)
    return float(total)


def check(spec: Spec, draws: Draws) -> float:
    """Plan the runs that hold the extremes of each drawn value, and return the most rows that one would have.

    Raises:
        InputError: One of them is impossible, or the spec gives a value that no run uses.
    """
    _check_uses(draws)
    if not spec.level(("ageing",)) and (
        "run.life" in draws or "life" in spec.document.get("spectra", {})
    ):
        raise InputError(
            "life has no effect without a table [ageing], which says what a whole life costs."
        )
    chosen = {0}
    for values in (draws[name] for name in spec.varied):
        if values.dtype == object:
            chosen.update(
                list({text: index for index, text in enumerate(values)}.values())[:_CHECKED_TEXTS]
            )
        else:
            chosen.update((int(values.argmin()), int(values.argmax())))
    lengths = []
    for recipe in recipes(spec, rows(draws, sorted(chosen))):
        try:
            recipe.sensors()
            recipe.cell(1.0)
            lengths.append(expected_rows(recipe.experiment(recipe.model())))
        except InputError as error:
            tails = [name for name, each in spec.varied.items() if isinstance(each, Normal)]
            hint = "".join(
                f" Bound {n} with min and max." for n in tails if n.rpartition(".")[2] in str(error)
            )
            raise InputError(
                f"Run {recipe.values['index']} of the spec is impossible: {error}{hint}"
            ) from None
    return max(lengths)


def _check_uses(draws: Draws) -> None:
    if "run.profile" not in draws and "run.protocol" not in draws:
        raise InputError('The spec has no load. Under [run], add profile = "urban" or a protocol.')
    texts = {*draws.get("run.protocol", ["{profile}"]), *draws.get("run.until", [])}
    used = {name for text in texts for name in _BRACES.findall(text)}
    if "profile" in used and "run.profile" not in draws:
        raise InputError('The protocol has a step "{profile}", so [run] needs a profile.')
    for name in ("run.profile", "run.peak", "run.duration", "run.until"):
        if name in draws and "profile" not in used:
            raise InputError(
                f'{name} is not used. It applies to a step "{{profile}}", which the protocol lacks.'
            )
    for name in draws:
        if name.startswith("variables.") and (word := name.partition(".")[2]) not in used - set(
            RESERVED
        ):
            raise InputError(f"{name} is not used. Write {{{word}}} in the protocol.")
