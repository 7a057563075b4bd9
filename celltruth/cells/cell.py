"""A cell: its parameters, its equilibrium states and its files."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Self

from numpy.typing import ArrayLike

from celltruth.cells.balance import Balance
from celltruth.cells.parameters import CellParameters
from celltruth.cells.parts import Ageing
from celltruth.core.arrays import Array
from celltruth.core.files import PathLike, save_document

# The kind and the version of the file that ``Cell.save`` writes and ``document.py`` reads.
FILE_KIND = "cell"
FILE_VERSION = 1


@dataclass(frozen=True, kw_only=True, repr=False)
class Cell(CellParameters):
    """The parameters of a lithium-ion cell, in SI units with capacity in Ah.

    A cell is immutable. ``replace`` and ``aged`` return changed copies.

    Attributes:
        name: The name by which messages and reports refer to the cell.
        negative: The negative electrode.
        positive: The positive electrode.
        separator: The separator. The SPM does not need it.
        electrolyte: The electrolyte. The SPM does not need it.
        thermal: The heat capacity and the cooling, for models with ``thermal=True``.
        sei: The constants of the solid electrolyte interphase, for models with ``sei=True``.
        ageing: What the cell has lost since it was new. ``aged`` sets it.
        area: The area of all electrode pairs together, in m².
        nominal_capacity: The capacity that defines 1C, in Ah.
        empty_voltage: The open-circuit voltage at a state of charge (SOC) of 0, in V.
        full_voltage: The open-circuit voltage at an SOC of 1, in V.
        lower_cut_off: The lowest safe voltage, in V. Runs stop there.
        upper_cut_off: The highest safe voltage, in V. Runs stop there.
        contact_resistance: The series resistance at the reference temperature, in ohm.
        resistance_activation_energy: The activation energy of that resistance, in J/mol. A
            positive value makes it fall as the cell warms.
        reference_temperature: The temperature at which the properties are given, in K.
        ambient_temperature: The temperature at which runs start by default, in K.
        temperature_range: The lowest and highest temperature at which the parameters hold, in K.
            It is None where that is not known.
        source: Credit for the values.
        notes: Sentences on the values that were chosen, approximated or left unused.

    Raises:
        InputError: A value has the wrong type or is out of its range.
    """

    @functools.cached_property
    def balance(self) -> Balance:
        """The equilibrium states of the cell as it has aged."""
        return Balance(self)

    @property
    def capacity(self) -> float:
        """The charge between SOC 0 and 1 of the cell as it has aged, in Ah."""
        return self.balance.capacity

    def ocv(self, soc: ArrayLike) -> Array:
        """Return the open-circuit voltage in V, in the shape of ``soc``.

        It holds at the reference temperature, midway between the hysteresis branches.

        Args:
            soc: One state of charge or an array of them, from 0 to 1.
        """
        return self.balance.ocv(soc)

    def aged(
        self,
        lithium_loss: float = 0.0,
        negative_loss: float = 0.0,
        positive_loss: float = 0.0,
        resistance: float = 0.0,
    ) -> Self:
        """Return the cell after further ageing.

        The losses are independent of each other: lost active material takes no lithium along.

        Args:
            lithium_loss: The fraction of the present lithium inventory that is lost.
            negative_loss: The fraction of the present negative active material that is lost.
            positive_loss: The fraction of the present positive active material that is lost.
            resistance: The series resistance that is added, in ohm.

        Raises:
            InputError: A value is negative, or a total loss is above 0.95.
        """
        before = self.ageing
        added = Ageing(
            lithium_loss=lithium_loss,
            negative_loss=negative_loss,
            positive_loss=positive_loss,
            resistance=resistance,
        )
        total = Ageing(
            lithium_loss=_total_loss(before.lithium_loss, added.lithium_loss),
            negative_loss=_total_loss(before.negative_loss, added.negative_loss),
            positive_loss=_total_loss(before.positive_loss, added.positive_loss),
            resistance=before.resistance + added.resistance,
        )
        return dataclasses.replace(self, ageing=total)

    def save(self, path: PathLike) -> None:
        """Write the cell as a versioned JSON file, from which ``load_cell`` gives an equal cell.

        Args:
            path: The file to write.

        Raises:
            FileError: The file cannot be written.
        """
        save_document(path, FILE_KIND, FILE_VERSION, dataclasses.asdict(self))

    def to_bpx(self, path: PathLike) -> list[str]:
        """Write the cell in the Battery Parameter eXchange (BPX) format, version 1.1.

        Args:
            path: The file to write.

        Returns:
            One sentence for each thing that had to be approximated.

        Raises:
            FileError: The file cannot be written.
        """
        from celltruth.cells.bpx.write import write_bpx

        return write_bpx(self, path)

    def __repr__(self) -> str:
        voltages = f"{self.lower_cut_off:g} to {self.upper_cut_off:g} V"
        return f"Cell({self.name!r}, {self.nominal_capacity:g} Ah, {voltages})"


def _total_loss(before: float, added: float) -> float:
    """Return the fraction that is lost in all, when ``added`` is a fraction of what was left."""
    return before + added * (1 - before)
