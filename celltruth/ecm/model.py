"""The equivalent circuit: an OCV, a series resistance and RC pairs, with optional hysteresis, diffusion and heat."""

import functools
import itertools
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from celltruth.compiler.expressions import stack
from celltruth.core.errors import FileError, InputError, unknown
from celltruth.core.files import PathLike, open_document, read_json, save_document
from celltruth.core.units import ROOM_TEMPERATURE, number, positive
from celltruth.ecm.maps import Element, Map, Spline, as_element, evaluate
from celltruth.ecm.quality import Quality
from celltruth.model import Model
from celltruth.solver.dae import DAE

VERSION = 1
MAX_PAIRS = 100
SOC_MARGIN = 0.1  # A run ends this far outside 0 to 1.
_NEEDS = {
    "hysteresis": "hysteresis_rate",
    "hysteresis_rate": "hysteresis",
    "hysteresis_tau": "hysteresis",
    "heat_capacity": "cooling",
    "cooling": "heat_capacity",
    "entropic": "cooling",
}
_MAY_BE_ZERO = re.compile(r"r\d+|lag\d+|hysteresis|hysteresis_rate|cooling")


class ECM(Model):
    """An equivalent circuit model.

    Each element is a number, or a map of SOC, current and temperature such as ``{"soc": [...], "values": [...]}``.
    A number is a parameter of the DAE under its own name, and a map has a factor named like ``r0_scale``.

    The states are ``soc`` and, where used, ``rc`` (each pair's voltage), ``lag`` (in SOC), ``hysteresis`` (V), ``flow``
    (the smoothed current, in capacities per hour) and ``temperature`` (K). Each rate is linear in its own state, but
    for the heat's dependence on temperature.

    Args:
        ocv: V, midway between the hysteresis branches: a map, or a pair of columns (SOC, voltage) to join by lines.
        capacity: Ah between SOC 0 and 1.
        r0: The series resistance in ohm.
        nominal_capacity: Ah that define 1C; by default ``capacity``.
        cut_offs: The lowest and highest safe voltage; by default 0.1 V beyond the ends of the OCV.
        quality: What a fit learnt about its errors.
        **elements: For pair k from 1, ``rk`` in ohm with ``tauk`` in s or ``ck`` in F.
            ``hysteresis``, half the gap between the branches in V, with ``hysteresis_rate``, the e-folds towards a
            branch for each capacity of charge passed. With ``hysteresis_tau`` in s it follows the current smoothed
            over that time, so that brief reversals leave it on its branch.
            ``efficiency``, the share of charging current that is stored.
            ``lagk`` in s with ``lag_tauk`` in s: a steady current leaves the surface, where the OCV and the pairs
            are read, behind the SOC by the charge of that many seconds.
            ``heat_capacity`` in J/K with ``cooling`` in W/K, and optionally ``entropic`` in V/K for the reversible
            heat. It leaves the voltage alone: for that, give an OCV that varies with temperature.
    """

    def __init__(
        self,
        ocv: Any,
        capacity: float,
        r0: Any = 0.0,
        *,
        nominal_capacity: float | None = None,
        cut_offs: tuple[float, float] | None = None,
        quality: Quality | None = None,
        **elements: Any,
    ) -> None:
        if isinstance(ocv, tuple | list | np.ndarray) and len(ocv) == 2:
            ocv = Spline(ocv[0], ocv[1], "linear")
        given = {
            "ocv": ocv,
            "capacity": positive("capacity", capacity),
            "r0": r0,
            "efficiency": 1.0,
            **elements,
        }
        self._elements = _checked(
            {name: value for name, value in given.items() if value is not None}
        )
        self._nominal = (
            self.capacity
            if nominal_capacity is None
            else positive("nominal_capacity", nominal_capacity)
        )
        if cut_offs is None:
            cut_offs = (self.ocv(0.0) - 0.1, self.ocv(1.0) + 0.1)
        if np.shape(cut_offs) != (2,) or number("cut_offs", cut_offs[0]) >= number(
            "cut_offs", cut_offs[1]
        ):
            raise InputError(f"cut_offs must be a low and a high voltage, not {cut_offs!r:.80}.")
        self._cut_offs = (float(cut_offs[0]), float(cut_offs[1]))
        self._quality = quality

    @property
    def elements(self) -> Mapping[str, Element]:
        """The numbers and maps by name, with the factor of each map."""
        return MappingProxyType(self._elements)

    @property
    def quality(self) -> Quality | None:
        """The errors and ranges of the fit that made this model, if one did."""
        return self._quality

    @property
    def pairs(self) -> int:
        """The number of RC pairs."""
        return _count("r", self._elements)

    @property
    def lags(self) -> int:
        """The number of modes of diffusion."""
        return _count("lag", self._elements)

    @property
    def capacity(self) -> float:
        return self.parameters["capacity"]

    @property
    def nominal_capacity(self) -> float:
        return self._nominal

    @property
    def cut_offs(self) -> tuple[float, float]:
        return self._cut_offs

    @property
    def parameters(self) -> Mapping[str, float]:
        return {name: value for name, value in self._elements.items() if not isinstance(value, Map)}

    def value(
        self,
        name: str,
        soc: ArrayLike,
        current: ArrayLike = 0.0,
        temperature: ArrayLike = ROOM_TEMPERATURE,
    ) -> Any:
        """An element at ``soc``, and optionally ``current`` in A and ``temperature`` in K."""
        if name not in self._elements:
            raise unknown("element", name, self._elements)
        point = np.broadcast_arrays(soc, current, temperature)
        values = evaluate(self._elements[name], *point) * self._elements.get(f"{name}_scale", 1.0)
        return values + np.zeros(point[0].shape)

    def ocv(self, soc: ArrayLike) -> Any:
        return self.value("ocv", soc)

    def at_rest(self, soc: float, temperature: float) -> Mapping[str, ArrayLike]:
        return {"soc": soc} | ({"temperature": temperature} if "cooling" in self._elements else {})

    def replace(self, **changes: Any) -> Self:
        """The same circuit with other arguments. None removes an element."""
        stale = {f"{name}_scale" for name in changes}
        kept = {name: value for name, value in self._elements.items() if name not in stale}
        settings = {
            "nominal_capacity": self._nominal,
            "cut_offs": self._cut_offs,
            "quality": self._quality,
        }
        arguments: dict[str, Any] = kept | settings | changes
        return type(self)(**arguments)

    def isothermal(self) -> Self:
        """The circuit without its heat balance, so that ``ambient`` is the cell's temperature, as measured."""
        return (
            self.replace(heat_capacity=None, cooling=None, entropic=None)
            if "cooling" in self._elements
            else self
        )

    def at_equilibrium(self) -> Self:
        """The circuit without its resistances, pairs and diffusion, whose voltage is the OCV and the hysteresis."""
        dynamic = [name for name in self._elements if re.match(r"(r|c|tau|lag|lag_tau)\d", name)]
        return self.isothermal().replace(**dict.fromkeys(dynamic) | {"r0": 0.0, "quality": None})

    def with_parameters(self, changes: Mapping[str, float]) -> Self:
        for name in changes.keys() - self.parameters.keys():
            raise unknown("parameter", name, self.parameters)
        changed = self.replace(**{name: number(name, value) for name, value in changes.items()})
        vars(changed)["dae"] = self.dae
        return changed

    @functools.cached_property
    def dae(self) -> DAE:
        return _equations(
            tuple((name, e if isinstance(e, Map) else 0.0) for name, e in self._elements.items())
        )

    def save(self, path: PathLike) -> None:
        """Write the model as JSON, which ``load_model`` opens."""
        elements = {
            name: e.to_json() if isinstance(e, Map) else e for name, e in self._elements.items()
        }
        quality = self._quality and self._quality.to_json()
        body = {"nominal_capacity": self._nominal, "cut_offs": self._cut_offs, "quality": quality}
        save_document(path, "ecm", VERSION, body | {"elements": elements})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "dae"}

    def __repr__(self) -> str:
        extras = {"lag1": "diffusion", "hysteresis": "hysteresis", "cooling": "heat"}
        parts = [f"{self.capacity:.4g} Ah", f"{self.pairs} RC pair{'s' * (self.pairs != 1)}"]
        parts += [label for name, label in extras.items() if name in self._elements]
        parts += [f"fitted to {1e3 * self._quality.rms:.3g} mV RMS"] if self._quality else []
        return f"ECM({', '.join(parts)})"


