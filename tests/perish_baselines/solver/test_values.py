"""V*, Q* and regrets, against a naive dynamic program and against the env itself."""

import itertools
import math
from functools import cache

import numpy as np
import pytest

import naive
from perish_baselines import solve
from perish_baselines.solver import q_table, tables
from perish_env import PerishableEnv, Problem
from perish_env.single.layout import State

pytestmark = pytest.mark.filterwarnings("ignore:max_order=")

COSTS = {"order_cost": 1.5, "shortage_cost": 9, "holding_cost": 0.5, "outdating_cost": 3}
LENGTHS = {
    "finite": {"horizon": 4, "discount": 0.9},
    "discounted": {"horizon": None, "discount": 0.8},
    "average": {"horizon": None},
}
OPTIONS = {
    "plain": {},
    "one-day": {"lifetime": 1, "lead_time": 1},
    "lead-2-lifo": {"lead_time": 2, "issuing": "lifo"},
    "cap-fixed": {"lifetime": 3, "max_position": 3, "fixed_order_cost": 2.5},
    "cap-lead-2": {"max_position": 3, "lead_time": 2, "fixed_order_cost": 1},
    "stocked": {"lifetime": 3, "initial_stock": [3, 1]},
    "life": {"lifetime": 3, "shelf_life": [0.2, 0.3, 0.5]},
    "life-stocked": {"shelf_life": [0.4, 0.6], "initial_stock": [4]},
    "life-lead-cap": {"shelf_life": [0.4, 0.6], "lead_time": 1, "max_position": 4},
    "backlog": {"backlog": True, "max_order": 3, "issuing": "lifo"},
    "backlog-lead": {"backlog": True, "max_order": 3, "lead_time": 1, "fixed_order_cost": 2},
}
PMFS = [[0.3, 0.3, 0.4], [0.6, 0.3, 0.1]]
SECOND_STREAM = [0.7, 0.3]
REGIMES = [[0.8, 0.2], [0.4, 0.6]]
NAIVE_DEPTH = 45  # far beyond the states that are compared


def pmf(probabilities):
    return {"kind": "pmf", "pmf": probabilities}


# Each demand, with its outcomes: (probability, each stream's demand, tomorrow's signal).
def cycle_outcomes(t, signal):
    return [(p, (demand,), ()) for demand, p in enumerate(PMFS[t % 2])]


def stream_outcomes(t, signal):
    pairs = itertools.product(enumerate(PMFS[1]), enumerate(SECOND_STREAM))
    return [(p * q, (first, second), ()) for (first, p), (second, q) in pairs]


def regime_outcomes(t, signal):
    pairs = itertools.product(enumerate(PMFS[signal[0]]), enumerate(REGIMES[signal[0]]))
    return [(p * q, (demand,), (regime,)) for (demand, p), (regime, q) in pairs]


DEMANDS = {
    "cycle": (pmf(PMFS), cycle_outcomes),
    "streams": (
        {"kind": "two_streams", "fifo": pmf(PMFS[1]), "lifo": pmf(SECOND_STREAM)},
        stream_outcomes,
    ),
    "regimes": (
        {"kind": "markov", "regimes": [pmf(PMFS[0]), pmf(PMFS[1])], "transition": REGIMES},
        regime_outcomes,
    ),
}
# Here the optimal policy has two recurrent classes, so relative values are not unique.
TWO_CLASSES = ("lead-2-lifo", "cycle", "average")
MIXES = [
    (option, demand, length)
    for option, demand, length in itertools.product(OPTIONS, DEMANDS, LENGTHS)
    if demand != "streams" or not {"backlog", "issuing"} & set(OPTIONS[option])
    if (option, demand, length) != TWO_CLASSES
]


