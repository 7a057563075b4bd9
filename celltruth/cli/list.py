"""``celltruth list``."""

import inspect
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer


def command(as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False) -> None:
    """List the built-in cells, models, tests, profiles, observers and suites."""
    from celltruth import load_cell
    from celltruth.bench.suite import BUILT_IN, FOLDER
    from celltruth.cells.load import builtin_names
    from celltruth.lab.catalog import MODELS, PROFILES, TESTS
    from celltruth.observers.registry import OBSERVERS

    groups = {
        "cells": {name: _describe_cell(load_cell(name)) for name in builtin_names()},
        "models": _first_lines(MODELS),
        "tests": _first_lines(TESTS),
        "profiles": _first_lines(PROFILES),
        "observers": {name: getattr(factory, "summary", "") for name, factory in OBSERVERS.items()},
        "suites": {name: _first_comment(FOLDER / f"{name}.toml") for name in BUILT_IN},
    }
    if as_json:
        print(json.dumps(groups, indent=1))
        return
    width = max(len(name) for group in groups.values() for name in group)
    for title, group in groups.items():
        print(
            title.title(),
            *(f"  {name:<{width}}  {text}" for name, text in group.items()),
            "",
            sep="\n",
        )
    print(
        "--cell also takes a BPX file, a saved cell or pybamm:NAME, and --observer also FILE.py:CLASS."
    )


def _describe_cell(cell: Any) -> str:
    from celltruth.core.units import ZERO_CELSIUS

    materials = " | ".join(
        phase.name for electrode in cell.electrodes.values() for phase in electrode.phases
    )
    coldest, warmest = (round(kelvin - ZERO_CELSIUS) for kelvin in cell.temperature_range)
    limits = "; SPM only" * (cell.electrolyte is None) + "; no thermal data" * (
        cell.thermal is None
    )
    volts = f"{cell.lower_cut_off:g} to {cell.upper_cut_off:g} V"
    return f"{materials}, {cell.nominal_capacity:g} Ah, {volts}, {coldest} to {warmest} °C{limits}"


def _first_lines(registry: Mapping[str, Any]) -> dict[str, str]:
    return {
        name: (inspect.getdoc(entry) or "").partition("\n")[0].replace("``", "`")
        for name, entry in registry.items()
    }


def _first_comment(path: Path) -> str:
    return path.read_text(encoding="utf-8").removeprefix("# ").partition(".")[0] + "."
