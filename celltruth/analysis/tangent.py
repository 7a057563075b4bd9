"""A model together with its derivative in one direction.

The derivative of a system of differential-algebraic equations (DAE) is a DAE again. The ordinary
integrator can therefore run it, which is the forward method of sensitivity analysis.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from celltruth.analysis.directions import SENSOR_ERRORS, Direction
from celltruth.compiler.expressions import stack
from celltruth.core.arrays import Array
from celltruth.lab.run import Run
from celltruth.model import Model
from celltruth.solver.dae import DAE, Unknown

# The derivatives are scaled down by this factor, so that the control of the step size cannot see
# them. All directions then take the same steps. A power of two adds no rounding error.
_SCALE = 2.0**-100


@dataclass(frozen=True, eq=False)
class TangentModel(Model):
    """A model with a derivative beside each unknown and each output.

    Attributes:
        model: The model, whose own unknowns and outputs stay as they are.
        direction: The direction in which the derivatives are taken.
    """

    model: Model
    direction: Direction

    def derivative(self, run: Run, output: str) -> Array:
        """Return the derivative of an output in each row of a run of this model."""
        return run[_derivative_name(output)] / self._length

    @property
    def dae(self) -> DAE:
        return _with_derivatives(self.model.dae.flat)

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.model.parameters

    def with_parameters(self, changes: Mapping[str, object]) -> Self:
        return replace(self, model=self.model.with_parameters(changes))

    def parameter_vector(self) -> Array:
        changes = np.concatenate([self.direction.parameters, self.direction.sensor_errors])
        return np.concatenate([self.model.parameter_vector(), self._length * changes])

    def at_rest(self, soc: float, temperature: float) -> dict[str, ArrayLike]:
        values = dict(self.model.at_rest(soc, temperature))
        for name, rows in self.model.dae.slices.items():
            values[_derivative_name(name)] = self._length * self.direction.start[rows]
        return values

    def ocv(self, soc: ArrayLike) -> Array:
        return self.model.ocv(soc)

    @property
    def capacity(self) -> float:
        return self.model.capacity

    @property
    def nominal_capacity(self) -> float:
        return self.model.nominal_capacity

    @property
    def cut_offs(self) -> tuple[float, float]:
        return self.model.cut_offs

    @property
    def ambient_temperature(self) -> float:
        return self.model.ambient_temperature

    @property
    def _length(self) -> float:
        """The change of the unknown that the DAE's derivatives stand for."""
        return _SCALE * self.direction.size


def _derivative_name(name: str) -> str:
    return f"d {name}"


@functools.lru_cache(maxsize=16)
def _with_derivatives(original: DAE) -> DAE:
    """Return a DAE with its derivatives. The direction is among the parameters of the result."""
    dae = DAE(
        states=dict(original.states),
        algebraics=dict(original.algebraics),
        inputs=original.inputs,
        parameters=dict(original.parameters),
        outputs=dict(original.outputs),
        limits=original.limits,
    )
    d_unknowns = {
        name: ca.SX.sym("d", rows.stop - rows.start) for name, rows in original.slices.items()
    }
    d_parameters = [dae.parameter(_derivative_name(name)) for name in original.parameters]
    d_sensor = {name: dae.parameter(_derivative_name(name)) for name in SENSOR_ERRORS}
    # The profile is what the sensor read, so the true current moves against the sensor's errors.
    current = original.inputs["current"]
    d_current = -d_sensor["current_bias"] - d_sensor["current_gain_error"] * current

    # One product of the Jacobian with the direction serves the equations and the outputs.
    expressions = stack([original.rates, original.residuals, *original.outputs.values()])
    symbols = stack([original.x, original.z, original.p, current])
    direction = stack([*d_unknowns.values(), *d_parameters, d_current])
    derivatives = ca.densify(ca.jtimes(expressions, symbols, direction))

    for name, symbol in d_unknowns.items():
        group = dae.states if name in original.states else dae.algebraics
        group[_derivative_name(name)] = Unknown(symbol, derivatives[original.slices[name]])
    d_outputs = ca.vertsplit(derivatives[-len(original.outputs) :])
    for name, d_output in zip(original.outputs, d_outputs, strict=True):
        dae.outputs[_derivative_name(name)] = d_output
    dae.outputs[_derivative_name("voltage")] += d_sensor["voltage_bias"]
    return dae
