"""One set of physical checks for every electrochemical model."""

import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import celltruth as ct
from celltruth.core.errors import kind_of
from celltruth.core.units import FARADAY
from celltruth.physics.caveats import PhysicsCaveat

pytestmark = pytest.mark.filterwarnings("ignore::celltruth.CelltruthWarning")
KINDS = [ct.P2D, ct.SPMe, ct.SPM]
# For tests in which the P2D has options of its own, and so takes seconds to write and compile.
KINDS_WITH_SLOW_P2D = [pytest.param(ct.P2D, marks=pytest.mark.slow), ct.SPMe, ct.SPM]
M50 = ct.load_cell("lg-m50")
CYCLE = [
    "Discharge at 1C for 20 minutes",
    "Rest for 5 minutes",
    "Charge at 0.7C until 4.1 V",
    "Hold at 4.1 V until C/10",
]


def awkward_cell():
    """A blend with hysteresis, entropy, a film, and properties that vary."""
    (graphite,) = M50.negative.phases
    fine = dataclasses.replace(
        graphite, name="fine", radius=2e-6, volume_fraction=0.25, hysteresis=0.01
    )
    coarse = dataclasses.replace(graphite, volume_fraction=0.5, diffusivity="3e-14 * (0.5 + x)")
    changes = {
        "negative.phases": (coarse, fine),
        "negative.film_resistance": 0.003,
        "positive.entropic_coefficient": "1e-4 * (x - 0.5)",
        "electrolyte.transference_number": "0.4 - 1e-4 * c",
    }
    return M50.replace(changes, contact_resistance=0.004)


def everything(kind):
    return kind(awkward_cell(), thermal=True, double_layer=True, sei=True, mesh=(5, 2, 5, 8))


@pytest.mark.parametrize("kind", KINDS)
@given(currents=st.lists(st.floats(-5, 12), min_size=1, max_size=30), step=st.floats(0.01, 20))
def test_lithium_and_charge_are_conserved(kind, currents, step):
    run = ct.simulate(kind(M50), ct.Profile.from_steps([step] * len(currents), currents), soc=0.5)
    passed = np.concatenate([[0], np.cumsum(np.diff(run["time"]) * run["current"][1:])]) / 3600
    np.testing.assert_allclose(run["lithium_inventory"], M50.balance.lithium, rtol=1e-10)
    np.testing.assert_allclose(run["soc"], 0.5 - passed / M50.capacity, rtol=1e-10)


@pytest.mark.parametrize("kind", KINDS_WITH_SLOW_P2D)
def test_every_option_at_once_conserves_lithium_salt_and_charge(kind):
    model = everything(kind)
    run = ct.simulate(model, CYCLE, soc=0.8, details=True)
    assert run.completed
    layers = (run["negative_double_layer_charge"] + run["positive_double_layer_charge"]) / FARADAY
    lithium = run["lithium_inventory"] + run["sei_lithium"] - layers
    assert np.ptp(run["lithium_inventory"]) > 1e-6 * lithium[0]
    assert np.ptp(lithium) < 1e-10 * lithium[0]
    np.testing.assert_allclose(
        np.cumsum(np.diff(run["time"]) * run["current"][1:]) / 3600,
        run["discharged"][1:],
        atol=1e-9,
    )
    if kind is not ct.SPM:
        porosity = np.repeat([0.25, 0.47, 0.335], [5, 2, 5])
        salt = run["salt_concentration"] @ (porosity * run["width"])
        assert np.ptp(run["salt_concentration"]) > 500
        assert np.ptp(salt) < 1e-10 * salt[0]


@pytest.mark.parametrize("kind", KINDS_WITH_SLOW_P2D)
def test_every_option_at_once_agrees_with_idas(kind):
    ours, theirs = (
        ct.simulate(everything(kind), CYCLE, soc=0.8, period=30, solver=s)
        for s in ("compiled", "idas")
    )
    gap = np.interp(theirs["time"], ours["time"], ours["voltage"]) - theirs["voltage"]
    assert np.sqrt(np.mean(gap**2)) < 5e-4
    assert ours["temperature"].max() == pytest.approx(theirs["temperature"].max(), abs=0.02)
    assert ours["sei_lithium"][-1] == pytest.approx(theirs["sei_lithium"][-1], rel=3e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "cell", [M50, M50.aged(0.1, 0.05, 0.08, 0.01), M50.replace(lower_cut_off=3.0)]
)
def test_soc_reads_back_and_the_cell_rests_at_its_ocv(kind, cell):
    run = ct.simulate(kind(cell), "Rest for 1 hour", soc=0.2)
    np.testing.assert_allclose(run["soc"], 0.2, rtol=1e-12)
    np.testing.assert_allclose(run["voltage"], cell.ocv(0.2), atol=1e-10)
    np.testing.assert_allclose(run["soh"], cell.capacity / M50.capacity)


