"""`perish-train suite`: budgets, honest entries and resuming."""

import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import pytest

from folders import SAMPLES
from perish_baselines import SuiteResult, evaluate, score_suite, suite_tasks
from perish_baselines.agents import Features
from perish_baselines.benchmark.suite import Entry, Referee
from perish_baselines.benchmark.workers import cluster
from perish_env import NotApplicable, PerishError
from perish_env.model import ModelVectorEnv
from perish_train.learners import scaling
from perish_train.learners.recipes import SUITE_RECIPES, settings_for
from perish_train.learners.sb3 import Sb3Learner
from perish_train.runs import folder
from perish_train.sweeps.entries import collected, plan_suite

REGIMES = suite_tasks("regimes")
QUICK = {"n_epochs": 1}


def job_of(root, budget=1000, changes=QUICK):
    (job,) = plan_suite(REGIMES, ["ppo"], [budget], [0], changes, root)
    return job


def learner_of(algorithm, env, **changes):
    settings = settings_for(algorithm, changes, recipes=SUITE_RECIPES)
    tasks = suite_tasks("general" if env == "PerishableFamily-v0" else env)
    referee = Referee(tasks, Entry(policy=algorithm, steps=settings.steps), seed=0)
    return Sb3Learner(algorithm, referee.run, settings, 0)


@pytest.mark.parametrize(
    ("algorithm", "env", "changes"),
    [
        ("ppo", "PerishableTwoProducts-v0", {"envs": 7, "n_steps": 12, **QUICK}),
        ("stacked-ppo", "PerishableHiddenRegime-v0", QUICK),
        ("a2c", "PerishableFamily-v0", {"envs": 9}),
        ("dqn", "PerishablePlatelets-v0", {"envs": 13, "train_freq": 3}),
    ],
)
def test_a_learner_keeps_its_budget_and_uses_no_model(monkeypatch, algorithm, env, changes):
    steps, step = [], ModelVectorEnv.step

    def noted_step(self, actions):
        outcome = step(self, actions)  # one that the referee refuses is not taken
        steps.append(self.num_envs)
        return outcome

    monkeypatch.setattr(ModelVectorEnv, "step", noted_step)
    for name in ("gamma", "reward_scale", "logits_near_the_demand"):
        monkeypatch.delattr(scaling, name)
    monkeypatch.delattr(Features, "of")
    learner = learner_of(algorithm, env, steps=1009, **changes)
    for stage in range(learner.stages):
        learner.train(stage, lambda share: None)
        assert learner.steps == sum(steps) <= 1009 * (stage + 1) / 10
    assert sum(steps) > 900
    with pytest.raises(PerishError, match="more than its budget of 1,009"):
        learner.model.learn(1000, reset_num_timesteps=False)
    assert sum(steps) <= 1009


@pytest.mark.parametrize(
    "change", [{"reward": "expected"}, {"scaling": "model"}, {"correction": 1}]
)
@pytest.mark.parametrize("env", ["PerishableHiddenAges-v0", "PerishableFamily-v0"])
def test_no_setting_reaches_a_hidden_state(env, change):
    with pytest.raises(NotApplicable, match="whole state in view"):
        learner_of("ppo", env, **change)


def test_a_run_resumes_and_is_scored_as_any_agent_is(tmp_path, monkeypatch, command):
    whole, broken = job_of(tmp_path / "a"), job_of(tmp_path / "b")
    _, run_on_a_worker = cluster._portable_functions()
    reply = run_on_a_worker(pickle.dumps(whole))
    whole.receive(reply["files"])

    train = Sb3Learner.train
    with monkeypatch.context() as patch:
        patch.setattr(Sb3Learner, "train", lambda s, n, r: train(s, n, r) if n < 6 else 1 / 0)
        with pytest.raises(ZeroDivisionError):
            broken.run()
    assert not broken.finished()
    broken.run()
    result = folder.read_record(Path(broken.out))["result"]
    assert (result, result["steps"]) == (folder.read_record(Path(whole.out))["result"], 1000)

    arguments = "regimes", "--steps", 1000, "--seeds", 1, "--setting", "n_epochs=1", "--curve"
    output = "--out", tmp_path / "a", "-o", tmp_path / "result.json"
    assert command("perish-train", "suite", *arguments, *output)[0] == 0
    scores = SuiteResult.load(tmp_path / "result.json").scores
    entries = [(score.policy, score.steps, score.used_model) for score in scores]
    assert entries == [("ppo n_epochs=1", steps, False) for steps in (100, 300, 1000)]
    assert (scores[-1].counted, len(scores[-1].curve)) == (True, 3)
    assert 0 < scores[1].training_regret < scores[-1].training_regret
    (again,) = score_suite("regimes", [str(tmp_path / "a/{task}/ppo-1000/seed-*")]).scores
    assert (again.cost, again.used_model) == (scores[-1].cost, False)
    env, out = gym.make(REGIMES[0].id), Path(whole.out)
    sb3s = evaluate(out / "model.zip", env, vec_normalize=out / "vec_normalize.pkl")
    assert sb3s.cost == pytest.approx(again.cost)


@pytest.mark.parametrize("change", [{"reward": "expected"}, {"scaling": "model"}])
def test_an_entry_says_that_it_used_the_model(tmp_path, change):
    job = job_of(tmp_path, 500, QUICK | change)
    job.run()
    assert [score.used_model for score in collected([job], REGIMES, False).scores] == [True]
    assert score_suite("regimes", [job.out], used_model=False).scores[0].used_model


def test_one_agent_is_trained_for_the_general_track(tmp_path):
    (job,) = plan_suite(suite_tasks("general"), ["ppo"], [10], [3], {}, tmp_path)
    assert (job.env, Path(job.out)) == ("PerishableFamily-v0", tmp_path / "general/ppo-10/seed-3")


@pytest.mark.parametrize(
    ("name", "steps", "counted"),
    [("run-of-the-suite", 10_000, False), ("run-that-was-counted", 400, True)],
)
def test_a_stored_run_of_the_suite_opens(tmp_path, command, name, steps, counted):
    sample = SAMPLES / name
    record = folder.read_record(sample)
    last = record["result"]["scores"][-1]
    assert score_suite(last["task"], [sample]).scores[0].cost == pytest.approx(last["cost"])
    shutil.copytree(sample, tmp_path / f"regimes/ppo-{steps}/seed-0")
    arguments = "regimes", "--steps", steps, "--seeds", 1, "--out", tmp_path, "--json"
    found = json.loads(command("perish-train", "suite", *arguments)[1])
    assert (found["results"][0]["cost"], found["results"][0]["counted"]) == (last["cost"], counted)
    assert "suite --plot" in command("perish-train", "curves", sample, "-o", tmp_path / "a.png")[2]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["cor"], "did you mean 'core'"),
        (["--steps", "10,000"], "'000' is not a number of steps"),
        (["--steps", "10,10"], "share a folder"),
        (["--setting", "steps=5"], "is the budget"),
        (["--algorithms", "dcl"], "no env steps to count"),
        (["--algorithms", "pp"], "did you mean 'ppo'"),
        (["platelets,lifoo"], "did you mean 'lifo'"),
    ],
)
def test_a_mistake_is_refused_before_any_training(command, tmp_path, arguments, words):
    code, _, errors = command("perish-train", "suite", "--out", tmp_path, *arguments)
    assert (code, words in errors, list(tmp_path.iterdir())) == (2, True, [])


def test_a_budget_below_one_rollout_is_refused():
    with pytest.raises(PerishError, match="the budget is 5"):
        learner_of("ppo", REGIMES[0].id, steps=5)
