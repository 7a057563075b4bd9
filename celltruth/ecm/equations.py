"""The circuit as a differential-algebraic equation (DAE): its lags, state of charge and heat."""

import functools
from collections.abc import Mapping, Sequence

import casadi as ca

from celltruth.compiler.expressions import stack
from celltruth.ecm.lags import (
    CircuitSignals,
    FirstOrderLag,
    discharge_rate,
    first_order_lags,
    solve_circuit,
)
from celltruth.ecm.maps import Element, Map
from celltruth.solver.dae import DAE

SOC_OVERRUN = 0.1  # A run ends when the state of charge (SOC) is this far outside 0 to 1.
_SOC_SCALE = 0.01  # A change that counts as large, for the integrator's error control.
_CIRCUIT_TEMPERATURE_SCALE = 1.0  # The same in K.
# The filters rely on this order of the states. Any other state follows them.
_STATE_ORDER = ("soc", "rc", "lag", "hysteresis", "temperature", "flow")


def circuit_dae(elements: Mapping[str, Element]) -> DAE:
    """Return the equations of a circuit.

    Numbers are parameters, so circuits with the same maps share their equations and machine code.
    """
    maps = tuple(
        (name, element if isinstance(element, Map) else None) for name, element in elements.items()
    )
    return _build(maps)


@functools.lru_cache(maxsize=32)
def _build(map_by_name: tuple[tuple[str, Map | None], ...]) -> DAE:
    maps = dict(map_by_name)
    lags = first_order_lags(maps)
    has_heat_balance = "cooling" in maps

    dae = DAE()
    current = dae.input("current")
    ambient = dae.input("ambient")
    states = _declare_states(dae, lags, has_heat_balance)
    soc = states["soc"]
    temperature = states["temperature"] if has_heat_balance else ambient
    element = _ElementExpressions(dae, maps, current, temperature)

    # State of charge
    capacity = element("capacity", soc)
    soc_fall = discharge_rate(current, element("efficiency", soc), capacity)
    dae.evolve("soc", -soc_fall, scale=_SOC_SCALE)

    # Diffusion, RC pairs and hysteresis
    derivatives: dict[str, list[ca.SX]] = {lag.state: [] for lag in lags}

    def state_of(lag: FirstOrderLag, signals: CircuitSignals[ca.SX]) -> ca.SX:
        index_in_column = len(derivatives[lag.state])
        state = states[lag.state][index_in_column]
        clock = lag.clock(signals)
        distance = clock * lag.target(signals) - ca.fabs(clock) * state
        derivatives[lag.state].append(lag.rate(signals) * distance)
        return state

    signals = solve_circuit(lags, state_of, element, current, soc, soc_fall)
    for name, scale in {lag.state: lag.scale for lag in lags}.items():
        dae.evolve(name, stack(derivatives[name]), scale=scale)

    # Heat
    reversible_voltage = temperature * element("entropic", soc) if "entropic" in maps else 0
    heat = current * (signals.overpotential() - reversible_voltage)
    if has_heat_balance:
        cooling = element("cooling", soc) * (temperature - ambient)
        warming = (heat - cooling) / element("heat_capacity", soc)
        dae.evolve("temperature", warming, scale=_CIRCUIT_TEMPERATURE_SCALE)

    if "hysteresis" in maps:
        dae.outputs["hysteresis"] = signals.hysteresis
    dae.outputs |= {
        "voltage": signals.voltage(),
        "soc": soc,
        "temperature": temperature,
        "capacity": capacity,
        "ocv": element("ocv", soc),
        "heat": heat,
    }
    dae.limits |= {"empty": soc + SOC_OVERRUN, "full": 1 + SOC_OVERRUN - soc}
    return dae


def _declare_states(
    dae: DAE, lags: Sequence[FirstOrderLag], has_heat_balance: bool
) -> dict[str, ca.SX]:
    """Declare the states, and return their columns by name."""
    sizes = dict.fromkeys(_STATE_ORDER, 0)
    sizes["soc"] = 1
    if has_heat_balance:
        sizes["temperature"] = 1
    for lag in lags:
        sizes[lag.state] = sizes.get(lag.state, 0) + 1
    return {name: dae.state(name, size) for name, size in sizes.items() if size}


class _ElementExpressions:
    """The value of each element at a SOC. Each is built once, so no table is looked up twice."""

    def __init__(
        self, dae: DAE, maps: Mapping[str, Map | None], current: ca.SX, temperature: ca.SX
    ) -> None:
        self.dae = dae
        self.maps = maps
        self.current = current
        self.temperature = temperature
        self.built: dict[tuple[str, int], ca.SX] = {}

    def __call__(self, name: str, soc: ca.SX) -> ca.SX:
        element_map = self.maps[name]
        if element_map is None:
            return self.dae.parameter(name)
        key = (name, soc.element_hash())
        if key not in self.built:
            factor = 1 if name == "ocv" else self.dae.parameter(f"{name}_scale")
            self.built[key] = factor * ca.SX(element_map(soc, self.current, self.temperature))
        return self.built[key]