def test_capacity_follows_the_lithium_that_the_sei_takes():
    model = ct.SPM(M50.replace({"sei.solvent_diffusivity": 1e-16}), sei=True)
    run = ct.simulate(model, "Rest for 200 hours", soc=0.9, tolerance=1e-5)
    lost = 1 - run["lithium_inventory"][-1] / M50.balance.lithium
    assert lost > 0.02
    assert run["capacity"][-1] == pytest.approx(M50.aged(lithium_loss=lost).capacity, rel=1e-6)
    assert run["soc"][0] == pytest.approx(0.9, abs=1e-9)
    assert M50.aged(lithium_loss=lost).ocv(run["soc"][-1]) == pytest.approx(
        run["voltage"][-1], abs=2e-3
    )


def test_a_sphere_under_constant_flux_meets_the_closed_form():
    # By Carslaw and Jaeger, the surface settles below the mean by R² / 15 D times its rate of fall.
    run = ct.simulate(ct.SPM(M50, mesh=ct.Mesh(particle=60)), "Discharge at 1C for 1000 s")
    rate = (run["negative_bulk_stoichiometry"][0] - run["negative_bulk_stoichiometry"][-1]) / 1000
    gap = run["negative_bulk_stoichiometry"][-1] - run["negative_surface_stoichiometry"][-1]
    assert gap == pytest.approx(rate * 5.86e-6**2 / (15 * 3.3e-14), rel=2e-3)


@pytest.mark.slow
def test_the_order_in_space_is_two():
    voltages = []
    for factor in 1, 2, 4:
        model = ct.P2D(M50, mesh=ct.Mesh(4, 1, 4, 11).refined(factor))
        run = ct.simulate(model, "Discharge at 1C for 100 s", tolerance=1e-6)
        voltages.append(run["voltage"][-1])
    coarse, fine = np.diff(voltages)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("kind", KINDS_WITH_SLOW_P2D)
def test_heat_is_what_a_closed_cycle_loses_at_the_terminals(kind):
    # With diffusion this fast the particles stay uniform, and there is no heat of mixing to miss.
    cell = M50.replace(
        {"thermal.cooling": 0, "negative.diffusivity": 1e-10, "positive.diffusivity": 1e-10}
    )
    run = ct.simulate(
        kind(cell, thermal=True),
        ct.Profile.from_steps([200, 200, 20000], [5, -5, 0]),
        soc=0.6,
        period=0.5,
    )
    lost = -np.sum(
        np.diff(run["time"]) * run["current"][1:] * (run["voltage"][1:] + run["voltage"][:-1]) / 2
    )
    assert cell.thermal.heat_capacity * (run["temperature"][-1] - 298.15) == pytest.approx(
        lost, rel=5e-3
    )


@pytest.mark.parametrize("kind", KINDS_WITH_SLOW_P2D)
def test_a_resting_cell_cools_exponentially(kind):
    run = ct.simulate(
        kind(M50, thermal=True), "Rest for 1 hour", soc=0.5, temperature=318.15, ambient=298.15
    )
    decay = np.exp(-run["time"] * M50.thermal.cooling / M50.thermal.heat_capacity)
    np.testing.assert_allclose(run["temperature"], 298.15 + 20 * decay, atol=0.02)


def test_hysteresis_closes_on_its_branch_with_the_charge_passed():
    plain, split = ct.SPM(M50), ct.SPM(M50.replace({"positive.hysteresis": 0.02}))
    without, run = (
        ct.simulate(model, "Discharge at 1C for 300 s", period=10) for model in (plain, split)
    )
    moved = run["positive_bulk_stoichiometry"] - run["positive_bulk_stoichiometry"][0]
    np.testing.assert_allclose(
        without["voltage"] - run["voltage"], 0.02 * (1 - np.exp(-50 * moved)), atol=2e-5
    )


