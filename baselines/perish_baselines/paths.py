"""Episodes drawn in advance, so that any number of policies meet the same demand."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from perish_env import Problem
from perish_env.batch import draw_periods
from perish_env.compiled import Array
from perish_env.layout import Situation
from perish_env.transition import advance

Rule = Callable[[Situation], Array]

# One seed gives each purpose a stream of its own, so nothing is tuned on the paths that score it.
EVALUATION, SEARCH, TRAINING, ROUNDING = range(4)
_WARM_UP, _AVERAGED, _LONGEST = 100, 1000, 3000  # periods


def generator(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


def period_weights(problem: Problem) -> Array:
    """What each simulated period counts for in `cost`.

    A continuing task is cut off. The average skips a warm-up; with a discount, what lies beyond
    the cut is charged at the mean of the last cycles.
    """
    discount, cycle = problem.discount, problem.process.cycle
    if problem.horizon is not None:
        return discount ** np.arange(problem.horizon)
    warm_up, averaged = _WARM_UP + 4 * problem.layout.units, cycle * -(-_AVERAGED // cycle)
    if discount == 1:
        return np.append(np.zeros(warm_up), np.full(averaged, 1 / averaged))
    periods = max(min(math.ceil(math.log(1e-4, discount)), _LONGEST), 2 * cycle)
    weights, last = discount ** np.arange(periods), periods // 2 // cycle * cycle
    weights[-last:] += discount**periods / (1 - discount) / last
    return weights


class Paths(NamedTuple):
    """All that chance decides in some episodes, period first."""

    signal: Array  # (periods, episodes, entries), as each period shows it
    demand: Array  # (periods, episodes, streams)
    luck: Array  # (periods, episodes)

    @classmethod
    def draw(
        cls, problem: Problem, rng: np.random.Generator, episodes: int, periods: int
    ) -> "Paths":
        first = np.array(problem.process.start(rng, episodes), dtype=float)
        start = np.zeros(episodes, np.int64)
        demand, signals, luck = draw_periods(problem, rng, start, first, periods)
        shown = np.concatenate([first[:, None], signals[:, :-1]], axis=1)
        shown = shown[..., : problem.layout.signals]
        return cls(*(np.ascontiguousarray(part.swapaxes(0, 1)) for part in (shown, demand, luck)))

    def episode(self, number: int) -> "Paths":
        return Paths(*(part[:, number : number + 1] for part in self))

    def play(self, problem: Problem, rule: Rule) -> Iterator[Array]:
        """Each period's flows when `rule` places the orders."""
        state = np.tile(problem.layout.initial, (self.luck.shape[1], 1))
        for number, (signal, demand, luck) in enumerate(zip(*self)):
            period = np.full(len(state), number)
            orders = rule(Situation(state, signal, period))
            yield advance(
                problem.rules, problem.ages_on_arrival, state, period, orders, demand, luck
            )
