"""What an observer may know, and running one over a log."""

import inspect
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown, warn
from celltruth.core.files import PathLike
from celltruth.core.units import ROOM_TEMPERATURE, number, positive
from celltruth.data.log import Log

FLAGS = ("skipped", "repaired", "diverged")
WILD = 1.0  # An SOC this far outside 0 to 1 has diverged, whatever the first guess was.


@dataclass(frozen=True, eq=False)
class Known:
    """What a BMS engineer has, and so all that an observer is told.

    Attributes:
        capacity: Of the new cell, in Ah.
        ecm: A circuit fitted to the cell's tests.
        spm: A single-particle model, whose ``cell`` holds the physical parameters as far as they are known.
        sensors: The sensors' specification.
        training: Logs, each with its true columns.
    """

    capacity: float
    ecm: Any = None
    spm: Any = None
    sensors: Any = None
    training: Sequence[Log] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "capacity", positive("capacity", self.capacity))


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An observer's outputs, with one row for each row of the log, read by name: ``estimate["soc"]``.

    Attributes:
        columns: ``time``, ``soc``, and whatever else the observer returned.
        skipped: How many samples the observer did not use. For one that does not say, how many were incomplete.
        diverged: Whether the observer lost the cell at any time, by its own word or by an impossible SOC.
    """

    columns: Mapping[str, Array]
    skipped: int = 0
    diverged: bool = False

    @property
    def repairs(self) -> int:
        """In how many samples a guard had to move the states."""
        return int(np.count_nonzero(self.columns.get("repaired", 0)))

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise unknown("estimate", name, self.columns)
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self["time"])

    def to_dataframe(self) -> Any:
        """The columns as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(dict(self.columns))

    def __repr__(self) -> str:
        doubt = f" ± {self['soc_std'][-1]:.1%}" if "soc_std" in self.columns else ""
        notes = f"{self.skipped} skipped{', DIVERGED' if self.diverged else ''}"
        return f"Estimate({len(self)} rows, SOC {self['soc'][0]:.1%} to {self['soc'][-1]:.1%}{doubt}, {notes})"


def estimate(
    observer: Any, log: Log | PathLike, soc: float = 0.5, *, state: Any = None
) -> Estimate:
    """Reset an observer to the guess ``soc``, and step it through a log. Row 0 is stepped with ``dt=0``.

    The observer needs ``reset(soc)`` and ``step(dt, current, voltage, temperature)``, which returns a mapping with
    ``soc``. It gets ``ambient`` and ``state`` where its methods take them. Where the log has no temperature of the
    cell, the ambient one stands in, and failing that 25 °C.
    One that has ``run_log(log)`` is asked for all its columns at once.

    Raises:
        InputError: The observer does not keep the contract, or ``log`` is no ``Log``.
    """
    from celltruth.observers.recursion import Recursive

    log = _as_log(log)
    if isinstance(observer, type) or not all(
        callable(getattr(observer, name, None)) for name in ("reset", "step")
    ):
        raise InputError(
            f"An observer is an object with reset(soc) and step(dt, current, voltage, temperature), such as "
            f"celltruth.observers.EKF(model) or MyObserver(known), not {observer!r:.80}."
        )
    if not -0.5 <= (soc := number("soc", soc)) <= 1.5:
        warn(f"The first guess soc={soc:g} is impossible: SOC is a fraction from 0 to 1.")
    wanted = _parameter(observer.reset, "state")
    observer.reset(
        soc,
        **(
            {"state": state}
            if wanted and (state is not None or wanted.default is wanted.empty)
            else {}
        ),
    )

    temperature = next(
        each for each in (log.temperature, log.ambient, ROOM_TEMPERATURE) if each is not None
    )
    samples = np.empty((len(log), 4))
    samples[0, 0], samples[1:, 0] = 0, np.diff(log.time)
    samples[:, 1], samples[:, 2], samples[:, 3] = log.current, log.voltage, temperature
    if hasattr(observer, "run_log"):
        columns = dict(observer.run_log(log))
    elif isinstance(observer, Recursive) and type(observer).step is Recursive.step:
        columns = observer.run(samples)
    else:
        columns = _stepped(observer, samples, log.ambient)
    skipped = (
        columns["skipped"] > 0 if "skipped" in columns else np.isnan(log.current + log.voltage)
    )
    diverged = (
        np.any(columns.get("diverged", 0) > 0)
        or not np.abs(columns["soc"] - 0.5).max() <= 0.5 + WILD
    )
    return Estimate(columns | {"time": log.time}, int(np.count_nonzero(skipped)), bool(diverged))


def _as_log(log: Any) -> Log:
    if isinstance(log, str) or hasattr(log, "__fspath__"):
        from celltruth.readers.read import read_log

        return read_log(log)
    if not isinstance(log, Log):
        raise InputError(
            f"An observer needs a Log, not a {type(log).__name__}. Sensors().measure(run) makes one."
        )
    return log


def _parameter(method: Any, name: str) -> inspect.Parameter | None:
    try:
        return inspect.signature(method).parameters.get(name)
    except (TypeError, ValueError):
        return None


def _stepped(observer: Any, samples: Array, ambient: Array | None) -> dict[str, Array]:
    """The outputs as columns, with NaN in the rows that lack one."""
    columns: dict[str, Array] = {}
    ambients = (
        (samples[:, 3] if ambient is None else ambient).tolist()
        if _parameter(observer.step, "ambient")
        else None
    )
    for row, sample in enumerate(samples.tolist()):
        outputs = (
            observer.step(*sample)
            if ambients is None
            else observer.step(*sample, ambient=ambients[row])
        )
        if not isinstance(outputs, Mapping) or "soc" not in outputs:
            raise InputError(
                f'step returned {outputs!r:.80} in row {row}. It must return {{"soc": ...}}.'
            )
        for name, value in outputs.items():
            if name not in columns:
                columns[name] = np.full(len(samples), math.nan)
            try:
                columns[name][row] = (
                    value if isinstance(value, float) else np.asarray(value, dtype=float).item()
                )
            except (TypeError, ValueError):
                raise InputError(
                    f"step returned {value!r:.80} as {name} in row {row}. Return one number."
                ) from None
    return columns
