"""Recipes follow the steps, and runs from before they did still go on."""

import json

import pytest

from folders import SAMPLES
from perish_baselines import evaluate
from perish_env import Problem
from perish_train import train
from perish_train.learners.recipes import RECIPES, SUITE_RECIPES, as_stored, settings_for
from perish_train.runs import curve, folder
from perish_train.sweeps.jobs import plan

STEPS = (10_000, 12_345, 60_000, 250_000, 999_999)


def test_the_default_run_and_any_longer_one_keep_the_released_settings():
    arguments = {"n_steps": 28, "batch_size": 2048, "n_epochs": 5}
    arguments |= {"gae_lambda": 0.6, "ent_coef": 0.003}
    released = {"steps": 3_000_000, "envs": 512, "reward": "expected", "correction": 0}
    released |= {"width": 64, "learning_rate": 0.003, "arguments": arguments}
    for algorithm in ("ppo", "maskable-ppo"):
        assert as_stored(settings_for(algorithm, {})) == released
    assert as_stored(settings_for("ppo", {"steps": 10**8})) == released | {"steps": 10**8}


@pytest.mark.parametrize("recipes", [RECIPES, SUITE_RECIPES], ids=["own", "suite"])
@pytest.mark.parametrize("algorithm", SUITE_RECIPES)
def test_a_run_of_any_length_makes_many_updates_of_whole_batches(recipes, algorithm):
    for steps in STEPS:
        settings = settings_for(algorithm, {"steps": steps}, recipes=recipes)
        arguments = settings.arguments
        rollout = settings.envs * arguments.get("n_steps", 1)
        assert steps // rollout >= 20
        assert arguments.get("learning_starts", 0) <= steps / 10
        assert arguments.get("target_update_interval", 0) <= steps / 20
        if "n_epochs" in arguments:
            assert rollout % arguments["batch_size"] == 0


def test_what_the_user_sets_is_not_scaled():
    given = {"steps": 10_000, "envs": 100, "arguments": {"batch_size": 33}}
    settings = settings_for("ppo", given)
    assert (settings.envs, settings.arguments["batch_size"]) == (100, 33)


def test_a_short_run_beats_tb(tmp_path):
    problem = Problem(horizon=7, forecast_horizon=1, max_order=6)
    record = train("ppo", problem, tmp_path, steps=10_000)
    assert record["result"]["cost"] < evaluate("tb", problem).cost


def test_a_stored_short_run_is_still_the_run_that_its_command_asks_for(tmp_path):
    stored = folder.read_record(SAMPLES / "run")
    changes = {"steps": 20_000, "envs": 32, "width": 8, "batch_size": 224}
    assert as_stored(settings_for("ppo", changes)) != stored["settings"]
    problems = {"old": Problem(**stored["problem"])}
    (job,) = plan(["ppo"], problems, [stored["seed"]], changes, tmp_path)
    assert job._replace(out=str(SAMPLES / "run")).finished()


def test_an_unfinished_run_with_unscaled_settings_resumes(tmp_path, monkeypatch):
    problem = Problem(horizon=2, demand={"kind": "poisson", "mean": 1})
    points = []

    def stop_at_the_second(*_):
        points.append(0.0)
        if len(points) == 2:
            raise KeyboardInterrupt
        return 1.0

    monkeypatch.setattr(curve, "measure", stop_at_the_second)
    monkeypatch.setattr(curve, "baselines", lambda _: {})
    with monkeypatch.context() as earlier_release:
        earlier_release.delitem(RECIPES["a2c"], "short")
        with pytest.raises(KeyboardInterrupt):
            train("a2c", problem, tmp_path, steps=3000)
    begun = json.loads((tmp_path / "run.json").read_text())
    record = train("a2c", problem, tmp_path, steps=3000)
    assert (record["settings"]["envs"], record["format"]) == (256, 1)
    assert (record["curve"][0], len(points)) == (begun["curve"][0], 11)
