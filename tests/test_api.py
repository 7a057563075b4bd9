"""``api.txt`` records what releases promise. After an addition, run this file to write it again; never lose a line."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import typer

import celltruth as ct
from celltruth.cli.app import app

RECORD, PAGE = Path(__file__).with_name("api.txt"), Path(__file__).parents[1] / "docs/api.md"
MODULES = [ct, ct.observers, ct.profiles, ct.protocols]


def signature(function):
    """Without annotations, whose text differs between versions of Python."""
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature([each for each in bare if each.name != "self"])))


def members(kind):
    private = re.findall(r"`(\w+)`", PAGE.read_text(encoding="utf-8").partition("## Private members")[2])
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted(name for name in {*dir(kind), *fields} if name[0] != "_" and name not in private)


def python_lines():
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value) and issubclass(value, Exception):
                yield f"{path}: {', '.join(base.__name__ for base in value.__bases__)}"
                continue
            yield path + (signature(value) if callable(value) else "")
            for member in members(value) if inspect.isclass(value) else ():
                found = getattr(value, member, None)
                is_method = inspect.isfunction(found) or inspect.ismethod(found)
                yield f"{path}.{member}{signature(found) if is_method else ''}"


def command_lines():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            flags = " ".join(parameter.opts + parameter.secondary_opts)
            yield f"celltruth {name} {flags}{'...' * parameter.multiple} = {parameter.default!r}"


def interface():
    return [*python_lines(), *command_lines()]


def test_the_interface_is_the_recorded_one():
    recorded, present = RECORD.read_text(encoding="utf-8").splitlines(), interface()
    assert [line for line in recorded if line not in present] == [], "Programs may rely on these."
    assert [line for line in present if line not in recorded] == [], "Run python tests/test_api.py to promise these."


def test_the_manual_lists_every_public_name():
    page = PAGE.read_text(encoding="utf-8")
    assert [name for module in MODULES for name in module.__all__ if f"`{name}`" not in page] == []


def test_help_loads_no_heavy_library():
    script = "import sys, celltruth.cli.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"casadi", "scipy", "pandas", "matplotlib", "pyarrow", "llvmlite", "pydantic"}.isdisjoint(loaded)


if __name__ == "__main__":
    RECORD.write_text("\n".join(interface()) + "\n", encoding="utf-8")
