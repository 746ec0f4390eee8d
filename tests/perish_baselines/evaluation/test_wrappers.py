"""Wrappers by kinds of policy: each score is what a plain stepping loop gives."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers

from perish_baselines import evaluate
from perish_env import PerishableEnv, Problem, SymmetricActions
from stepping import assert_agrees, episode_costs

COSTS = {"shortage_cost": 10, "outdating_cost": 6, "holding_cost": 1, "order_cost": 1}
RANDOM = Problem(horizon=10, max_order=8, demand={"kind": "poisson", "mean": 3}, **COSTS)
CERTAIN = RANDOM.replace(demand={"kind": "pmf", "pmf": [0, 0, 0, 1]})


class Tenth(gym.ObservationWrapper):
    def observation(self, observation):
        return observation / 10


class OrderUpTo(gym.Wrapper):
    def reset(self, **keywords):
        self.last, info = self.env.reset(**keywords)
        return self.last, info

    def step(self, action):
        outcome = self.env.step(max(int(action - self.last[:2].sum()), 0))
        self.last = outcome[0]
        return outcome


class EndsOnShortage(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated or info["shortage"] > 0, truncated, info


class StartsFull(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"initial_stock": [8, 8]})


class BurnsIn(gym.Wrapper):
    def reset(self, **keywords):
        self.env.reset(**keywords)
        observation, *_, info = self.env.step(8)
        return observation, info


class AlwaysSeeds(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=7)


class HidesTheCost(gym.Wrapper):
    order = "an attribute that means something else"

    def step(self, action):
        observation, _, terminated, truncated, _ = self.env.step(action)
        return observation, 1.0, terminated, truncated, {}


class Doubled(gym.RewardWrapper):
    def reward(self, reward):
        return 2 * reward


class ShortLimit(wrappers.TimeLimit):
    """A subclass of a harmless wrapper need not be harmless."""

    def step(self, action):
        return super().step(min(action, 1))


def with_step_replaced(env):
    env = wrappers.RecordEpisodeStatistics(env)
    step = env.step
    env.step = lambda action: step(min(action, 2))
    return env


def frozen_normaliser(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.update(np.float32([[0, 0, 0, 0], [2, 1, 0, 1]]))
    env.update_running_mean = False
    return env


def as_dict(env):
    space = spaces.Dict(stock=spaces.Box(0, 8, (2,)), clock=spaces.Box(0, 1, (2,)))
    return wrappers.TransformObservation(env, lambda o: {"stock": o[:2], "clock": o[2:]}, space)


def bounds(env, low, high):
    return (np.full(env.observation_space.shape, end, np.float32) for end in (low, high))


HARMLESS = {
    "bare": lambda env: env,
    "Autoreset": wrappers.Autoreset,
    "ClipReward": lambda env: wrappers.ClipReward(env, -1, 0),
    "NormalizeReward": wrappers.NormalizeReward,
    "OrderEnforcing": wrappers.OrderEnforcing,
    "RecordEpisodeStatistics": wrappers.RecordEpisodeStatistics,
    "TransformReward": lambda env: wrappers.TransformReward(env, lambda reward: reward / 100),
    "long TimeLimit": lambda env: wrappers.TimeLimit(env, 10),
    "RewardWrapper": Doubled,
    "SymmetricActions": SymmetricActions,
}
STEPPED = {
    "DelayObservation": lambda env: wrappers.DelayObservation(env, 1),
    "DtypeObservation": lambda env: wrappers.DtypeObservation(env, np.float64),
    "FilterObservation": lambda env: wrappers.FilterObservation(as_dict(env), ["stock"]),
    "FlattenObservation": lambda env: wrappers.FlattenObservation(as_dict(env)),
    "FrameStackObservation": lambda env: wrappers.FrameStackObservation(env, 2),
    "MaxAndSkipObservation": lambda env: wrappers.MaxAndSkipObservation(env, 2),
    "NormalizeObservation": frozen_normaliser,
    "RescaleObservation": lambda env: wrappers.RescaleObservation(env, *bounds(env, 0, 4)),
    "ReshapeObservation": lambda env: wrappers.ReshapeObservation(env, (2, 2)),
    "TimeAwareObservation": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 10)),
    "StickyAction": lambda env: wrappers.StickyAction(env, 0.5),
    "TransformAction": lambda env: wrappers.TransformAction(env, lambda a: a // 2, None),
    "TimeLimit": lambda env: wrappers.TimeLimit(env, 3),
    "ObservationWrapper": Tenth,
    "order up to": OrderUpTo,
    "ends early": EndsOnShortage,
    "starts full": StartsFull,
    "burns in": BurnsIn,
    "always seeds": AlwaysSeeds,
    "hides the cost": HidesTheCost,
    "subclass of TimeLimit": lambda env: ShortLimit(env, 10),
    "step replaced": with_step_replaced,
    "a chain": lambda env: wrappers.NormalizeReward(Tenth(wrappers.TimeLimit(OrderUpTo(env), 6))),
}
CONTINUOUS = {
    "ClipAction": wrappers.ClipAction,
    "RescaleAction": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
}
for name, make, table in [  # these came after Gymnasium 1.1
    ("DiscretizeAction", lambda env: wrappers.DiscretizeAction(env, 9), CONTINUOUS),
    ("DiscretizeObservation", lambda env: wrappers.DiscretizeObservation(env, 3), STEPPED),
    ("RepeatAction", lambda env: wrappers.RepeatAction(env, 2), STEPPED),
]:
    if hasattr(wrappers, name):
        table[name] = make


def stock_in(observation):
    if isinstance(observation, dict):
        observation = observation["stock"]
    return sum(np.ravel(observation)[:2].tolist())


def action_for(space, order):
    order = int(min(max(order, 0), 8))
    if isinstance(space, spaces.Discrete):
        return order
    low, high = np.maximum(space.low, -1), np.minimum(space.high, 9)
    return (low + (high - low) * order / 8).astype(np.float32)


def function(space):
    return lambda observation: action_for(space, 5 - stock_in(observation))


def randomising(space):
    rng = np.random.default_rng(0)
    return lambda observation: action_for(space, rng.integers(3, 8) - stock_in(observation))


def closure_with_memory(space):
    last = [0]

    def alternate(observation):
        last[0] = 6 - last[0]
        return action_for(space, last[0])

    alternate.reset = lambda: last.__setitem__(0, 0)
    return alternate


class RunningMean:
    def __init__(self, space):
        self.space = space
        self.reset()

    def reset(self):
        self.stocks = []

    def __call__(self, observation):
        self.stocks.append(stock_in(observation))
        return action_for(self.space, 5 - sum(self.stocks) / len(self.stocks))


class LateMemory(RunningMean):
    def __call__(self, observation):
        self.stocks.append(0)
        return action_for(self.space, 8 if len(self.stocks) > 8 else 5 - stock_in(observation))


class Recurrent:
    def __init__(self, space):
        self.space = space

    def predict(self, observation, state=None, deterministic=False):
        state = 1 if state is None else state + 1
        return action_for(self.space, 2 * (state % 4)), state


POLICIES = [function, randomising, closure_with_memory, RunningMean, LateMemory, Recurrent]


@pytest.mark.filterwarnings("ignore:.*(precision|overflow encountered in cast).*")
@pytest.mark.parametrize("make_policy", POLICIES, ids=lambda maker: maker.__name__)
@pytest.mark.parametrize("name", [*HARMLESS, *STEPPED, *CONTINUOUS])
def test_a_score_is_what_stepping_costs(name, make_policy):
    wrap = (HARMLESS | STEPPED | CONTINUOUS)[name]
    for problem, episodes in ((CERTAIN, 40), (RANDOM, 150)):
        problem = problem.replace(continuous=name in CONTINUOUS)
        env = wrap(PerishableEnv(problem))
        score = evaluate(make_policy(env.action_space), env, episodes=episodes)
        policy = make_policy(env.action_space)
        assert_agrees(score, episode_costs(policy, wrap, PerishableEnv(problem), episodes))
        assert (score.method == "exact") == (name in HARMLESS and make_policy is function)


@pytest.mark.parametrize("make_policy", [function, RunningMean, Recurrent])
def test_stepping_meets_the_same_demand_as_simulation(make_policy):
    env = PerishableEnv(RANDOM.replace(shelf_life=[0.2, 0.3, 0.5]))
    simulated, stepped = (
        evaluate(make_policy(env.action_space), env, method=method, episodes=50, seed=3)
        for method in ("simulate", "step")
    )
    assert stepped == simulated
    assert stepped.method == "simulated"


def test_a_normaliser_that_is_still_learning_learns_as_it_would():
    env = wrappers.NormalizeObservation(PerishableEnv(CERTAIN))
    policy = function(env.action_space)
    costs = episode_costs(policy, wrappers.NormalizeObservation, PerishableEnv(CERTAIN), 30)
    assert evaluate(policy, env, episodes=30).cost == pytest.approx(costs.mean())
    assert env.obs_rms.count < 1


def test_a_subclass_is_stepped_by_its_own_step():
    class LosesHalf(PerishableEnv):
        def step(self, action):
            return super().step(action // 2)

    class PaysRent(PerishableEnv):
        def step(self, action):
            observation, reward, terminated, truncated, info = super().step(action)
            return observation, reward - 5, terminated, truncated, info | {"cost": info["cost"] + 5}

    plain = evaluate(lambda _: 2, CERTAIN).cost
    assert evaluate(lambda _: 4, LosesHalf(CERTAIN), episodes=2).cost == pytest.approx(plain)
    assert evaluate(lambda _: 2, PaysRent(CERTAIN), episodes=2).cost == pytest.approx(plain + 50)


@pytest.mark.parametrize(("discount", "expected"), [(1, 12), (0.5, 12 * (1 + 0.5 + 0.25))])
def test_a_limit_on_a_continuing_task_is_kept(discount, expected):
    """Each period buys 2 units at 1 and is 1 short at 10."""
    env = gym.make(
        "Perishable-v0", scenario=CERTAIN, horizon=None, discount=discount, max_episode_steps=3
    )
    assert evaluate(lambda _: 2, env, episodes=2).cost == pytest.approx(expected)


@pytest.mark.parametrize("discount", [1, 0.9])
def test_a_continuing_task_without_a_limit_is_stepped_as_it_is_simulated(discount):
    env = PerishableEnv(RANDOM.replace(horizon=None, discount=discount))
    stepped = evaluate(lambda seen: max(5 - round(10 * seen[:2].sum()), 0), Tenth(env), episodes=5)
    simulated = evaluate(function(env.action_space), env, episodes=5, method="simulate")
    assert stepped == simulated


def test_what_cannot_be_scored_is_refused():
    class HidesTheEnd(gym.Wrapper):
        def step(self, action):
            observation, reward, terminated, _, info = self.env.step(action)
            return self.env.reset()[0] if terminated else observation, reward, False, False, info

    class SwapsItsEnv(gym.Wrapper):
        def reset(self, **keywords):
            self.env = PerishableEnv(RANDOM)
            return self.env.reset(**keywords)

    base = PerishableEnv(CERTAIN)
    with pytest.raises(ValueError, match="restarts the problem"):
        evaluate(lambda _: 2, HidesTheEnd(base))
    swapping = SwapsItsEnv(base)
    with pytest.raises(ValueError, match="did not reach"):
        evaluate(lambda _: 2, swapping)
    assert swapping.env is base
    with pytest.raises(ValueError, match="cannot see through a Tenth; use method='step'"):
        evaluate(lambda _: 2, Tenth(base), method="exact")
    with pytest.raises(ValueError, match="changes this env's actions"):
        evaluate("tb", Tenth(SymmetricActions(base)))
