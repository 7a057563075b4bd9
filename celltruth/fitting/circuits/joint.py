"""The default fit: all elements and each log's first state of charge (SOC) at once.

It finds the most probable circuit, given the priors of ``priors.py`` and the measured voltage. The
unknowns are the amplitudes of the priors' modes, so each has a standard normal prior.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from celltruth.core.arrays import Array
from celltruth.core.progress import progress
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.ecm.lags import (
    CircuitSignals,
    FirstOrderLag,
    SmoothedCurrent,
    first_order_lags,
    solve_circuit,
)
from celltruth.ecm.map_kinds import DriftingMap
from celltruth.ecm.maps import Map, TableMap
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.derivatives import (
    DualColumn,
    JacobianBlocks,
    SampledInput,
    add_blocks,
    as_dual,
    scaled_weights,
)
from celltruth.fitting.circuits.grids import interpolation_matrix
from celltruth.fitting.circuits.ocv import OCV_KNOTS, ocv_curve
from celltruth.fitting.circuits.priors import GaussianField
from celltruth.fitting.circuits.samples import (
    TYPICAL_VOLTAGE_ERROR,
    JoinedLogs,
    WeightedLog,
    join_logs,
)
from celltruth.fitting.least_squares import (
    DescentSettings,
    LeastSquares,
    ModelErrors,
    NormalPrior,
)

JOINT_DESCENT = DescentSettings(
    max_steps=60,
    stall_tolerance=2e-3,
    initial_damping=30.0,
    relative_damping=False,
    longest_step=np.inf,
)
OUTLIER_NOISE_RATIO = 40.0  # Errors of this many times the noise begin to count less.
_NOISE_QUANTILE = 0.95  # In the estimate of the noise, larger errors are cut to this quantile.
_LEAST_NOISE = 1e-4  # V
# The open-circuit voltage (OCV) must keep this fraction of the slope that the slow test gave it.
_LEAST_OCV_SLOPE_FRACTION = 0.3
_OCV_SAG_STD = 1e-4  # Missing this many V between two knots costs one standard deviation.
_OCV_DIFFERENCE_STEP = 5e-4  # This is the step of a central difference.


def fit_jointly(
    rest: ECM,
    elements: Mapping[str, GaussianField],
    ocv_corrections: Mapping[str, GaussianField],
    logs: Sequence[WeightedLog],
) -> tuple[ECM, Array]:
    """Return the most probable circuit, and the SOC in the first row of each log.

    Args:
        rest: The circuit at equilibrium, from the slow test.
        elements: The result of ``element_priors``.
        ocv_corrections: The result of ``ocv_priors``.
        logs: The data.
    """
    fit = JointFit(rest, elements, ocv_corrections, logs)
    problem = LeastSquares(fit.errors, prior=NormalPrior(), weighting=_RobustWeighting(fit.data))
    with progress("Fitting", JOINT_DESCENT.max_steps) as report:
        minima = problem.solve(np.zeros(fit.size), JOINT_DESCENT, on_step=report)
    return fit.result(minima.best)


class JointFit:
    """The unknowns of the default fit, and its errors.

    Attributes:
        fields: The prior of each group of unknowns.
        columns: Where each group lies among all unknowns.
        size: The number of unknowns.
    """

    def __init__(
        self,
        rest: ECM,
        elements: Mapping[str, GaussianField],
        ocv_corrections: Mapping[str, GaussianField],
        logs: Sequence[WeightedLog],
    ) -> None:
        self.rest = rest
        self.elements = elements
        self.lags = first_order_lags(elements)
        self.data = join_logs(rest, logs)
        self.least_ocv_rise = _LEAST_OCV_SLOPE_FRACTION * np.diff(rest.ocv(OCV_KNOTS))

        guesses = np.array([part.initial_soc for part in logs])
        stds = np.diag([part.initial_soc_std for part in logs])
        initial_soc = GaussianField({}, guesses, stds)
        self.fields = {**elements, **ocv_corrections, "initial_soc": initial_soc}
        self.columns: dict[str, slice] = {}
        self.size = 0
        for name, field in self.fields.items():
            count = field.modes.shape[1]
            self.columns[name] = slice(self.size, self.size + count)
            self.size += count

    def result(self, unknowns: Array) -> tuple[ECM, Array]:
        """Return the circuit at one point, and the SOC in the first row of each log."""
        circuit = _TrialCircuit(self, unknowns)
        return circuit.model(), circuit.values["initial_soc"]

    def errors(self, points: Array) -> ModelErrors:
        """Return the errors for a batch of one point.

        They are the voltage errors in the sampled rows, in V, followed by the sag of the OCV.
        """
        (unknowns,) = points
        circuit = _TrialCircuit(self, unknowns)
        timeline = self.data.timeline
        voltage = circuit.voltage()
        voltage_errors = np.asarray(voltage.value)[timeline.sampled] - self.data.voltage
        errors = np.concatenate([voltage_errors, circuit.ocv_sag()])

        def jacobian() -> Array:
            matrix = np.zeros((len(errors), self.size), order="F")
            for name, block in voltage.derivatives(timeline.selection).items():
                matrix[: len(voltage_errors), self.columns[name]] = block
            for name, block in circuit.ocv_sag_derivatives().items():
                matrix[len(voltage_errors) :, self.columns[name]] = block
            return matrix[None]

        return ModelErrors(errors[None], jacobian)


class _TrialCircuit:
    """The circuit at one point of the search. It gives its voltage with derivatives."""

    def __init__(self, fit: JointFit, unknowns: Array) -> None:
        self.fit = fit
        self.data = fit.data
        self.values = {
            name: field.mean + field.modes @ unknowns[fit.columns[name]]
            for name, field in fit.fields.items()
        }
        self.shifted_knots = OCV_KNOTS + self.values["ocv_shift"]
        self.ocv_at_knots = fit.rest.ocv(self.shifted_knots) + self.values["ocv_lift"]
        self.lookups: dict[tuple[tuple[str, ...], DualColumn], _GridLookup] = {}
        self.condensed_socs: dict[DualColumn, DualColumn] = {}

    def model(self) -> ECM:
        """Return the circuit as a model."""
        elements = {
            name: field.element(self.values[name]) for name, field in self.fit.elements.items()
        }
        ocv: Map = ocv_curve(self.ocv_at_knots)
        if "ocv_drift" in self.values:
            drift = TableMap.on_grid(self.values["ocv_drift"], self.fit.fields["ocv_drift"].axes)
            ocv = DriftingMap(ocv, drift)
        return self.fit.rest.replace(ocv=ocv, **elements)

    def voltage(self) -> DualColumn:
        """Return the terminal voltage, which is valid in the sampled rows."""
        data = self.data
        log_of_sample = data.log_index[data.timeline.sampled]
        modes = self.fit.fields["initial_soc"].modes
        by_initial_soc = SampledInput(lambda: {"initial_soc": modes[log_of_sample]})
        soc = self.values["initial_soc"][data.log_index] - data.soc_used
        signals = solve_circuit(
            self.fit.lags,
            self._state_of,
            self._element,
            current=DualColumn(data.current),
            soc=DualColumn(soc, {by_initial_soc: 1.0}),
            discharge_rate=DualColumn(data.discharge_rate),
        )
        return signals.voltage()

    def _state_of(self, lag: FirstOrderLag, signals: CircuitSignals[DualColumn]) -> DualColumn:
        clock = as_dual(lag.clock(signals))
        direction = DualColumn(np.sign(clock.value))
        rate = lag.rate(signals) * (clock * direction)
        # The smoothed current may change its sign between two sampled rows, and so turn a clock.
        every_row = isinstance(lag, SmoothedCurrent)
        return self.data.timeline.relax(rate, lag.target(signals) * direction, every_row)

    def _element(self, name: str, soc: DualColumn) -> DualColumn:
        """Return the value of an element in each row."""
        if soc not in self.condensed_socs:
            self.condensed_socs[soc] = self.data.timeline.condensed(soc)
        soc = self.condensed_socs[soc]
        if name == "ocv":
            return self._ocv(soc)

        field = self.fit.fields[name]
        key = (tuple(field.axes), soc)
        if key not in self.lookups:
            self.lookups[key] = _GridLookup(field.axes, soc, self.data)
        lookup = self.lookups[key]
        value = np.exp(lookup.matrix @ self.values[name] if field.axes else self.values[name])
        return DualColumn(
            value, {_InterpolatedField(name, field.modes, self.values[name], lookup): value}
        )

    def _ocv(self, soc: DualColumn) -> DualColumn:
        """Return the OCV. No lag depends on it, so it is computed in the sampled rows only."""
        timeline = self.data.timeline
        points = {"soc": np.asarray(soc.value)[timeline.sampled]}
        curve = ocv_curve(self.ocv_at_knots)
        voltage = np.zeros(len(timeline.dt))
        voltage[timeline.sampled] = curve(points["soc"])
        drift = self.fit.fields.get("ocv_drift")
        if drift is not None:
            warming = self.data.temperature[timeline.sampled] - ROOM_TEMPERATURE
            drift_matrix = sparse.diags_array(warming) @ interpolation_matrix(drift.axes, points)
            voltage[timeline.sampled] += drift_matrix @ self.values["ocv_drift"]

        def derivatives() -> JacobianBlocks:
            interpolation = interpolation_matrix({"soc": OCV_KNOTS}, points)
            blocks = {name: interpolation @ block for name, block in self._ocv_blocks.items()}
            if drift is not None:
                blocks["ocv_drift"] = drift_matrix @ drift.modes
            slope = sparse.diags_array(_soc_slope(curve, points["soc"]))
            return blocks | soc.derivatives(slope @ timeline.selection)

        return DualColumn(voltage, {SampledInput(derivatives): 1.0})

    @functools.cached_property
    def _ocv_blocks(self) -> JacobianBlocks:
        """The derivatives of the OCV at its knots."""
        slope = _soc_slope(self.fit.rest.ocv, self.shifted_knots)
        return {
            "ocv_lift": self.fit.fields["ocv_lift"].modes,
            "ocv_shift": slope[:, None] * self.fit.fields["ocv_shift"].modes,
        }

    def ocv_sag(self) -> Array:
        """Return a penalty for each interval between knots in which the OCV rises too little."""
        shortfall = np.diff(self.ocv_at_knots) - self.fit.least_ocv_rise
        return np.minimum(shortfall, 0) / _OCV_SAG_STD

    def ocv_sag_derivatives(self) -> JacobianBlocks:
        weights = np.where(self.ocv_sag() < 0, 1 / _OCV_SAG_STD, 0.0)[:, None]
        return {name: weights * np.diff(block, axis=0) for name, block in self._ocv_blocks.items()}


@dataclass(frozen=True, eq=False)
class _GridLookup:
    """The interpolation from one grid to all rows. The elements on that grid share it."""

    axes: Mapping[str, Array]
    soc: DualColumn
    data: JoinedLogs

    @functools.cached_property
    def matrix(self) -> sparse.csr_array:
        return interpolation_matrix(self.axes, self.points())

    @functools.cached_property
    def slope_matrix(self) -> sparse.csr_array:
        return interpolation_matrix(self.axes, self.points(), soc_derivative=True)

    def points(self) -> dict[str, Array]:
        soc = np.asarray(self.soc.value)
        return {"soc": soc, "current": self.data.current, "temperature": self.data.temperature}


@dataclass(frozen=True, eq=False)
class _InterpolatedField:
    """An element's logarithm in each row. It changes with its own unknowns and with the SOC."""

    name: str
    modes: Array
    values: Array
    lookup: _GridLookup

    def weighted_derivatives(self, weights: sparse.csr_array) -> JacobianBlocks:
        lookup = self.lookup
        if not lookup.axes:  # A constant needs no interpolation.
            return {self.name: weights.sum(axis=1)[:, None] * self.modes}
        blocks = {self.name: (weights @ lookup.matrix) @ self.modes}
        if "soc" in lookup.axes:
            slope = lookup.slope_matrix @ self.values
            add_blocks(blocks, lookup.soc.derivatives(scaled_weights(weights, slope)))
        return blocks


