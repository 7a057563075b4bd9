"""Checks that a plug-in keeps the contract. Each names the likely mistake."""

import functools
import inspect
import io
import pickle
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from celltruth.cells.load import load_cell
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.ecm.model import ECM
from celltruth.lab.sensors import Sensors
from celltruth.lab.simulate import simulate
from celltruth.observers.adapters import SAME, looks_ahead
from celltruth.observers.contract import Known
from celltruth.spm.spm import SPM

_START = 0.8  # SOC
_MEASURED = ("current", "voltage", "temperature")


class _Fault(Exception):
    """What a check saw, and the remedy."""


@dataclass(frozen=True)
class _Trial:
    """An observer's class, and the logs that it is tried on: pulses that take 0.3 of the capacity in half an hour."""

    kind: Any
    known: Known

    def pulses(self, time: Any) -> Log:
        return _pulses(self.known.ecm or self.known.spm or _circuit(self.known.capacity), time)

    @functools.cached_property
    def long(self) -> Log:
        return self.pulses(range(1801))

    @property
    def short(self) -> Log:
        return self.long.rows(slice(120))

    def new(self) -> Any:
        observer = self.kind(self.known)
        observer.reset(_START)
        return observer

    def socs(self, log: Log, observer: Any = None) -> Array:
        return _socs(_results(self.new() if observer is None else observer, log))


def _interface(trial: _Trial) -> None:
    """It is built as Observer(known), and has reset(soc) and step(dt, current, voltage, temperature)."""
    for name, span in getattr(trial.kind, "tunable", {}).items():
        if np.shape(span) != (2,) or not span[0] < span[1]:
            raise _Fault(f"tunable[{name!r}] must be (low, high), not {span!r:.80}.")
        trial.kind(trial.known, **{name: span[0]})
    if not hasattr(observer := trial.new(), "run_log"):
        _step(observer, 1.0, *(float(trial.short[name][0]) for name in _MEASURED))


def _outputs(trial: _Trial) -> None:
    """Each step returns a mapping with soc. Row 0 has dt=0: do not divide by it."""
    for row, result in enumerate(_results(trial.new(), trial.short)):
        if not isinstance(result, Mapping) or "soc" not in result:
            raise _Fault(f"step returned {result!r:.80}. Return {{'soc': ...}}.")
        for name, value in result.items():
            if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
                raise _Fault(f"{name} is {value!r:.80}. Return one number for each name.")
        if not np.isfinite(soc := _socs([result])[0]):
            raise _Fault(f"soc is {soc} in row {row}. Row 0 has dt=0: is something divided by it?")
        if not -0.5 < soc < 1.5:
            raise _Fault(f"soc is {soc:.3g} in row {row}. It is a fraction, not a percentage.")
        if not result.get("soc_std", 0) >= 0:
            raise _Fault(
                f"soc_std is {result['soc_std']} in row {row}. It is the root of a variance, never negative."
            )


def _sign(trial: _Trial) -> None:
    """Current is positive on discharge."""
    socs = trial.socs(trial.long)
    if socs[-1] > socs[300] + 0.05:
        raise _Fault(
            f"SOC rose from {socs[300]:.2f} to {socs[-1]:.2f} in a discharge. Current is positive on discharge."
        )


def _determinism(trial: _Trial) -> None:
    """Two observers give the same estimates, also when they take turns."""
    if _differ(alone := trial.socs(trial.short), trial.socs(trial.short)):
        raise _Fault(
            "Two new observers disagree. Seed what is random, and keep no state in the class or a global."
        )
    turns = zip(_results(trial.new(), trial.short), _results(trial.new(), trial.short), strict=True)
    if _differ(alone, _socs(second for _, second in turns)):
        raise _Fault(
            "Two observers that take turns disturb each other. Keep the state in self, not in the class."
        )


def _reset(trial: _Trial) -> None:
    """After reset(soc) the observer is as new."""
    first = trial.socs(trial.short, observer := trial.new())
    observer.reset(_START)
    if _differ(first, trial.socs(trial.short, observer)):
        raise _Fault(
            "A second run differs from the first. Let reset clear everything: covariance, buffers and seeds."
        )


def _irregular_steps(trial: _Trial) -> None:
    """Steps may be of any length, zero included."""
    socs = trial.socs(trial.pulses(np.r_[0, np.cumsum(np.tile([0.0, 0.1, 9.9, 2.5, 7.5], 90))]))
    if not np.isfinite(socs).all():
        raise _Fault("SOC is not finite. dt may be zero, and may be longer than a time constant.")
    if abs(socs[-1] - (regular := trial.socs(trial.long)[-1])) > 0.1:
        raise _Fault(
            f"One discharge ends at SOC {regular:.2f} or {socs[-1]:.3g}, by how it is sampled. Is dt used?"
        )


def _missing_samples(trial: _Trial) -> None:
    """A missing measurement arrives as NaN."""
    for name in _MEASURED:
        holes: Any = np.where(np.arange(len(trial.short)) % 50 < 2, np.nan, trial.short[name])
        if not np.isfinite(trial.socs(replace(trial.short, **{name: holes}))).all():
            raise _Fault(
                f"A missing {name} makes SOC NaN. Test with math.isnan, then skip it or hold the last value."
            )