def load_model(path: PathLike) -> ECM:
    """Open a model that ``ECM.save`` wrote.

    Raises:
        FileError: The file cannot be read, is not such a model, or is from a newer celltruth.
    """
    _, body = open_document(read_json(path), path, "ecm", VERSION)
    try:
        quality = body.pop("quality", None)
        return ECM(
            **body.pop("elements"), **body, quality=None if quality is None else Quality(**quality)
        )
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise FileError(
            f"{path} has a field missing or malformed ({error}). Save the model again."
        ) from None


@functools.lru_cache(maxsize=32)
def _equations(layout: tuple[tuple[str, Element], ...]) -> DAE:
    """Plain numbers are parameters, so circuits with the same maps share their equations and their machine code."""
    dae, elements = DAE(), dict(layout)
    current, ambient = dae.input("current"), dae.input("ambient")
    soc = dae.state("soc")
    pairs, lags = _count("r", elements), _count("lag", elements)
    rc = dae.state("rc", pairs) if pairs else ca.SX(0, 1)
    lag = dae.state("lag", lags) if lags else ca.SX(0, 1)
    hysteresis = dae.state("hysteresis") if "hysteresis" in elements else ca.SX(0)
    temperature = dae.state("temperature") if "cooling" in elements else ambient
    surface = soc - ca.sum1(lag)

    def value(name: str, at: ca.SX = surface) -> ca.SX:
        if not isinstance(element := elements[name], Map):
            return dae.parameter(name)
        return (1 if name == "ocv" else dae.parameter(f"{name}_scale")) * ca.SX(
            element(at, current, temperature)
        )

    def pair_rate(k: int) -> ca.SX:
        resistance = value(f"r{k}")
        tau = value(f"tau{k}") if f"tau{k}" in elements else resistance * value(f"c{k}")
        return (resistance * current - rc[k - 1]) / tau

    def lag_rate(k: int) -> ca.SX:
        return (value(f"lag{k}", soc) * drain - lag[k - 1]) / value(f"lag_tau{k}", soc)

    drain = (
        ca.if_else(current < 0, value("efficiency", soc), 1) * current / (3600 * value("capacity"))
    )
    ocv, overpotential = value("ocv", soc), value("r0") * current + ca.sum1(rc)
    voltage = (value("ocv") if lags else ocv) + hysteresis - overpotential
    reversible = temperature * value("entropic", soc) if "entropic" in elements else 0
    heat = current * (ocv + hysteresis - voltage - reversible)

    dae.evolve("soc", -drain, scale=0.01)
    if pairs:
        dae.evolve("rc", stack(pair_rate(k + 1) for k in range(pairs)), scale=0.01)
    if lags:
        dae.evolve("lag", stack(lag_rate(k + 1) for k in range(lags)), scale=0.003)
    if "hysteresis" in elements:
        flow = drain
        if "hysteresis_tau" in elements:
            flow = dae.state("flow") / 3600
            dae.evolve("flow", 3600 * (drain - flow) / value("hysteresis_tau", soc), scale=0.1)
        pull = -flow * value("hysteresis", soc) - ca.fabs(flow) * hysteresis
        dae.evolve("hysteresis", value("hysteresis_rate", soc) * pull, scale=0.01)
        dae.outputs["hysteresis"] = hysteresis
    if "cooling" in elements:
        warming = heat - value("cooling", soc) * (temperature - ambient)
        dae.evolve("temperature", warming / value("heat_capacity", soc), scale=1.0)
    dae.outputs |= {
        "voltage": voltage,
        "soc": soc,
        "temperature": temperature,
        "capacity": value("capacity"),
    }
    dae.outputs |= {"ocv": ocv, "heat": heat}
    dae.limits |= {"empty": soc + SOC_MARGIN, "full": 1 + SOC_MARGIN - soc}
    return dae


