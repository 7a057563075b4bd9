"""A cell in a closed loop, stepped one sample at a time."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from celltruth.core.errors import InputError, warn
from celltruth.core.units import kelvin, number
from celltruth.lab.cycler import TIME, TOLERANCE, Channel, weights, wired
from celltruth.lab.start import check_start
from celltruth.lab.state import State
from celltruth.model import Model
from celltruth.solver import stepping
from celltruth.solver.integrate import Lane, machine_for

_CONTROLS = {name: weights(name) for name in ("current", "power", "voltage")}


class Plant:
    """A simulated cell for a controller or an observer to work against. The arguments are those of ``simulate``.

    Attributes:
        ending: Why the last step ended: ``"time"``, unless a cut-off or a physical limit cut it short.
    """

    def __init__(
        self,
        model: Model,
        soc: float | None = None,
        *,
        temperature: float | None = None,
        ambient: float | None = None,
        state: State | None = None,
        limits: bool = True,
        solver: Literal["compiled", "idas"] = "compiled",
        tolerance: float = TOLERANCE,
    ) -> None:
        start = check_start(model, soc, temperature, ambient, state)
        self.model, self.ending = model, TIME
        self._options = {
            "limits": limits,
            "solver": solver,
            "tolerance": number("tolerance", tolerance, 1e-9, 0.1),
        }
        self._machine = machine_for(wired(model.dae), solver)
        self._lane = Lane(self._machine, 0)
        self._lane.set(busy=1)
        self._channel = Channel(self._lane, model, limits, tolerance)
        self._names = ("time", "current", *self._channel.dae.outputs)
        self._rows, self._sink = np.empty((1, 3)), np.empty((1, self._lane.width))
        self._complete(self._channel.rest(*start) if state is None else self._channel.resume(state))
        self._ambient = start[2]

    @property
    def state(self) -> State:
        """The whole inner state. Store it, and assign it to go back."""
        return self._channel.state

    @state.setter
    def state(self, state: State) -> None:
        check_start(self.model, None, None, None, state)
        self._complete(self._channel.resume(state))
        self._ambient, self.ending = state.ambient, TIME

    def step(
        self,
        dt: float,
        current: float | None = None,
        *,
        power: float | None = None,
        voltage: float | None = None,
        ambient: float | None = None,
    ) -> dict[str, float]:
        """Hold a current in A, a power in W or a voltage in V for ``dt`` s, and return the outputs at the end.

        ``ambient`` in K holds from now on. A step that a limit cuts short warns, and returns the sample at the limit.

        Raises:
            InputError: Not exactly one load is given, or a value is not finite.
        """
        if (current is None) + (power is None) + (voltage is None) != 2:
            raise InputError("A step needs exactly one of current, power and voltage.")
        control, load = (
            ("current", current)
            if current is not None
            else ("power", power)
            if voltage is None
            else ("voltage", voltage)
        )
        if not (type(dt) is float and 0 <= dt < math.inf):
            dt = number("dt", dt, low=0)
        if not (isinstance(load, float) and math.isfinite(load)):
            load = number(control, load)
        if ambient is not None:
            self._ambient = kelvin("ambient", ambient)
        lane, channel, machine = self._lane, self._channel, self._machine
        if _CONTROLS[control] != channel.held:
            channel.hold(_CONTROLS[control])
            machine.prepare()
        self._rows[0] = lane["time"][0] + dt, load, self._ambient
        lane["unwritten"][0] = 1
        lane.feed(self._rows, self._sink)
        machine.run()
        while lane["ending"][0] == stepping.RUNNING:
            lane.renew()
            machine.run()
        self.ending = channel.conclude()
        if self.ending != TIME:
            warn(f"The plant's step was cut short: {self.ending}.")
        return dict(zip(self._names, self._sink[0].tolist(), strict=True))

    def _complete(self, job: Iterator[None]) -> None:
        for _ in job:
            self._machine.prepare()
            self._machine.run()

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "state": self.state, "ambient": self._ambient, **self._options}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        Plant.__init__(self, **stored)
