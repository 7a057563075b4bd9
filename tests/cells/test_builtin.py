import numpy as np
import pytest

import celltruth as ct
from celltruth.cells.curve import property_value
from celltruth.cells.load import builtin_names


@pytest.mark.parametrize("name", builtin_names())
def test_each_cell_is_credited_and_states_its_temperatures(name):
    cell = ct.load_cell(name)
    assert cell.name == name
    assert "et al." in cell.source or "White" in cell.source
    assert cell.temperature_range[0] < cell.ambient_temperature < cell.temperature_range[1]
    assert cell.capacity == pytest.approx(cell.nominal_capacity, rel=0.08)
    assert (np.diff(cell.ocv(np.linspace(0, 1, 50))) > 0).all()


def test_guo_gives_the_published_check_values():
    cell = ct.load_cell("guo-2011")
    for electrode, x, potential, entropic in [
        (
            cell.positive,
            [0.4952, 0.7, 0.9],
            [4.17701, 3.93294, 3.89737],
            [-0.1429, -0.3766, -0.6032],
        ),
        (
            cell.negative,
            [0.05, 0.3, 0.7522],
            [0.25169, 0.12206, 0.07548],
            [0.2467, -0.1689, -0.1000],
        ),
    ]:
        assert electrode.phases[0].ocp(x=x) == pytest.approx(potential, abs=1e-5)
        assert 1e3 * electrode.phases[0].entropic_coefficient(x=x) == pytest.approx(
            entropic, abs=1e-4
        )
    assert cell.balance.lithium == pytest.approx(0.5551, abs=1e-4)


def properties(cell):
    """Every property on a grid, with the rate constant and the kinetics as their product."""
    x, c, temperature = np.meshgrid([0.1, 0.35, 0.6, 0.85], [400, 1000, 2500], [275, 300, 320])
    found = {}
    parts = {
        **{side: e.phases[0] for side, e in cell.electrodes.items()},
        "e": cell.electrolyte,
        "t": cell.thermal,
    }
    for label, part in parts.items():
        values = {
            k: property_value(v, x=x, c=c, T=temperature)
            for k, v in vars(part or cell.sei).items()
            if k != "name"
        }
        if "kinetics" in values:
            values["kinetics"] = values["kinetics"] * values.pop("rate_constant")
        found |= {f"{label}.{name}": value for name, value in values.items() if value is not None}
    layers = ("thickness", "porosity", "transport_efficiency", "conductivity", "area")
    return found | {name: value for name, value in cell.parameters.items() if name.endswith(layers)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "source", "chosen"),
    [
        ("lg-m50", "Chen2020", ()),
        ("lg-m50-thermal", "ORegan2022", ()),
        ("a123-lfp", "Prada2013", ("t.", "positive.hy")),
    ],
)
def test_the_values_are_those_of_pybamm(name, source, chosen):
    import pybamm

    values = pybamm.ParameterValues(source)
    values["Reference temperature [K]"] = 298.15
    ours, theirs = properties(ct.load_cell(name)), properties(ct.load_cell(values))
    for key in ours:
        if not key.startswith(chosen):
            np.testing.assert_allclose(ours[key], theirs[key], rtol=1e-7, err_msg=key)
