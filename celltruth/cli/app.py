"""The ``celltruth`` program."""

import importlib
import pkgutil
import sys
import warnings
from typing import Annotated

import typer

import celltruth.cli
from celltruth.cli.hints import with_hint
from celltruth.cli.streams import tolerant_streams
from celltruth.core.errors import CelltruthError

_EXIT_CODE_OF_OUR_ERRORS = 2

app = typer.Typer(
    help=(
        "Simulate a lithium-ion cell from physics, and score state estimators against its true "
        "state."
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Boxes would leave the help texts too narrow a column.
)


def _add_commands() -> None:
    for found in pkgutil.iter_modules(celltruth.cli.__path__):
        module = importlib.import_module(f"celltruth.cli.{found.name}")
        if hasattr(module, "command"):
            app.command(found.name.replace("_", "-"))(module.command)


_add_commands()


@app.callback(invoke_without_command=True)
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(celltruth.__version__)
        raise typer.Exit


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Each warning is printed once, and our own errors without a traceback."""
    words = sys.argv[1:] if arguments is None else arguments
    shown_warnings: set[str] = set()

    def show_warning(message: Warning | str, *location: object, **stream: object) -> None:
        if str(message) not in shown_warnings:
            shown_warnings.add(str(message))
            print(f"Warning: {with_hint(message, words)}", file=sys.stderr)

    with tolerant_streams(), warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            app(arguments, prog_name="celltruth")
        except CelltruthError as error:
            print(f"Error: {with_hint(error, words)}", file=sys.stderr)
            sys.exit(_EXIT_CODE_OF_OUR_ERRORS)