@pytest.mark.parametrize("kind", KINDS_WITH_SLOW_P2D)
def test_a_blend_of_equal_phases_is_the_plain_electrode(kind):
    (nmc,) = M50.positive.phases
    parts = tuple(
        dataclasses.replace(nmc, name=f"p{tenths}", volume_fraction=0.665 * tenths / 10)
        for tenths in (3, 7)
    )
    plain, blend = (
        ct.simulate(kind(cell), "Discharge at 1C for 30 minutes", period=20)
        for cell in (M50, M50.replace({"positive.phases": parts}))
    )
    np.testing.assert_allclose(blend["voltage"], plain["voltage"], atol=2e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_resistances_cost_what_ohm_says(kind):
    base, contact, aged = (
        ct.simulate(kind(cell), "Discharge at 5 A for 60 s", period=10)["voltage"]
        for cell in (M50, M50.replace(contact_resistance=0.01), M50.aged(resistance=0.02))
    )
    np.testing.assert_allclose([base - contact, (base - aged) / 2], 0.05, atol=1e-6)


def test_a_film_costs_its_resistance_over_the_particles_area():
    cells = M50, M50.replace({"negative.film_resistance": 0.01})
    base, film = (
        ct.simulate(ct.SPM(cell), "Discharge at 5 A for 1 s")["voltage"][0] for cell in cells
    )
    assert base - film == pytest.approx(5 * 0.01 / (3 * 0.75 / 5.86e-6 * 85.2e-6 * M50.area))


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        (ct.P2D, "electrolyte depleted"),
        (ct.SPMe, "electrolyte depleted"),
        (ct.SPM, "positive surface full"),
    ],
)
def test_five_c_ends_early_and_names_the_cause(kind, cause):
    run = ct.simulate(kind(M50), "Discharge at 5C until 2.5 V", details=True)
    assert cause in (run.ending, run.steps[-1].cause)
    assert cause in repr(run)
    assert all(np.isfinite(values).all() for values in run.columns.values())
    assert all(
        run[name].min() > 0
        for name in run.details
        if name.endswith(("concentration", "stoichiometry"))
    )


def test_a_run_that_outgrows_its_mesh_says_so():
    assert ct.simulate(ct.P2D(M50), "Discharge at 2C until 2.5 V").caveats == ()
    with pytest.warns(ct.CelltruthWarning, match="mesh"):
        run = ct.simulate(ct.P2D(M50), "Discharge at 3C until 2.5 V")
    assert [kind_of(caveat) for caveat in run.caveats] == [PhysicsCaveat.MESH_TOO_COARSE]


def test_a_run_outside_the_cells_temperatures_says_so():
    model = ct.SPM(M50.replace(temperature_range=(293.15, 303.15)))
    assert ct.simulate(model, "Rest for 1 s", temperature=303.4).caveats == ()
    for temperature in 290, 310:
        (caveat,) = ct.simulate(model, "Rest for 1 s", temperature=temperature).caveats
        assert kind_of(caveat) is PhysicsCaveat.OUTSIDE_TEMPERATURE_RANGE
        assert "20 to 30 °C" in caveat


def test_a_model_names_the_states_of_its_particles():
    assert everything(ct.SPM).particle_states == {
        "negative": ("negative.graphite.stoichiometry", "negative.fine.stoichiometry"),
        "positive": ("positive.stoichiometry",),
    }
    for names in everything(ct.SPM).particle_states.values():
        assert set(names) <= everything(ct.SPM).dae.states.keys()


def test_a_scalar_change_keeps_the_dae_and_a_new_formula_does_not():
    model = ct.P2D(M50)
    assert ct.P2D(M50.replace({"positive.thickness": 7e-5}, name="thin").aged(0.1)).dae is model.dae
    assert ct.P2D(M50.replace({"positive.diffusivity": "4e-15 * (1 + x)"})).dae is not model.dae


def test_a_model_pickles_after_use():
    model = ct.SPMe(M50, thermal=True)
    before = ct.simulate(model, CYCLE)
    np.testing.assert_array_equal(
        ct.simulate(pickle.loads(pickle.dumps(model)), CYCLE)["voltage"], before["voltage"]
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ct.P2D("guo-2011"), "lacks: electrolyte, separator.*Use the SPM"),
        (lambda: ct.SPM("doyle-1996", thermal=True), "heat capacity"),
        (lambda: ct.P2D(M50, mesh=(10, 0, 10)), "mesh.separator must be from 1"),
        (lambda: ct.P2D(M50, mesh={"shells": 3}), "mesh must be"),
    ],
)
def test_what_a_model_cannot_use_is_named(make, message):
    with pytest.raises(ct.InputError, match=message):
        make()
