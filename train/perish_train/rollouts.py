"""What other orders would have cost: rollouts of one policy on common random numbers."""

import numpy as np

from perish_baselines.core import OrderRule
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.batch import Batch
from perish_env.compiled import in_threads, kernel
from perish_env.layout import State
from perish_env.noise import draw_noise
from perish_env.transition import COST, advance
from perish_train.rewards import ExpectedCost

_BRANCHES_AT_ONCE = 20_000
_EXPLORE = 0.1  # the chance of a stray order, which shows the learner the states nearby
_EPISODE = 100  # periods of a continuing task before it starts again


def visit(
    problem: Problem, rule: OrderRule, count: int, reach: int, rng: np.random.Generator
) -> State:
    """Situations met by a policy that strays, now and then, by up to `reach` units."""
    periods = problem.horizon or _EPISODE + 4 * problem.layout.unit_columns
    batch, met = Batch(problem, -(-count // periods), rng), []
    for _ in range(periods):
        now = State(batch.inventory.copy(), batch.signal.copy(), batch.period.copy())
        met.append(now)
        size = len(now.inventory)
        stray = rng.integers(-reach, reach + 1, size) * (rng.random(size) < _EXPLORE)
        batch.step(np.clip(rule(now) + stray, 0, problem.max_order).astype(float))
    kept = rng.permutation(len(met) * len(batch.inventory))[:count]
    return State(*(np.concatenate(part)[kept] for part in zip(*met)))


def advantages(
    problem: Problem,
    rule: OrderRule,
    now: State,
    orders: Array,
    paths: int,
    rng: np.random.Generator,
) -> Array:
    """How much more each of `orders` (situations, candidates) costs than the first of its row.

    Every candidate meets the same demand. A branch ends when its state equals the first one's,
    because from there on their costs are the same.
    """
    extra, size = np.zeros(orders.shape), max(_BRANCHES_AT_ONCE // (paths * orders.shape[1]), 1)
    starts, expected = range(0, len(orders), size), ExpectedCost(problem)
    cost = expected if expected.exact and problem.process.belief is problem.process else None

    def work(job: tuple[int, np.random.Generator]) -> None:
        rows = slice(job[0], job[0] + size)
        each = now.rows(np.repeat(np.arange(len(orders))[rows], paths))
        found = _roll(problem, rule, cost, each, np.repeat(orders[rows], paths, axis=0), job[1])
        extra[rows] = found.reshape(-1, paths, orders.shape[1]).mean(axis=1)

    in_threads(work, list(zip(starts, rng.spawn(len(starts)))))
    return extra


def _roll(
    problem: Problem,
    rule: OrderRule,
    expected: ExpectedCost | None,
    start: State,
    orders: Array,
    rng: np.random.Generator,
) -> Array:
    """A *group* is one demand path, and its *branches* are the candidates that still differ."""
    width, extra = orders.shape[1], np.zeros(orders.size)
    repeated = orders == orders[:, :1]
    repeated[:, 0] = False
    branch = np.flatnonzero(~repeated)
    group, order = branch // width, orders.ravel()[branch].astype(float)
    state, signal, period = start.inventory[group], start.signal, start.period
    for ahead in range(10 + 4 * problem.layout.unit_columns):
        now = State(state, signal.take(group, axis=0), period[group])
        order = rule(now).astype(float) if ahead else order
        demand, signals, luck = draw_noise(problem, rng, period, signal, 1)
        after, chance = state.copy(), (demand[:, 0].take(group, axis=0), luck[:, 0][group])
        flows = advance(
            problem.parameters, problem.ages_on_arrival, after, now.period, order, *chance
        )
        costs = flows[COST] if expected is None else expected(now, flows, now.period)
        over = period + 1 == problem.horizon
        weighted = problem.discount**ahead * costs
        state, branch, group, kept = _settle(extra, weighted, after, branch, group, over)
        if not len(kept):
            break
        signal, period = signals[:, 0].take(kept, axis=0), period[kept] + 1
    return extra.reshape(orders.shape)


@kernel
def _settle(
    extra: Array, costs: Array, state: Array, branch: Array, group: Array, over: Array
) -> tuple[Array, Array, Array, Array]:
    """Add each branch's extra cost; return the branches that go on, and their groups."""
    rows, numbers, kept = np.empty_like(branch), np.empty_like(branch), np.empty_like(branch)
    count = groups = first = 0
    for row in range(len(branch)):
        if group[row] != group[first]:
            first = row
        extra[branch[row]] += costs[row] - costs[first]
        differs = False
        for entry in range(state.shape[1]):
            differs |= state[row, entry] != state[first, entry]
        if differs and not over[group[row]]:
            if groups == 0 or kept[groups - 1] != group[row]:
                kept[groups], rows[count], numbers[count] = group[row], first, groups
                groups, count = groups + 1, count + 1
            rows[count], numbers[count] = row, groups - 1
            count += 1
    return state[rows[:count]], branch[rows[:count]], numbers[:count], kept[:groups]
