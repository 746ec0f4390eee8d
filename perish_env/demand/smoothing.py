"""Exponential smoothing of demand: the estimates, what they predict, and how a day revises them.

    estimates = | level | deviation | surprise | pause | pattern, today first | streaks, likewise |

Today's demand has the mean  level·pattern₀ + carry·surprise·σ,  where its variance σ² is
deviation²·pattern₀^power. Its error moves the level and today's factor of the pattern, as in the
method of Holt and Winters. Real sales need four things more:

- One odd day says little, so an error counts for only a few standard deviations.
- Several in a row say much. The *surprise* is a fading sum of the errors, in standard deviations.
  While it is too large for chance, the level jumps towards the demand.
- A *streak* counts the weeks in a row in which one weekday was far too high, or far too low. From
  the third, that day's factor jumps.
- A zero where much was expected is a closure, and leaves the level alone. The *pause* is the
  probability that today sells nothing either. It rises with each such zero, and a sale ends it.

The constants were chosen on real and simulated series, which docs/data.md names.
"""

import math
from typing import NamedTuple

import numpy as np

from perish_env.demand.by_moments import LEAST_DISPERSION, SMALL_MEAN, quantile
from perish_env.model.arrays import Floats
from perish_env.model.compiled import inline, lean_kernel

LEVEL, DEVIATION, SURPRISE, PAUSE, PATTERN = range(5)  # the columns of the estimates
WARM_UP = 14  # the values of a record from which its first estimates are made
LARGEST_SURPRISE = 100.0
LONGEST_STREAK = 4.0

# These are in standard deviations.
_LARGEST_ERROR = 1.8  # that counts towards the level and the pattern
_LARGEST_FIRST_ERROR = 12.0  # likewise, while the estimates are still rough
_LARGEST_SURPRISING_ERROR = 1.5  # that counts towards the surprise
_LARGEST_SPREAD_ERROR = 3.0  # that counts towards the deviation
_STREAK_ERROR = 2.6  # the least that adds to a streak
_CLOSURE_ERROR = 2.0  # the least by which a zero falls short if it is a closure
_CHANCE_SURPRISE = 2.2  # the largest surprise at which the level does not jump

_FEW_UNITS = 3.0  # an error of no more whole units counts in full
_JUMP_RATE = 0.25  # the share of an error that the level takes, for each further deviation
_CHANCE_STREAK = 2.0  # the longest at which a factor does not jump
_DEVIATION_RATE = 0.08
_REVERSION_RATE = 0.02  # of the deviation, to the one that is usual at the level
_PAUSE_RATE = 0.3
_LARGEST_PAUSE = 0.999
_SMALLEST_FACTOR = 0.1  # as far as the variance goes
_SMALLEST_LEVEL = 1e-9


class Parameters(NamedTuple):
    """What stays fixed while the estimates move. `smoothed.Smoothed` describes each."""

    level_rate: float
    pattern_rate: float
    carry: float
    persistence: float
    spread: float
    power: float
    whole: bool
    cycle: int
    ceiling: float  # of the level and the deviation


def estimates_of(
    level: float, deviation: float, surprise: float, pause: float, pattern: Floats
) -> Floats:
    """One row of estimates, with no streaks. A pattern of one day has no column for them."""
    streaks = np.zeros(len(pattern) if len(pattern) > 1 else 0)
    return np.concatenate([[level, deviation, surprise, pause], pattern, streaks])


@inline
def _usual_deviation(level: float, spread: float) -> float:
    """spread·level^¾. Sales vary by between the root of their level and the level itself."""
    return spread * math.sqrt(level * math.sqrt(level))


@inline
def _relative_variance(factor: float, parameters: Parameters) -> float:
    """The variance of a day with this factor, over that of an average day."""
    return max(factor, _SMALLEST_FACTOR) ** parameters.power


@inline
def _predict(estimates: Floats, lift: float, parameters: Parameters) -> tuple[float, float]:
    """The mean and the variance of today's demand, if there is no pause."""
    level = estimates[LEVEL]
    factor = estimates[PATTERN] * lift
    variance = estimates[DEVIATION] ** 2 * _relative_variance(factor, parameters)
    usual = level * factor
    if usual == 0:
        return 0.0, variance
    mean = max(usual + parameters.carry * estimates[SURPRISE] * math.sqrt(variance), usual / 20)
    if parameters.whole and mean < SMALL_MEAN:
        # A few quiet days do not show that a count is steadier than Poisson demand.
        is_usually_steady = (
            _usual_deviation(level, parameters.spread) ** 2 < LEAST_DISPERSION * level
        )
        if not is_usually_steady:
            variance = max(variance, mean)
    return mean, variance


