"""Training one agent for a whole family, by imitating the solver on problems drawn from it.

Each problem is solved, and played with its optimal orders and some mistakes. Every state that is
visited gives the *regret* of each order, V*(s) - Q*(s, a), as a share of the optimal cost. A
policy's gap is its mean regret, so the network is trained to minimise just that, and a near tie
between two orders matters little.
"""

import math
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from perish_baselines.agents import Agent, Features, Network
from perish_baselines.core import TRAINING, SamplePaths, generator
from perish_baselines.reporting import task
from perish_baselines.solver import solve
from perish_env import Family, Problem
from perish_env.family import Member, Parameters
from perish_env.family.layout import DEMAND_MEAN
from perish_env.model.arrays import Floats, Observations
from perish_env.model.validation import whole_number
from perish_env.single.layout import State
from perish_train.learners.networks import exported

_AT_EACH_END = 0.1  # the share of a parameter's draws that go to each end of its range

# The states of one problem.
_EPISODES = 20
_PERIODS = 24
_MISTAKES = (-2, -1, 0, 1, 2)  # units that are added to the optimal order
_MISTAKE_PROBABILITIES = (0.02, 0.08, 0.8, 0.08, 0.02)
_TOLERANCE = 1e-4  # of the solver
_LARGEST_REGRET = 1.0  # as a share of the optimal cost; beyond it an order is just bad

# The network and its training.
_WIDTH = 128
_HIDDEN_LAYERS = 3
_BATCH_SIZE = 512
_LEARNING_RATE = 3e-3
_IMITATION_WEIGHT = 0.003  # mean regret alone has no gradient once a wrong order is certain
_PIECES = 4  # into which each parameter's range is cut, with an input for each


class TrainingSet(NamedTuple):
    observations: Observations  # (n, entries), as the family's env gives them
    regrets: Floats  # (n, max_order + 1)


def train_generalist(family: Family, problems: int, updates: int, seed: int) -> Agent:
    """Solve so many `problems` of the family, and fit a network to them in so many `updates`."""
    whole_number("problems", problems, 1)
    whole_number("updates", updates, 1)
    started = time.process_time()
    rng = generator(seed, TRAINING)
    drawn = _training_problems(family, problems, rng)
    parts = []
    with task("Solving problems of the family") as report:
        for parameters in drawn.tolist():
            parts.append(solved_states(family, family.problem_with(Parameters(*parameters)), rng))
            report(len(parts) / problems)
    data = TrainingSet(*map(np.concatenate, zip(*parts)))

    network = _fit(Features.from_inputs(_inputs(family)), data, updates, seed)
    about = {
        "algorithm": "generalist",
        "problems": problems,
        "updates": updates,
        "seed": seed,
        "cpu_seconds": round(time.process_time() - started),
    }
    return Agent(family, network, about)


def _training_problems(family: Family, count: int, rng: np.random.Generator) -> Floats:
    """Rows of `Parameters`, none of which `Family.sample` gives for any seed.

    Some values are moved to the ends of their ranges. A draw seldom comes near a corner of the
    family, and a user's round numbers often lie there.
    """
    drawn = family.first_signals(rng, count)
    smallest, largest = family.bounds
    chance = rng.random(drawn.shape)
    at_ends = np.select(
        [chance < _AT_EACH_END, chance > 1 - _AT_EACH_END], [smallest, largest], drawn
    )
    drawn[:, DEMAND_MEAN:] = at_ends[:, DEMAND_MEAN:]
    return drawn


def solved_states(family: Family, problem: Problem, rng: np.random.Generator) -> TrainingSet:
    """States that a nearly optimal policy visits in one problem, with the regret of each order.

    Solving is many times quicker under a low `max_order`, so a low one is tried first. It is raised
    until no visited state has it for its best order. Orders above it get the largest regret.
    """
    member = Member(problem, family.layout, "the generalist")
    mean = member.parameters.demand_mean
    limit = math.ceil(mean + 1.5 * math.sqrt(mean * member.parameters.dispersion)) + 1
    while True:
        limit = min(limit, family.max_order)
        observations, regrets = _visit(problem.replace(max_order=limit), rng)
        if limit == family.max_order or regrets.argmin(axis=1).max() < limit:
            break
        limit += 3
    padded = np.full((len(regrets), family.max_order + 1), _LARGEST_REGRET, np.float32)
    padded[:, : limit + 1] = np.minimum(regrets, _LARGEST_REGRET)
    return TrainingSet(member.observe(observations), padded)


