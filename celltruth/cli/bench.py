"""``celltruth bench``."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from celltruth.core.errors import FileError, InputError


def command(
    suite: Annotated[
        str, typer.Argument(help="quick, standard, a TOML file or a data set's folder.")
    ] = "quick",
    cell: Annotated[
        str | None, typer.Option(help="A built-in name or a BPX file, in place of the suite's.")
    ] = None,
    profile: Annotated[
        str | None,
        typer.Option(
            help="A file of current or power, or a built-in name, in place of the suite's."
        ),
    ] = None,
    peak: Annotated[
        str | None, typer.Option(help="Scale the profile to this peak: 2C, 5A or 20W.")
    ] = None,
    sign: Annotated[
        str | None, typer.Option(help="The profile's: discharge-positive or charge-positive.")
    ] = None,
    observer: Annotated[
        list[str] | None,
        typer.Option(help="Score these in place of the suite's.", metavar="NAME|FILE.py:CLASS"),
    ] = None,
    case: Annotated[
        list[str] | None, typer.Option(help="Run only these, such as aged or 'a123-lfp/*'.")
    ] = None,
    seeds: Annotated[int | None, typer.Option(help="How many runs of each case.")] = None,
    timeout: Annotated[
        float | None, typer.Option(help="Seconds after which a plug-in's step has hung.")
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(help="Only write the measurements, for an observer elsewhere.", metavar="DIR"),
    ] = None,
    estimates: Annotated[
        list[Path] | None,
        typer.Option(help="Also score the estimates in this folder.", metavar="DIR"),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask cluster.", metavar="ADDRESS")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="For the report.", metavar="DIR")
    ] = Path("celltruth-report"),
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score SOC observers against the true state of a simulated cell."""
    from celltruth.bench import run

    changes: dict[str, Any] = {
        "cell": cell,
        "profile": profile,
        "peak": peak,
        "seeds": seeds,
        "timeout": timeout,
    }
    changes |= {"cases": case or (), "sign": sign, "scheduler": scheduler}
    target = export or output
    if not (
        nearest := next(path for path in (target, *target.absolute().parents) if path.exists())
    ).is_dir():
        raise FileError(
            f"Cannot write into {target}, since {nearest} is a file. Choose another folder."
        )
    if export:
        if observer or estimates or as_json:
            raise InputError(
                "--export scores nothing. Leave out --observer, --estimates and --json."
            )
        notes = run.export(suite, export, **changes)
        print(
            *notes,
            f"Wrote the runs to {export}. {export / 'README.txt'} says what to send back.",
            sep="\n",
        )
        return
    report = run.benchmark(suite, observer, estimates=estimates or (), **changes)
    encoding = sys.stdout.encoding or "utf-8"
    print(
        report.to_json() if as_json else f"{report}\n".encode(encoding, "replace").decode(encoding),
        flush=True,
    )
    report.save(output)
    print(
        f"Wrote {output / 'report.html'}, with errors.png and tables.",
        file=sys.stderr if as_json else sys.stdout,
    )
