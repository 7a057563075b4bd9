"""What every electrochemical model shows to the outside: voltage, heat, SOC and the limits of its particles."""

import casadi as ca

from celltruth.cells.balance import BARRIER_DISTANCE as WALL
from celltruth.cells.curve import evaluate
from celltruth.compiler.expressions import stack
from celltruth.physics.electrode import Electrode, Setting
from celltruth.physics.kinetics import arrhenius, open_circuit
from celltruth.physics.window import fixed_window, moving_window

# Between a particle's two outermost nodes. Beyond it, run times were about 1% off those on a finer mesh.
RESOLVED_STOICHIOMETRY_STEP = 0.03


def connect(
    setting: Setting, electrodes: dict[str, Electrode], potentials: dict[str, ca.SX]
) -> None:
    """Finish the DAE, given each current collector's potential over a reference electrode in the separator."""
    dae, cell, current, temperature = (
        setting.dae,
        setting.cell,
        setting.current,
        setting.temperature,
    )
    contact = cell.contact_resistance * arrhenius(
        cell, -cell.resistance_activation_energy, temperature
    )
    voltage = (
        potentials["positive"]
        - potentials["negative"]
        - (contact + cell.ageing.resistance) * current
    )
    dae.outputs = {
        "voltage": voltage,
        "temperature": temperature,
        **_charge_state(setting, electrodes),
        **dae.outputs,
    }
    dae.outputs["ocv"] = _bulk_potential(electrodes["positive"]) - _bulk_potential(
        electrodes["negative"]
    )
    for side, electrode in electrodes.items():
        dae.outputs[f"{side}_potential"] = potentials[side]
        _report_particles(setting, electrode)
    steps = stack(
        particles.surface_step
        for electrode in electrodes.values()
        for particles in electrode.particles
    )
    dae.outputs["mesh_strain"] = ca.mmax(ca.fabs(steps)) / RESOLVED_STOICHIOMETRY_STEP
    if setting.options.thermal:
        _balance_heat(
            setting,
            sum(electrode.stored_power for electrode in electrodes.values()) - current * voltage,
        )


def _charge_state(setting: Setting, electrodes: dict[str, Electrode]) -> dict[str, ca.SX]:
    dae, negative = setting.dae, electrodes["negative"].lithium
    lithium = negative + electrodes["positive"].lithium
    if setting.options.sei or setting.options.moving_window:
        window = moving_window(dae, setting.cell, lithium)
    else:
        window = fixed_window(dae)
    capacity = window.capacity
    return {
        "soc": window.soc(negative),
        "capacity": capacity,
        "soh": capacity / dae.parameter("window.new_capacity"),
        "lithium_inventory": lithium,
    }


def _bulk_potential(electrode: Electrode) -> ca.SX:
    """The OCP of the first phase at its mean stoichiometry."""
    setting, particles = electrode.setting, electrode.particles[0]
    return open_circuit(
        setting.cell, particles.phase, ca.dot(electrode.shares, particles.bulk), setting.temperature
    )


def _report_particles(setting: Setting, electrode: Electrode) -> None:
    dae, side, all_sites = setting.dae, electrode.side, sum(electrode.sites)
    surface = electrode.total([particles.surface for particles in electrode.particles]) / all_sites
    dae.outputs[f"{side}_bulk_stoichiometry"] = electrode.lithium / all_sites
    dae.outputs[f"{side}_surface_stoichiometry"] = surface
    # One full particle ends nothing, as its neighbours take over; nor does a current that leads away from the wall.
    emptying = (1 if side == "negative" else -1) * setting.current / setting.cell.nominal_capacity
    dae.limits[f"{side} surface empty"] = ca.fmax(100 * (surface - WALL), 1e-6 - emptying)
    dae.limits[f"{side} surface full"] = ca.fmax(100 * (1 - WALL - surface), 1e-6 + emptying)
    for name, particles in zip(electrode.names, electrode.particles, strict=True):
        prefix = name.replace(".", "_")
        dae.details[f"{prefix}stoichiometry"] = particles.nodes.T
        dae.details[f"{prefix}radius"] = particles.phase.radius * ca.DM(particles.radii)


def _balance_heat(setting: Setting, heat: ca.SX) -> None:
    """One temperature for the cell. Whatever leaves the materials and does not reach the terminals is heat.

    That is the ohmic, reaction and reversible heat together (Dey 2015, eq. 4), without the heat of mixing.
    """
    dae, thermal, temperature = setting.dae, setting.cell.thermal, setting.temperature
    assert thermal is not None
    cooling = thermal.cooling * (temperature - dae.input("ambient"))
    dae.evolve(
        "temperature", (heat - cooling) / evaluate(thermal.heat_capacity, T=temperature), scale=10
    )
    dae.outputs["heat"] = heat