@inline
def _yardstick(mean: float, variance: float, whole: bool) -> float:
    """The standard deviation by which an error is judged. One whole unit is never an odd error."""
    if whole:
        return math.sqrt(max(variance, 0.7 * min(mean, SMALL_MEAN), 0.25))
    return max(math.sqrt(variance), mean / 100, _SMALLEST_LEVEL)


@inline
def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@lean_kernel
def _revise(
    estimates: Floats, demand: float, lift: float, seen: float, parameters: Parameters
) -> None:
    """Turn today's estimates into tomorrow's, in place.

    `demand` is NaN if it is missing. `seen` is the number of values behind the estimates.
    """
    mean, variance = _predict(estimates, lift, parameters)
    yardstick = _yardstick(mean, variance, parameters.whole)
    error = demand - mean
    is_closed_as_expected = demand == 0 and mean == 0
    could_be_chance = parameters.whole and mean < SMALL_MEAN
    is_closure = demand == 0 and mean > _CLOSURE_ERROR * yardstick and not could_be_chance

    estimates[SURPRISE] *= parameters.persistence
    if math.isnan(demand) or is_closed_as_expected:
        pass
    elif parameters.level_rate == 0:
        surprise = estimates[SURPRISE] + error / yardstick
        estimates[SURPRISE] = _clipped(surprise, LARGEST_SURPRISE)
    elif estimates[PATTERN] == 0 and parameters.cycle > 1:
        # A closed day has opened. That says nothing of the others, and is as good as a streak.
        estimates[PATTERN + parameters.cycle] = _CHANCE_STREAK
        jump = _extend_streak(estimates, np.inf, parameters)
        _move_factor(estimates, jump * demand / max(estimates[LEVEL], demand / 10), parameters)
    elif is_closure and seen > WARM_UP:
        if estimates[PAUSE] == 0:  # only a closure that stands alone may be this weekday's own
            jump = _extend_streak(estimates, -np.inf, parameters)
            _move_factor(estimates, -jump * estimates[PATTERN], parameters)
        pause = estimates[PAUSE] + _PAUSE_RATE * (1 - estimates[PAUSE])
        estimates[PAUSE] = min(pause, _LARGEST_PAUSE)
    else:
        if demand > 0:
            estimates[PAUSE] = 0.0
        _learn(estimates, demand, lift, seen, mean, yardstick, parameters)

    if parameters.cycle > 1:
        _rotate(estimates, PATTERN, parameters.cycle)
        _rotate(estimates, PATTERN + parameters.cycle, parameters.cycle)


@inline
def _learn(
    estimates: Floats,
    demand: float,
    lift: float,
    seen: float,
    mean: float,
    yardstick: float,
    parameters: Parameters,
) -> None:
    """Move the estimates towards the demand of an ordinary day, whose `mean` they predicted."""
    level = estimates[LEVEL]
    factor = estimates[PATTERN] * lift
    error = demand - mean
    largest_error = yardstick * (_LARGEST_ERROR if seen > WARM_UP else _LARGEST_FIRST_ERROR)
    if parameters.whole:
        largest_error = max(largest_error, _FEW_UNITS)
    counted_error = _clipped(error, largest_error)

    surprise = estimates[SURPRISE] + _clipped(error / yardstick, _LARGEST_SURPRISING_ERROR)
    estimates[SURPRISE] = _clipped(surprise, LARGEST_SURPRISE)
    level_jump = 0.0
    if surprise * error > 0:
        standardised = abs(surprise) * math.sqrt(1 - parameters.persistence**2)
        level_jump = min(_JUMP_RATE * max(standardised - _CHANCE_SURPRISE, 0.0), 1.0)

    # Early in a record each rate is at least that of a running mean.
    level_rate = max(parameters.level_rate, 0.7 / (seen + 7))
    carried = mean - level * factor
    smooth_step = level_rate * (counted_error + carried) / max(lift, level_rate * factor, 1.0)
    whole_step = (demand - level * factor) / max(factor, 1.0)
    new_level = level + (1 - level_jump) * smooth_step + level_jump * whole_step
    estimates[LEVEL] = min(max(new_level, _SMALLEST_LEVEL), parameters.ceiling)

    if parameters.cycle > 1 and parameters.pattern_rate > 0:
        cycles_seen = np.ceil(seen / parameters.cycle)
        pattern_rate = max(parameters.pattern_rate, 1 / (cycles_seen + 0.7))
        factor_jump = _extend_streak(estimates, error / yardstick, parameters)
        smooth_step = pattern_rate * (1 - level_rate) * counted_error
        step = (1 - level_jump) * ((1 - factor_jump) * smooth_step + factor_jump * error)
        units_per_factor = max(level, estimates[LEVEL]) * max(lift, 1.0)
        _move_factor(estimates, step / units_per_factor, parameters)

    counted_square = _clipped(error, _LARGEST_SPREAD_ERROR * yardstick) ** 2
    square = counted_square / _relative_variance(factor, parameters)  # as on an average day
    _move_deviation(estimates, square, level, seen, parameters)


