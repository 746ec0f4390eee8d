"""The policy `pil`, against the unit-by-unit model."""

import itertools
import math

import numpy as np
import pytest

import naive
import random_play
from perish_baselines import evaluate, make_policy
from perish_env import NotApplicable, PerishError, Problem, load_problem

# Each is the ages of the units, the orders on the way, and the backlog where there can be one.
STATES = [
    ((), (0, 0, 0), 0),
    ((1, 2, 2, 2), (3, 0, 1), 0),
    ((1, 1), (4, 4, 2), 0),
    ((), (1, 4, 0), 3),
]


def naive_stock(problem, streams, state, t):
    """The expected stock less the backlog after the lead time, over every demand and life."""
    if not state[1] or t == 1 + problem.lead_time:
        return len(state[0]) - state[2]
    lives = [(None, 1.0)]
    if problem.shelf_life is not None:
        shares = problem.shelf_life.probabilities
        ways = itertools.product(range(1, problem.lifetime + 1), repeat=state[1][0])
        lives = [(way, math.prod(shares[life - 1] for life in way)) for way in ways]
    pmfs = [stream[t % len(stream)] for stream in streams]
    expected = 0.0
    for way, life_probability in lives:
        for demands in itertools.product(*(range(len(pmf)) for pmf in pmfs)):
            probability = life_probability * math.prod(pmf[d] for pmf, d in zip(pmfs, demands))
            after, _ = naive.period(problem, state, 0, demands, way)
            expected += probability * naive_stock(problem, streams, after, t + 1)
    return expected


def compare(problem, streams, tolerance):
    policy = make_policy("pil", problem, level=3.25)
    for ages, on_order, owed in STATES:
        ages = tuple(age for age in ages if age < problem.lifetime)
        state = ages, on_order[: problem.lead_time], owed * problem.backlog
        observation = [*naive.as_row(problem, state), 1 % problem.layout.cycle, 1 - 1 / 9]
        found = policy.expected_stock(problem.layout.state_of(np.array([observation]))).item()
        assert found == pytest.approx(naive_stock(problem, streams, state, 1), abs=tolerance)
        if not problem.continuous:
            assert policy.mean_order(observation) == np.clip(np.floor(3.75 - found), 0, 4)


@pytest.mark.parametrize("backlog", [False, True])
@pytest.mark.parametrize("lead_time", [1, 2, 3])
@pytest.mark.parametrize("lifetime", [1, 2, 3, 5])
def test_the_expected_stock_is_exact_under_fifo(lifetime, lead_time, backlog):
    fields = {"lifetime": lifetime, "lead_time": lead_time, "backlog": backlog, "horizon": 9}
    problem, pmfs = naive.random_problem(lifetime + lead_time, **fields)
    compare(problem, [pmfs], tolerance=1e-12)


@pytest.mark.parametrize(
    "fields",
    [
        {"issuing": "lifo"},
        {"issuing": "lifo", "backlog": True},
        {"issuing": "lifo", "max_position": 10},
        {"continuous": True},
        {"shelf_life": [0.2, 0.3, 0.5], "lead_time": 1},
    ],
    ids=str,
)
def test_the_expected_stock_is_sampled_otherwise(fields):
    problem, pmfs = naive.random_problem(
        2, **{"lifetime": 3, "lead_time": 2, "horizon": 9} | fields
    )
    compare(problem, [pmfs], tolerance=0.05)  # plain sampling of 256 paths would err by about 0.1


def test_the_expected_stock_follows_both_streams():
    problem = load_problem("dynaplex/m3-l1-cvr1-f0.5", horizon=9, max_order=4, max_position=None)
    stage = problem.process.stage(0)
    compare(problem, [[stage.pmfs[0, 0, :30]], [stage.lifo_pmf[:30]]], tolerance=0.05)


def test_the_expected_stock_follows_the_signal():
    problem = load_problem("platelets", lead_time=1)
    policy = make_policy("pil", problem, level=0)
    # Ten fresh units arrive, and each surgery needs 0.32 of a unit on average.
    observations = np.array([[0, 0, 10, surgeries, 0, 0, 0, 1] for surgeries in (0, 1, 2)])
    stock = policy.expected_stock(problem.layout.state_of(observations))
    np.testing.assert_allclose(stock, [10, 9.68, 9.36], atol=1e-4)


@pytest.mark.parametrize("level", [None, 0, 3.5])
@pytest.mark.parametrize("scenario", ["markov", "example-2", "dynaplex/m3-l0-cvr2-f0"])
def test_with_no_lead_time_it_is_base_stock(scenario, level):
    observations = random_play.observations(load_problem(scenario))
    pil = make_policy("pil", scenario, level=level)
    base_stock = make_policy("base-stock", scenario, level=level)
    assert pil.parameters == base_stock.parameters
    assert pil.mean_order(observations).tolist() == base_stock.mean_order(observations).tolist()


def test_the_searched_level_is_the_best():
    problem = load_problem("demoor/m2-exp6")

    def cost(level):
        return evaluate(make_policy("pil", problem, level=level), problem, method="exact").cost

    assert cost(None) == pytest.approx(min(map(cost, np.arange(0, 10, 0.25))))


def test_a_level_that_is_no_number_is_refused():
    with pytest.raises(PerishError, match="level='high'"):
        make_policy("pil", "markov", level="high")


def test_an_unknown_feature_is_refused():
    class Returnable(Problem):
        returns: bool = False

    with pytest.raises(NotApplicable, match="'pil' cannot handle returns=True"):
        make_policy("pil", Returnable(returns=True), level=3)
