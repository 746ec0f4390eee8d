"""What other orders would have cost: rollouts of one policy on common random numbers.

From each state, several candidate orders are played on the same demand paths, and the policy
places every later order. A *path* is one state with one draw of its future demand. A *branch* is
one candidate on one path. The first candidate's branch is the path's *reference*, and a branch
ends once its inventory equals the reference's, because from there on their costs are the same.
"""

import math

import numpy as np

from perish_baselines.core import OrderRule
from perish_env import Problem
from perish_env.features import Support
from perish_env.model import Batch, Model
from perish_env.model.arrays import Array, Bools, Floats, Ints
from perish_env.model.compiled import in_threads, kernel
from perish_env.model.flows import COST
from perish_env.single.layout import State
from perish_train.shaping.rewards import ExpectedCost

# The kernel plays each period. But the branches share their noise and merge on equal inventories,
# which is right only while no order can change anything else.
ROLLOUTS = Support(
    "the rollout learner",
    (
        *("lead_time", "lifo", "two_streams", "shelf_life", "backlog", "continuous"),
        *("fixed_order_cost", "max_position", "continuing", "initial_stock", "replay", "keeps"),
        *("several_products", "shares", "customer", "priority", "oldest"),
    ),
    "train an SB3 algorithm, such as ppo, with reward='cost'",
)

_BRANCHES_AT_ONCE = 20_000
_EXPLORATION = 0.1  # the probability of a stray order, which shows the learner the states nearby
_EPISODE = 100  # periods of a continuing task before it starts again
_LOOKAHEAD = 10  # periods of a rollout, at most
_LIFETIMES = 4  # both of those grow by this many times the periods that a unit can stay


def visit(
    problem: Model, rule: OrderRule, count: int, reach: int, rng: np.random.Generator
) -> State:
    """`count` states met by a policy that strays, now and then, by up to `reach` units."""
    periods = problem.horizon or _EPISODE + _LIFETIMES * problem.layout.order_life
    episodes = math.ceil(count / periods)
    shape = (episodes, *problem.layout.order_shape)
    batch = Batch(problem, episodes, rng)
    visited = []
    for _ in range(periods):
        state = State(batch.inventory.copy(), batch.signal.copy(), batch.period.copy())
        visited.append(state)
        deviation = rng.integers(-reach, reach + 1, shape)
        strays = rng.random(shape) < _EXPLORATION
        orders = rule(state) + np.where(strays, deviation, 0)
        batch.step(np.clip(orders, 0, problem.layout.max_order).astype(float))
    all_states = State(*(np.concatenate(part) for part in zip(*visited)))
    return all_states.rows(rng.permutation(periods * episodes)[:count])


def advantages(
    problem: Model,
    rule: OrderRule,
    states: State,
    orders: Array,
    paths: int,
    rng: np.random.Generator,
) -> Floats:
    """How much more each candidate order costs than the first of its row.

    Args:
        problem: the problem.
        rule: places every order after the first.
        states: n states.
        orders: (n, candidates, *order_shape).
        paths: the number of demand paths to average over, from each state.
        rng: draws those paths.

    Returns:
        The mean extra discounted cost, shape (n, candidates).

    Raises:
        NotApplicable: if the problem has a feature that is not in `ROLLOUTS`.
    """
    ROLLOUTS.check(problem)
    count, candidates = orders.shape[:2]
    expected_cost = _exact_expected_cost(problem)
    size = max(_BRANCHES_AT_ONCE // (paths * candidates), 1)
    chunks = np.split(np.arange(count), range(size, count, size))  # a thread takes one at a time
    rngs = rng.spawn(len(chunks))

    def work(number: int) -> Floats:
        rows = np.repeat(chunks[number], paths)
        by_path = _roll(problem, rule, expected_cost, states.rows(rows), orders[rows], rngs[number])
        return by_path.reshape(-1, paths, candidates).mean(axis=1)

    return np.concatenate(in_threads(work, range(len(chunks))))


def _exact_expected_cost(problem: Model) -> ExpectedCost | None:
    """The less noisy charge for a period, where it needs no samples and no fitted model."""
    if not isinstance(problem, Problem) or problem.is_replayed:
        return None
    expected_cost = ExpectedCost(problem)
    return expected_cost if expected_cost.exact else None


def _roll(
    problem: Model,
    rule: OrderRule,
    expected_cost: ExpectedCost | None,
    start: State,
    candidates: Array,
    rng: np.random.Generator,
) -> Floats:
    """The extra cost of each candidate on one path from each state: (paths, candidates)."""
    paths, count = candidates.shape[:2]
    extra_costs = np.zeros(paths * count)
    differs = candidates != candidates[:, :1]  # a repeat of the first costs nothing extra
    needs_branch = differs.reshape(paths, count, -1).any(axis=2)
    needs_branch[:, 0] = True

    # These four have a row for each live branch, sorted by path, with each reference first.
    slot: Ints = np.flatnonzero(needs_branch)  # its place in `extra_costs`
    path: Ints = slot // count
    orders = candidates[needs_branch].astype(float)
    inventory = start.inventory[path]
    # These two have a row for each live path.
    signal = start.signal
    period = start.period

    for ahead in range(_LOOKAHEAD + _LIFETIMES * problem.layout.order_life):
        state = State(inventory, signal.take(path, axis=0), period[path])
        if ahead > 0:
            orders = rule(state).astype(float)
        noise = problem.draw_noise(rng, period, signal, 1)
        next_inventory = inventory.copy()
        flows = problem.advance(
            state._replace(inventory=next_inventory),
            orders,
            noise.demand[:, 0].take(path, axis=0),
            noise.life_noise[:, 0][path],
        )
        costs = flows[COST] if expected_cost is None else expected_cost(state, flows, state.period)
        discounted = problem.discount**ahead * costs
        at_horizon = period + 1 == problem.horizon
        inventory, slot, path, live_paths = _settle(
            extra_costs, discounted, next_inventory, slot, path, at_horizon
        )
        if len(live_paths) == 0:
            break
        signal = noise.next_signal[:, 0].take(live_paths, axis=0)
        period = period[live_paths] + 1
    return extra_costs.reshape(paths, count)


@kernel
def _settle(
    extra_costs: Floats, costs: Floats, inventory: Floats, slot: Ints, path: Ints, at_horizon: Bools
) -> tuple[Floats, Ints, Ints, Ints]:
    """Add each branch's cost beyond its reference's to `extra_costs`, and drop those that end.

    A reference goes on for as long as any other branch of its path does.

    Returns:
        The inventory, slot and path of each branch that goes on, with the paths numbered afresh
        from 0, and then the old number of each path that goes on.
    """
    live_rows = np.empty_like(slot)
    new_path = np.empty_like(slot)
    live_paths = np.empty_like(slot)
    row_count = 0
    path_count = 0
    reference = 0
    for row in range(len(slot)):
        if path[row] != path[reference]:
            reference = row
        extra_costs[slot[row]] += costs[row] - costs[reference]

        differs = False
        for column in range(inventory.shape[1]):
            differs |= inventory[row, column] != inventory[reference, column]
        if not differs or at_horizon[path[row]]:
            continue

        if path_count == 0 or live_paths[path_count - 1] != path[row]:  # its path's first survivor
            live_paths[path_count] = path[row]
            live_rows[row_count] = reference
            new_path[row_count] = path_count
            path_count += 1
            row_count += 1
        live_rows[row_count] = row
        new_path[row_count] = path_count - 1
        row_count += 1
    rows = live_rows[:row_count]
    return inventory[rows], slot[rows], new_path[:row_count], live_paths[:path_count]
