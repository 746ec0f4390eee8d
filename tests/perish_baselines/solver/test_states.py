"""Asking a solution for values and regrets: the shapes of its answers, and what it refuses."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from perish_baselines import solve
from perish_env import NotApplicable, PerishError, Problem
from perish_env.single.layout import State
from perish_env.tasks import TASKS

pytestmark = pytest.mark.filterwarnings("ignore:max_order=")

PMFS = [[0.3, 0.3, 0.4], [0.6, 0.3, 0.1]]


def pmf(probabilities):
    return {"kind": "pmf", "pmf": probabilities}


@pytest.fixture(scope="module")
def solution():
    demand = {"kind": "compound_poisson", "arrivals": [1, 0], "units_mean": 0.5}
    return solve(Problem(horizon=4, max_order=3, max_position=4, forecast_horizon=1, demand=demand))


def test_shapes(solution):
    observation = [1, 2, 3, 0, 1.0]
    assert solution.problem.max_order == 3
    assert solution.value(observation).shape == ()
    assert solution.q_values(observation).shape == (4,)
    for count in (0, 1, 5):
        batch = np.tile(observation, (count, 1))
        assert solution.value(batch).shape == (count,)
        assert solution.q_values(batch).shape == (count, 4)
    assert copy.deepcopy(solution).value(observation) == solution.value(observation)


def test_an_order_that_would_be_cut_has_the_value_of_the_cut_order(solution):
    none, one, *cut = solution.q_values([1, 2, 3, 0, 1.0])
    assert none != one
    assert cut == [one, one]


@pytest.mark.parametrize(
    ("observation", "complaint"),
    [
        ([4, 0, 0, 0, 1], "stock_age_1=4 is not a whole number from 0 to 3"),
        ([0, -1, 0, 0, 1], "stock_age_2=-1"),
        ([0.5, 0, 0, 0, 1], "stock_age_1=0.5"),
        ([np.inf, 0, 0, 0, 1], "stock_age_1=inf"),
        ([3, 2, 0, 0, 1], "over max_position=4"),
        ([0, 0, 0.5, 0, 1], "forecast_0=0.5"),
        ([0, 0, 1, 1, 0.75], "forecast_0=1 is not a whole number from 0 to 0"),
        ([0, 0, 0, 1, 1], "cycle_day=1"),
        ([0, 0, 0, 0, 0.9], "horizon_left=0.9"),
        ([0, 0, 0, 0, -0.5], "horizon_left=-0.5"),
        ([0, 0, 0, 0, np.inf], "horizon_left=inf"),
        ([0.5, 0, 0, 0, 0], "stock_age_1=0.5"),
    ],
)
def test_an_observation_that_is_no_state_is_refused(solution, observation, complaint):
    for method in (solution.value, solution.q_values):
        with pytest.raises(NotApplicable, match=complaint):
            method([[0, 0, 0, 0, 1], observation])


@pytest.mark.parametrize(
    ("observation", "complaint"),
    [
        ([1, 1, 0, 1], "beside units in stock"),
        ([0, 0, 1, 1], "cycle_day"),
        ([0, 0, 0, 0], "horizon_left"),
    ],
)
def test_a_continuing_backlog_has_its_own_impossible_observations(observation, complaint):
    solution = solve(Problem(lifetime=2, horizon=None, backlog=True, demand=pmf(PMFS[0])))
    with pytest.raises(NotApplicable, match=complaint):
        solution.value(observation)


def test_regrets_refuse_what_is_no_state_or_no_order(solution):
    def regret(stock=0.0, signal=0.0, period=0, order=0.0):
        state = State(np.array([[stock, 0]]), np.array([[signal]]), np.array([period]))
        return solution.tables.regrets(state, np.array([order]))

    for wrong in ({"stock": 9}, {"stock": np.nan}, {"signal": 99}, {"period": 4}, {"period": -1}):
        with pytest.raises(NotApplicable, match="no state"):
            regret(**wrong)
    with pytest.raises(PerishError, match="outside the action space"):
        regret(order=0.5)


def test_a_continuing_task_takes_any_period():
    solution = solve(Problem(lifetime=2, horizon=None, demand=pmf(PMFS)))
    state = State(np.zeros((4, 1)), np.zeros((4, 0)), np.array([0, 1, 1000, 1001]))
    regrets = solution.tables.regrets(state, np.zeros(4))
    assert regrets[0] == regrets[2] != regrets[1] == regrets[3]


def test_values_beyond_the_allowed_memory_are_refused():
    problem = Problem(lifetime=3, horizon=1000, max_order=9, demand=pmf([0.5, 0.5]))
    solution = solve(problem, max_bytes=7e5)
    with pytest.raises(NotApplicable, match="values are out of reach.*max_bytes"):
        solution.value([0, 0, 0, 1])


def test_a_backlog_too_deep_to_solve_is_refused():
    solution = solve(Problem(lifetime=2, backlog=True, demand=pmf(PMFS)), max_bytes=1e8)
    with pytest.raises(NotApplicable, match="backlog of 1e\\+07 is out of reach"):
        solution.value([0, 1e7, 0, 1])


ENVS_OF_AN_ID = {
    "id": lambda id: id,
    "single": gym.make,
    "native": lambda id: gym.make_vec(id, 2),
    "sync": lambda id: gym.make_vec(id, 2, "sync"),
}


@pytest.mark.parametrize("make", ENVS_OF_AN_ID.values(), ids=ENVS_OF_AN_ID)
@pytest.mark.parametrize("id", [task.id for task in TASKS if task.track == "memory"])
def test_an_observation_that_hides_a_part_of_the_state_has_no_value(id, make):
    solution = solve(make(id))
    for method in (solution.value, solution.q_values):
        with pytest.raises(NotApplicable, match="hides the.*no state"):
            method(gym.make(id).reset(seed=0)[0])


@pytest.mark.parametrize("make", ENVS_OF_AN_ID.values(), ids=ENVS_OF_AN_ID)
def test_a_familys_observation_has_the_value_of_the_true_state(make):
    env = gym.make("PerishableGeneralM2L1Fifo-v0")
    env.reset(seed=0)
    observation = [env.step(order)[0] for order in (9, 5)][-1]
    expected = solve(env.unwrapped.problem).q_values(env.unwrapped.plain_observation())
    solution = solve(make(env.spec.id))
    assert solution.q_values(observation).tolist() == expected.tolist()
    assert solution.value([observation] * 2).tolist() == [expected.max()] * 2
    with pytest.raises(NotApplicable, match="another of the family"):
        solution.value(gym.make("PerishableGeneralM2L1Lifo-v0").reset(seed=0)[0])
