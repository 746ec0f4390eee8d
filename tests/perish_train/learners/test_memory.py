"""Exported agents with a memory, against the SB3 models that they came from."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from folders import SAMPLES
from perish_baselines import evaluate, make_policy, suite_tasks
from perish_baselines.agents import save_agent
from perish_baselines.benchmark.suite import Entry, Referee
from perish_env import NotApplicable, PerishError, Problem, load_problem
from perish_train import train
from perish_train.learners.recipes import RECIPES, SUITE_RECIPES, settings_for
from perish_train.learners.sb3 import Sb3Learner
from perish_train.runs import curve

SAMPLE = SAMPLES / "agent-with-memory.npz"
SMALL = Problem(horizon=7, forecast_horizon=1, max_order=6)
REGIME = "PerishableHiddenRegime-v0"
TINY = {"steps": 400, "envs": 4, "n_steps": 10, "batch_size": 40, "n_epochs": 1, "width": 16}


def lively_learner(algorithm, source, **changes):
    """A learner with statistics from one rollout, and weights so large that every input counts."""
    recipes = SUITE_RECIPES if isinstance(source, str) else RECIPES
    problem = None if isinstance(source, str) else source
    settings = settings_for(algorithm, TINY | changes, problem, recipes)
    if problem is None:  # a task's id
        entry = Entry(policy=algorithm, steps=settings.steps)
        source = Referee(suite_tasks(source), entry, seed=0).run
    learner = Sb3Learner(algorithm, source, settings, seed=0)
    learner.train(0, lambda share: None)
    for weights in learner.model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.7)
    return learner


@pytest.mark.parametrize(
    ("algorithm", "source", "changes"),
    [
        ("recurrent-ppo", SMALL, {}),
        ("stacked-ppo", SMALL, {}),
        ("ppo", REGIME, {"steps": 1000}),
        ("stacked-ppo", "PerishableHiddenAges-v0", {"steps": 1000}),
        ("recurrent-ppo", "PerishableHiddenDemand-v0", {"steps": 1000}),
        ("recurrent-ppo", load_problem("hendrix/m2-exp1"), {"frames": 3}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_file_acts_as_the_sb3_model_across_episodes(tmp_path, algorithm, source, changes):
    learner = lively_learner(algorithm, source, **changes)
    save_agent(learner.agent(), tmp_path / "agent.npz")
    trained_on = learner.env.outermost
    trained_on.training = False
    shown = gym.make_vec(**same_env(source), num_envs=4, autoreset_mode="same_step")
    agent = make_policy(tmp_path / "agent.npz", shown)

    trained_on.seed(1)
    inputs, (observations, _) = trained_on.reset(), shown.reset(seed=1)
    theirs = ours = starts = None
    orders = []
    for _ in range(100):
        expected, theirs = learner.model.predict(inputs, theirs, starts, deterministic=True)
        found, ours = agent.predict(observations, ours, starts)
        np.testing.assert_array_equal(found, expected)
        inputs, _, starts, _ = trained_on.step(expected)
        observations = shown.step(found)[0]
        orders.append(found)
    assert len(np.unique(orders)) > 2


def same_env(source):
    if isinstance(source, str):
        return {"id": source}
    return {
        "id": f"Perishable{'' if isinstance(source, Problem) else 'Multi'}-v0",
        "scenario": source,
    }


def test_a_truncated_episode_ends_on_its_own_stack():
    problem = Problem(horizon=None, lifetime=2, demand={"kind": "pmf", "pmf": [1]}, max_order=3)
    settings = settings_for(
        "ppo", TINY | {"envs": 1, "batch_size": 10, "frames": 2, "reward": "cost"}
    )
    envs = Sb3Learner("ppo", problem, settings, 0).env.outermost
    envs.reset()
    for _ in range(199):
        envs.step(np.array([1]))
    stack, _, ended, (info,) = envs.step(np.array([2]))
    assert (ended.all(), info["terminal_observation"].tolist()) == (True, [2, 0, 1, 2, 1, 0, 1])
    assert stack.tolist() == [[0, 0, 1, 0, 0, 0, 0]]


def test_a_recurrent_run_is_scored_as_its_sb3_model_is(tmp_path, monkeypatch):
    monkeypatch.setattr(curve, "measure", lambda *_: 1.0)
    monkeypatch.setattr(curve, "baselines", lambda _: {})
    record = train("recurrent-ppo", SMALL, tmp_path, **TINY, learning_rate=0.05)
    assert record["result"]["method"] == "simulated"
    sb3s = evaluate(tmp_path / "model.zip", SMALL, vec_normalize=tmp_path / "vec_normalize.pkl")
    assert record["result"]["cost"] == pytest.approx(sb3s.cost)
    with pytest.raises(PerishError, match="another observation"):
        make_policy(tmp_path, SMALL.replace(horizon=8))


def test_the_stored_agent_scores_what_playing_it_by_hand_costs():
    env = gym.make(REGIME)
    agent = make_policy(SAMPLE, env)
    score = evaluate(agent, env, episodes=3, method="step")
    assert score.cost == pytest.approx(200.0666667)

    costs = []
    for seed in range(40):
        observation, _ = env.reset(seed=seed)
        state, has_ended, cost = None, False, 0.0
        while not has_ended:
            action, state = agent.predict(observation, state)
            observation, reward, has_ended, _, _ = env.step(action)
            cost -= reward
        costs.append(cost)
    batched = evaluate(agent, gym.make_vec(REGIME, 100), episodes=400)
    assert abs(batched.cost - np.mean(costs)) < 4 * np.std(costs) / np.sqrt(len(costs))


def test_an_agent_is_refused_on_another_observation_of_the_same_shape():
    hidden = gym.make(REGIME)
    agent = make_policy(SAMPLE, hidden)
    plain = hidden.unwrapped.problem
    others = [
        plain,
        gym.make(REGIME, hidden="demand"),
        gym.make_vec(REGIME, 2, "sync", hidden="demand"),
    ]
    for other in others:
        for policy in (agent, SAMPLE):
            with pytest.raises(PerishError, match="reads the entries stock_age_1, last_demand"):
                evaluate(policy, other, episodes=2)
    with pytest.raises(PerishError, match="scales its own inputs"):
        evaluate(agent, VecNormalize(make_vec_env(REGIME)), episodes=2)
    with pytest.raises(PerishError, match="does not fit this agent"):
        agent.predict([1, 2])


def test_a_damaged_file_is_refused(tmp_path):
    with np.load(SAMPLE) as file:
        arrays = dict(file)
    np.savez(tmp_path / "cut.npz", **arrays | {"lstm_weight": arrays["lstm_weight"][1:]})
    with pytest.raises(PerishError, match="damaged"):
        make_policy(tmp_path / "cut.npz", gym.make(REGIME))


@pytest.mark.parametrize(
    ("algorithm", "env", "changes", "words"),
    [
        ("recurrent-ppo", SMALL.replace(continuous=True), {}, "needs whole orders"),
        ("stacked-ppo", SMALL, {"correction": 2}, "not corrections"),
        ("sac", SMALL, {"frames": 2}, "one plain observation"),
        ("recurrent-ppo", gym.make(REGIME), {}, "perish-train suite memory"),
    ],
)
def test_what_cannot_be_trained_is_refused(tmp_path, algorithm, env, changes, words):
    with pytest.raises(NotApplicable, match=words):
        train(algorithm, env, tmp_path, **changes)
    assert not list(tmp_path.iterdir())
