"""Our wrappers among other wrappers: each gives what it gives on the bare env, or refuses."""

import copy
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from perish_env import NotApplicable, PerishError, Problem, SymmetricActions
from perish_env.single.transition import FLOWS
from perish_train import (
    CorrectionToTB,
    ExpectedCostReward,
    MarginalCostReward,
    PerishableVecEnv,
    train,
)
from perish_train.learners.rollouts import advantages

PROBLEM = Problem(horizon=6, initial_stock=[2, 3], order_cost=20, holding_cost=10, max_order=8)
REWARDS = [ExpectedCostReward, MarginalCostReward]
OURS = [*REWARDS, CorrectionToTB]


class Repeat(gym.Wrapper):
    def step(self, action):
        first_reward = self.env.step(action)[1]
        observation, reward, *rest = self.env.step(action)
        return observation, first_reward + reward, *rest


class SameStepReset(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        if terminated:
            observation, info = self.env.reset()
        return observation, reward, terminated, truncated, info


class NoInfo(gym.Wrapper):
    def step(self, action):
        return *self.env.step(action)[:4], {}


class Log(gym.Wrapper):
    """Keeps each order that passes, and None for each reset."""

    def __init__(self, env):
        super().__init__(env)
        self.calls = []

    def reset(self, **arguments):
        self.calls.append(None)
        return self.env.reset(**arguments)

    def step(self, action):
        self.calls.append(action)
        return self.env.step(action)


OBSERVATION_WRAPPERS = {
    "divided": lambda env: wrappers.TransformObservation(env, lambda seen: seen / 10, None),
    "normalised": wrappers.NormalizeObservation,
    "delayed": lambda env: wrappers.DelayObservation(env, 1),
    "stacked": lambda env: wrappers.FrameStackObservation(env, 2),
    "timed": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 50)),
    "no info": NoInfo,
}
ACTION_WRAPPERS = {
    "mirrored": lambda env: wrappers.TransformAction(env, lambda action: 8 - action, None),
    "sticky": lambda env: wrappers.StickyAction(env, 0.5),
    "symmetric": SymmetricActions,
}
STEP_WRAPPERS = {
    "repeated": Repeat,
    "next-step reset": wrappers.Autoreset,
    "same-step reset": SameStepReset,
}
ALL_WRAPPERS = OBSERVATION_WRAPPERS | ACTION_WRAPPERS | STEP_WRAPPERS


def make(problem=PROBLEM):
    return gym.make("Perishable-v0", scenario=problem)


def play(env, steps=6):
    env.reset(seed=1)
    env.action_space.seed(1)
    return [env.step(env.action_space.sample())[1] for _ in range(steps)]


@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize("name", [*ALL_WRAPPERS, "correction"])
def test_a_reward_pays_above_a_wrapper_what_it_pays_below(reward, name):
    wrapper = ALL_WRAPPERS.get(name, CorrectionToTB)
    steps = {"repeated": 3, "next-step reset": 20, "same-step reset": 20}.get(name, 6)
    assert play(reward(wrapper(make())), steps) == play(wrapper(reward(make())), steps)


@pytest.mark.parametrize("reward", REWARDS)
def test_repeats_are_seen_in_a_task_that_has_no_clock(reward):
    problem = PROBLEM.replace(horizon=None, demand={"kind": "poisson", "mean": 2})
    assert play(reward(Repeat(make(problem)))) == play(Repeat(reward(make(problem))))


def test_the_expected_cost_above_an_observation_wrapper_has_its_closed_form():
    problem = Problem(demand={"kind": "poisson", "mean": 2}, shortage_cost=7)
    env = ExpectedCostReward(OBSERVATION_WRAPPERS["divided"](make(problem)))
    env.reset(seed=0)
    assert [env.step(0)[1] for _ in range(28)] == pytest.approx([-14] * 28)


@pytest.mark.parametrize("reward", REWARDS)
def test_a_reward_wrapper_goes_above_and_not_below(reward):
    def halved(env):
        return wrappers.TransformReward(env, lambda paid: paid / 2)

    assert play(halved(reward(make()))) == [paid / 2 for paid in play(reward(make()))]
    with pytest.raises(PerishError, match="put that wrapper above"):
        play(reward(halved(make())))


