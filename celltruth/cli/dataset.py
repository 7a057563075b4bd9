"""``celltruth dataset``."""

import sys
from typing import Annotated

import typer
from typer import Option

from celltruth.cli.shared import Text
from celltruth.core.errors import InputError


def command(
    spec: Annotated[
        str,
        typer.Argument(
            help="A TOML file, or an example: soc-training, ageing-fleet or rate-temperature."
        ),
    ],
    output: Annotated[
        str, Option("--output", "-o", help="A folder or a URL.", metavar="DIR")
    ] = "celltruth-dataset",
    cells: Annotated[
        int | None, Option(help="How many cells, in place of the spec's number.")
    ] = None,
    threads: Annotated[int | None, Option(help="By default one for each core.")] = None,
    scheduler: Annotated[
        Text, Option(help="Run on this Dask scheduler's workers.", metavar="ADDRESS")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only check the spec and estimate the size.")
    ] = False,
    show: Annotated[
        bool, Option("--show", help="Only print an example, to start your own from.")
    ] = False,
) -> None:
    """Make labelled data of many cells for training and testing estimators. Run it again to resume."""
    from celltruth.datasets.spec import EXAMPLES, load_spec

    if show:
        if spec not in EXAMPLES:
            raise InputError(f"--show prints an example: {', '.join(EXAMPLES)}.")
        print(EXAMPLES[spec].read_text(encoding="utf-8"), end="")
        return
    from celltruth.datasets.dataset import open_dataset
    from celltruth.datasets.make import make
    from celltruth.datasets.store import Store

    try:
        make(load_spec(spec, cells=cells), Store(output), threads, scheduler, _say, dry_run)
    except KeyboardInterrupt:
        print("Stopped. Run the same command again to resume.", file=sys.stderr)
        raise typer.Exit(130) from None
    if not dry_run:
        _say(
            f"{open_dataset(output)}\nThe data are in {output}, and README.md there describes them."
        )


def _say(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), flush=True)
