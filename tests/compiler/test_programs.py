"""What is compiled, and what is found in the cache."""

import os
import subprocess
import sys

import numpy as np
import pytest

import celltruth as ct
from celltruth.compiler import native, program
from celltruth.compiler.lowering import lower
from celltruth.lab.cycler import with_cycler
from celltruth.solver import sdirk, stepping


def module_lines(mesh):
    routine = stepping.stepper(with_cycler(ct.P2D("lg-m50", mesh=mesh).dae), sdirk.attempt)
    return lower(routine, 1, 4).text.count("\n")


def test_the_code_hardly_grows_with_the_number_of_volumes():
    assert module_lines(ct.Mesh(100, 30, 100)) < 1.3 * module_lines(ct.Mesh(10, 3, 10))


def test_other_entries_in_a_table_compile_nothing_and_act(monkeypatch):
    cell = ct.load_cell("lg-m50")
    x = np.linspace(0, 1, 50)
    ocp = cell.positive.phases[0].ocp(x=x)

    def voltage(shift):
        changes = {"positive.ocp": (x, ocp + shift), "empty_voltage": 2.5 + shift}
        model = ct.SPMe(cell.replace(changes, full_voltage=4.2 + shift))
        return ct.simulate(model, "Discharge at 1C for 60 s", soc=0.5, period=10)["voltage"]

    before = voltage(0)
    monkeypatch.setattr(stepping, "stepper", lambda *given: pytest.fail("It was written again."))
    np.testing.assert_allclose(voltage(0.01) - before, 0.01, atol=1e-7)


def test_other_entries_in_a_table_compile_no_new_filter(monkeypatch):
    cell = ct.load_cell("lg-m50")
    log = ct.Log(np.arange(30.0), np.full(30, 5.0), np.full(30, 3.8))

    def last_soc(diffusivity):
        model = ct.SPM(cell.replace({"positive.diffusivity": ([0, 1], [4e-15, diffusivity])}))
        return ct.estimate(ct.observers.EKF(model), log, soc=0.6)["soc"][-1]

    before = last_soc(8e-15)
    monkeypatch.setattr(program, "cached", lambda *given: pytest.fail("It has another recipe."))
    assert last_soc(2e-15) > before + 1e-3  # Slower diffusion explains more of the drop.


def test_an_unknown_cpu_is_refused(monkeypatch):
    monkeypatch.setenv("CELLTRUTH_CPU", "avx2")
    with pytest.raises(ct.InputError, match="x86-64-v3"):
        native.host.__wrapped__()


@pytest.mark.slow
def test_a_second_process_neither_writes_the_routine_nor_says_that_it_compiles(tmp_path):
    script = """
import sys, celltruth as ct
from celltruth.core import progress
from celltruth.solver import stepping
progress._DELAY = 0
if sys.argv[1] == "second":
    stepping.stepper = None
print(ct.simulate(ct.P2D("lg-m50", thermal=True), "Discharge at 1C for 60 s")["voltage"][-1])
"""
    settings = os.environ | {"CELLTRUTH_CACHE": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script, which],
            env=settings,
            capture_output=True,
            text=True,
            check=True,
        )
        for which in ("first", "second")
    )
    assert "Preparing machine code" in first.stderr
    assert "Preparing machine code" not in second.stderr
    assert first.stdout == second.stdout
