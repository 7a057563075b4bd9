"""``api.txt`` records what releases promise, and the present interface must keep all of it.

After an addition, run this file to append the new lines. It refuses if a promise is broken.
"""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import typer

import celltruth as ct
from celltruth.cli.app import app

RECORD = Path(__file__).with_name("api.txt")
PAGE = Path(__file__).parents[1] / "docs/api.md"
MODULES = [ct, ct.observers, ct.profiles, ct.protocols]


def signature(function):
    """The signature without annotations, whose text differs between versions of Python."""
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(bare)))


def members(kind):
    private_section = PAGE.read_text(encoding="utf-8").partition("## Private members")[2]
    private = re.findall(r"`(\w+)`", private_section)
    names = set(dir(kind))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if name[0] != "_" and name not in private)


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


class Parameter(NamedTuple):
    """``position`` is None for one that is passed by name only, ``default`` for a required one."""

    position: int | None
    by_name: bool
    default: str | None


def parameters(text):
    """The parameters of a signature such as ``(a, b=1, *, c=2)``, by name."""
    arguments = ast.parse(f"def f{text.replace('<factory>', 'FACTORY')}: ...").body[0].args
    positional = arguments.posonlyargs + arguments.args
    required = [None] * (len(positional) - len(arguments.defaults))
    found = {}
    for position, (argument, default) in enumerate(
        zip(positional, required + arguments.defaults, strict=True)
    ):
        by_name = argument in arguments.args
        found[argument.arg] = Parameter(position, by_name, default and ast.unparse(default))
    for argument, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        found[argument.arg] = Parameter(None, True, default and ast.unparse(default))
    if arguments.vararg:
        found["*"] = Parameter(len(positional), False, "()")
    if arguments.kwarg:
        found["**"] = Parameter(None, False, "{}")
    return found


def signature_breaks(promised_text, present_text):
    """Yield each way in which a call that suits the promised signature could now go wrong."""
    promised, present = parameters(promised_text), parameters(present_text)
    for name, old in promised.items():
        new = present.get(name)
        if new is None:
            yield f"{name} is gone"
        elif old.position is not None and new.position != old.position:
            yield f"{name} has moved"
        elif old.by_name and not new.by_name:
            yield f"{name} can no longer be passed by name"
        elif old.default is not None and new.default != old.default:
            yield f"the default of {name} has changed"
    for name, new in present.items():
        if name not in promised and new.default is None:
            yield f"{name} is new and required"


def split_signature(line):
    """The name and the signature of a callable. Any other line is all name."""
    match = re.fullmatch(r"([\w.]+)(\(.*\))", line)
    return match.groups() if match else (line, None)


def breaks(recorded_lines, present_lines):
    present = dict(map(split_signature, present_lines))
    found = []
    for name, promised in map(split_signature, recorded_lines):
        if name not in present or (promised is None) != (present[name] is None):
            found.append(f"{name} is gone or has changed")
        elif promised:
            found += [f"{name}: {cause}" for cause in signature_breaks(promised, present[name])]
    return found


def recorded():
    return RECORD.read_text(encoding="utf-8").splitlines()


def test_every_promise_is_kept():
    assert breaks(recorded(), interface()) == [], "Programs may rely on these."


def test_every_public_name_is_recorded():
    names = dict(map(split_signature, recorded()))
    new = [line for line in interface() if split_signature(line)[0] not in names]
    assert new == [], "Make these private, or run python tests/test_api.py to promise them."


@pytest.mark.parametrize(
    "present",
    [
        "f(a, b=1, *, c=2, d=3, **more)",
        "f(a, b=1, d=3, *, c=2, **more)",
        "f(a=0, b=1, c=2, **other)",
    ],
)
def test_a_compatible_signature_passes(present):
    assert breaks(["f(a, b=1, *, c=2, **more)"], [present]) == []


@pytest.mark.parametrize(
    ("present", "cause"),
    [
        ("f(a, b=1, **more)", "f: c is gone"),
        ("f(a, b=1, *, c=2)", "f: ** is gone"),
        ("f(a, d=3, b=1, *, c=2, **more)", "f: b has moved"),
        ("f(a, *, b=1, c=2, **more)", "f: b has moved"),
        ("f(a, /, b=1, *, c=2, **more)", "f: a can no longer be passed by name"),
        ("f(a, b=1, *, c=3, **more)", "f: the default of c has changed"),
        ("f(a, b, *, c=2, **more)", "f: the default of b has changed"),
        ("f(a, b=1, *, c=2, d, **more)", "f: d is new and required"),
        ("f", "f is gone or has changed"),
        ("g(a, b=1, *, c=2, **more)", "f is gone or has changed"),
    ],
)
def test_an_incompatible_signature_fails(present, cause):
    assert breaks(["f(a, b=1, *, c=2, **more)"], [present]) == [cause]


def test_the_manual_lists_every_public_name():
    page = PAGE.read_text(encoding="utf-8")
    assert [name for module in MODULES for name in module.__all__ if f"`{name}`" not in page] == []


def test_help_loads_no_heavy_library():
    script = "import sys, celltruth.cli.app; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    heavy = {"casadi", "scipy", "pandas", "matplotlib", "pyarrow", "llvmlite", "pydantic"}
    assert heavy.isdisjoint(done.stdout.split())


if __name__ == "__main__":
    if broken := breaks(recorded(), interface()):
        sys.exit("\n".join(broken))
    promised = recorded()
    additions = [line for line in interface() if line not in promised]
    RECORD.write_text("\n".join(promised + additions) + "\n", encoding="utf-8")