def _pickling(trial: _Trial) -> None:
    """It pickles, also in mid-run. Store no lambda, lock or open file."""
    trial.socs(trial.short.rows(slice(60)), observer := trial.new())
    copy, rest = _pickled_copy(observer), trial.short.rows(slice(60, None))
    if _differ(trial.socs(rest, observer), trial.socs(rest, copy)):
        raise _Fault("A pickled copy goes on differently. Does __getstate__ leave something out?")


def _look_ahead(trial: _Trial) -> None:
    """What run_log(log) gives for a row follows from the rows up to it."""
    if hasattr(trial.new(), "run_log") and (
        fault := looks_ahead(lambda log: trial.new().run_log(log), trial.long)
    ):
        raise _Fault(fault)


_ALL = (
    _interface,
    _outputs,
    _sign,
    _determinism,
    _reset,
    _irregular_steps,
    _missing_samples,
    _pickling,
    _look_ahead,
)
_CHECKS = {check.__name__[1:]: check for check in _ALL}
CHECKS = tuple(_CHECKS)


def check_observer(
    observer: Any, known: Known | None = None, *, checks: str | Iterable[str] = CHECKS
) -> list[str]:
    """Try a plug-in's class on simulated logs, and return the names of the checks that it passed.

    Args:
        known: What to build it from. By default that of an LG M50, with a rough circuit.
        checks: Some of ``CHECKS``, which also suits ``pytest.mark.parametrize``.

    Raises:
        InputError: With each check that failed, and the likely mistake.
    """
    names = [checks] if isinstance(checks, str) else list(checks)
    for name in set(names) - _CHECKS.keys():
        raise unknown("check", name, CHECKS)
    if not callable(observer):
        raise InputError(
            f"Pass the class, {type(observer).__name__}, or a function that builds one from known."
        )
    trial, faults, cause = _Trial(observer, known or _example()), {}, None
    for name in names:
        try:
            _CHECKS[name](trial)
        except (_Fault, InputError) as fault:
            faults[name] = str(fault)
        except Exception as error:
            faults[name], cause = (
                f"It raised {error!r:.200}. {_CHECKS[name].__doc__}",
                cause or error,
            )
        if name in faults and name in ("interface", "outputs"):  # The others would only repeat it.
            break
    if faults:
        lines = "".join(f"\n  {name}: {fault}" for name, fault in faults.items())
        raise InputError(
            f"{getattr(observer, '__name__', 'The observer')} failed:{lines}"
        ) from cause
    return names


def _step(observer: Any, *sample: float) -> Any:
    takes_ambient = "ambient" in inspect.signature(observer.step).parameters
    return observer.step(*sample, **({"ambient": ROOM_TEMPERATURE} if takes_ambient else {}))


def _results(observer: Any, log: Log) -> Iterator[Any]:
    if hasattr(observer, "run_log"):
        columns = observer.run_log(log)
        return ({name: values[row] for name, values in columns.items()} for row in range(len(log)))
    rows = np.column_stack(
        [np.diff(log.time, prepend=log.time[0]), *(log[name] for name in _MEASURED)]
    )
    return (_step(observer, *row) for row in rows.tolist())


def _pickled_copy(observer: Any) -> Any:
    """Classes are passed as they are, since the bench also takes those that pickle cannot import."""
    classes: dict[int, type] = {}

    class Writer(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            return id(classes.setdefault(id(value), value)) if isinstance(value, type) else None

    class Reader(pickle.Unpickler):
        def persistent_load(self, key: int) -> type:
            return classes[key]

    Writer(stored := io.BytesIO()).dump(observer)
    return Reader(io.BytesIO(stored.getvalue())).load()


def _socs(results: Iterable[Any]) -> Array:
    return np.array([np.asarray(result["soc"], dtype=float).item() for result in results])


def _differ(one: Array, other: Array) -> bool:
    return not np.allclose(one, other, rtol=0, atol=SAME, equal_nan=True)


def _pulses(model: Any, time: Any, truth: bool = False) -> Log:
    time = np.array(time, dtype=float)
    current = model.capacity * np.where(np.ceil(time / 20) % 3 == 0, 0.0, 0.9)
    run = simulate(
        model, Profile(time, current), soc=_START, temperature=ROOM_TEMPERATURE, limits=False
    )
    return Sensors(voltage_noise=1e-3).measure(run, truth=truth)


def _circuit(capacity: float) -> ECM:
    socs = np.linspace(0, 1, 51)
    return ECM(
        (socs, load_cell("lg-m50").ocv(socs)),
        capacity,
        0.1 / capacity,
        r1=0.05 / capacity,
        tau1=60.0,
    )


@functools.cache
def _example() -> Known:
    ecm = _circuit((spm := SPM("lg-m50", thermal=True)).capacity)
    training = [_pulses(ecm, range(3601), truth=True)]
    return Known(
        capacity=ecm.capacity,
        ecm=ecm,
        spm=spm,
        sensors=Sensors(voltage_noise=1e-3),
        training=training,
    )
