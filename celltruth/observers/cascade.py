"""The cascade of Dey, Ayalew and Pisu 2015.

A sliding-mode observer of the cell's heat (their observer I, our ``HeatMeasurement``) feeds an
unscented Kalman filter on both electrodes (their observer II). SOC is the state of charge.
"""

import math
from collections.abc import Mapping
from typing import Unpack

import numpy as np

from celltruth.cells.cell import Cell
from celltruth.cells.curve import property_value
from celltruth.cells.doubts import silenced
from celltruth.cells.parameters import SIDES
from celltruth.cells.parts import Thermal
from celltruth.core.errors import InputError, unknown, warn
from celltruth.core.units import FARADAY, GAS_CONSTANT, kelvin, number, positive
from celltruth.observers import ekf, ukf
from celltruth.observers.add_ons.base import AddOn
from celltruth.observers.add_ons.cautious_start import CautiousStart
from celltruth.observers.add_ons.heat_measurement import HeatMeasurement
from celltruth.observers.add_ons.particle_bounds import ParticleBounds
from celltruth.observers.filters import Filter, physical_error_model, safeguards
from celltruth.observers.kalman import Gaussian, KalmanMethod, PredictedMeasurement, StateFunction
from celltruth.observers.layout import Prior
from celltruth.observers.noise import FilterKeywords, Noise
from celltruth.observers.recursion import possible_soc
from celltruth.observers.views import LITHIUM_INVENTORY
from celltruth.spm.spm import SPM
from celltruth.spm.spme import SPMe

_RESISTANCE = "ageing.resistance"

_VOLTAGE_NOISE = 1.5e-3  # V
_INITIAL_SOC_STD = 0.15
# These are fractions of the lithium inventory, and of the electrolyte's resistance.
_LITHIUM_PRIOR = Prior(initial=0.1, drift=2e-5)
_RESISTANCE_PRIOR = Prior(initial=0.3, drift=1e-3)
# A guess of a stoichiometry may be too high by a percentage. Beyond this it is a concentration.
_LARGEST_GUESS = 2
# A guess stays this far from 0 and 1. At those bounds, the model's Jacobian would be zero.
_MARGIN = 1e-4


def predict_measurement_at_centre(estimate: Gaussian, h: StateFunction) -> PredictedMeasurement:
    """Return the sigma points' variance, but the centre's value, as in the paper's step 4.

    The mean of the sigma points would bias the measurement at a bend of the potentials.
    """
    return ukf.predict_measurement(estimate, h)._replace(mean=h(estimate.mean))


