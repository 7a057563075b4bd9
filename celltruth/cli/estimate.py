"""``celltruth estimate``."""

import traceback
from pathlib import Path
from typing import Annotated

import typer

from celltruth.cli.shared import check_outputs
from celltruth.core.errors import CelltruthError, InputError, warn
from celltruth.core.units import quantity


def command(
    log: Annotated[
        Path,
        typer.Argument(help="Time, current and voltage, and the temperature if it was measured."),
    ],
    model: Annotated[
        Path, typer.Option(help="A circuit that 'celltruth fit' wrote.", metavar="FILE.json")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="BDF, as CSV or Parquet.", metavar="FILE")
    ],
    observer: Annotated[
        str, typer.Option(help="See 'celltruth list'.", metavar="NAME | FILE.py:CLASS")
    ] = "default",
    soc: Annotated[
        str | None,
        typer.Option(
            help="The first guess, as 0.8 or 80%; by default from the voltage.", metavar="GUESS"
        ),
    ] = None,
) -> None:
    """Estimate the state of charge along a measured log."""
    import numpy as np

    from celltruth.data.write import write_bdf
    from celltruth.ecm.model import load_model
    from celltruth.observers.contract import Known, estimate
    from celltruth.observers.direct import OCVInversion
    from celltruth.observers.registry import OBSERVERS, resolve
    from celltruth.readers.read import read_log

    check_outputs(output, None, (log, model))
    name, factory = resolve(observer)
    ecm, measured = load_model(model), read_log(log)
    if soc is None:
        first = int(np.isfinite(measured.current + measured.voltage).argmax())
        guess = estimate(OCVInversion(ecm), measured.rows([first]))["soc"][0]
    else:
        guess = quantity("--soc", soc, "")
    try:
        result = estimate(factory(Known(ecm.capacity, ecm)), measured, guess)
    except Exception as error:
        if isinstance(error, CelltruthError) or observer in OBSERVERS:
            raise
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f" in line {place.lineno} of {place.filename}" if place.filename != __file__ else ""
        raise InputError(f"{name} raised {type(error).__name__}{where}: {error}") from error

    # The measured columns keep their names, so the output reads as a log again.
    columns = measured.columns | {"soc": result["soc"], "soc_std": np.full(len(result), np.nan)}
    columns |= {
        f"estimated_{key}" if key in measured.columns else key: result[key]
        for key in result
        if key != "time"
    }
    write_bdf(
        output, {key: np.where(np.isinf(values), np.nan, values) for key, values in columns.items()}
    )
    doubt = f" ± {result['soc_std'][-1]:.1%}" if "soc_std" in result.columns else ""
    print(f"{name}: from a guess of {guess:.1%}, the SOC ends at {result['soc'][-1]:.1%}{doubt}.")
    print(f"Wrote {len(result)} rows to {output}. Samples skipped: {result.skipped}.")
    if result.diverged:
        warn(
            "The observer diverged. Check that the model is this cell's, and the sign and unit of the current."
        )
