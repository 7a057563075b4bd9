"""The observers by name. A factory is called as ``factory(known, **tuned)``, as a plug-in's class is.

Its optional ``tunable`` gives the keywords that the bench may tune, each with a range above zero.
"""

import functools
import importlib.util
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from celltruth.core.errors import FileError, InputError, unknown
from celltruth.lab.catalog import MODELS
from celltruth.observers import papers
from celltruth.observers.best import default
from celltruth.observers.cascade import Cascade
from celltruth.observers.contract import Known
from celltruth.observers.direct import CoulombCounter, OCVInversion
from celltruth.observers.filters import EKF, UKF


@dataclass(frozen=True, eq=False)
class Factory:
    """Builds an observer as ``build(model, **settings)``, on the model that ``needs`` names.

    A keyword such as ``soc_drift`` or ``soc_initial`` goes into the filter's ``drift`` or ``initial``.
    """

    summary: str
    build: Callable[..., Any]
    needs: str
    tunable: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, known: Known, **tuned: Any) -> Any:
        source = "spm" if self.needs in ("spme", "p2d") else self.needs
        if (model := getattr(known, source)) is None:
            kind = (
                "a circuit, as from fit_ecm"
                if source == "ecm"
                else "a cell's physics, as in SPM(cell)"
            )
            raise InputError(f"This observer needs {kind}, but known.{source} is None.")
        if source != self.needs:
            model = _as(self.needs, model)
        settings: dict[str, Any] = {}
        if known.sensors and "model_error" in self.tunable:
            noise, resolution = known.sensors.voltage_noise, known.sensors.voltage_resolution
            settings["voltage_noise"] = (1e-3**2 + noise**2 + resolution**2 / 12) ** 0.5
        for name, value in {**self.settings, **tuned}.items():
            state, _, kind = name.rpartition("_")
            if state and kind in ("initial", "drift"):
                settings[kind] = {**settings.get(kind, {}), state: value}
            else:
                settings[name] = value
        return self.build(model, **settings)


@functools.lru_cache(maxsize=16)
def _as(kind: str, spm: Any) -> Any:
    return MODELS[kind](spm.cell)


_FILTER = {"model_error": (1e-3, 0.1), "error_time": (30.0, 1e4), "soc_drift": (1e-6, 1e-3)}
_TEXTBOOK = {
    "voltage_noise": (1e-3, 1.0),
    "soc_drift": (1e-6, 1e-3),
    "rc_drift": (1e-5, 1e-2),
    "soc_initial": (3e-3, 0.3),
}

OBSERVERS: dict[str, Callable[..., Any]] = {
    "default": Factory(
        "EKF that also tracks current bias, capacity and resistance", default, "ecm", _FILTER
    ),
    "coulomb": Factory("Coulomb counting", CoulombCounter, "capacity"),
    "ocv": Factory("Open-loop inversion of the OCV (Pérez 2013)", OCVInversion, "ecm"),
    "ekf": Factory("EKF on the fitted circuit", EKF, "ecm", _FILTER),
    "ukf": Factory("UKF on the fitted circuit", UKF, "ecm", _FILTER),
    "li": Factory("EKF on one RC pair (Li 2016)", papers.li, "ecm", _TEXTBOOK),
    "li-r0": Factory(
        "The same, joint with the series resistance", papers.li, "ecm", _TEXTBOOK, {"joint": "r0"}
    ),
    "li-r1": Factory(
        "The same, joint with the pair's resistance", papers.li, "ecm", _TEXTBOOK, {"joint": "r1"}
    ),
    "wu": Factory(
        "EKF with hysteresis and tables over current (Wu 2017)", papers.wu, "ecm", _TEXTBOOK
    ),
    "pizarro": Factory(
        "EKF on a Randles circuit with maps (Pizarro-Carmona 2019)",
        papers.pizarro,
        "ecm",
        _TEXTBOOK,
    ),
    "dey": Factory(
        "Sliding-mode observer and UKF on both electrodes (Dey 2015)", Cascade, "spm", _FILTER
    ),
    "ekf-spm": Factory("EKF on the single-particle model", EKF, "spm", _FILTER),
    "ekf-spme": Factory("EKF on the single-particle model with electrolyte", EKF, "spme", _FILTER),
    "ekf-p2d": Factory("EKF on the full P2D model", EKF, "p2d", _FILTER),
}


def resolve(observer: Any) -> tuple[str, Callable[..., Any]]:
    """The name and the factory for one of our names, for ``FILE.py:CLASS``, or for a class.

    The file is run as Python, as an import would run it.

    Raises:
        InputError: There is no such observer, or its file fails to run.
    """
    if not isinstance(observer, str):
        if not callable(observer):
            raise InputError(f"Give an observer's name or its class, not {observer!r:.80}.")
        return getattr(observer, "__name__", type(observer).__name__), observer
    file, _, name = observer.rpartition(":")
    if observer.endswith(".py"):
        raise InputError(f"Name the class in that file too: {observer}:CLASS.")
    if not file:
        if name not in OBSERVERS:
            raise InputError(
                f"{unknown('observer', name, OBSERVERS)} Your own is given as FILE.py:CLASS."
            )
        return name, OBSERVERS[name]
    members = {key: value for key, value in vars(_imported(Path(file))).items() if callable(value)}
    if name not in members:
        raise InputError(
            f"{file}: {unknown('class', name, [key for key in members if hasattr(members[key], 'step')])}"
        )
    return name, members[name]


def _imported(path: Path) -> Any:
    """The file as a module that pickle can find, and that can import its neighbours."""
    if not path.is_file() or path.suffix != ".py":
        raise FileError(f"There is no Python file {path}. Give your own observer as FILE.py:CLASS.")
    path = path.resolve()
    name = "celltruth_plugin_" + str(path).encode().hex()
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    if getattr(sys.modules.get(name), "__source_text__", None) != (text := path.read_bytes()):
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            raise FileError(
                f"{path} fails when it is imported: {type(error).__name__}: {error}"
            ) from error
        vars(module)["__source_text__"] = text
    return sys.modules[name]