def _visit(problem: Problem, rng: np.random.Generator) -> tuple[Observations, Floats]:
    """The problem's own observations of some visited states, and the regrets there."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "max_order=")  # the caller sees to that
        solution = solve(problem, tolerance=_TOLERANCE)
    visited = []

    def nearly_optimal(state: State) -> Floats:
        visited.append(problem.layout.observe(state))
        mistakes = rng.choice(_MISTAKES, _EPISODES, p=_MISTAKE_PROBABILITIES)
        return np.clip(solution.tables.best_orders(state) + mistakes, 0, problem.max_order)

    for _ in SamplePaths.draw(problem, rng, _EPISODES, _PERIODS).play(problem, nearly_optimal):
        pass
    observations = np.concatenate(visited)
    q_values = solution.q_values(observations)
    regrets = q_values.max(axis=1, keepdims=True) - q_values
    return observations, regrets / max(solution.cost, 1e-9)


def _inputs(family: Family) -> Iterator[tuple[Floats, float, float, float]]:
    """The network's inputs, each about as large as 1."""
    layout = family.layout
    entry = np.eye(len(layout.names))
    typical_demand = float(np.mean(family.demand_mean))

    # Each column of the inventory, and its running total from the oldest unit.
    stock = layout.stock_columns
    oldest_first = [*reversed(range(stock)), *range(stock, layout.inventory_size)]
    for count, column in enumerate(oldest_first, 1):
        yield entry[column] / typical_demand, -0.5, -np.inf, np.inf
        if count > 1:
            total = entry[oldest_first[:count]].sum(axis=0)
            yield total / (2 * typical_demand), -0.5, -np.inf, np.inf

    # Each parameter, as ramps from -0.5 to 0.5 over the pieces of its range.
    for name, smallest, largest in zip(Parameters._fields, *family.bounds):
        if smallest == largest:
            continue
        if name in ("lifetime", "lead_time", "lifo"):
            ends = np.arange(smallest, largest + 1.0)
        elif name == "shortage_cost":
            ends = np.geomspace(smallest, largest, _PIECES + 1)
        else:
            ends = np.linspace(smallest, largest, _PIECES + 1)
        for start, width in zip(ends, np.diff(ends)):
            yield entry[layout.names.index(name)] / width, -start / width - 0.5, -0.5, 0.5


def _fit(features: Features, data: TrainingSet, updates: int, seed: int) -> Network:
    inputs = torch.from_numpy(features(data.observations))
    regrets = torch.from_numpy(data.regrets)
    best_orders = regrets.argmin(dim=1)

    torch.manual_seed(seed)
    sizes = [inputs.shape[1], *[_WIDTH] * _HIDDEN_LAYERS]
    hidden = nn.ModuleList(map(nn.Linear, sizes[:-1], sizes[1:]))
    last = nn.Linear(_WIDTH, regrets.shape[1])
    optimiser = torch.optim.Adam([*hidden.parameters(), *last.parameters()], fused=True)
    with task("Fitting the network") as report:
        for update in range(updates):
            progress = update / updates
            warm_up = 50 * progress + 0.01
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(warm_up, 1 - progress)
            rows = torch.randint(len(inputs), (_BATCH_SIZE,))
            values = inputs[rows]
            for layer in hidden:
                values = layer(values).relu()
            scores = last(values)
            mean_regret = (scores.softmax(dim=1) * regrets[rows]).sum(dim=1).mean()
            imitation = functional.cross_entropy(scores, best_orders[rows])
            optimiser.zero_grad()
            (mean_regret + _IMITATION_WEIGHT * imitation).backward()
            optimiser.step()
            report(progress)
    return Network(features, exported(hidden, (last.weight, last.bias)), "relu", "orders")