def _soc_slope(curve: Callable[[Array], Array | float], soc: Array) -> Array:
    return np.subtract(curve(soc + _OCV_DIFFERENCE_STEP), curve(soc - _OCV_DIFFERENCE_STEP)) / (
        2 * _OCV_DIFFERENCE_STEP
    )


@dataclass(frozen=True, eq=False)
class _RobustWeighting:
    """Weights the voltage errors by their noise and worth, and lets outliers count less.

    The penalties that follow the voltage errors are residuals already.
    """

    data: JoinedLogs

    def noise(self, errors: Array) -> Array:
        squares = errors[:, : len(self.data.voltage)] ** 2
        limit = np.quantile(squares, _NOISE_QUANTILE, axis=1, keepdims=True)
        rms = np.sqrt(np.minimum(squares, limit) @ self.data.weights)
        # The priors fade as the errors shrink, but more slowly, because a close fit of a few loads
        # says little about other loads.
        return np.maximum(np.sqrt(rms * TYPICAL_VOLTAGE_ERROR), _LEAST_NOISE)[:, None]

    def residuals(self, errors: Array, noise: Array) -> Array:
        voltage_errors, penalties = np.hsplit(errors, [len(self.data.voltage)])
        softened = OUTLIER_NOISE_RATIO * np.arcsinh(voltage_errors / noise / OUTLIER_NOISE_RATIO)
        return np.hstack([np.sqrt(self.data.sample_worth) * softened, penalties])

    def derivatives(self, errors: Array, noise: Array) -> Array:
        voltage_errors, penalties = np.hsplit(errors, [len(self.data.voltage)])
        effective_noise = np.hypot(noise, voltage_errors / OUTLIER_NOISE_RATIO)
        by_voltage_error = np.sqrt(self.data.sample_worth) / effective_noise
        return np.hstack([by_voltage_error, np.ones_like(penalties)])
