"""`score_suite` takes an entry's word, but for the rules that it can see being broken."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from perish_baselines import evaluate, make_policy, optimality_gap, score_suite, suite_tasks
from perish_baselines.benchmark.suite.rules import breach_by_runs
from perish_env import PerishError
from perish_train import PerishableVecEnv

REGIMES = "PerishableRegimes-v0"


def up_to_6(observations):
    return np.clip(6 - observations[..., :2].sum(axis=-1), 0, 15).astype(int)


def breaches(agents, **keywords):
    return {score.breach for score in score_suite("regimes", {"mine": agents}, **keywords).scores}


def test_a_model_that_took_more_steps_than_is_stated_is_unranked(tmp_path):
    model = PPO("MlpPolicy", gym.make(REGIMES), n_steps=32, batch_size=32, seed=0).learn(30)
    model.save(tmp_path / "model.zip")
    for agent in (model, model.predict, tmp_path / "model.zip"):
        assert breaches(agent, steps=30) == {"it took 32 steps, and its budget is 30"}
    assert breaches(model, steps=32) == {None}
    assert "Not ranked: mine (30), because it took" in repr(
        score_suite("regimes", {"mine": model}, steps=30)
    )


def test_one_object_is_not_several_seeds():
    assert breaches([up_to_6] * 3) == {"one agent stands for several seeds"}
    assert breaches([up_to_6, lambda observation: 3]) == {None}


def test_a_built_in_policy_is_not_env_only():
    optimal = make_policy("opt", REGIMES)
    for agent in (optimal, optimal.predict, optimal.mean_order):
        assert "not env only" in breaches(agent, used_model=False, steps=10).pop()
    assert breaches(optimal, used_model=True) == {None}
    [by_name] = score_suite("regimes", {"a": ("opt", gym.make(REGIMES))}, used_model=False).scores
    assert by_name.used_model


def test_a_model_from_the_users_own_simulator_is_scored_on_the_bare_task():
    task = gym.make(REGIMES)

    class Own(gym.Env):
        observation_space, action_space = task.observation_space, task.action_space

    model = PPO("MlpPolicy", Own(), seed=0)
    assert score_suite("regimes", [model]).scores[0].cost == evaluate(model, task).cost


def test_the_general_track_takes_one_agent_for_each_seed():
    tasks = suite_tasks("general")
    one_each = {task.id: [lambda observation: 3] for task in tasks}
    assert "an agent for each task" in breach_by_runs(one_each, tasks)
    assert breach_by_runs({task.id: [up_to_6] for task in tasks}, tasks) is None


def test_rows_are_stated_and_carry_the_seed_that_is_given():
    agents = {"mine": [up_to_6, lambda observation: 3], "tb": "tb"}
    scores = score_suite("regimes", agents, steps=10, seed=7).scores
    assert [(score.seed, score.counted) for score in scores] == [(7, False), (8, False), (0, False)]


def test_an_agent_that_comes_with_its_env_is_scored_under_those_wrappers_without_the_limit():
    def tenths(env):
        return gym.wrappers.TransformObservation(env, lambda seen: seen / 8, None)

    id = "PerishableMixedIssuing-v0"
    env = tenths(gym.wrappers.RecordEpisodeStatistics(gym.make(id)))
    [score] = score_suite(id, {"mine": (lambda seen: up_to_6(8 * seen), env)}).scores
    simulated = optimality_gap(up_to_6, id, method="simulate")
    assert (score.cost, score.gap_percent) == pytest.approx(
        (simulated.evaluation.cost, simulated.percent)
    )


def test_a_model_from_another_problem_is_scored_on_the_task_with_its_normaliser():
    envs = VecNormalize(PerishableVecEnv(2, "markov", shortage_cost=99))
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=32, seed=0).learn(32)

    def by_hand(observations):
        return model.predict(envs.normalize_obs(observations), deterministic=True)[0]

    [score] = score_suite("regimes", [model]).scores
    assert score.gap_percent == optimality_gap(by_hand, REGIMES).percent
    with pytest.raises(PerishError, match="train it on this task"):
        score_suite("platelets", [model])


def test_wrappers_that_change_the_task_are_refused():
    class StartsFull(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"initial_stock": [5, 5]})

    with pytest.raises(PerishError, match="change the task's episodes"):
        score_suite("regimes", {"mine": (up_to_6, StartsFull(gym.make(REGIMES)))})
