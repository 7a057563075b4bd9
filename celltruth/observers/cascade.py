"""The cascade of Dey, Ayalew and Pisu 2015: a sliding-mode observer of the heat feeds a UKF on both electrodes."""

import functools
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import casadi as ca
import numpy as np

from celltruth.cells.balance import Balance
from celltruth.cells.cell import Cell
from celltruth.cells.curve import evaluate
from celltruth.cells.parts import Thermal
from celltruth.compiler.routine import Set, Statement
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown, warn
from celltruth.core.units import FARADAY, GAS_CONSTANT, kelvin, number, positive
from celltruth.observers import kalman
from celltruth.observers.filters import Filter
from celltruth.observers.noise import Noise
from celltruth.observers.screening import GAP
from celltruth.observers.steps import Steps
from celltruth.observers.system import LITHIUM
from celltruth.spm.spm import SPM
from celltruth.spm.spme import SPMe

LOW_PASS = 30.0  # s, of the filter that turns the switching signal into the pseudo-measurement
OVERCHARGE = (
    0.01  # of SOC. Fitted potentials run away beyond full, so no particle is read further out.
)
HEAT_TIME = 10.0  # s for which an error of the pseudo-measurement persists
# The voltage's noise starts at so many V and fades in so many s, lest the filter lock onto the first bend that fits.
CAUTION, CAUTION_TIME = 0.05, 200.0
INVENTORIES = np.linspace(
    0.4, 1.2, 41
)  # shares of the cell's own, at which its SOC window is tabulated
RESISTANCE, SIDES = "ageing.resistance", ("negative", "positive")


