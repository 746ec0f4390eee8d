"""Whether simulated episodes have settled, so that their mean is the long-run average.

The periods that are averaged are cut into about 20 blocks. Each flow and each entry of the signal
has a mean for every block of every episode. Those means must pass two conditions:

- They forget the past: a block says little about the next block of its episode.
- They are level: the first blocks differ from the later ones by no more than sampling error.

Where the demand's signal is a small Markov chain, its exact distribution must have settled too.

Episodes that fail are played again for longer, in smaller numbers, and at last refused.

This is evidence, and not proof. It cannot see an event that is too rare to occur in any episode,
nor a policy that changes after the last period.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from perish_baselines.core import period_weights, signal_count
from perish_env import NotApplicable, Problem
from perish_env.model import Model
from perish_env.model.arrays import Floats
from perish_env.model.flows import FLOWS

STRETCHES = (1, 4, 16, 64)
"""How many times the usual number of periods is averaged, in each attempt."""

_FEWEST_EPISODES = 20
_BLOCKS = 20
_MOST_CORRELATION = 0.5  # of one block with the next
_MOST_SIGNALS = 100  # of a chain whose distribution is worked out
_MOST_DISTANCE = 2e-3  # of that distribution from its long-run one, in total variation
_FALSE_ALARMS = 3e-6  # the probability of one, in a single comparison


class NotSettled(NotApplicable):
    """The policy's average cost is infinite, or takes too many periods to show."""


class BlockMeans(NamedTuple):
    """What the test needs of a group of n episodes. The quantities are the flows and the signal."""

    by_block: Floats  # (quantities, blocks, n)
    by_period: Floats  # (quantities, periods), summed over the episodes

    @classmethod
    def of(cls, problem: Model, flows: Floats, signal: Floats) -> "BlockMeans":
        """`flows` is (flow_count, periods, n), and `signal` (periods, n, entries)."""
        cycle = problem.layout.cycle
        length = cycle * max(len(signal) // cycle // _BLOCKS, 1)  # of a block, in whole cycles
        blocks = len(signal) // length
        shown = np.moveaxis(signal[..., : problem.layout.signal_size], 2, 0)
        series = [each[: blocks * length] for each in (*flows[: len(FLOWS)], *shown)]
        return cls(
            by_block=np.array([each.reshape(blocks, length, -1).mean(axis=1) for each in series]),
            by_period=np.array([each.sum(axis=1) for each in series]),
        )


def episodes_at(stretch: int, episodes: int) -> int:
    """The episodes of a longer attempt, which then takes about as much work as the first."""
    return max(episodes // stretch, min(episodes, _FEWEST_EPISODES))


def why_unsettled(problem: Model, groups: Sequence[BlockMeans], stretch: int) -> str | None:
    """A phrase for a quantity that has not settled in these episodes, or None if all have."""
    by_block = np.concatenate([group.by_block for group in groups], axis=2)
    by_period = np.sum([group.by_period for group in groups], axis=0) / by_block.shape[2]
    if by_block.shape[1] < 2:
        return "the episodes hold only one cycle of demand"
    if (distance := _distance_of_the_signal(problem, stretch)) > _MOST_DISTANCE:
        return f"the demand's signal is still {distance:.1%} away from its long-run distribution"
    layout = problem.layout
    names = (*FLOWS, *layout.names[layout.inventory_size : -2])
    # Stock that costs nothing to hold may rise for ever, while the cost has a long-run average.
    may_rise = stretch == STRETCHES[-1] and _is_free_and_unbounded(problem)

    for name, means, course in zip(names, by_block, by_period):
        first, last = means[0].mean(), means[-1].mean()
        if may_rise and name == "held" and last > first:
            continue
        if not _has_settled(means, course, layout.cycle):
            return f"'{name}' still drifts, from a mean of {first:,.5g} to one of {last:,.5g}"
    return None


def _distance_of_the_signal(problem: Model, stretch: int) -> float:
    """How far the signal's distribution in mid-episode is from its long-run one.

    It is in total variation, and is 0 unless the signal is a small built-in chain.
    """
    days = range(problem.layout.cycle)
    if problem.own_process is not None or signal_count(problem, 0) == 1:
        return 0.0
    if max(signal_count(problem, day) for day in days) > _MOST_SIGNALS:
        return 0.0
    stay = one_cycle = np.eye(signal_count(problem, 0))
    for day in days:
        by_tail = problem.signal_matrix(day).toarray()
        one_cycle = one_cycle @ by_tail[np.arange(one_cycle.shape[1]) % len(by_tail)]
    half_a_cycle = (stay + one_cycle) / 2  # it has the same long run, and no period
    half_a_cycle /= half_a_cycle.sum(axis=1, keepdims=True)
    cycles = len(period_weights(problem, stretch)) // len(days)
    midway, long_run = (np.linalg.matrix_power(half_a_cycle, steps) for steps in (cycles, 2**34))
    return float(np.abs(problem.first_signal_probabilities() @ (midway - long_run)).sum() / 2)


def _is_free_and_unbounded(problem: Model) -> bool:
    if not isinstance(problem, Problem):
        return False
    return problem.layout.has_unbounded_stock and not problem.holding_cost


def _has_settled(means: Floats, course: Floats, cycle: int) -> bool:
    """Test one quantity on the module's two conditions.

    Args:
        means: its mean in each block of each episode, shape (blocks, episodes).
        course: its mean over the episodes in each period, shape (periods,).
        cycle: of the demand, in periods.
    """
    blocks, episodes = means.shape
    rounding = 1e-9 * (1 + np.abs(means).max())
    block_means = means.mean(axis=1)

    # First, the episodes must forget the past. The residuals leave out what is common to a block,
    # and what is common to an episode, which may have drawn its regime once and for all.
    residuals = means - block_means[:, None] - means.mean(axis=0) + means.mean()
    sum_of_squares = np.square(residuals).sum() + rounding**2
    correlation = max((residuals[1:] * residuals[:-1]).sum() / sum_of_squares, 0.0)
    if correlation > _MOST_CORRELATION + 1 / np.sqrt(means.size):
        return False

    # The variance of a block's mean, raised as for an autoregression with that correlation.
    degrees_of_freedom = (blocks - 1) * (episodes - 1)
    variance = sum_of_squares / degrees_of_freedom / episodes
    variance *= (1 + correlation) / (1 - correlation)
    # A rhythm that all episodes share, such as an order every third period, leaves no residuals.
    # It is no drift either, so it counts as noise.
    variance_of_a_period = np.var(course[cycle:] - course[:-cycle]) / 2
    variance = max(variance, variance_of_a_period / (len(course) / blocks))

    # Second, the blocks must be level, by Student's test of the early ones against the rest.
    critical_value = -stdtrit(max(degrees_of_freedom, _BLOCKS), _FALSE_ALARMS)
    for early in {1, max(blocks // 6, 1), blocks // 2}:
        difference = block_means[:early].mean() - block_means[early:].mean()
        standard_error = np.sqrt(variance * (1 / early + 1 / (blocks - early)))
        if abs(difference) > critical_value * standard_error + rounding:
            return False
    return True
