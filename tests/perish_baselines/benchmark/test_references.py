"""A result says what it was measured against."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from perish_baselines import bench, evaluate, guarantee, make_policy, optimality_gap, solve, to_mdp
from perish_env import PerishableEnv, Problem
from stepping import assert_agrees, episode_costs

SMALL = Problem(horizon=8, max_order=12, demand={"kind": "poisson", "mean": [2, 2]})


class ClosedOnOddDays(gym.Wrapper):
    def step(self, action):
        return self.env.step(0 if self.unwrapped.plain_observation()[-2] else action)


class Surcharge(PerishableEnv):
    def step(self, action):
        *outcome, info = super().step(action)
        return *outcome, info | {"cost": info["cost"] + 9 * (action > 0)}


class ChargesRent:
    def step(self, action):
        *outcome, info = super().step(action)
        return *outcome, info | {"cost": info["cost"] + 5}


def with_step_replaced(env):
    step = env.step
    env.step = lambda action: (*(outcome := step(action))[:-1], {"cost": outcome[-1]["cost"] + 5})
    return env


CHANGED = {
    "ClosedOnOddDays": lambda: ClosedOnOddDays(PerishableEnv(SMALL)),
    "Surcharge": lambda: gym.wrappers.RecordEpisodeStatistics(Surcharge(SMALL)),
    "StickyAction": lambda: gym.vector.AsyncVectorEnv(
        [lambda: gym.wrappers.StickyAction(PerishableEnv(SMALL), 0.5)]
    ),
}
UNCHANGED = {
    "delayed": lambda: gym.wrappers.DelayObservation(PerishableEnv(SMALL), 1),
    "limited": lambda: gym.make("Perishable-v0", scenario=SMALL, max_episode_steps=5),
    "bare": lambda: gym.make_vec("Perishable-v0", 3, scenario=SMALL),
}


@pytest.mark.parametrize("name", [*CHANGED, *UNCHANGED])
def test_a_row_is_what_evaluate_gives_and_only_the_plain_problem_has_a_proof(name):
    env = (CHANGED | UNCHANGED)[name]()
    table = bench(env, ["opt", "tb", "base-stock"], episodes=30)
    for policy, gap in table.gaps.items():
        assert gap.evaluation == evaluate(policy, env, episodes=30)
    assert {"tb", "base-stock"} <= table.gaps.keys()
    assert ("Proven" in repr(table)) == (name == "bare")
    env.close()


@pytest.mark.parametrize("name", CHANGED)
def test_what_may_change_the_problem_is_named(name):
    env = CHANGED[name]()
    for exact_method in (solve, to_mdp):
        with pytest.warns(UserWarning, match=f"of the plain problem.*step of {name}"):
            exact_method(env)
    assert (guarantee(env).factor, name in guarantee(env).outside_model[0]) == (None, True)
    gap = optimality_gap(lambda observation: 3, env, episodes=5)
    assert gap.note in bench(env, ["tb"], episodes=5).notes
    if gap.reference == "opt":
        assert f"optimum of the plain problem, without {name}" in gap.note
        assert gap.reference_cost == solve(SMALL).cost
    env.close()


@pytest.mark.parametrize("name", UNCHANGED)
def test_what_cannot_change_the_problem_gets_no_warning(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert solve(UNCHANGED[name]()).cost == solve(SMALL).cost
    assert not caught


def test_a_rule_that_cannot_read_the_env_sees_the_state_and_still_meets_the_wrappers():
    def stacked(env):
        return gym.wrappers.FrameStackObservation(ClosedOnOddDays(env), 2)

    table = bench(stacked(PerishableEnv(SMALL)), ["myopic"], episodes=200)
    costs = episode_costs(make_policy("myopic", SMALL), ClosedOnOddDays, PerishableEnv(SMALL), 200)
    assert_agrees(table["myopic"].evaluation, costs)
    assert "saw the true state" in " ".join(table.notes)

    normalised = VecNormalize(DummyVecEnv([lambda: PerishableEnv(SMALL)]))
    assert bench(normalised, ["tb"], episodes=5)["tb"].evaluation == evaluate("tb", SMALL)


def test_a_rule_whose_orders_cannot_pass_a_changing_wrapper_is_skipped():
    space = gym.spaces.Box(0, 1, (1,))
    env = gym.wrappers.TransformAction(
        CHANGED["ClosedOnOddDays"](), lambda a: int(12 * a[0]), space
    )
    table = bench(env, {"tb": "tb", "mine": lambda seen: np.float32([0.3])}, episodes=5)
    assert (list(table.gaps), list(table.skipped)) == (["mine"], ["tb"])


def test_the_cost_of_any_own_step_counts():
    class Mixed(ChargesRent, PerishableEnv):
        pass

    class Twice(Mixed):
        def step(self, order):
            *outcome, info = super().step(action=order)
            return *outcome, info | {"cost": info["cost"] + 5}

    plain = evaluate(lambda seen: 2, SMALL, method="simulate", episodes=3).cost
    envs = Mixed(SMALL), with_step_replaced(PerishableEnv(SMALL)), Twice(SMALL)
    found = [evaluate(lambda seen: 2, env, episodes=3).cost - plain for env in envs]
    assert found == pytest.approx([40, 40, 80])
