import numpy as np
import pybamm
import pytest

import celltruth as ct
from celltruth.cells.curve import property_value
from celltruth.cells.notes import CellNoteKind
from celltruth.cells.pybamm.values import ParameterReader
from celltruth.core.errors import kind_of
from celltruth.core.units import FARADAY, GAS_CONSTANT

SETS = (
    "Ai2020 Bonkile2024 Chen2020 Chen2020_composite Ecker2015 Marquis2019 Mohtat2020 "
    "MolicelP45B_AboutEnergy2026 NCA_Kim2011 OKane2022 ORegan2022 Prada2013 Ramadass2004"
)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETS.split())
def test_each_property_has_the_value_that_pybamm_gives_it(name):
    cell, values = ct.load_cell(f"pybamm:{name}"), pybamm.ParameterValues(name)
    counts = tuple(str(len(electrode.phases)) for electrode in cell.electrodes.values())
    symbols = pybamm.LithiumIonParameters({"particle phases": counts})
    at = {"x": 0.63, "c": 1300.0, "T": 283.0}
    x, c, T = map(pybamm.Scalar, at.values())

    def check(ours, theirs, energy=0.0):
        factor = np.exp(energy / GAS_CONSTANT * (1 / cell.reference_temperature - 1 / at["T"]))
        assert factor * property_value(ours, **at) == pytest.approx(
            np.ravel(values.evaluate(theirs))[0], rel=1e-4, abs=0
        )

    for side, electrode in cell.electrodes.items():
        for phase, their in zip(
            electrode.phases, symbols.domain_params[side].phase_params.values(), strict=False
        ):
            shift = (at["T"] - cell.reference_temperature) * property_value(
                phase.entropic_coefficient, **at
            )
            gap, branch = (
                (0, None) if phase.hysteresis is None else (phase.hysteresis(**at), "delithiation")
            )
            check(phase.ocp(**at) + shift + gap, their.U(x, T, branch))
            check(
                phase.diffusivity, their.D(x * their.c_max, T), phase.diffusivity_activation_energy
            )
            exchange = FARADAY * phase.rate_constant * property_value(phase.kinetics, **at)
            check(exchange, their.j0(c, x * their.c_max, T), phase.reaction_activation_energy)
    liquid = cell.electrolyte
    check(liquid.diffusivity, symbols.D_e(c, T), liquid.diffusivity_activation_energy)
    check(liquid.conductivity, symbols.kappa_e(c, T), liquid.conductivity_activation_energy)
    check(liquid.transference_number, symbols.t_plus(c, T))
    check(liquid.thermodynamic_factor, symbols.thermodynamic_factor(c, T))
    check(cell.balance.lithium, symbols.n_Li_particles_init)
    if cell.thermal:
        check(cell.thermal.heat_capacity, symbols.rho_c_p_eff(T) * symbols.V_cell)


@pytest.mark.slow
def test_an_msmr_material_has_pybamms_potential():
    values = pybamm.ParameterValues("MSMR_Example")
    phase = ct.load_cell("pybamm:MSMR_Example").positive.phases[0]
    options = pybamm.lithium_ion.MSMR({"number of MSMR reactions": ("6", "4")}).options
    for potential in 3.6, 3.8, 4.1:
        x = values.evaluate(
            pybamm.LithiumIonParameters(options).p.prim.x(pybamm.Scalar(potential), 298.15)
        )
        assert phase.ocp(x=x) == pytest.approx(potential, abs=1e-4)


def test_a_users_own_values_are_read():
    values = pybamm.ParameterValues("Chen2020")
    values["Negative particle diffusivity [m2.s-1]"] = lambda sto, T: 1e-14 * (1 + (sto > 0.5))
    values["Positive electrode OCP [V]"] = (
        "mine",
        (np.array([0.0, 0.5, 1.0]), np.array([4.5, 3.9, 3.0])),
    )
    cell = ct.load_cell(values)
    assert 1e14 * cell.negative.phases[0].diffusivity(x=[0.4, 0.6]) == pytest.approx([1, 2])
    assert cell.positive.phases[0].ocp(x=0.25) == pytest.approx(4.2)


def test_a_function_that_is_held_constant_is_noted_as_approximated():
    values = pybamm.ParameterValues("Chen2020")
    values["Contact resistance [Ohm]"] = lambda T: 1e-5 * T
    reader = ParameterReader(values)
    assert reader.constant("Contact resistance [Ohm]", T=300) == pytest.approx(3e-3)
    assert [kind_of(note) for note in reader.notes] == [CellNoteKind.APPROXIMATED]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("Negative electrode porosity", lambda x, y, z: 0.2 + 100 * x),
        ("Negative electrode OCP [V]", lambda sto: pybamm.cos(sto)),
        ("Separator thickness [m]", "[input]"),
    ],
)
def test_what_cannot_be_held_is_named(key, value):
    values = pybamm.ParameterValues("Chen2020")
    values[key] = value
    with pytest.raises(ct.InputError, match=key.split(" [")[0]):
        ct.load_cell(values)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("Number of cells connected in series to make a battery", 5, "5 cells .* Divide each"),
        ("Ambient temperature [K]", lambda y, z, t: 298.15 + t / 600, "varies with time"),
        ("Contact resistance [Ohm]", lambda T: 1e-5 * T, "is held at"),
        ("Positive electrode Butler-Volmer transfer coefficient", 0.3, "Butler-Volmer"),
        ("SEI growth transfer coefficient", 0.7, "SEI growth"),
        ("Cell heat capacity [J.K-1.m-3]", 2e6, "thermal.heat_capacity"),
        ("Nominal cell capacity [A.h]", 5000, "mAh"),
    ],
)
def test_a_dropped_or_impossible_value_warns_once(key, value, message):
    values = pybamm.ParameterValues("Chen2020")
    values.update({key: value})
    with pytest.warns(ct.CelltruthWarning, match=message) as caught:
        ct.load_cell(values)
    assert len(caught) == 1
    assert kind_of(caught[0].message) is not None


def test_the_notes_say_where_pybamm_starts():
    values = pybamm.ParameterValues("Chen2020")
    values.set_initial_state(0.4)
    values["Initial temperature [K]"] = 283.15
    assert "soc=0.4, temperature=283.15" in ct.load_cell(values).notes[-1]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::celltruth.CelltruthWarning")
def test_no_set_of_pybamms_own_warns():
    names = [name for name in pybamm.parameter_sets if "halfcell" not in name]
    cells = [
        ct.load_cell(f"pybamm:{name}")
        for name in names
        if name not in ("ECM_Example", "Sulzer2019", "Xu2019")
    ]
    assert len(cells) >= 15
