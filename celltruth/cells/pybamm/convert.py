"""A cell from one of PyBaMM's parameter sets for a full lithium-ion cell."""

import os
from typing import Any

import numpy as np

from celltruth.cells import names
from celltruth.cells.cell import Cell
from celltruth.cells.curve import Property, evaluate, trace
from celltruth.cells.parts import (
    INSTANT_HYSTERESIS,
    REFERENCE_SALT,
    SEI,
    STANDARD_KINETICS,
    Electrode,
    Electrolyte,
    Phase,
    Separator,
    Thermal,
    between,
)
from celltruth.cells.pybamm.msmr import msmr_fields
from celltruth.cells.pybamm.values import Values
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import FARADAY

_LAYERS = (
    "Negative current collector",
    "Negative electrode",
    "Separator",
    "Positive electrode",
    "Positive current collector",
)


def from_pybamm(source: Any) -> Cell:
    """From the name of a parameter set, or from a ``ParameterValues``."""
    os.environ.setdefault(
        "PYBAMM_DISABLE_TELEMETRY", "true"
    )  # Otherwise the import may stop to ask a question.
    try:
        import pybamm
    except ImportError:
        raise InputError(
            'PyBaMM\'s cells need PyBaMM. Install it with: pip install "celltruth[pybamm]"'
        ) from None
    name = "pybamm"
    if isinstance(source, str):
        if source not in pybamm.parameter_sets:
            raise unknown("PyBaMM parameter set", source, pybamm.parameter_sets)
        name, source = f"pybamm:{source}", pybamm.ParameterValues(source)
    credit = (
        f"PyBaMM {pybamm.__version__}, citing {', '.join(source.get('citations') or ['nothing'])}."
    )
    try:
        return _cell(Values(source), name, credit)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _cell(values: Values, name: str, source: str) -> Cell:
    negative, positive = _electrode(values, "negative"), _electrode(values, "positive")
    whole: dict[str, Any] = {field: values.number(key) for field, key in names.CELL.items()}
    window: dict[str, Any] = {
        "empty_voltage": whole["lower_cut_off"],
        "full_voltage": whole["upper_cut_off"],
    }
    temperature = whole["reference_temperature"]
    if (key := names.RESISTANCE["contact_resistance"]) in values:
        whole["contact_resistance"] = values.constant(key, T=temperature)
    if (key := "Number of cells connected in series to make a battery") in values and values.number(
        key
    ) != 1:
        values.notes.append(f"Unused: {key}")
    diffusivity, diffusion = values.activated("Electrolyte diffusivity [m2.s-1]", "c")
    conductivity, conduction = values.activated("Electrolyte conductivity [S.m-1]", "c")
    return Cell(
        name=name,
        source=source,
        negative=negative,
        positive=positive,
        separator=Separator(**_layer(values, "Separator")),
        electrolyte=Electrolyte(
            concentration=values.number("Initial concentration in electrolyte [mol.m-3]"),
            diffusivity=diffusivity,
            diffusivity_activation_energy=diffusion,
            conductivity=conductivity,
            conductivity_activation_energy=conduction,
            transference_number=values.function("Cation transference number", "c", "T"),
            thermodynamic_factor=values.function("Thermodynamic factor", "c", "T"),
        ),
        thermal=_thermal(values),
        sei=SEI(**values.numbers(names.SEI, names.BLEND[0] if len(negative.phases) > 1 else "")),
        area=values.number("Electrode height [m]")
        * values.number("Electrode width [m]")
        * values.number("Number of electrodes connected in parallel to make a cell"),
        ambient_temperature=values.number("Ambient temperature [K]", 0, 0, 0),  # at y, z and t
        **whole,
        **window | values.numbers(names.WINDOW),
        notes=(
            *values.notes,
            "Unused: the values for plating, mechanics, other SEI laws and heat conduction, if any.",
        ),
    )


def _layer(values: Values, label: str) -> dict[str, float]:
    porosity = values.number(f"{label} porosity")
    return {
        "thickness": values.number(f"{label} thickness [m]"),
        "porosity": porosity,
        "transport_efficiency": _efficiency(values, label, "electrolyte", porosity),
    }


def _efficiency(values: Values, label: str, medium: str, fraction: float) -> float:
    """By Bruggeman's law, which is PyBaMM's default, or else by a tortuosity factor."""
    exponent, factor = (
        f"{label} Bruggeman coefficient ({medium})",
        f"{label} tortuosity factor ({medium})",
    )
    if factor in values and exponent not in values:
        return fraction / values.number(factor)
    if factor in values:
        values.notes.append(f"Unused: {factor}")
    return fraction ** values.number(exponent)


def _electrode(values: Values, side: str) -> Electrode:
    label, temperature = f"{side.title()} electrode", values.number("Reference temperature [K]")
    blended = f"{names.BLEND[1]}Maximum concentration in {side} electrode [mol.m-3]" in values
    phases = tuple(_phase(values, side, prefix) for prefix in (names.BLEND if blended else [""]))
    fields = _layer(values, label)
    conductivity = values.constant(f"{label} conductivity [S.m-1]", x=0.5, T=temperature)
    fields["conductivity"] = conductivity * _efficiency(
        values, label, "electrode", 1 - fields["porosity"]
    )
    if (key := f"{label} {names.INTERFACE['double_layer_capacitance']}") in values:
        fields["double_layer_capacitance"] = values.constant(key, T=temperature)
    return Electrode(phases=phases, **fields)