@pytest.mark.parametrize("name", [*OBSERVATION_WRAPPERS, "next-step reset", "same-step reset"])
def test_a_correction_orders_above_a_wrapper_what_it_orders_below(name):
    steps = 20 if "reset" in name else 6
    above, below = Log(make()), Log(make())
    play(CorrectionToTB(ALL_WRAPPERS[name](above)), steps)
    play(ALL_WRAPPERS[name](CorrectionToTB(below)), steps)
    assert above.calls == below.calls
    assert len(set(above.calls)) > 2


@pytest.mark.parametrize("name", ACTION_WRAPPERS)
def test_a_correction_refuses_an_action_wrapper_below_it(name):
    with pytest.raises(PerishError, match="put it above CorrectionToTB"):
        play(CorrectionToTB(ACTION_WRAPPERS[name](make())))


def test_a_correction_takes_fractional_orders_and_masks_its_own_actions():
    env = CorrectionToTB(wrappers.ClipAction(make(PROBLEM.replace(continuous=True))), 1)
    observation, _ = env.reset(seed=0)
    order = env.order(observation, 2)
    assert env.step(2)[4]["ordered"] == pytest.approx(order)
    assert env.get_wrapper_attr("action_masks")().tolist() == [True] * 3


@pytest.mark.parametrize("wrapper", OURS)
def test_each_works_inside_a_vector_env_and_refuses_to_wrap_one(wrapper):
    envs = gym.make_vec("Perishable-v0", 2, "sync", wrappers=[wrapper], scenario=PROBLEM)
    single = wrappers.Autoreset(wrapper(make()))
    envs.reset(seed=3)
    single.reset(seed=4)
    for _ in range(15):
        assert envs.step([2, 2])[1][1] == single.step(2)[1]
    for vector in (envs, gym.make_vec("Perishable-v0", 2), PerishableVecEnv(2)):
        with pytest.raises(PerishError, match="this is a vector env"):
            wrapper(vector)
    with pytest.raises(PerishError, match="not a Perishable-v0 env"):
        wrapper(gym.make("CartPole-v1"))


@pytest.mark.parametrize("wrapper", OURS)
def test_the_env_is_left_as_found_and_a_copy_goes_on_alike(wrapper):
    env = wrapper(make())
    with pytest.raises(gym.error.ResetNeeded):
        env.step(2)
    play(env, 2)
    with pytest.raises(PerishError):
        env.step(99)
    assert not {"step", "reset"} & vars(env.unwrapped).keys()
    twin = copy.deepcopy(env)
    assert [twin.step(2)[1] for _ in range(4)] == [env.step(2)[1] for _ in range(4)]
    assert tuple(env.reset()[1]) == FLOWS


class WithTheft(Problem):
    theft: float = 0.0


def test_a_new_field_is_refused_once_it_is_used(tmp_path):
    problem = WithTheft(horizon=3, theft=0.1)
    states = problem.layout.state_of(problem.layout.low[None])
    rng = np.random.default_rng(0)
    for name, attempt in [
        ("expected cost", lambda: ExpectedCostReward(make(problem))),
        ("marginal cost", lambda: MarginalCostReward(make(problem))),
        ("expected cost", lambda: PerishableVecEnv(2, problem, reward="expected")),
        ("rollout learner", lambda: advantages(problem, None, states, np.eye(1, 2), 1, rng)),
        ("rollout learner", lambda: train("dcl", problem, tmp_path / "run")),
    ]:
        with pytest.raises(NotApplicable, match=f"{name} cannot handle theft=0.1"):
            attempt()
    assert not (tmp_path / "run").exists()
    unused = play(MarginalCostReward(make(WithTheft(horizon=6))))
    assert unused == play(MarginalCostReward(make(Problem(horizon=6))))


WITHOUT_THE_EXTRA = """
import sys

class Absent:
    def find_spec(self, name, path=None, target=None):
        if name in ("stable_baselines3", "sb3_contrib", "torch"):
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, Absent())
from perish_env.extras import MissingExtra
from perish_train import CorrectionToTB, ExpectedCostReward, MarginalCostReward, train

for code in ("from perish_train import PerishableVecEnv", "train('ppo', 'platelets', 'run')"):
    try:
        exec(code)
    except MissingExtra as error:
        print(error)
"""


def test_only_what_needs_sb3_asks_for_it(tmp_path):
    command = [sys.executable, "-c", WITHOUT_THE_EXTRA]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    lines = done.stdout.splitlines()
    assert len(lines) == 2
    assert all('pip install "' in line and "stable-baselines3" in line for line in lines)
