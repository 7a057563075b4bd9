"""Suites: lists of cases in TOML, checked and with their files read."""

import fnmatch
import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from celltruth.bench.case import CASE_KEYS, Case, Duty, Subject, table, text, texts
from celltruth.bench.loads import labelled_log, suited_profile
from celltruth.cells.load import builtin_names, load_cell
from celltruth.core.errors import FileError, InputError, unknown
from celltruth.core.files import PathLike
from celltruth.core.toml_file import read_toml, share, whole
from celltruth.core.units import number, quantity
from celltruth.data.log import Log
from celltruth.ecm.model import load_model
from celltruth.lab.catalog import PROFILES, load_profile
from celltruth.lab.protocol import parse_protocol
from celltruth.lab.sensors import Sensors

VERSION = 1
MAX_CASES, MAX_SEEDS = 1000, 1000
UNSCORED = 1_000_000  # Seeds from here up serve tuning and the lab, and cannot be scored.
FOLDER = Path(__file__).with_name("suites")
BUILT_IN = ("quick", "standard")
_RIVALS = (("profile", "protocol", "log"), ("guess", "guess_error"))


@dataclass(frozen=True, eq=False, kw_only=True)
class Suite:
    """Cases to score, and others to tune on. ``definition`` is the TOML's content, with the user's changes.

    ``lab`` holds the temperatures in K at which each cell is tested.
    """

    name: str
    cases: tuple[Case, ...]
    tuning: tuple[Case, ...]
    lab: Mapping[Subject, tuple[float, ...]]
    definition: Mapping[str, Any]
    notes: tuple[str, ...]
    observers: tuple[str, ...] = ("default", "ekf", "coulomb")
    budget: int = 8
    known_error: float = 0.05
    timeout: float = 10.0

    @property
    def subjects(self) -> list[Subject]:
        return list(dict.fromkeys(case.duty.subject for case in self.cases))

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self.definition, sort_keys=True).encode()).hexdigest()[:12]

    def only(self, patterns: Sequence[str]) -> "Suite":
        """The cases named, with or without their cell, and with * for any text. They score as in the whole suite."""
        found: set[Case] = set()
        for pattern in patterns:
            names = {case: (case.name, case.name.rpartition("/")[2]) for case in self.cases}
            if not (
                hits := {
                    c
                    for c, both in names.items()
                    if pattern in both or fnmatch.filter(both, pattern)
                }
            ):
                raise unknown("case", pattern, dict.fromkeys(short for _, short in names.values()))
            found |= hits
        cases = tuple(case for case in self.cases if case in found)
        return replace(
            self, cases=cases, definition={**self.definition, "only": [case.name for case in cases]}
        )


def lab_temperatures(cases: Sequence[Case]) -> dict[Subject, tuple[float, ...]]:
    """The lowest and the highest that each cell meets."""
    met: dict[Subject, list[float]] = {}
    for case in cases:
        met.setdefault(case.duty.subject, []).append(case.duty.temperature)
    return {subject: (min(kelvins), max(kelvins)) for subject, kelvins in met.items()}


def load_suite(source: PathLike | Mapping[str, Any], **changes: Any) -> Suite:
    """A built-in suite by name, a TOML file, or a mapping like one. ``changes`` replace keys in every case."""
    changes = {key: value for key, value in changes.items() if value is not None}
    if isinstance(source, Mapping):
        return _Reader(Path(), changes).suite({"version": VERSION, **source}, "suite")
    if source in BUILT_IN:
        return _Reader(Path(), changes).suite(read_toml(FOLDER / f"{source}.toml"), str(source))
    if isinstance(source, str) and source[:100].isalnum() and not os.path.exists(source):  # noqa: PTH110
        raise FileError(f"{unknown('suite', source, BUILT_IN)} Or give the path of a TOML file.")
    document = read_toml(source)
    try:
        return _Reader(Path(source).parent, changes).suite(document, Path(source).stem)
    except InputError as error:
        raise FileError(f"{source}: {error}") from None


def _version(name: str, value: Any) -> None:
    if whole(name, value, 1, UNSCORED) > VERSION:
        raise InputError(
            f"The suite has version {value}, and this celltruth reads up to {VERSION}. Upgrade celltruth."
        )


def _seeds(name: str, value: Any) -> tuple[int, ...]:
    if not isinstance(value, list | tuple | range):
        return tuple(range(whole(name, value, 1, MAX_SEEDS)))
    if not 0 < len(value) <= MAX_SEEDS or len(
        seeds := {whole(name, s, 0, UNSCORED - 1) for s in value}
    ) < len(value):
        raise InputError(f"{name} must be a count, or a list of 1 to {MAX_SEEDS} different seeds.")
    return tuple(sorted(seeds))


