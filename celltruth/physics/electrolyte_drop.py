"""An estimate of the voltage across the electrolyte, which the single-particle model leaves out.

It takes the reaction as even, and the electrolyte's properties as those at rest. With a layer's
thickness L and transport efficiency B, and the cell's area A, the current then passes through::

    length_per_area = (L_n / 3 B_n + L_s / B_s + L_p / 3 B_p) / A

The ohmic drop appears at once. The drop from the gradient of concentration builds up with time.
"""

import math
from dataclasses import dataclass

import numpy as np

from celltruth.cells.curve import property_value
from celltruth.cells.parameters import CellParameters
from celltruth.core.arrays import Array
from celltruth.core.units import FARADAY
from celltruth.physics.kinetics import arrhenius, thermal_voltage
from celltruth.physics.mesh import LAYERS


@dataclass(frozen=True)
class Drop:
    """A voltage that is proportional to the current.

    Attributes:
        ohmic: The resistance that acts at once, in ohm.
        concentration: The resistance that a steady current adds to it, in ohm.
        build_up_time: The time in s for which the concentration remembers the current.
    """

    ohmic: float = 0.0
    concentration: float = 0.0
    build_up_time: float = 1.0

    @property
    def steady(self) -> float:
        """The resistance under a steady current, in ohm."""
        return self.ohmic + self.concentration

    @property
    def sustained(self) -> "Drop":
        """The same drop, as if all of it took time to build up. A brief pulse hardly counts."""
        return Drop(0.0, self.steady, self.build_up_time)

    def voltage(self, current: Array, time: Array | None) -> Array:
        """Return the drop in V, positive on discharge. Without times, each current is steady."""
        current = np.nan_to_num(current)
        if time is None:
            return self.steady * current
        charge = np.cumsum(current * np.diff(time, prepend=time[0]))
        earlier_charge = np.interp(time - self.build_up_time, time, charge)
        recent_current = (charge - earlier_charge) / self.build_up_time
        return self.ohmic * current + self.concentration * recent_current


@dataclass(frozen=True)
class ElectrolyteDrops:
    """What is left out of two outputs. Both are zero for a cell without data on its electrolyte.

    Attributes:
        terminal: The drop between the terminals, with that in the electrodes' solid.
        plating: The drop from the negative electrode's mean to its face at the separator.
    """

    terminal: Drop = Drop()
    plating: Drop = Drop()


def electrolyte_drops(cell: CellParameters, temperature: float) -> ElectrolyteDrops:
    """Return the drops at a temperature in K, for a cell that has all the data of the P2D."""
    electrolyte = cell.electrolyte
    assert electrolyte is not None
    c_e = electrolyte.concentration

    def at_rest(name: str) -> float:
        energy = getattr(electrolyte, f"{name}_activation_energy", 0.0)
        value = property_value(getattr(electrolyte, name), c=c_e, T=temperature)
        return float(value) * float(arrhenius(cell, energy, temperature))

    diffusivity = at_rest("diffusivity")
    anion_fraction = 1 - at_rest("transference_number")
    ohmic_resistivity = 1 / at_rest("conductivity")
    volts_per_log = 2 * float(thermal_voltage(temperature)) * anion_fraction
    volts_per_log *= at_rest("thermodynamic_factor")
    concentration_resistivity = volts_per_log * anion_fraction / (FARADAY * c_e * diffusivity)

    layers = [getattr(cell, name) for name in LAYERS]
    lengths = [layer.thickness / layer.transport_efficiency for layer in layers]
    pore_length = sum(layer.porosity * layer.thickness for layer in layers)
    time_constant = pore_length * sum(lengths) / (math.pi**2 * diffusivity)

    def drop(length: float, solid_resistance: float = 0.0) -> Drop:
        return Drop(
            ohmic=ohmic_resistivity * length / cell.area + solid_resistance,
            concentration=concentration_resistivity * length / cell.area,
            # A mean over twice the time constant lags as much as a first-order response does.
            build_up_time=2 * time_constant,
        )

    negative, separator, positive = lengths
    solid = sum(layer.thickness / (3 * layer.conductivity * cell.area) for layer in layers[::2])
    return ElectrolyteDrops(
        terminal=drop(negative / 3 + separator + positive / 3, solid), plating=drop(negative / 3)
    )