def naive_model(problem, outcomes, starts):
    """Every (period, inventory, signal) that can follow `starts`, and a function from V to Q."""
    periods = problem.horizon or problem.process.cycle
    orders = problem.max_order + 1

    @cache
    def play(inventory, order, demands, lives, last):
        (units, pipeline, owed), flows = naive.period(
            problem, inventory, order, demands, lives, last
        )
        return (units, pipeline, min(owed, NAIVE_DEPTH)), flows["cost"]

    states = list(starts)
    numbers = {state: number for number, state in enumerate(states)}
    links = []  # (state and order, probability, cost, next state or -1 after the horizon)
    for number, (t, inventory, signal) in enumerate(states):  # the list grows meanwhile
        last = t + 1 == problem.horizon
        for order in range(orders):
            for lives, luck in naive_lives(problem, inventory, order):
                for probability, demands, next_signal in outcomes(t, signal):
                    after, cost = play(inventory, order, demands, lives, last)
                    following = ((t + 1) % periods, after, next_signal)
                    if not last and following not in numbers:
                        numbers[following] = len(states)
                        states.append(following)
                    target = -1 if last else numbers[following]
                    links.append((number * orders + order, luck * probability, cost, target))

    source, probability, cost, target = map(np.array, zip(*links))

    def q_from(values):
        returns = problem.discount * np.append(values, 0)[target] - cost
        return np.bincount(source, probability * returns).reshape(-1, orders)

    return states, q_from


def naive_q(problem, outcomes, starts):
    """The states of `naive_model`, and their Q as returns, by iterating to a standstill."""
    states, q_from = naive_model(problem, outcomes, starts)
    is_average = problem.horizon is None and problem.discount == 1
    values = np.zeros(len(states))
    for _ in range(5000):
        q = q_from(values)
        if is_average:
            q -= np.dot(list(starts.values()), q[: len(starts)].max(axis=1))
        change = q.max(axis=1) - values
        if np.abs(change).max() < 1e-10:
            return states, q
        values += 0.7 * change if is_average else change
    raise AssertionError("the naive program did not converge")


def naive_lives(problem, inventory, order):
    if problem.shelf_life is None:
        return [(None, 1.0)]
    units, pipeline, _ = inventory
    room = (problem.max_position or math.inf) - len(units)
    delivery = pipeline[0] if pipeline else min(order, room)
    shares = problem.shelf_life.probabilities
    ways = itertools.product(range(1, problem.lifetime + 1), repeat=delivery)
    return [(lives, math.prod(shares[life - 1] for life in lives)) for lives in ways]


def naive_starts(problem):
    """Each first state, with its probability."""
    shape = problem.process.signal_shape(0)
    signals = itertools.product(*map(range, shape))
    firsts = zip(signals, problem.process.first_signals())
    return {(0, naive.start(problem), signal): probability for signal, probability in firsts}


def as_state(problem, states):
    inventory = np.array([naive.as_row(problem, state[1]) for state in states], float)
    signal = np.array([state[2] for state in states], float)
    return State(inventory, signal, np.array([state[0] for state in states]))


def check_against_naive(problem, outcomes, starts=None, deepest=10):
    states, expected = naive_q(problem, outcomes, starts or naive_starts(problem))
    state = as_state(problem, states)
    compared = problem.layout.backlog(state.inventory) <= deepest
    state = state.rows(compared)
    expected = expected[compared]
    observations = problem.layout.observe(state)

    solution = solve(problem, tolerance=1e-10)
    q_values = solution.q_values(observations)
    np.testing.assert_allclose(q_values, expected, rtol=1e-9, atol=1e-6)
    assert (solution.value(observations) == q_values.max(axis=1)).all()

    orders = np.random.default_rng(0).integers(problem.max_order + 1, size=len(expected))
    regrets = solution.tables.regrets(state, orders.astype(float))
    losses = expected.max(axis=1) - expected[np.arange(len(orders)), orders]
    np.testing.assert_allclose(regrets, losses, atol=1e-6)
    assert regrets.min() >= 0
    return solution, state


@pytest.mark.parametrize(("option", "demand", "length"), MIXES)
def test_values_match_a_naive_program(option, demand, length):
    spec, outcomes = DEMANDS[demand]
    fields = {"lifetime": 2, "max_order": 2, **COSTS, **OPTIONS[option], **LENGTHS[length]}
    solution, state = check_against_naive(Problem(demand=spec, **fields), outcomes)
    assert not solution.tables.regrets(state, solution.tables.best_orders(state)).any()


