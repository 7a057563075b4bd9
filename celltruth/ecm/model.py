"""The equivalent circuit model (ECM), and its file."""

import functools
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from celltruth.cells.doubts import silenced
from celltruth.core.arrays import Array
from celltruth.core.errors import FileError, InputError, unknown
from celltruth.core.files import PathLike, open_document, read_json, save_document
from celltruth.core.units import ROOM_TEMPERATURE, number, positive
from celltruth.ecm.doubts import warn_about_circuit
from celltruth.ecm.elements import HEAT_ELEMENTS, checked_elements
from celltruth.ecm.equations import circuit_dae
from celltruth.ecm.lags import HysteresisLag, SmoothedCurrent, element_numbers, first_order_lags
from celltruth.ecm.maps import Element, ElementLike, Map, SplineMap, element_value, json_value
from celltruth.ecm.quality import Quality
from celltruth.model import Model
from celltruth.solver.dae import DAE

FILE_VERSION = 1
_CUT_OFF_MARGIN = 0.1  # By default the cut-offs lie this far beyond the ends of the OCV, in V.

# An open-circuit voltage as users write it: an element, or a column of SOC and one of voltage.
OCVLike: TypeAlias = ElementLike | Sequence[ArrayLike] | Array
# Any argument of ``ECM``. Its name decides its type, and ``ECM`` checks it.
CircuitArgument: TypeAlias = Any