class CascadeSteps(Steps):
    """A filter's steps, with the sliding-mode observer ahead of the update, and its signal as a second measurement."""

    def __init__(self, model: Any, *options: Any) -> None:
        super().__init__(model, *options)
        m = self.m
        self.symbols = dict(zip(model.dae.parameters, ca.vertsplit(m.parameters), strict=True))
        self.cell = model.cell.map_numbers(lambda name, _: self.symbols[name])
        self.particles = _particles(model)
        sizes = {
            "ranges": 2 * len(self.particles),
            "windows": 2 * INVENTORIES.size,
            "inventory": 1,
            "heat_noise": 1,
        }
        m.add(**sizes, surroundings=1, sliding=1, elapsed=1, smoothed=3, enthalpy=1)
        self.constants += tuple(sizes)

    def body(self) -> list[Statement]:
        m = self.m
        *before, update = super().body()
        # The smoothed model follows the correction of the states, as if they had been right all along.
        revise = Set(
            smoothed=m.smoothed
            + ca.vertcat(0, m.smoothed[2] * (self.enthalpy(m.mean) - m.enthalpy), 0)
        )
        return [*before, self.slide(), update, revise]

    def slide(self) -> Set:
        """Observer I (eq. 13), by an implicit step, in which the sign takes the value that keeps it sliding.

        ``smoothed`` holds the low-passed switching signal, and the model's value of it and the current passed alike.
        """
        m, thermal = self.m, self.cell.thermal
        measured = m.sample[3] == m.temperature
        ambient = ca.if_else((m.surroundings == 0) * measured, m.temperature, m.surroundings)
        inertia = evaluate(thermal.heat_capacity, T=m.temperature) / (m.dt + 1e-9)
        rise = ca.if_else(
            m.sliding > 0, m.temperature - m.sliding, 0
        )  # ``sliding`` is 0 until it has started.
        needed = (
            inertia * rise + thermal.cooling * (m.temperature - ambient) + m.current * m.voltage
        )
        gain = (
            1.5 * self.cell.upper_cut_off * (ca.fabs(m.current) + self.cell.nominal_capacity)
        )  # above eq. 15's bound
        injection = ca.fmin(ca.fmax(needed, -gain), gain)
        signals = ca.vertcat(injection, m.current * self.enthalpy(m.mean), m.current)
        sound = measured * m.usable * (m.dt < GAP)
        return Set(
            surroundings=ambient,
            sliding=ca.if_else(
                sound, m.temperature + (injection - needed) / (inertia + thermal.cooling), 0
            ),
            smoothed=m.smoothed
            + sound * (m.sliding > 0) * (m.smoothed - signals) * ca.expm1(-m.dt / LOW_PASS),
            enthalpy=self.enthalpy(m.mean),
            elapsed=m.elapsed + m.usable * ca.fmin(m.dt, LOW_PASS),
        )

    def enthalpy(self, states: ca.SX) -> ca.SX:
        """U - T dU/dT at the surfaces in V, which is eq. 18 over the current. Of a blend, the first phase counts."""
        potentials = {}
        for side, electrode in self.cell.electrodes.items():
            nodes = states[
                next(span for name, span in self.particles.items() if name.startswith(side))
            ]
            phase, x = electrode.phases[0], ca.fmin(ca.fmax(nodes[-1], 1e-6), 1 - 1e-6)
            entropic = self.cell.reference_temperature * evaluate(phase.entropic_coefficient, x=x)
            potentials[side] = evaluate(phase.ocp, x=x) - entropic
        return potentials["positive"] - potentials["negative"]

    def measurements(self) -> list[tuple[kalman.Function, Any, Any]]:
        """The pseudo-measurement. The cooling counts as wholly uncertain, since it is seldom known well."""
        m = self.m
        measured, modelled, current = ca.vertsplit(m.smoothed)
        cooling = self.cell.thermal.cooling * (m.temperature - m.surroundings)
        telling = (m.sliding > 0) * (
            m.temperature != m.surroundings
        )  # A constant stands in for no thermometer.
        variance = ca.if_else(
            telling, (m.heat_noise**2 + cooling**2) * HEAT_TIME / (m.dt + 1e-9), ca.inf
        )
        return [
            (lambda x: modelled + current * (self.enthalpy(x) - m.enthalpy), measured, variance)
        ]

    def update(self) -> Set:
        """Observer II. The prediction, written before this, is linear as in eq. 19; only outputs need sigma points."""
        self.transform = self.unscented
        return super().update()

    def unscented(self, function: kalman.Function, belief: kalman.Belief) -> kalman.Image:
        """The expected output is the centre's, as in the paper's step 4. The points' mean would bias it at a bend."""
        return kalman.unscented(lambda x: function(self.guarded(x)), belief)._replace(
            mean=function(belief.mean)
        )

    def _white_variance(self) -> ca.SX:
        return super()._white_variance() + (CAUTION * ca.exp(-self.m.elapsed / CAUTION_TIME)) ** 2

    def guarded(self, states: ca.SX) -> ca.SX:
        """Each particle shifted as a whole into its range."""
        states = ca.SX(states)
        for span, ends in zip(self.particles.values(), ca.vertsplit(self.m.ranges, 2), strict=True):
            nodes = states[span]
            states[span] = (
                nodes + ca.fmax(ends[0] - ca.mmin(nodes), 0) - ca.fmax(ca.mmax(nodes) - ends[1], 0)
            )
        return states

    def reports(self, belief: kalman.Belief | None = None) -> dict[str, Any]:
        """SOC and capacity are those of the cell with the inventory that was found (eq. 21)."""
        m, reports = self.m, super().reports(belief)
        negative = (
            self.symbols["window.empty"] * (1 - self.system.soc)
            + self.symbols["window.full"] * self.system.soc
        )
        share = ca.fmin(ca.fmax(reports[LITHIUM] / m.inventory, INVENTORIES[0]), INVENTORIES[-1])
        weights = ca.fmax(
            1 - ca.fabs(share - ca.DM(INVENTORIES)) / (INVENTORIES[1] - INVENTORIES[0]), 0
        )
        empty, full = ca.vertsplit(ca.reshape(m.windows, 2, INVENTORIES.size) @ weights)
        soc, capacity = (negative - empty) / (full - empty), FARADAY / 3600 * (full - empty)
        soc_std, capacity_std = (
            ca.norm_2(ca.jacobian(value, m.mean) @ self.belief.root) for value in (soc, capacity)
        )
        return reports | {
            "soc": ca.fmin(ca.fmax(soc, 0), 1),
            "soc_std": ca.hypot(soc_std, m.soc_floor),
            "capacity": capacity,
            "capacity_std": capacity_std,
            "soh": capacity / self.symbols["window.new_capacity"],
            "pseudo_measurement": m.smoothed[0],
        }