@inline
def _extend_streak(estimates: Floats, error: float, parameters: Parameters) -> float:
    """Count today's error, in standard deviations. Return the share of it that the factor takes."""
    if parameters.cycle == 1 or parameters.pattern_rate == 0:
        return 0.0
    column = PATTERN + parameters.cycle
    streak = 0.0
    if error > _STREAK_ERROR:
        streak = max(estimates[column], 0.0) + 1
    elif error < -_STREAK_ERROR:
        streak = min(estimates[column], 0.0) - 1
    streak = _clipped(streak, LONGEST_STREAK)
    estimates[column] = streak
    return max(abs(streak) - _CHANCE_STREAK, 0.0) / (LONGEST_STREAK - _CHANCE_STREAK)


@inline
def _move_factor(estimates: Floats, step: float, parameters: Parameters) -> None:
    """Change today's factor alone. The pattern keeps its sum, and the level makes up for that."""
    total = 0.0
    for column in range(PATTERN, PATTERN + parameters.cycle):
        total += estimates[column]
    step = max(step, -estimates[PATTERN])
    if total == 0 or total + step <= 0:
        return
    growth = (total + step) / total
    estimates[PATTERN] += step
    for column in range(PATTERN, PATTERN + parameters.cycle):
        estimates[column] /= growth
    estimates[LEVEL] = min(estimates[LEVEL] * growth, parameters.ceiling)


@inline
def _move_deviation(
    estimates: Floats, square: float, old_level: float, seen: float, parameters: Parameters
) -> None:
    """Smooth the squared errors, and let the deviation follow the level's own move."""
    variance = estimates[DEVIATION] ** 2
    variance += max(_DEVIATION_RATE, 2 / (seen + 3)) * (square - variance)
    growth = min(estimates[LEVEL] / max(old_level, _SMALLEST_LEVEL), 2.0)
    variance *= _usual_deviation(growth, 1.0) ** 2
    usual = _usual_deviation(estimates[LEVEL], parameters.spread)
    variance += _REVERSION_RATE * (usual**2 - variance)
    estimates[DEVIATION] = min(math.sqrt(variance), parameters.ceiling)


@inline
def _rotate(estimates: Floats, first: int, cycle: int) -> None:
    """Put tomorrow first, and today last."""
    today = estimates[first]
    for column in range(first, first + cycle - 1):
        estimates[column] = estimates[column + 1]
    estimates[first + cycle - 1] = today


@lean_kernel
def simulate(
    first_estimates: Floats,
    lift: Floats,
    uniform: Floats,
    normal: Floats,
    pause_uniform: Floats,
    parameters: Parameters,
    demand: Floats,
    next_estimates: Floats,
) -> None:
    """Draw each period's demand as predicted, and revise. It fills in the last two arrays.

    `first_estimates` is (n, columns), `next_estimates` is (n, periods, columns), and the other
    arrays are (n, periods). `lift` multiplies the day's factor, and `normal` is `uniform` as a
    standard normal number.
    """
    rows, periods, columns = next_estimates.shape
    for row in range(rows):
        before = first_estimates[row]
        for period in range(periods):
            estimates = next_estimates[row, period]
            for column in range(columns):
                estimates[column] = before[column]
            drawn = 0.0
            if pause_uniform[row, period] >= estimates[PAUSE]:
                mean, variance = _predict(estimates, lift[row, period], parameters)
                drawn = quantile(
                    mean, variance, parameters.whole, uniform[row, period], normal[row, period]
                )
            demand[row, period] = drawn
            _revise(estimates, drawn, lift[row, period], np.inf, parameters)
            before = estimates


@lean_kernel
def follow(
    demand: Floats, lift: Floats, parameters: Parameters, estimates: Floats, moments: Floats
) -> None:
    """Revise the estimates along a record, whose `demand` and `lift` have shape (length,).

    `estimates` is (length + 1, columns), and only its first row is given. `moments` is (2, length),
    and takes the mean and the variance that were predicted for each period.
    """
    seen = 0.0
    for period in range(len(demand)):
        today = estimates[period + 1]
        for column in range(len(today)):
            today[column] = estimates[period, column]
        mean, variance = _predict(today, lift[period], parameters)
        moments[0, period] = mean
        moments[1, period] = variance
        if not math.isnan(demand[period]):
            seen += 1
        _revise(today, demand[period], lift[period], seen, parameters)
