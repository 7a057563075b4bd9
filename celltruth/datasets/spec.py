"""A data set's spec: TOML, checked and with its files read."""

import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from celltruth.cells.cell import Cell
from celltruth.cells.load import builtin_names, load_cell
from celltruth.core.errors import FileError, InputError, unknown
from celltruth.core.files import PathLike
from celltruth.core.toml_file import of_type, read_toml, whole
from celltruth.core.units import number, quantity
from celltruth.data.profile import Profile
from celltruth.datasets.distributions import Choice, Distribution, Grid
from celltruth.datasets.keys import CELL_TABLES, RUN_TABLES, read_tables, text
from celltruth.datasets.spectra import Sweeps, read_sweeps
from celltruth.lab.catalog import MODELS, PROFILES, load_profile
from celltruth.physics.mesh import Mesh
from celltruth.physics.model import Electrochemical

VERSION = 1
MAX_RUNS = 1_000_000
DESIGNS = ("random", "latin-hypercube", "sobol")
EXAMPLES = {path.stem: path for path in sorted(Path(__file__).with_name("examples").glob("*.toml"))}
_OPTIONS = ("thermal", "double_layer", "sei")
_TABLES = (*CELL_TABLES, *RUN_TABLES, "spectra")


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec:
    """All that decides a data set.

    Attributes:
        document: The TOML's content.
        model: Of the new cell, before any spread.
        varied: Each value of the tables, by dotted name. ``units`` has their units.
        profiles: Those from files, by the name that the spec gives.
        cells, runs_per_cell: How many are drawn at each point of their grids.
    """

    document: Mapping[str, Any]
    model: Electrochemical
    varied: Mapping[str, Distribution]
    units: Mapping[str, str]
    profiles: Mapping[str, Profile]
    spectra: Sweeps | None
    name: str
    description: str = ""
    seed: int = 0
    design: str = "random"
    cells: int = 1
    runs_per_cell: int = 1
    period: float = 1.0
    limits: bool = True
    truth: tuple[str, ...] = ()
    runs_per_shard: int | None = None

    def level(self, tables: tuple[str, ...]) -> dict[str, Distribution]:
        return {
            name: each for name, each in self.varied.items() if name.partition(".")[0] in tables
        }

    @property
    def shape(self) -> tuple[int, int]:
        """The number of cells, and of runs for each."""
        cells, runs = (
            math.prod(
                len(each.values) for each in self.level(tables).values() if isinstance(each, Grid)
            )
            for tables in (CELL_TABLES, RUN_TABLES)
        )
        return self.cells * cells, self.runs_per_cell * runs

    @property
    def fingerprint(self) -> str:
        """Changes with the spec's values and its files' content, but not with comments or the order of keys."""
        parts = {name: vars(profile) for name, profile in self.profiles.items()}
        content = [
            self.document,
            dataclasses.asdict(self.model.cell) | {"source": "", "notes": ()},
            parts,
        ]
        return hashlib.sha256(
            json.dumps(content, sort_keys=True, default=np.ndarray.tolist).encode()
        ).hexdigest()[:16]


def load_spec(source: PathLike | Mapping[str, Any], **changes: Any) -> Spec:
    """An example by name, a TOML file, or a mapping like one. ``changes`` replace keys at the top."""
    changes = {key: value for key, value in changes.items() if value is not None}
    if isinstance(source, Mapping):
        return _read({"version": VERSION, **source, **changes}, Path(), "dataset")
    document = read_toml(path := spec_path(source))
    try:
        return _read(document | changes, path.parent, path.stem)
    except InputError as error:
        raise FileError(f"{source}: {error}") from None


def spec_path(source: PathLike) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A spec is an example's name, the path of a TOML file or a mapping, not {source!r:.80}."
        )
    if source in EXAMPLES:
        return EXAMPLES[str(source)]
    if str(source).replace("-", "").replace("_", "").isalnum() and not os.path.exists(source):  # noqa: PTH110
        raise FileError(
            f"{unknown('example', str(source), EXAMPLES)} Or give the path of a TOML file."
        )
    return Path(source)


def build_model(document: Mapping[str, Any], cell: Cell) -> Electrochemical:
    kind = MODELS[_one_of(MODELS)("model", document.get("model", "p2d"))]
    options = {key: document[key] for key in _OPTIONS if key in document}
    return kind(cell, **options, mesh=Mesh().refined(document.get("refine", 1)))


def _one_of(choices: Any) -> Any:
    def check(name: str, value: Any) -> str:
        if (chosen := text(name, value).lower()) not in choices:
            raise unknown(name, value, choices)
        return chosen

    return check