class Cascade(Filter):
    """Dey's observer of both electrodes, and so of ``lithium_inventory``, ``capacity`` and ``soh``.

    Its bounds and gains follow from the cell. The single-particle model (SPM) leaves out the
    electrolyte. Where the cell describes one, the cascade on an SPM also tracks a series
    resistance and the model's error. ``model_error=0`` takes the model as exact, as Dey does.

    Args:
        model: An SPM or SPMe with ``thermal=True``. With an isothermal one, the cascade warns and
            uses the voltage alone.
        ambient: The ambient temperature, in K. By default it is the first temperature that is
            measured, as for a cell that has rested.
        temperature_noise: The standard deviation of the temperature sensor, in K.
        **noise: The keywords of ``UKF``.

    Raises:
        InputError: The model is of another kind, or a keyword cannot be used.
    """

    # The prediction is linear (eq. 19), so only the measurements need sigma points.
    _method = KalmanMethod(ekf.predict, predict_measurement_at_centre, ukf.update)

    def __init__(
        self,
        model: SPM | SPMe,
        *,
        ambient: float | None = None,
        temperature_noise: float = 0.1,
        **noise: Unpack[FilterKeywords],
    ) -> None:
        if not isinstance(model, SPM | SPMe):
            raise InputError(
                f"Dey's cascade needs a single-particle model, SPM or SPMe, not {model!r:.80}."
            )
        self.ambient = None if ambient is None else kelvin("ambient", ambient)
        self.temperature_noise = positive("temperature_noise", temperature_noise)
        self.heats = model.options.thermal

        cell = model.cell
        if not self.heats:
            warn(
                "The model is isothermal, so the cascade uses the voltage alone. "
                "For its heat, pass thermal=True."
            )
            with silenced():  # This stand-in is no real cell's, and its heat is never used.
                cell = cell.replace(thermal=Thermal(heat_capacity=1.0, cooling=0.0))

        priors = {LITHIUM_INVENTORY: _LITHIUM_PRIOR.scaled(cell.balance.lithium)}
        is_exact = model.has_electrolyte or noise.get("model_error") == 0
        resistance = 0.0 if is_exact else _electrolyte_resistance(cell)
        if resistance:
            with silenced():
                cell = cell.aged(resistance=resistance)
            priors[_RESISTANCE] = _RESISTANCE_PRIOR.scaled(resistance)

        given = Noise.of({name: noise.get(name, {}) for name in ("initial", "drift")})
        initial = {name: prior.initial for name, prior in priors.items()}
        drift = {name: prior.drift for name, prior in priors.items()}
        noise["initial"] = {"soc": _INITIAL_SOC_STD, **initial, **given.initial}
        noise["drift"] = {**drift, **given.drift}
        noise.setdefault("joint", list(priors))
        noise.setdefault("voltage_noise", _VOLTAGE_NOISE)
        noise.setdefault("model_error", None if resistance else 0)
        plain_model = model.replace(cell=cell, double_layer=False).with_mechanisms()
        super().__init__(plain_model, **noise)

    def _choose_add_ons(self) -> list[AddOn]:
        view, noise = self._view, self.noise
        error_model = [] if noise.trusts_model else physical_error_model(view, noise)
        heat = HeatMeasurement(
            temperature_noise=self.temperature_noise if self.heats else math.inf,
            ambient=self.ambient or 0.0,
        )
        bounds = ParticleBounds.of(view.cell)
        return [bounds, *error_model, *safeguards(view, self.robust), CautiousStart(), heat]

    def reset(self, soc: float, state: Mapping[str, float] | None = None) -> None:
        """Start again.

        Args:
            soc: The guess of the SOC, from 0 to 1.
            state: A guess of the stoichiometry of the ``negative`` electrode, of the ``positive``
                one, or of both. It replaces what follows from ``soc``.

        Raises:
            InputError: A guess cannot be used.
        """
        if not isinstance(state, Mapping | None):
            raise InputError(
                f"state must be like {{'negative': 0.7, 'positive': 0.5}}, not {state!r:.80}."
            )
        blocks = self.start(possible_soc(soc))
        mean = np.array(blocks["mean"])
        for side, guess in (state or {}).items():
            if side not in SIDES:
                raise unknown("electrode", side, SIDES)
            stoichiometry = number(f"The stoichiometry state[{side!r}]", guess, 0, _LARGEST_GUESS)
            for name in self.model.particle_states[side]:
                mean[self.model.dae.slices[name]] = np.clip(stoichiometry, _MARGIN, 1 - _MARGIN)
        self._load(blocks | {"mean": mean})


def _electrolyte_resistance(cell: Cell) -> float:
    """Return the electrolyte's resistance in ohm, under a steady current and an even reaction.

    It is 0 for a cell without the data.
    """
    electrolyte = cell.electrolyte
    if electrolyte is None:
        return 0.0
    # On average, the ionic current crosses a third of each electrode.
    length = 0.0
    for layer, fraction in (cell.negative, 1 / 3), (cell.separator, 1), (cell.positive, 1 / 3):
        if layer is None or not layer.transport_efficiency:
            return 0.0
        length += fraction * layer.thickness / layer.transport_efficiency

    concentration, temperature = electrolyte.concentration, cell.reference_temperature

    def at_rest(name: str) -> float:
        return float(property_value(getattr(electrolyte, name), c=concentration, T=temperature))

    thermal_voltage = GAS_CONSTANT * temperature / FARADAY
    anion_fraction = 1 - at_rest("transference_number")
    diffusion_potential = 2 * thermal_voltage * at_rest("thermodynamic_factor") * anion_fraction
    gradient_per_current = anion_fraction / (FARADAY * concentration * at_rest("diffusivity"))
    resistivity = 1 / at_rest("conductivity") + diffusion_potential * gradient_per_current
    return length / cell.area * resistivity
