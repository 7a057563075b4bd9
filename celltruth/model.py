"""The contract that every model of a cell keeps, whether it is electrochemical or a circuit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array
from celltruth.core.errors import Note
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.solver.dae import DAE

# The outputs that describe a cell's health, in the models that have them.
_HEALTH_OUTPUTS = ("capacity", "soh", "lithium_inventory")


class Model(ABC):
    """A cell as a system of differential-algebraic equations (DAE).

    The DAE has two inputs. ``current`` is in A and positive on discharge. ``ambient`` is the
    temperature of the surroundings in K, which a model without a heat balance takes as the cell's.

    Its outputs include ``voltage`` in V, the state of charge ``soc`` from 0 to 1, ``temperature``
    in K and ``capacity`` in Ah.

    A model is immutable, and is pickled without its DAE.
    """

    @property
    @abstractmethod
    def dae(self) -> DAE:
        """The equations. Models that differ only in ``parameters`` should share this object."""

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, float]:
        """The value of each parameter in SI units, by name."""

    @abstractmethod
    def with_parameters(self, changes: Mapping[str, float]) -> Self:
        """Return the same model with other values. It needs no new compilation.

        Args:
            changes: New values in SI units, by their names in ``parameters``.

        Raises:
            InputError: A name is unknown, or a value is out of its range.
        """

    @abstractmethod
    def at_rest(self, soc: float, temperature: float) -> Mapping[str, ArrayLike]:
        """Return the DAE's unknowns by name after a long rest. Those left out are 0.

        Args:
            soc: The state of charge, from 0 to 1.
            temperature: The cell's temperature, in K.
        """

    @abstractmethod
    def ocv(self, soc: ArrayLike) -> Array:
        """Return the open-circuit voltage in V, in the shape of ``soc``.

        It holds at the reference temperature, midway between the hysteresis branches.

        Args:
            soc: One state of charge or an array of them, from 0 to 1.
        """

    @property
    @abstractmethod
    def capacity(self) -> float:
        """The charge between SOC 0 and 1, in Ah."""

    @property
    @abstractmethod
    def nominal_capacity(self) -> float:
        """The capacity that defines 1C, in Ah."""

    @property
    @abstractmethod
    def cut_offs(self) -> tuple[float, float]:
        """The lowest and the highest safe voltage, in V."""

    @property
    def ambient_temperature(self) -> float:
        """The temperature at which runs start by default, in K."""
        return ROOM_TEMPERATURE

    @property
    def cycle_outputs(self) -> tuple[str, ...]:
        """The names of the outputs whose values ``run.cycles`` keeps at the end of each cycle."""
        return tuple(name for name in _HEALTH_OUTPUTS if name in self.dae.outputs)

    @property
    def particle_states(self) -> dict[str, tuple[str, ...]]:
        """The names of the states that are stoichiometries in particles, by electrode.

        There is one name for each phase. Its state holds one particle after another, each with its
        nodes from the centre to the surface. A model without particles has no entries.
        """
        return {}

    def caveats(self, columns: Mapping[str, Array]) -> list[Note]:
        """Return one sentence for each reason to doubt a run.

        Args:
            columns: The outputs of the run, by name.
        """
        return []

    def limiting_cause(self, read_output: Callable[[str], float]) -> str:
        """Return what has run out inside the cell, or an empty text if nothing has.

        Args:
            read_output: A function that returns the present value of an output, given its name.
        """
        return ""

    def for_impedance(self, highest_frequency: float) -> Self:
        """Return the variant of this model that is valid up to a frequency in Hz."""
        return self

    def carried_over(self, source: Self, unknowns: Mapping[str, Array]) -> Mapping[str, ArrayLike]:
        """Return the unknowns of ``source``, a variant of this model, as unknowns of this model.

        Those that cannot be converted are left out.
        """
        return unknowns

    def parameter_vector(self) -> Array:
        """Return ``parameters`` in the order of ``dae.p``."""
        values = self.parameters
        return np.array([values[name] for name in self.dae.parameters], dtype=float)

    def rest_vector(self, soc: float, temperature: float) -> Array:
        """Return ``at_rest`` in the order of ``dae.x`` and then ``dae.z``."""
        return self.dae.vector(self.at_rest(soc, temperature))