_SETTINGS = {
    "version": lambda name, value: whole(name, value, 1, MAX_RUNS),
    **dict.fromkeys(("name", "description", "cell", "model", "sign"), text),
    **dict.fromkeys(("thermal", "double_layer", "sei", "limits"), of_type(bool, "true or false")),
    **dict.fromkeys(
        ("cells", "runs_per_cell", "runs_per_shard"),
        lambda name, value: whole(name, value, 1, MAX_RUNS),
    ),
    "refine": lambda name, value: number(name, value, 0.5, 10),
    "seed": lambda name, value: whole(name, value, 0, 2**53),
    "design": _one_of(DESIGNS),
    "period": lambda name, value: number(name, quantity(name, value, "s"), 1e-4, 1e7),
    "truth": lambda name, value: tuple(
        text(name, each) for each in (value if isinstance(value, list) else [value])
    ),
}


def _read(given: Mapping[str, Any], folder: Path, name: str) -> Spec:
    document = _as_json(given)
    if "version" not in document:
        raise InputError(f"The spec lacks its format's version. Begin it with: version = {VERSION}")
    if (version := _SETTINGS["version"]("version", document["version"])) > VERSION:
        raise InputError(
            f"The spec has version {version}, and this celltruth reads up to {VERSION}. Upgrade celltruth."
        )
    _check_places(document)
    settings = {
        key: _SETTINGS[key](key, value) for key, value in document.items() if key in _SETTINGS
    }
    settings.setdefault("name", name)
    source = settings.get("cell", "lg-m50")
    is_name = source in builtin_names() or source.startswith("pybamm:") or not Path(source).suffix
    cell = load_cell(source if is_name else folder / Path(source).expanduser())
    # Fixed parameters make the new cell, whose capacity the C-rates of the other tables refer to.
    fixed, _ = read_tables({"parameters": document.get("parameters", {})}, cell)
    constant = {
        key: each for key, each in fixed.items() if isinstance(each, Grid) and len(each.values) == 1
    }
    cell = cell.replace({key.partition(".")[2]: each.values[0] for key, each in constant.items()})
    varied, units = read_tables(document, cell)
    fields = {field.name for field in dataclasses.fields(Spec)} - {"model"}
    spec = Spec(
        document=document,
        model=(model := build_model(document, cell)),
        varied=varied,
        units=units,
        profiles=_profile_files(varied, folder, cell, settings.get("sign")),
        spectra=read_sweeps(document["spectra"], cell) if "spectra" in document else None,
        **{key: value for key, value in settings.items() if key in fields},
    )
    _check_effects(varied, model)
    if (runs := math.prod(spec.shape)) > MAX_RUNS:
        raise InputError(
            f"The cells, runs and grids come to {runs:,} runs, and the limit is {MAX_RUNS:,}."
        )
    return spec


def _as_json(document: Mapping[str, Any]) -> dict[str, Any]:
    """A copy as the manifest will hold it."""

    def convert(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        raise InputError(f"A spec holds text, numbers, lists and tables, but not {value!r:.80}.")

    try:
        return json.loads(json.dumps(dict(document), default=convert))
    except RecursionError:
        raise InputError("The spec is nested too deeply.") from None


def _check_places(document: Mapping[str, Any]) -> None:
    """TOML puts a key into the last table above it, which is easily missed."""
    for key in document:
        if key not in (*_SETTINGS, *_TABLES):
            hint = (
                " It belongs under [run]."
                if key in ("soc", "temperature", "profile", "protocol")
                else ""
            )
            raise InputError(f"{unknown('key', key, [*_SETTINGS, *_TABLES])}{hint}")
    for table in ("run", "sensors", "spectra", *CELL_TABLES):
        for key, value in document[table].items() if isinstance(document.get(table), dict) else ():
            if key in _SETTINGS and not (table in CELL_TABLES and isinstance(value, dict)):
                raise InputError(f"{key} belongs to the whole spec. Move it above the first table.")


def _profile_files(
    varied: Mapping[str, Distribution], folder: Path, cell: Cell, sign: str | None
) -> dict[str, Profile]:
    chosen = varied.get("run.profile")
    peak = 1.0 if "run.peak" in varied else None  # A table in percent needs some peak to be read.
    return {
        name: load_profile(
            path
            if (path := folder / Path(name).expanduser()).is_file() or not name.isalnum()
            else name,
            cell.nominal_capacity,
            peak=peak,
            sign=sign,
        )
        for name in (chosen.values if isinstance(chosen, Grid | Choice) else ())
        if name.lower() not in PROFILES
    }


def _check_effects(varied: Mapping[str, Distribution], model: Electrochemical) -> None:
    """Refuse a value that would be recorded as drawn and change nothing."""
    values = model.cell.parameters
    for key in varied:
        table, _, name = key.partition(".")
        if table not in ("parameters", "spread"):
            continue
        if (part := name.partition(".")[0]) in ("thermal", "sei") and not getattr(
            model.options, part
        ):
            raise InputError(f"{key} has no effect unless the spec has {part} = true.")
        if (
            part in ("electrolyte", "separator")
            and not model.has_electrolyte
            and name != "electrolyte.concentration"
        ):
            raise InputError(f'{key} has no effect on the SPM. Use model = "spme" or "p2d".')
        if table == "spread" and not values[name] and f"parameters.{name}" not in varied:
            raise InputError(
                f"{key} has no effect, since this cell's {name} is 0. Draw it under [parameters]."
            )
