"""The model again, unit by unit and in plain Python, sharing no code with the package."""

import itertools
import math
from functools import cache

import numpy as np

from perish_env import Problem


def period(problem, state, order, demands, lives=None, last=False):
    """`state` is (the ages of the units, the orders on the way, the backlog)."""
    units, pipeline, owed = list(state[0]), list(state[1]), state[2]
    if problem.max_position is not None:
        order = min(order, problem.max_position - len(units) - sum(pipeline))
    pipeline.append(order)
    delivery = pipeline.pop(0)
    units += [0] * delivery if lives is None else [problem.lifetime - life for life in lives]
    short = 0
    for stream, demand in enumerate(demands):
        pick = min if stream == 1 or problem.issuing == "lifo" else max
        for _ in range(demand + (owed if stream == 0 else 0)):
            if units:
                units.remove(pick(units))
            else:
                short += 1
    held, outdated = len(units), 0
    if problem.lifetime is None:  # every unit counts as of age 1
        units = [1] * held
    else:
        outdated = units.count(problem.lifetime - 1)
        units = sorted(age + 1 for age in units if age < problem.lifetime - 1)
    owed = short if problem.backlog else 0
    cost = problem.order_cost * order + (problem.fixed_order_cost if order else 0)
    cost += problem.shortage_cost * short + problem.holding_cost * held
    cost += problem.outdating_cost * outdated
    if last:
        cost -= problem.discount * problem.order_cost * (len(units) + sum(pipeline) - owed)
    flows = {"ordered": order, "demand": sum(demands), "shortage": short, "outdated": outdated}
    return (tuple(units), tuple(pipeline), owed), flows | {"held": held, "cost": cost}


def start(problem):
    ages = [age for age, n in enumerate(problem.initial_stock, 1) for _ in range(int(n))]
    return tuple(ages), (0,) * problem.lead_time, 0


def as_row(problem, state):
    stock = [state[0].count(age) for age in range(1, problem.lifetime or 2)]
    return [*stock, *state[1], *[state[2]] * problem.backlog]


def optimum(problem, streams):
    """Expectimax over every order and demand; `streams[s][t]` is a pmf, and t cycles."""

    def arrivals(state, order):
        if problem.shelf_life is None:
            return [(None, 1.0)]
        room = (problem.max_position or math.inf) - len(state[0]) - sum(state[1])
        count = state[1][0] if problem.lead_time else min(order, room)
        chances = problem.shelf_life.probabilities
        ways = itertools.product(range(1, problem.lifetime + 1), repeat=count)
        return [(lives, math.prod(chances[life - 1] for life in lives)) for lives in ways]

    @cache
    def value(t, state):
        if t == problem.horizon:
            return 0.0
        pmfs, totals = [stream[t % len(stream)] for stream in streams], []
        for order in range(problem.max_order + 1):
            total = 0.0
            for lives, luck in arrivals(state, order):
                for demands in itertools.product(*(range(len(pmf)) for pmf in pmfs)):
                    after, flows = period(
                        problem, state, order, demands, lives, t + 1 == problem.horizon
                    )
                    chance = luck * math.prod(pmf[d] for pmf, d in zip(pmfs, demands))
                    total += chance * (flows["cost"] + problem.discount * value(t + 1, after))
            totals.append(total)
        return min(totals)

    return value(0, start(problem))


def random_problem(seed, **fields):
    """A small instance of the paper's model, and its cycle of pmfs."""
    rng = np.random.default_rng(seed)
    pmfs = rng.dirichlet(np.full(4, rng.choice([0.3, 2.0])), rng.integers(1, 4)).tolist()
    cost = rng.choice([0, rng.uniform(0, 3)])
    drawn = {
        "lifetime": rng.integers(1, 5),
        "horizon": rng.integers(3, 8),
        "order_cost": cost,
        "shortage_cost": cost + rng.uniform(0.2, 15),
        "holding_cost": rng.choice([0, rng.uniform(0, 0.4), rng.uniform(0, 3)]),
        "outdating_cost": rng.uniform(0, 10),
        "discount": rng.choice([1, 0.9]),
        "max_order": 4,
        "demand": {"kind": "pmf", "pmf": pmfs},
    }
    return Problem(**drawn | fields), pmfs


OPTIONS = {
    "plain": {},
    "backlog": {"backlog": True},
    "lifo": {"issuing": "lifo"},
    "lead-1": {"lead_time": 1},
    "lead-2-lifo": {"lead_time": 2, "issuing": "lifo"},
    "lead-backlog": {"lead_time": 1, "backlog": True},
    "fixed-cost": {"fixed_order_cost": 2.5},
    "cap": {"max_position": 4},
    "cap-lead-2": {"max_position": 5, "lead_time": 2, "fixed_order_cost": 1},
    "stocked": {"lifetime": 3, "initial_stock": [1, 6]},
    "keeps": {"lifetime": None, "initial_stock": [3]},
    "keeps-lead-2-cap": {"lifetime": None, "lead_time": 2, "max_position": 6},
    "keeps-backlog": {"lifetime": None, "lead_time": 1, "backlog": True, "fixed_order_cost": 2},
}
RANDOM_LIFE = {"lifetime": 3, "shelf_life": [0.2, 0.3, 0.5]}


def order_outcomes(problem, pmfs, state, t, order):
    """Expected units if nothing more is ordered, with no lead time; later ones are discounted.

    They are: short today, held today, held until the order's life or the horizon ends, outdated.
    """
    periods = range(t, min(t + problem.lifetime, problem.horizon))
    coming = [pmfs[later % len(pmfs)] for later in periods]
    expected = np.zeros(4)
    for demands in itertools.product(*(range(len(pmf)) for pmf in coming)):
        probability = math.prod(pmf[demand] for pmf, demand in zip(coming, demands))
        current = state
        for ahead, demand in enumerate(demands):
            current, flows = period(problem, current, 0 if ahead else order, [demand])
            today = (0, 0) if ahead else (flows["shortage"], flows["held"])
            units = np.array([*today, flows["held"], flows["outdated"]])
            expected += probability * problem.discount**ahead * units
    return expected