@pytest.mark.parametrize("option", ["plain", "lead-2-lifo", "life-lead-cap"])
def test_relative_values_solve_the_average_cost_equation(option):
    problem = Problem(
        lifetime=2, max_order=2, horizon=None, demand=pmf(PMFS), **COSTS, **OPTIONS[option]
    )
    states, q_from = naive_model(problem, cycle_outcomes, naive_starts(problem))
    observations = problem.layout.observe(as_state(problem, states))
    solution = solve(problem, tolerance=1e-10)
    values = solution.value(observations)
    expected = q_from(values) + solution.cost
    np.testing.assert_allclose(solution.q_values(observations), expected, atol=1e-8)
    assert values[0] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("keeps_jobs", [True, False])
@pytest.mark.parametrize(
    ("demand", "fields"),
    [
        ({"kind": "compound_poisson", "arrivals": [0.1, 0.02], "units_mean": 0.1}, {"horizon": 3}),
        (
            {"kind": "forecast", "forecast_mean": 0.01, "forecast_variance": 0.01, "base": 0.1},
            {"horizon": None, "discount": 0.5, "lead_time": 1, "max_position": 2},
        ),
    ],
)
def test_values_under_a_forecast_match_a_naive_program(demand, fields, keeps_jobs, monkeypatch):
    monkeypatch.setattr("perish_baselines.solver.backup.TAILS_AT_ONCE", 3)
    monkeypatch.setattr(tables, "_ENTRIES_AT_ONCE", 100)
    if not keeps_jobs:
        monkeypatch.setattr(q_table, "_KEPT_BYTES", 0)
    problem = Problem(lifetime=2, max_order=2, forecast_horizon=2, demand=demand, **COSTS, **fields)
    process = problem.process

    def outcomes(t, signal):
        demands = enumerate(process.given_count(t)[signal[0], 0])
        announced = enumerate(process.count_pmfs[(t + 2) % process.cycle])
        pairs = itertools.product(demands, announced)
        return [(p * q, (units,), (signal[1], new)) for (units, p), (new, q) in pairs if p]

    check_against_naive(problem, outcomes)


@pytest.mark.parametrize("length", LENGTHS)
def test_a_backlog_near_or_past_the_solved_depth_has_its_true_value(length):
    # The solver starts from a depth of 6, and stops at 12 or 24.
    problem = Problem(
        lifetime=2, max_order=3, backlog=True, demand=pmf(PMFS), **COSTS, **LENGTHS[length]
    )
    starts = naive_starts(problem) | {(0, ((), (), owed), ()): 0.0 for owed in range(1, 31)}
    check_against_naive(problem, cycle_outcomes, starts, deepest=30)


@pytest.mark.parametrize("option", OPTIONS)
def test_the_regrets_of_an_episode_are_what_the_env_charges_beyond_the_optimum(option):
    """With nothing random, the Bellman equation holds along each episode of the env."""
    fields = {"lifetime": 2, "max_order": 2, **COSTS, **OPTIONS[option]}
    if "shelf_life" in fields:
        fields["shelf_life"] = [1.0] + [0.0] * (fields["lifetime"] - 1)
    demand = pmf([[0, 1], [0, 0, 0, 1], [1]])
    env = PerishableEnv(horizon=12, discount=0.9, demand=demand, **fields)
    solution = solve(env)
    observation, _ = env.reset(seed=0)
    assert solution.value(observation) == pytest.approx(-solution.cost)
    for order in np.random.default_rng(0).integers(3, size=12):
        expected = solution.q_values(observation)[order]
        observation, reward, *_ = env.step(order)
        assert reward + 0.9 * solution.value(observation) == pytest.approx(expected)
    assert solution.value(observation) == 0
    assert not solution.q_values(observation).any()


def test_late_days_of_a_long_discounted_cycle_have_their_true_values():
    problem = Problem(
        lifetime=2, max_order=2, horizon=None, discount=0.5, demand=pmf(PMFS * 30), **COSTS
    )
    check_against_naive(problem, cycle_outcomes)
