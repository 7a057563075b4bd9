"""Observers on the bench. All of their code runs in worker processes, which are never sent the truth."""

import contextlib
import functools
import inspect
import random
import sys
import time
import traceback
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from celltruth.bench import worker
from celltruth.core.errors import CelltruthError, InputError
from celltruth.core.units import number
from celltruth.data.log import Log
from celltruth.observers.adapters import WholeLog
from celltruth.observers.contract import Estimate, Known, estimate
from celltruth.observers.recursion import Recursive
from celltruth.observers.registry import resolve

SETUP_FACTOR = 10  # Importing and constructing, which may include training, get this many timeouts.
_OUR_TIMEOUT = 600.0  # s; built-in observers compile, and then take a whole log in one call


class Failed(CelltruthError):
    """An observer's own fault, which costs it the case."""


@dataclass(frozen=True, eq=False)
class Entrant:
    """An observer: its built-in name, ``FILE.py:CLASS`` or pickled class, and the keywords that may be tuned."""

    name: str
    source: str | bytes
    timeout: float
    owner: str = ""
    tunable: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def run(
        self, known: Known, settings: Mapping[str, Any], tasks: Sequence[tuple[Log, float]]
    ) -> list[Any]:
        """One observer's estimate of each log from its first guess, with the CPU time for a step in s.

        Raises:
            Failed: It raised, exited or returned no finite SOC.
            Died: It hung, or its process crashed.
        """
        return worker.call(
            _run,
            self,
            replace(known, ecm=worker.Kept(known.ecm)),
            settings,
            tasks,
            owner=self.owner,
        )


def enter(observers: Any, timeout: float) -> list[Entrant]:
    """Entrants from names, ``FILE.py:CLASS`` and classes, or from a mapping of the names to show to those."""
    if not isinstance(observers, Mapping):
        observers = (
            [observers]
            if isinstance(observers, str) or not isinstance(observers, Iterable)
            else observers
        )
    entrants, seen = [], Counter[str]()
    for label, observer in (
        observers.items() if isinstance(observers, Mapping) else ((None, o) for o in observers)
    ):
        entrant = _entrant(observer, timeout)
        seen[name := entrant.name if label is None else str(label)] += 1
        entrants.append(
            replace(entrant, name=name if seen[name] == 1 else f"{name} ({seen[name]})")
        )
    return entrants


def _entrant(observer: Any, timeout: float) -> Entrant:
    if isinstance(observer, str) and ":" in observer:
        file, _, name = observer.rpartition(":")
        entrant = Entrant(name, f"{Path(file).absolute()}:{name}", timeout, uuid.uuid4().hex)
        try:
            return replace(entrant, tunable=worker.call(_inspect, entrant, owner=entrant.owner))
        except (worker.Died, Failed) as error:
            raise InputError(f"{file} cannot be imported. {error}") from None
    name, factory = resolve(observer)
    if isinstance(observer, str):
        return Entrant(name, name, _OUR_TIMEOUT, tunable=_tunable(name, factory))
    return Entrant(
        name, _pickled(name, factory), timeout, uuid.uuid4().hex, _tunable(name, factory)
    )


def _pickled(name: str, factory: Any) -> bytes:
    """By value, since a notebook or a test cannot be imported again; failing that, by reference."""
    module = sys.modules.get(getattr(factory, "__module__", ""))
    if module and not module.__name__.startswith("celltruth."):
        cloudpickle.register_pickle_by_value(module)
        try:
            with contextlib.suppress(Exception):
                return cloudpickle.dumps(factory)
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return cloudpickle.dumps(factory)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to its own process: {error}. Create such objects in its constructor, "
            "or put the class in a file and give FILE.py:CLASS."
        ) from None


def _tunable(name: str, factory: Any) -> dict[str, tuple[float, float]]:
    """The ranges, as integers only for a keyword whose default is one."""
    declared, ranges = getattr(factory, "tunable", None) or {}, {}
    if not isinstance(declared, Mapping):
        raise InputError(
            f"{name}.tunable must be like {{'gain': (0.01, 1.0)}}, not {declared!r:.80}."
        )
    for key, span in declared.items():
        label = f"{name}.tunable[{key!r}]"
        if not isinstance(span, tuple | list) or len(span) != 2:
            raise InputError(f"{label} must be a pair (low, high), not {span!r:.80}.")
        low, high = (
            (low := number(label, span[0])),
            number(f"The high end of {label}", span[1], low),
        )
        default = getattr(inspect.signature(factory).parameters.get(key), "default", None)
        ranges[key] = (
            tuple(span) if all(type(each) is int for each in (*span, default)) else (low, high)
        )
    return ranges


def _factory(entrant: Entrant) -> Callable[..., Any]:
    worker.alarm(SETUP_FACTOR * entrant.timeout)
    return (
        resolve(entrant.source)[1]
        if isinstance(entrant.source, str)
        else cloudpickle.loads(entrant.source)
    )


def _inspect(entrant: Entrant) -> dict[str, tuple[float, float]]:
    with _blamed():
        return _tunable(entrant.name, _factory(entrant))


def _run(
    entrant: Entrant, known: Known, settings: Mapping[str, Any], tasks: Sequence[tuple[Log, float]]
) -> list[Any]:
    results = []
    with _blamed():
        factory = _factory(entrant)
        random.seed(0)
        np.random.seed(0)  # noqa: NPY002 - so that a plug-in that draws from the global generator repeats too
        observer = factory(known, **settings)
        if isinstance(observer, Recursive) and type(observer).step is Recursive.step:
            estimate(
                observer, tasks[0][0].rows(slice(2)), tasks[0][1]
            )  # Compiling is no part of a step's time.
        elif not isinstance(
            observer, WholeLog
        ):  # Only that one gets a log at once, since it checks causality.
            observer = _watched(observer, entrant.timeout)
        for log, guess in tasks:
            worker.alarm(SETUP_FACTOR * entrant.timeout)
            start = time.process_time()
            found = estimate(observer, log, guess)
            results.append((finite(found), (time.process_time() - start) / len(log)))
    return results


def finite(found: Estimate) -> Estimate:
    if not (good := np.isfinite(found["soc"])).all():
        row = int(good.argmin())
        kind = "NaN" if np.isnan(found["soc"][row]) else "infinity"
        raise Failed(f"It returned {kind} as the SOC in row {row}, at {found['time'][row]:g} s.")
    return found


def _watched(observer: Any, timeout: float) -> Any:
    """The observer with a ``step`` that keeps putting off the alarm, so that only a step that hangs sets it off."""
    due, slack = 0.0, timeout / 20

    @functools.wraps(original := observer.step)
    def step(*sample: float, **more: float) -> Any:
        nonlocal due
        if (now := time.monotonic()) > due or not sample[0]:
            due = now + slack
            worker.alarm(timeout + slack)
        return original(*sample, **more)

    return SimpleNamespace(reset=observer.reset, step=step)


@contextlib.contextmanager
def _blamed() -> Iterator[None]:
    try:
        yield
    except CelltruthError as error:
        raise Failed(str(error)) from None
    except BaseException as error:
        frames = [
            (frame.filename, frame.lineno, frame.name)
            for frame in traceback.extract_tb(error.__traceback__)
        ]
        cause = traceback.format_exception_only(error)[-1].strip()
        raise Failed(f"It raised {cause:.300}{worker.place(frames)}.") from None