def _count(prefix: str, elements: Mapping[str, Any]) -> int:
    return next(k for k in itertools.count() if f"{prefix}{k + 1}" not in elements)


def _checked(given: Mapping[str, Any]) -> dict[str, Element]:
    """The elements as numbers and maps, complete and in range."""
    pairs, lags = (range(1, _count(prefix, given) + 1) for prefix in ("r", "lag"))
    if len(pairs) + len(lags) > MAX_PAIRS:
        raise InputError(f"A circuit may have {MAX_PAIRS} pairs and lags at most.")
    needs = (
        _NEEDS | {"capacity": "ocv", "efficiency": "r0"} | {f"lag{k}": f"lag_tau{k}" for k in lags}
    )
    for name, partner in needs.items():
        if name in given and partner not in given:
            raise InputError(f"{partner} is missing, and {name} needs it.")
    for k in pairs:
        if (f"tau{k}" in given) == (f"c{k}" in given):
            raise InputError(f"r{k} needs exactly one of tau{k} in s and c{k} in F.")
    names = [*needs, *needs.values(), *(f"{kind}{k}" for k in pairs for kind in ("r", "tau", "c"))]
    elements = {name: as_element(name, given[name]) for name in names if name in given}
    scales = [
        f"{name}_scale"
        for name, element in elements.items()
        if isinstance(element, Map) and name != "ocv"
    ]
    for name in given.keys() - {*names, *scales}:
        raise InputError(
            f"{unknown('element', name, dict.fromkeys(names + scales))} Pairs count from 1, without gaps."
        )
    elements |= {name: number(name, given.get(name, 1.0), 0) for name in scales}
    for name, element in elements.items():
        # A table is checked whole, and any other map at one typical point.
        lowest = np.min(getattr(element, "values", evaluate(element, 0.5)))
        base = name.removesuffix("_scale")
        if _MAY_BE_ZERO.fullmatch(base) and f"c{base[1:]}" not in elements:
            number(name, lowest, 0)
        elif base != "entropic":
            positive(name, lowest)
    number("efficiency", evaluate(elements["efficiency"], 0.5), 0, 1)
    return elements
