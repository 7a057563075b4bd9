"""The ``celltruth`` program."""

import importlib
import pkgutil
import sys
import warnings
from typing import Any

import typer

import celltruth.cli
from celltruth.core.errors import CelltruthError

app = typer.Typer(
    help="Simulate a lithium-ion cell from physics, and score state estimators against its true state.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for _module in pkgutil.iter_modules(celltruth.cli.__path__):
    if _module.name != "app":
        _command = getattr(
            importlib.import_module(f"celltruth.cli.{_module.name}"), "command", None
        )
        if _command:
            app.command(_module.name.replace("_", "-"))(_command)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        print(celltruth.__version__)
        raise typer.Exit


def _completed(message: object) -> str:
    """Only inspect has all the options that settle a file, so say how they reach the other commands."""
    route = " With -o NEW.csv, inspect saves a copy that every command reads."
    return f"{message}{route if '(inspect --' in str(message) else ''}"


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"Warning: {_completed(message)}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Our own errors print as one message and exit with 2."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="celltruth")
        except CelltruthError as error:
            print(f"Error: {_completed(error)}", file=sys.stderr)
            sys.exit(2)