def _tables(name: str, value: Any) -> list[Mapping[str, Any]]:
    if not isinstance(value, list) or len(value) > MAX_CASES:
        raise InputError(
            f"{name} must be a list of at most {MAX_CASES} tables, each headed [[{name}]]."
        )
    return [table(name, each) for each in value]


_SUITE_KEYS: dict[str, Callable[[str, Any], Any]] = {
    "version": _version,
    "name": text,
    "observers": texts,
    "seeds": _seeds,
    "budget": lambda name, value: whole(name, value, 0, 10_000),
    "known_error": lambda name, value: share(name, value, 0.3),
    "timeout": lambda name, value: number(name, quantity(name, value, "s"), 0.1, 1e5),
    "case": _tables,
    "tuning": _tables,
    **CASE_KEYS,
}


def _checked(
    given: Mapping[str, Any], keys: Mapping[str, Callable[[str, Any], Any]]
) -> dict[str, Any]:
    for key in given:
        if key not in keys:
            if key in _SUITE_KEYS:
                raise InputError(
                    f"{key} belongs to the whole suite. Move it above the first table."
                )
            raise unknown("key", key, keys)
    for rivals in _RIVALS:
        if len(clash := [key for key in rivals if key in given]) > 1:
            raise InputError(f"{' and '.join(clash)} exclude each other. Keep one.")
    return {key: keys[key](key, value) for key, value in given.items()}


