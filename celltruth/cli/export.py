"""``celltruth export``."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    model: Annotated[
        Path, typer.Option(help="A circuit that 'celltruth fit' wrote.", metavar="FILE.json")
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="The folder for NAME.h and NAME.c.", metavar="DIR"),
    ],
    observer: Annotated[
        str, typer.Option(help="A built-in one; see 'celltruth list'.", metavar="NAME")
    ] = "default",
    precision: Annotated[
        str, typer.Option(help="Of all arithmetic.", metavar="double | single")
    ] = "double",
    name: Annotated[
        str, typer.Option(help="Of the files, and the start of each name in C.")
    ] = "observer",
) -> None:
    """Write an observer as C99, with no heap and no dependencies."""
    from celltruth.core.errors import InputError, unknown
    from celltruth.ecm.model import load_model
    from celltruth.observers.contract import Known
    from celltruth.observers.export import export_c
    from celltruth.observers.registry import OBSERVERS

    choices = [
        key
        for key, factory in OBSERVERS.items()
        if getattr(factory, "needs", "") in ("ecm", "capacity")
    ]
    if observer not in choices:
        if observer in OBSERVERS or ".py" in observer:
            raise InputError(
                f"{observer} is no built-in observer on a circuit. Choose from: {', '.join(choices)}."
            )
        raise unknown("observer", observer, choices)
    ecm = load_model(model)
    header, source = export_c(
        OBSERVERS[observer](Known(ecm.capacity, ecm)), output, name=name, precision=precision
    )
    print(f"Wrote {header} and {source}: the observer {observer}, in {precision} precision.")
    print(
        f"Call {name}_reset once, then {name}_step for each sample. Link with the math library (-lm)."
    )