class ECM(Model):
    """An equivalent circuit model: an open-circuit voltage (OCV), a resistance and RC pairs.

    Hysteresis, diffusion and a heat balance are optional. Each element is a number, or a map of
    state of charge (SOC), current and temperature, such as ``{"soc": [...], "values": [...]}``.
    A number is a parameter of the model under its own name. A map has a factor as its parameter,
    with a name such as ``r0_scale``.

    The states are ``soc`` and, where they are used, ``rc`` (each pair's voltage in V), ``lag``
    (how far the surface SOC is behind), ``hysteresis`` (V), ``temperature`` (K) and ``flow`` (the
    smoothed current, in capacities per hour).

    Values that no battery has, such as a capacity in mAh, give a ``CelltruthWarning``.

    Args:
        ocv: The OCV in V, midway between the branches of the hysteresis. It is a map, or a pair of
            columns (SOC, voltage) that are joined by straight lines.
        capacity: The charge between SOC 0 and 1, in Ah.
        r0: The series resistance in ohm.
        nominal_capacity: The capacity that defines 1C, in Ah. By default it is ``capacity``.
        cut_offs: The lowest and the highest safe voltage, in V. By default they lie 0.1 V beyond
            the ends of the OCV.
        quality: What a fit learnt about the model's errors.
        **elements: Any of the following, where k counts from 1.

            - ``rk`` in ohm, with ``tauk`` in s or ``ck`` in F, is RC pair k.
            - ``hysteresis`` is half the gap between the branches, in V. The distance to a branch
              shrinks by ``exp(-hysteresis_rate)`` for each capacity of charge that passes. With
              ``hysteresis_tau`` in s, the hysteresis follows the current smoothed over that time,
              so that brief reversals leave it on its branch.
            - ``efficiency`` is the fraction of a charging current that is stored.
            - ``lagk`` and ``lag_tauk``, both in s, are mode k of diffusion. A steady current leaves
              the surface SOC behind by the charge of ``lagk`` seconds. The OCV and the resistances
              are read at the surface.
            - ``heat_capacity`` in J/K and ``cooling`` in W/K make a heat balance. ``entropic`` in
              V/K adds the reversible heat to it. That does not change the voltage: for this, give
              an OCV that varies with temperature.

    Raises:
        InputError: An element is unknown, out of range, or lacks another that it needs.

    Example:
        >>> ECM(ocv=([0, 1], [3.0, 4.2]), capacity=2.9, r0=0.02, r1=0.01, tau1=30)
        ECM(2.9 Ah, 1 RC pair)
    """

    def __init__(
        self,
        ocv: OCVLike,
        capacity: float,
        r0: ElementLike = 0.0,
        *,
        nominal_capacity: float | None = None,
        cut_offs: tuple[float, float] | None = None,
        quality: Quality | None = None,
        **elements: ElementLike | None,
    ) -> None:
        if isinstance(ocv, tuple | list | np.ndarray) and len(ocv) == 2:
            soc_column, voltage_column = ocv
            ocv = SplineMap(soc_column, voltage_column, "linear")
        capacity = positive("capacity", capacity)
        given = {"ocv": ocv, "capacity": capacity, "r0": r0, **elements}
        present = {name: value for name, value in given.items() if value is not None}
        present.setdefault("efficiency", 1.0)
        self._elements = checked_elements(present)

        if nominal_capacity is None:
            nominal_capacity = capacity
        self._nominal_capacity = positive("nominal_capacity", nominal_capacity)
        if cut_offs is None:
            empty, full = self.ocv([0.0, 1.0])
            cut_offs = (empty - _CUT_OFF_MARGIN, full + _CUT_OFF_MARGIN)
        self._cut_offs = _checked_cut_offs(cut_offs)
        self._quality = quality
        warn_about_circuit(self._elements, self.value)

    @property
    def elements(self) -> Mapping[str, Element]:
        """The numbers and maps by name, with the factor of each map."""
        return MappingProxyType(self._elements)

    @property
    def quality(self) -> Quality | None:
        """The errors and ranges of the fit that made this model, or None if no fit did."""
        return self._quality

    @property
    def pairs(self) -> int:
        """The number of RC pairs."""
        return len(element_numbers("r", self._elements))

    @property
    def lags(self) -> int:
        """The number of modes of diffusion."""
        return len(element_numbers("lag", self._elements))

    @property
    def capacity(self) -> float:
        return self.parameters["capacity"]

    @property
    def nominal_capacity(self) -> float:
        return self._nominal_capacity

    @property
    def cut_offs(self) -> tuple[float, float]:
        return self._cut_offs

    @property
    def parameters(self) -> Mapping[str, float]:
        return {name: value for name, value in self._elements.items() if not isinstance(value, Map)}

    @functools.cached_property
    def dae(self) -> DAE:
        return circuit_dae(self._elements)

    def value(
        self,
        name: str,
        soc: ArrayLike,
        current: ArrayLike = 0.0,
        temperature: ArrayLike = ROOM_TEMPERATURE,
    ) -> Array:
        """Return the value of an element in its own unit, with its factor applied.

        Args:
            name: The element's name, such as ``r0``.
            soc: The state of charge, from 0 to 1. It broadcasts with the next two arguments.
            current: The current in A, positive on discharge.
            temperature: The temperature in K.

        Raises:
            InputError: The circuit has no such element.
        """
        if name not in self._elements:
            raise unknown("element", name, self._elements)
        point = np.broadcast_arrays(soc, current, temperature)
        factor = self.parameters.get(f"{name}_scale", 1.0)
        values = element_value(self._elements[name], *point) * factor
        return values + np.zeros(point[0].shape)

    def ocv(self, soc: ArrayLike) -> Array:
        """Return the OCV in V at ``soc`` and 25 °C, midway between the hysteresis branches."""
        return self.value("ocv", soc)

    def at_rest(self, soc: float, temperature: float) -> Mapping[str, ArrayLike]:
        if "cooling" in self._elements:
            return {"soc": soc, "temperature": temperature}
        return {"soc": soc}

    def replace(self, **changes: CircuitArgument) -> Self:
        """Return the same circuit with other arguments.

        Args:
            **changes: Any arguments of ``ECM``. None removes an element. A changed element loses
                its factor.

        Raises:
            InputError: The changed circuit is not valid.
        """
        old_factors = {f"{name}_scale" for name in changes}
        arguments: dict[str, CircuitArgument] = {
            name: value for name, value in self._elements.items() if name not in old_factors
        }
        arguments["nominal_capacity"] = self._nominal_capacity
        arguments["cut_offs"] = self._cut_offs
        arguments["quality"] = self._quality
        # Fits and filters make many trial circuits, which need not be plausible.
        with silenced():
            return type(self)(**(arguments | changes))

    def isothermal(self) -> Self:
        """Return the circuit without its heat balance.

        The input ``ambient`` is then the cell's temperature, so a measured one can be given.
        """
        if "cooling" not in self._elements:
            return self
        return self.replace(**dict.fromkeys(HEAT_ELEMENTS))

    def at_equilibrium(self) -> Self:
        """Return the circuit whose voltage is only the OCV and the hysteresis."""
        removed: dict[str, None] = {}
        for lag in first_order_lags(self._elements):
            if not isinstance(lag, HysteresisLag | SmoothedCurrent):
                removed |= dict.fromkeys(lag.elements)
        return self.isothermal().replace(r0=0.0, quality=None, **removed)

    def with_parameters(self, changes: Mapping[str, object]) -> Self:
        """Return the same circuit with other numbers, which needs no new compilation.

        Args:
            changes: New values for any of ``parameters``, in their own units.

        Raises:
            InputError: A name is not a parameter, or a value is out of range.
        """
        for name in changes:
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
        changed = self.replace(**{name: number(name, value) for name, value in changes.items()})
        vars(changed)["dae"] = self.dae
        return changed

    def save(self, path: PathLike) -> None:
        """Write the model to ``path`` as JSON, which ``load_model`` opens.

        Raises:
            FileError: The file cannot be written.
        """
        body = {
            "nominal_capacity": self._nominal_capacity,
            "cut_offs": self._cut_offs,
            "quality": None if self._quality is None else self._quality.to_json(),
            "elements": {name: json_value(element) for name, element in self._elements.items()},
        }
        save_document(path, "ecm", FILE_VERSION, body)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "dae"}

    def __repr__(self) -> str:
        pairs = "1 RC pair" if self.pairs == 1 else f"{self.pairs} RC pairs"
        parts = [f"{self.capacity:.4g} Ah", pairs]
        extras = {"lag1": "diffusion", "hysteresis": "hysteresis", "cooling": "heat"}
        parts += [label for name, label in extras.items() if name in self._elements]
        if self._quality:
            parts.append(f"fitted to {1e3 * self._quality.rms:.3g} mV RMS")
        return f"ECM({', '.join(parts)})"


def _checked_cut_offs(cut_offs: tuple[float, float]) -> tuple[float, float]:
    if np.shape(cut_offs) == (2,):
        low = number("cut_offs", cut_offs[0])
        high = number("cut_offs", cut_offs[1])
        if low < high:
            return low, high
    raise InputError(f"cut_offs must be a low and a high voltage, not {cut_offs!r:.80}.")


def load_model(path: PathLike) -> ECM:
    """Open a circuit that ``ECM.save`` wrote.

    Args:
        path: The JSON file.

    Returns:
        The circuit, with the quality of its fit if it has one.

    Raises:
        FileError: The file cannot be read, is not such a model, or is from a newer celltruth.
    """
    _, body = open_document(read_json(path), path, "ecm", FILE_VERSION)
    try:
        elements = body.pop("elements")
        quality_fields = body.pop("quality", None)
        quality = None if quality_fields is None else Quality(**quality_fields)
        return ECM(**elements, **body, quality=quality)
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise FileError(
            f"{path} has a field missing or malformed ({error}). Save the model again."
        ) from None
