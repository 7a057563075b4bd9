"""What several commands do alike with their options."""

from pathlib import Path
from typing import Any

import celltruth as ct
from celltruth.core.errors import FileError, InputError, unknown, warn

_TABLES, _PICTURES = (".csv", ".bdf", ".gz", ".parquet", ".pq"), (".png", ".svg", ".pdf")
Text = str | None


def check_outputs(output: Path | None, plot: Path | None, inputs: tuple[Any, ...]) -> None:
    """Refuse before a long run what could not be written after it."""
    for path, endings in ((output, _TABLES), (plot, _PICTURES)):
        if path and path.suffix.lower() not in endings:
            raise FileError(
                f"Cannot tell a format from the name {path}. End it in one of {', '.join(endings)}."
            )
    if output and any(source and Path(source).resolve() == output.resolve() for source in inputs):
        raise FileError(f"{output} is an input of this run. Choose another name for -o.")


def named_model(name: str, cell: Text, thermal: bool, refine: float = 1) -> Any:
    """The model that ``--model`` and ``--cell`` stand for."""
    from celltruth.lab.catalog import MODELS

    if name.lower() in MODELS:
        if cell is None:
            raise InputError(
                "Give --cell, such as --cell lg-m50, or a fitted circuit as --model FILE.json."
            )
        return MODELS[name.lower()](cell, thermal=thermal, mesh=ct.Mesh().refined(refine))
    if name.isalnum() and len(name) < 100 and not Path(name).exists():
        raise unknown("model", name, [*MODELS, "FILE.json"])
    circuit = ct.load_model(name)
    if cell is not None:
        warn(f"{name} describes its own cell, so --cell is not used.")
    if thermal and "cooling" not in circuit.elements:
        raise InputError(
            f"{name} has no heat balance. Drop --thermal, or fit it to logs with temperatures."
        )
    return circuit if thermal else circuit.isothermal()
