"""Two RC pairs fitted to each train of pulses, as in Pérez et al. (2013), section 2."""

from collections.abc import Iterator, Sequence

import numpy as np

from celltruth.core.arrays import Array
from celltruth.ecm.maps import TableMap
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.pulses import Pulse, steady_pulses
from celltruth.fitting.circuits.soc import PlacedLog
from celltruth.fitting.papers.pulse_pairs import (
    PULSE_TEMPERATURE_GAP,
    PulseResponse,
    clusters,
    fit_pairs,
    no_pulses_error,
)

PAIRS = 2
TRAIN_SOC_RANGE = 0.05  # A train ends where its pulses have moved the state of charge (SOC) so far.
RELAXATION_TIME = 600.0  # This many s of rest after a train are fitted with it.
_TRAIN_REST_FRACTION = 0.3  # Below this fraction of the smallest pulse, the cell is at rest.
_TRAIN_SOC_DECIMALS = 3


def fit_perez(rest: ECM, tests: Sequence[PlacedLog]) -> ECM:
    """Return a circuit with tables against SOC, and against temperature if there are several.

    The change of the open-circuit voltage is taken out of each train before it is fitted.
    """
    trains = [train for test in tests for train in _trains(rest, test)]
    if not trains:
        raise no_pulses_error(tests)
    soc = np.array([first_pulse.soc for first_pulse, _ in trains])
    temperature = np.array([first_pulse.temperature for first_pulse, _ in trains])

    fits = [fit_pairs([response], PAIRS) for _, response in trains]
    taus = np.array([train_taus for train_taus, _ in fits])
    resistances = np.vstack([train_resistances for _, train_resistances in fits])
    elements = {}
    for k, values in enumerate(resistances.T):
        elements[f"r{k}"] = _table(values, soc, temperature)
    for k, values in enumerate(taus.T, 1):
        elements[f"tau{k}"] = _table(values, soc, temperature)
    return rest.replace(**elements)


def _trains(rest: ECM, test: PlacedLog) -> Iterator[tuple[Pulse, PulseResponse]]:
    """Yield the first pulse of each train, and the response to the train with its relaxation."""
    log = test.log
    overpotential, pulses = steady_pulses(rest, test)
    if not pulses:
        return
    smallest_current = min(abs(pulse.current) for pulse, _ in pulses)
    is_loaded = np.abs(log.current) > _TRAIN_REST_FRACTION * smallest_current

    while pulses:
        first_pulse, first_rows = pulses.pop(0)
        last = first_rows.last
        while pulses:
            next_pulse, next_rows = pulses[0]
            other_load_between = is_loaded[last + 1 : next_rows.before].any()
            if other_load_between or abs(next_pulse.soc - first_pulse.soc) >= TRAIN_SOC_RANGE:
                break
            last = next_rows.last
            pulses.pop(0)

        is_recent = log.time[last + 1 :] <= log.time[last] + RELAXATION_TIME
        is_relaxing = is_recent & ~is_loaded[last + 1 :]
        relaxing_rows = int(np.append(is_relaxing, False).argmin())
        response = PulseResponse.cut(log, overpotential, first_rows.before, last + relaxing_rows)
        yield first_pulse, response


def _table(values: Array, soc: Array, temperature: Array) -> TableMap:
    """Return the table through one value for each train."""
    knots = np.unique(soc.round(_TRAIN_SOC_DECIMALS))
    columns = []
    temperatures = []
    for group in clusters(temperature, PULSE_TEMPERATURE_GAP):
        ordered = group[np.argsort(soc[group])]
        columns.append(np.interp(knots, soc[ordered], values[ordered]))
        temperatures.append(temperature[group].mean())
    return TableMap(np.column_stack(columns), soc=knots, temperature=np.array(temperatures))