class Cascade(Filter):
    """Dey's observer of both electrodes, and so of ``lithium_inventory``, ``capacity`` and ``soh``.

    Its guards and gains follow from the cell. Where the cell describes its electrolyte, which the SPM leaves out, it
    also tracks a series resistance and the model's error. ``model_error=0`` takes the model as exact, as Dey does.

    Args:
        model: An SPM or SPMe with ``thermal=True``. A cell that is held at its temperature shows no heat.
        ambient: K. By default the first temperature that is measured, as for a cell that has rested.
        temperature_noise: Its standard deviation in K.
        **noise: As for the UKF.
    """

    transform = kalman.linearised
    steps = CascadeSteps

    def __init__(
        self,
        model: Any,
        *,
        ambient: float | None = None,
        temperature_noise: float = 0.1,
        **noise: Any,
    ):
        if not isinstance(model, SPM | SPMe):
            raise InputError(
                f"Dey's cascade needs a single-particle model, SPM or SPMe, not {model!r:.80}."
            )
        cell, self.heats = model.cell, model.options.thermal
        if not self.heats:
            warn(
                "The model is isothermal, so the cascade uses the voltage alone. For its heat, pass thermal=True."
            )
            cell = cell.replace(thermal=Thermal(heat_capacity=1.0, cooling=0.0))
        self.ambient = None if ambient is None else kelvin("ambient", ambient)
        self.temperature_noise = positive("temperature_noise", temperature_noise)
        omitted = (
            0.0
            if model.has_electrolyte or noise.get("model_error") == 0
            else _electrolyte_resistance(cell)
        )
        initial = {"soc": 0.15, LITHIUM: 0.1 * cell.balance.lithium}
        drift = {LITHIUM: 2e-5 * cell.balance.lithium}
        if omitted:
            cell = cell.aged(resistance=omitted)
            initial[RESISTANCE], drift[RESISTANCE] = 0.3 * omitted, 1e-3 * omitted
        usual = {
            "joint": list(drift),
            "voltage_noise": 1.5e-3,
            "model_error": None if omitted else 0,
        }
        settings: dict[str, Any] = usual | noise
        given = Noise.of({name: noise.get(name, {}) for name in ("initial", "drift")})
        settings |= {"initial": {**initial, **given.initial}, "drift": {**drift, **given.drift}}
        super().__init__(model.replace(cell=cell, sei=False, double_layer=False), **settings)

    def reset(self, soc: float, state: Mapping[str, float] | None = None) -> None:
        """Start again. ``state`` may guess the stoichiometry of the ``negative`` and the ``positive`` electrode."""
        if not isinstance(state, Mapping | None):
            raise InputError(
                f"state must be like {{'negative': 0.7, 'positive': 0.5}}, not {state!r:.80}."
            )
        blocks = self.start(min(max(number("soc", soc), 0.0), 1.0))
        for side, x in (state or {}).items():
            if side not in SIDES:
                raise unknown("electrode", side, SIDES)
            for name, span in _particles(self.model).items():
                if name.startswith(side):
                    blocks["mean"][span] = min(
                        number(f"The stoichiometry state[{side!r}]", x, 0, 2), 1
                    )
        self._load(blocks)

    def start(self, soc: float) -> dict[str, Any]:
        cell: Any = self.model.cell  # type: ignore[attr-defined]
        heat_capacity = float(evaluate(cell.thermal.heat_capacity, T=cell.reference_temperature))
        return super().start(soc) | {
            "ranges": _ranges(cell),
            "windows": _windows(cell),
            "inventory": cell.balance.lithium,
            "surroundings": self.ambient or 0.0,
            "heat_noise": heat_capacity * self.temperature_noise / LOW_PASS
            if self.heats
            else np.inf,
        }


def _particles(model: Any) -> dict[str, slice]:
    return {name: span for name, span in model.dae.slices.items() if name.endswith("stoichiometry")}


def _ranges(cell: Cell) -> Array:
    """The lowest and highest stoichiometry of each phase."""
    full = cell.balance.stoichiometries(1 + OVERCHARGE)
    return np.clip(
        [*((0, x) for x in full["negative"]), *((y, 1) for y in full["positive"])], 1e-4, 1 - 1e-4
    ).ravel()


@functools.lru_cache(maxsize=32)
def _windows(cell: Cell) -> Array:
    """The moles in the negative electrode at SOC 0 and 1, for each of ``INVENTORIES``."""
    rows = []
    for share in INVENTORIES:
        changed = {"ageing.lithium_loss": 1 - share * (1 - cell.ageing.lithium_loss)}
        with suppress(InputError):  # The electrodes cannot hold that much.
            balance = Balance(cell.map_numbers(changed.get))
            rows.append((share, balance.empty, balance.full))
    shares, *ends = np.transpose(rows)
    return np.column_stack([np.interp(INVENTORIES, shares, end) for end in ends]).ravel()


def _electrolyte_resistance(cell: Any) -> float:
    """Ohm, under a steady current and an even reaction; 0 for a cell without the data."""
    layers = [(cell.negative, 1 / 3), (cell.separator, 1), (cell.positive, 1 / 3)]
    if cell.electrolyte is None or not all(
        getattr(layer, "transport_efficiency", None) for layer, _ in layers
    ):
        return 0.0
    length = sum(share * layer.thickness / layer.transport_efficiency for layer, share in layers)
    salt, temperature = cell.electrolyte.concentration, cell.reference_temperature
    conductivity, diffusivity, transference, factor = (
        float(evaluate(getattr(cell.electrolyte, name), c=salt, T=temperature))
        for name in ("conductivity", "diffusivity", "transference_number", "thermodynamic_factor")
    )
    diffusion = (
        2
        * GAS_CONSTANT
        * temperature
        * factor
        * (1 - transference) ** 2
        / (FARADAY**2 * salt * diffusivity)
    )
    return length / cell.area * (1 / conductivity + diffusion)
