"""What every model of a cell offers, whether it is electrochemical or a circuit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.solver.dae import DAE


class Model(ABC):
    """A cell as a DAE.

    The DAE's inputs are ``current`` in A, positive on discharge, and ``ambient`` in K, which is also the cell's
    temperature where the model has no heat balance. Its outputs include ``voltage`` in V, ``soc``, ``temperature``
    in K and ``capacity`` in Ah. Models are immutable, and pickle without their DAE.
    """

    @property
    @abstractmethod
    def dae(self) -> DAE:
        """The equations. Models that differ only in their ``parameters`` should return the same object."""

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, float]:
        """The value of each of the DAE's parameters."""

    @abstractmethod
    def with_parameters(self, changes: Mapping[str, float]) -> Self:
        """The same model with other values, which needs no new compilation."""

    @abstractmethod
    def at_rest(self, soc: float, temperature: float) -> Mapping[str, ArrayLike]:
        """The DAE's unknowns by name after a long rest at ``soc`` and ``temperature`` in K. Those left out are 0."""

    @abstractmethod
    def ocv(self, soc: ArrayLike) -> Any:
        """The voltage at rest in V, at the reference temperature and midway between hysteresis branches."""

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
        """The lowest and highest safe voltage, in V."""

    @property
    def ambient_temperature(self) -> float:
        """Where runs start unless told otherwise, in K."""
        return ROOM_TEMPERATURE

    def caveats(self, columns: Mapping[str, NDArray[np.float64]]) -> list[str]:
        """Reasons to doubt a run with these outputs."""
        return []

    def strain(self, reading: Callable[[str], float]) -> str:
        """What inside the cell has run out, going by its present outputs; empty if nothing has."""
        return ""

    def for_impedance(self, highest_frequency: float) -> Self:
        """The variant of this model that holds up to a frequency in Hz."""
        return self

    def carried_over(
        self, source: Self, unknowns: Mapping[str, NDArray[np.float64]]
    ) -> Mapping[str, ArrayLike]:
        """The unknowns of ``source`` as those of this variant of it, as far as they can be told."""
        return unknowns

    def parameter_vector(self) -> NDArray[np.float64]:
        """``parameters`` in the order of ``dae.p``."""
        values = self.parameters
        return np.array([values[name] for name in self.dae.parameters], dtype=float)

    def rest_vector(self, soc: float, temperature: float) -> NDArray[np.float64]:
        """``at_rest`` in the order of ``dae.x`` and then ``dae.z``."""
        return self.dae.vector(self.at_rest(soc, temperature))