def _phase(values: Values, side: str, prefix: str) -> Phase:
    electrode, particle = f"{prefix}{side.title()} electrode", f"{prefix}{side.title()} particle"
    ceiling = values.number(f"{prefix}Maximum concentration in {side} electrode [mol.m-3]")
    fields: dict[str, Any] = {
        "name": prefix.strip(": ").lower() or "active",
        "max_concentration": ceiling,
        "volume_fraction": values.number(f"{electrode} active material volume fraction"),
        "radius": values.number(f"{particle} radius [m]"),
        "entropic_coefficient": values.function(f"{electrode} OCP entropic change [V.K-1]", "x"),
    }
    if (
        f"Number of reactions in {side} electrode" in values
        and f"{electrode} OCP [V]" not in values
    ):
        return Phase(**fields, **msmr_fields(values, side))
    diffusivity, diffusion = values.activated(f"{particle} diffusivity [m2.s-1]", "x")
    exchange, reaction = values.activated(
        f"{electrode} exchange-current density [A.m-2]", "c", (ceiling, "x"), ceiling
    )
    if (key := f"{electrode} Butler-Volmer transfer coefficient") in values and values.number(
        key
    ) != 0.5:
        values.notes.append(f"Unused: {key}")
    return Phase(
        **fields,
        **_kinetics(exchange, values.number("Reference temperature [K]")),
        **_potential(values, side, prefix),
        initial_stoichiometry=values.number(
            f"{prefix}Initial concentration in {side} electrode [mol.m-3]"
        )
        / ceiling,
        diffusivity=diffusivity,
        diffusivity_activation_energy=diffusion,
        reaction_activation_energy=reaction,
    )


def _kinetics(exchange: Property, temperature: float) -> dict[str, Any]:
    """Split an exchange current density into a rate constant and a shape, which is the standard one if it can be."""
    scale = 2 * float(evaluate(exchange, x=0.5, c=REFERENCE_SALT, T=temperature))
    rng = np.random.default_rng(0)
    points = {
        "x": rng.uniform(0, 1, 200),
        "c": rng.uniform(10, 4000, 200),
        "T": rng.uniform(250, 340, 200),
    }
    if np.allclose(
        evaluate(exchange, **points), scale * STANDARD_KINETICS(**points), rtol=1e-9, atol=0
    ):
        return {"rate_constant": scale / FARADAY}
    shape = trace(lambda x, c, T: evaluate(exchange, x=x, c=c, T=T) / np.float64(scale), "xcT")
    return {"rate_constant": scale / FARADAY, "kinetics": shape}


def _potential(values: Values, side: str, prefix: str) -> dict[str, Any]:
    electrode, particle = f"{prefix}{side.title()} electrode", f"{prefix}{side.title()} particle"
    branches = [f"{electrode} {branch} OCP [V]" for branch in names.BRANCHES]
    if not all(key in values for key in branches):
        return {"ocp": values.function(f"{electrode} OCP [V]", "x")}
    fields = between(*(values.function(key, "x") for key in branches))
    values.notes.append(f"Unused: {electrode} OCP [V], as there are two branches.")
    keys = [
        key
        for branch in names.BRANCHES
        if (key := f"{particle} {branch} hysteresis decay rate") in values
    ]
    rates = [
        values.constant(key, x=0.5, T=values.number("Reference temperature [K]")) for key in keys
    ]
    fields["hysteresis_rate"] = (
        np.mean(rates) / names.DECAY_PER_RATE if rates else INSTANT_HYSTERESIS
    )
    if len(set(rates)) != 1:
        values.notes.append(
            f"Chosen: one hysteresis rate of {fields['hysteresis_rate']:g} for the {particle}."
        )
    return fields | values.numbers(
        {"initial_hysteresis": f"Initial hysteresis state in {side} electrode"}, prefix
    )


def _thermal(values: Values) -> Thermal | None:
    """As in PyBaMM's lumped model: the mean over the stack's layers, times the cell's volume."""
    volume, cooling = (
        "Cell volume [m3]",
        ("Total heat transfer coefficient [W.m-2.K-1]", "Cell cooling surface area [m2]"),
    )
    keys = [
        (f"{a} thickness [m]", f"{a} density [kg.m-3]", f"{a} specific heat capacity [J.kg-1.K-1]")
        for a in _LAYERS
    ]
    if missing := [
        key for key in (volume, *(key for layer in keys for key in layer)) if key not in values
    ]:
        values.notes.append(f"There are no thermal data, for want of {missing[0]}.")
        return None
    layers = [
        (values.number(a), values.function(b, "T"), values.function(c, "T")) for a, b, c in keys
    ]
    height = values.number(volume) / sum(layer[0] for layer in layers)
    capacity = trace(
        lambda T: (
            height * sum(dx * evaluate(rho, T=T) * evaluate(cp, T=T) for dx, rho, cp in layers)
        ),
        "T",
    )
    if not all(key in values for key in cooling):
        values.notes.append(
            "Chosen: no cooling, as the set gives none. Set thermal.cooling, in W/K, for any."
        )
        return Thermal(heat_capacity=capacity, cooling=0.0)
    return Thermal(
        heat_capacity=capacity, cooling=values.number(cooling[0]) * values.number(cooling[1])
    )
