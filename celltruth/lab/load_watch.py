"""The watch on a plant's load, which warns once if the model cannot be trusted under it."""

import math

import numpy as np

from celltruth.core.errors import warn
from celltruth.lab.endings import Ending
from celltruth.model import Model

# Judging a load takes longer than a step of the plant, so it is done at most this often, in s.
_CHECK_INTERVAL = 10.0
_SAME_TIME = 1e-6  # s


class LoadWatch:
    """Judges the samples whose current is high. The plant leaves out all others, to stay quick.

    Attributes:
        trusted_current: The current in A up to which a sample need not be judged.
    """

    def __init__(self, model: Model, temperature: float) -> None:
        self.trusted_current = model.trusted_current(temperature)
        self._model = model
        self._high_since = math.nan
        self._high_until = math.inf
        self._checked_at = math.inf
        self._checked_current = 0.0

    def judge(self, sample: dict[str, float], dt: float) -> None:
        """Judge a sample of ``dt`` s, as if its current had flowed since the load became high."""
        time = sample["time"]
        current = abs(sample["current"])
        if abs(time - dt - self._high_until) > _SAME_TIME:
            self._high_since = time - dt
        self._high_until = time
        is_due = abs(time - self._checked_at) >= _CHECK_INTERVAL
        if not is_due and current < 2 * self._checked_current:
            return

        self._checked_at = time
        self._checked_current = current
        times = np.array([self._high_since, time])
        currents = np.full(2, sample["current"])
        for caveat in self._model.load_caveats(currents, times, sample["temperature"]):
            self.trusted_current = math.inf
            warn(caveat)

    def warn_cut_short(self, sample: dict[str, float], ending: Ending) -> None:
        """Warn that a step ended early, and add why the model may be at fault."""
        columns = {name: np.array([value]) for name, value in sample.items()}
        caveats = self._model.caveats(columns)
        warn(" ".join([f"The plant's step was cut short: {ending}.", *caveats]))
