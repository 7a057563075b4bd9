"""What a cell's voltage shows about the sign of its current.

A discharge lowers the voltage, at once through the resistance and slowly through the state of
charge. The arrays here have no missing values, and the current has the file's sign. A result that
is a sign is 1 if discharge is positive in the file, -1 if it is negative, and 0 if that is unclear.
"""

import numpy as np

from celltruth.core.arrays import Array, BoolArray
from celltruth.data.columns import charge_passed

# Some testers log the voltage a few rows after the current, so changes are taken over these
# numbers of rows.
_LAGS = (1, 2, 4)

# These are fractions of the largest current.
_HOLD_CURRENT = 0.005  # A larger current at a steady voltage limit is a constant-voltage hold.
_LOAD_CURRENT = 0.01  # The cell is at rest up to this current.
_STEP_CURRENT = 0.1  # A larger change of current is a step.
_LARGE_CURRENT = 0.2

# These are fractions of the voltage's range.
_NEAR_LIMIT = 0.05
_MIN_RESPONSE_FRACTION = 0.01
_LARGE_MOVE_FRACTION = 0.4

_MIN_RESPONSE = 1e-3  # V, at the largest current
_STEADY_VOLTAGE = 2e-3  # V; a smaller change counts as none.
_SMALL_MOVE = 5e-3  # V
_LARGE_MOVE = 0.2  # V

_STRONG_CORRELATION = 0.6
_WEAK_CORRELATION = 0.3
_SIGNAL_TO_NOISE = 5
_MANY_STEPS = 10
_ONE_WAY_FRACTION = 0.95  # With a true sign, this much of the response points one way.


def sign_from_steps(current: Array, voltage: Array) -> float:
    """Return the sign that the voltage's response to steps of current shows."""
    peak = np.abs(current).max(initial=0)
    if not peak:
        return 0.0
    is_held = _is_held_at_limit(current, voltage, peak)
    min_response = max(_MIN_RESPONSE, _MIN_RESPONSE_FRACTION * np.ptp(voltage))

    for lag in _LAGS:
        current_change = _change(current, lag)
        voltage_change = _change(voltage, lag)
        is_step = np.abs(current_change) > _STEP_CURRENT * peak
        noise = 0.0 if is_step.all() else np.median(np.abs(voltage_change[~is_step]))

        # When a hold begins, the current falls while the voltage only finishes its course.
        is_fading = current_change * current[lag:] < 0
        is_step &= ~(is_held[lag:] & is_fading)
        # A step that follows steady current must at least double the voltage's rate of change.
        speeds_up = np.abs(voltage_change[lag:]) > 2 * np.abs(voltage_change[:-lag])
        is_step[lag:] &= is_step[:-lag] | speeds_up
        if not is_step.any():
            continue

        steps = current_change[is_step] / peak  # Squares of tiny currents would underflow.
        responses = voltage_change[is_step]
        response_at_peak = abs(steps @ responses) / (steps @ steps)
        if response_at_peak <= min_response:
            continue
        correlation = _correlation(steps, responses)
        stands_out = np.abs(responses).max() > _SIGNAL_TO_NOISE * noise
        is_strong = abs(correlation) > _STRONG_CORRELATION and stands_out
        # The correlation of n random pairs has a standard deviation of 1 / sqrt(n).
        beyond_chance = max(_WEAK_CORRELATION, _SIGNAL_TO_NOISE / np.sqrt(steps.size))
        is_significant = lag < max(_LAGS) and abs(correlation) > beyond_chance
        if is_strong or is_significant:
            return -np.sign(correlation)
    return 0.0


def sign_from_drift(time: Array, current: Array, voltage: Array) -> float:
    """Return the sign that the voltage's drift with the charge passed shows."""
    if time.size < 3 or np.ptp(voltage) < _STEADY_VOLTAGE:
        return 0.0
    charge = charge_passed(time, current)
    correlation = _correlation(charge - charge.mean(), voltage - voltage.mean())
    return -np.sign(correlation) if abs(correlation) > _STRONG_CORRELATION else 0.0