def _merged(defaults: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A case's keys over the suite's. A measured log has its own cell and sensors, and a new load its own peak."""
    dropped = {key for rivals in _RIVALS if own.keys() & rivals for key in rivals}
    dropped |= {"peak", "sign"} if "profile" in dropped else set()
    dropped |= {"sensors", "cell", "soc"} if "log" in own else set()
    kept = {key: value for key, value in defaults.items() if key not in dropped}
    return {**kept, **own, "sensors": {**kept.get("sensors", {}), **own.get("sensors", {})}}


def _with_voltages(protocol: str, subject: Subject) -> str:
    """The text with this cell's voltages in place of ``{empty}`` and ``{full}``."""
    cell: Any = subject.cell
    empty, full = (
        max(cell.empty_voltage, cell.lower_cut_off),
        min(cell.full_voltage, cell.upper_cut_off),
    )
    return protocol.replace("{empty}", f"{empty:f} V").replace("{full}", f"{full:f} V")


class _Reader:
    """Reads each cell and file once. Paths in a suite start from its folder, and those in ``changes`` from here."""

    def __init__(self, folder: Path, changes: Mapping[str, Any]) -> None:
        self.folder, self.changes = folder, dict(changes)
        self.cell = load_cell(self.changes.pop("cell")) if "cell" in changes else None
        self.loaded: dict[Any, Any] = {}
        self.notes: dict[str, None] = {}

    def suite(self, document: Mapping[str, Any], name: str) -> Suite:
        top, changes = _checked(document, _SUITE_KEYS), _checked(self.changes, _SUITE_KEYS)
        if "version" not in top:
            raise InputError(
                f"The suite lacks its format's version. Begin it with: version = {VERSION}"
            )
        top |= {key: value for key, value in changes.items() if key not in CASE_KEYS}
        forced = {key: value for key, value in changes.items() if key in CASE_KEYS}
        if (
            isinstance(profile := forced.get("profile"), str | os.PathLike)
            and profile not in PROFILES
        ):
            forced["profile"] = Path(profile).absolute() if Path(profile).exists() else profile
        defaults = {key: value for key, value in top.items() if key in CASE_KEYS}
        cases = self._cases(
            "case",
            top.get("case") or [{"name": name}],
            defaults,
            forced,
            top.get("seeds", (0, 1, 2)),
        )
        if len(subjects := dict.fromkeys(case.duty.subject for case in cases)) > 1:
            cases = [
                replace(c, name=f"{s.name}/{c.name}")
                for s in subjects
                for c in cases
                if c.duty.subject is s
            ]
        if len({case.name for case in cases}) < len(names := [case.name for case in cases]):
            raise InputError(
                f"Two cases are named {max(names, key=names.count)!r:.80}. Rename one."
            )
        tuning = self._cases("tuning", top.get("tuning", []), defaults, {}, ())
        simulated = [case.duty.subject for case in cases if not isinstance(case.duty.load, Log)]
        for subject in dict.fromkeys([] if tuning else simulated):
            usual = read_toml(FOLDER / "tuning.toml")
            sensors = {"sensors": defaults.get("sensors", usual["sensors"])}
            tuning += self._cases("tuning", usual["tuning"], sensors, {}, (), subject)
        changed = self.changes | ({"cell": self.cell.name} if self.cell else {})
        if "observers" in top:
            top["observers"] = tuple(
                str(self.folder / each) if ".py" in each else each for each in top["observers"]
            )
        return Suite(
            name=top.get("name", name),
            cases=tuple(cases),
            tuning=tuple(tuning),
            lab=lab_temperatures(cases),
            definition=json.loads(json.dumps({**document, "changes": changed}, default=str)),
            notes=tuple(self.notes),
            **{
                key: top[key]
                for key in ("observers", "budget", "known_error", "timeout")
                if key in top
            },
        )

    def _cases(
        self,
        kind: str,
        tables: Any,
        defaults: Any,
        forced: Any,
        seeds: tuple[int, ...],
        subject: Subject | None = None,
    ) -> list[Case]:
        cases = []
        for index, given in enumerate(tables):
            name = given.get("name", f"{kind}-{index + 1}")
            try:
                keys = _merged(defaults, _checked(given, {"name": text, **CASE_KEYS}))
                keys = keys if keys.keys() & {"log", "protocol"} else _merged(keys, forced)
                for one in [subject] if subject else self._subjects(keys):
                    cases.append(self._case(name, keys, one, seeds or (UNSCORED + index,)))
            except InputError as error:
                raise type(error)(f"In {kind} {name!r:.80}: {error}") from None
        return cases

    def _subjects(self, keys: Mapping[str, Any]) -> list[Subject]:
        if "log" in keys and "model" not in keys:
            raise InputError(
                'A measured log needs a circuit for the observers: model = "FILE.json", from celltruth fit.'
            )
        sources = keys.get("cell", [None if "log" in keys else "lg-m50"])
        sources = [""] if self.cell and "log" not in keys else sources
        choices = (keys.get("model"), keys.get("plant", "p2d"), keys.get("thermal", True))
        return [self._once(self._subject, source, *choices) for source in sources]

    def _subject(self, source: str | None, model: str | None, plant: str, thermal: bool) -> Subject:
        ecm = load_model(self.folder / model) if model else None
        if source is None:
            return Subject(name=Path(str(model)).name.partition(".")[0], ecm=ecm)
        is_name = (
            source in builtin_names() or source.startswith("pybamm:") or not Path(source).suffix
        )
        cell = load_cell(source if is_name else self.folder / source) if source else self.cell
        assert cell is not None
        name = cell.name if not source else source if is_name else Path(source).stem
        if plant != "spm" and not (cell.electrolyte and cell.separator):
            plant, self.notes[f"{name} has no electrolyte data, so its plant is the SPM."] = (
                "spm",
                None,
            )
        if thermal and not cell.thermal:
            thermal, self.notes[f"{name} has no thermal data, so its plant is isothermal."] = (
                False,
                None,
            )
        if any(isinstance(other, Subject) and other.name == name for other in self.loaded.values()):
            name += f"-{plant}{'' if thermal else '-isothermal'}{'-' + Path(model).stem if model else ''}"
        return Subject(name=name, cell=cell, ecm=ecm, plant=plant, thermal=thermal)

    def _case(
        self, name: str, keys: Mapping[str, Any], subject: Subject, seeds: tuple[int, ...]
    ) -> Case:
        duty = {field.name: keys[field.name] for field in fields(Duty) if field.name in keys}
        profile, peak, sign = keys.get("profile", "urban"), keys.get("peak"), keys.get("sign")
        if "log" in keys:
            if "soc" not in keys:
                raise InputError(
                    'A measured log needs the SOC of its first row, such as soc = "100%".'
                )
            capacity = keys.get("capacity", subject.ecm and subject.ecm.capacity)
            load, note = self._once(
                labelled_log, self.folder / keys["log"], keys["soc"], capacity, sign
            )
            seeds = seeds if keys["sensors"] else seeds[:1]
        elif "protocol" in keys:
            load, note = tuple(_with_voltages(each, subject) for each in keys["protocol"]), ""
            parse_protocol(list(load))
        elif keys.get("until", Duty.until) >= keys.get("soc", Duty.soc):
            raise InputError("until is the SOC at which a discharge ends, and must be below soc.")
        elif (
            isinstance(profile, str) and profile.isalnum() and not (self.folder / profile).is_file()
        ):
            load, note = profile, ""
            load_profile(profile, subject.nominal_capacity, peak=peak)
        else:
            profile = self.folder / profile if isinstance(profile, str | os.PathLike) else profile
            load, note = self._once(
                suited_profile, profile, subject, peak, keys.get("period", Duty.period), sign
            )
        self.notes |= {note: None} if note else {}
        return Case(
            name=name,
            duty=Duty(subject=subject, load=load, **duty),
            seeds=seeds,
            sensors=Sensors.load(keys["sensors"], capacity=subject.nominal_capacity),
            **{
                key: keys[key]
                for key in ("description", "skip", "guess", "guess_error")
                if key in keys
            },
        )

    def _once(self, read: Callable[..., Any], *arguments: Any) -> Any:
        if (key := (read, *arguments)) not in self.loaded:
            self.loaded[key] = read(*arguments)
        return self.loaded[key]