def loads_go_both_ways(current: Array, voltage: Array) -> bool:
    """Return whether current of one sign raises the voltage in one load and lowers it in another.

    The file has then lost the sign of its current. A load is a run of rows between two rests.
    """
    peak = np.abs(current).max(initial=0)
    is_loaded = np.abs(current) > _LOAD_CURRENT * peak
    if not is_loaded.any() or _has_both_signs(current[is_loaded]):
        return False

    edges = np.flatnonzero(np.diff(is_loaded, prepend=False, append=False))
    first = edges[::2]
    last = edges[1::2] - 1
    voltage_before = voltage[np.maximum(first - 1, 0)]
    voltage_after = voltage[np.minimum(last + 1, voltage.size - 1)]

    move = voltage[last] - voltage_before
    if first[0] == 0 and abs(current[last[0]] - current[0]) >= _STEP_CURRENT * peak:
        move[0] = 0.0  # The log starts under a load that changes, so no voltage at rest is known.
    large_move = max(_LARGE_MOVE, _LARGE_MOVE_FRACTION * np.ptp(voltage))
    if move.max() > large_move and move.min() < -large_move:
        return True

    # A smaller move counts if the load is large, and the voltage steps the same way at its start
    # and steps back at its end. A load of one row may be logged out of step with its voltage.
    step_at_start = voltage[first] - voltage_before
    step_back_at_end = np.where(last + 1 < voltage.size, voltage[last] - voltage_after, move)
    changes = np.array([move, step_at_start, step_back_at_end])
    smaller_current = np.minimum(np.abs(current[first]), np.abs(current[last]))
    counts = (smaller_current > _LARGE_CURRENT * peak) & (last > first)

    small_move = max(_SMALL_MOVE, _SIGNAL_TO_NOISE * _noise_at_rest(voltage, is_loaded))
    rises = counts & (changes > small_move).all(axis=0)
    falls = counts & (changes < -small_move).all(axis=0)
    return bool(rises.any() and falls.any())


def steps_go_both_ways(current: Array, voltage: Array) -> bool:
    """Return whether the voltage follows many steps of a current of one sign, and opposes many.

    That is how a drive cycle looks when it has lost the sign of its current.
    """
    if _has_both_signs(current):
        return False
    peak = np.abs(current).max(initial=0)
    for lag in _LAGS:
        current_change = _change(current, lag)
        is_step = np.abs(current_change) > _STEP_CURRENT * peak
        products = (current_change * _change(voltage, lag))[is_step]
        is_one_way = abs(products.sum()) >= _ONE_WAY_FRACTION * np.abs(products).sum()
        if products.size <= _MANY_STEPS or is_one_way:
            return False
    return True


def _change(values: Array, lag: int) -> Array:
    return values[lag:] - values[:-lag]


def _has_both_signs(current: Array) -> bool:
    return current.min(initial=0) < 0 < current.max(initial=0)


def _correlation(first: Array, second: Array) -> float:
    """Return the cosine of the angle between two vectors, or 0 if one of them is zero."""
    norms = np.sqrt(np.sum(first**2)) * np.sqrt(np.sum(second**2))
    return float(np.sum(first * second) / norms) if norms else 0.0


def _is_held_at_limit(current: Array, voltage: Array, peak: float) -> BoolArray:
    """Return the rows in which current flows at a steady voltage near its highest or lowest."""
    distance_to_limit = np.minimum(voltage.max() - voltage, voltage - voltage.min())
    is_near_limit = distance_to_limit < _NEAR_LIMIT * np.ptp(voltage)
    is_steady = np.abs(np.diff(voltage, append=np.inf)) < _STEADY_VOLTAGE
    return is_near_limit & is_steady & (np.abs(current) > _HOLD_CURRENT * peak)


def _noise_at_rest(voltage: Array, is_loaded: BoolArray) -> float:
    """Return the median change of the voltage between two rows at rest, in V."""
    changes = np.abs(np.diff(voltage))[~is_loaded[1:] & ~is_loaded[:-1]]
    return float(np.median(changes)) if changes.size else 0.0
