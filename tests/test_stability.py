"""What users depend on. The samples stand for files that users have stored: never edit them."""

import importlib
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import perish_env
from perish_baselines import evaluate
from perish_env import Problem, load_problem
from perish_train.runs.folder import read_record

SAMPLES = Path(__file__).with_name("samples")
TRAJECTORIES = json.loads((SAMPLES / "trajectories.json").read_text())
PUBLIC = {
    "perish_env": "DemandProcess Problem SymmetricActions load_problem save_problem scenario_names "
    "NotApplicable PerishError PerishableEnv PerishableVectorEnv MultiProblem "
    "PerishableMultiEnv PerishableMultiVectorEnv "
    "DemandStage Family PerishableFamilyEnv PerishableFamilyVectorEnv",
    "perish_baselines": "evaluate fit guarantee lower_bound make_policy marginal_costs "
    "read_history solve Condition Difference Evaluation Fit Guarantee History LowerBound "
    "MarginalCosts Policy Solution Bench Gap bench optimality_gap "
    "Backtest backtest SuiteResult Run run_suite score_suite suite_tasks "
    "BudgetSpent MDP PolicyValues policy_values to_mdp",
    "perish_train": "CorrectionToTB ExpectedCostReward MarginalCostReward PerishableVecEnv train",
}


@pytest.mark.parametrize("package", PUBLIC)
def test_the_public_names(package):
    module = importlib.import_module(package)
    assert sorted(module.__all__) == sorted(PUBLIC[package].split())
    assert set(module.__all__) <= set(dir(module))
    assert all(callable(getattr(module, name)) for name in module.__all__)


@pytest.mark.parametrize(
    "path",
    [
        *("perish_env.env:PerishableEnv", "perish_env.vector:PerishableVectorEnv"),
        *("perish_env.multi_env:PerishableMultiEnv", "perish_env.family_env:FamilyObservation"),
        *("perish_env.hidden:HiddenEnv", "perish_env.wrappers:SymmetricActions"),
        *("perish_env.problem:Problem", "perish_train.wrappers:CorrectionToTB"),
        *("perish_baselines.cli:main", "perish_train.cli:main"),
    ],
)
def test_the_paths_that_programs_and_files_name(path):
    module, name = path.split(":")
    assert getattr(importlib.import_module(module), name).__name__ == name


@pytest.mark.parametrize("program", ["perish", "perish-train"])
def test_a_command_gives_its_version(program, command):
    assert command(program, "--version")[:2] == (0, f"perish-env {perish_env.__version__}\n")


def test_the_default_spaces():
    env = gym.make("Perishable-v0")
    assert env.action_space == gym.spaces.Discrete(16)
    assert env.observation_space == gym.spaces.Box(0, np.float32([15, 15, 25, 25, 25, 6, 1]))


@pytest.mark.parametrize("scenario", TRAJECTORIES)
def test_seeded_trajectories(scenario):
    env, envs = (
        gym.make("Perishable-v0", scenario=scenario),
        gym.make_vec("Perishable-v0", 2, scenario=scenario),
    )
    env.reset(seed=0)
    envs.reset(seed=0)
    steps = [env.step(t % 4) for t in range(10)]
    found = {
        "last": steps[-1][0].tolist(),
        "rewards": [step[1] for step in steps],
        "vector": [envs.step(np.full(2, t % 4))[1][1] for t in range(10)],
    }
    assert " ".join(env.unwrapped.observation_names) == TRAJECTORIES[scenario]["names"]
    for name, values in found.items():
        assert values == pytest.approx(TRAJECTORIES[scenario][name], abs=1e-4)


def test_stored_scenarios_agents_and_runs_open():
    assert load_problem(SAMPLES / "scenario.json") == load_problem("mirjalili/m3-exp2")
    problem, record = load_problem(SAMPLES / "run/scenario.toml"), read_record(SAMPLES / "run")
    assert Problem(**record["problem"]) == problem
    assert evaluate(SAMPLES / "run", problem).cost == pytest.approx(record["result"]["cost"])


def test_a_stored_scenario_of_several_products_opens_and_plays_as_it_did():
    env = gym.make("PerishableMulti-v0", scenario=SAMPLES / "several_products.toml")
    assert env.unwrapped.problem == load_problem("blood-groups/eighth-650")
    env.reset(seed=0)
    rewards = [env.step([1, 2, 0, 2, 0, 1, 0, 0])[1] for _ in range(5)]
    assert rewards == [-4775.0, -5116.25, -6075.0, -6985.0, -5668.75]


def test_a_stored_scenario_of_stock_that_keeps_opens(tmp_path):
    problem = load_problem(SAMPLES / "stock_that_keeps.toml")
    assert problem == load_problem("zipkin/poisson-p4-l2")
    perish_env.save_problem(problem, tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["format"] == 3
    assert load_problem(tmp_path / "a.json") == problem


def test_a_stored_fit_opens_and_plays_as_it_did(command):
    env = gym.make("Perishable-v0", scenario=SAMPLES / "fitted.toml")
    env.reset(seed=0)
    rewards = [env.step(0)[1] for _ in range(9)]
    assert rewards == [-7000, -11000, -13000, -24000, -14000, -16000, -3000, -14000, -17000]
    found = command("perish", "order", SAMPLES / "fitted.toml", "--policies", "tb", "--json")
    assert json.loads(found[1])["date"] == "2025-12-29"


def test_a_stored_result_is_given_again_with_every_key(command):
    stored = json.loads((SAMPLES / "bench.json").read_text())
    arguments = SAMPLES / "run/scenario.toml", "--policies", "opt,tb,base-stock", "--json"
    found = json.loads(command("perish", "bench", *arguments)[1])
    assert (found.keys() >= stored.keys(), Problem(**stored["problem"])) == (
        True,
        load_problem(arguments[0]),
    )
    for new, old in zip(found["results"], stored["results"], strict=True):
        assert new.keys() >= old.keys()
        assert new["cost"] == pytest.approx(old["cost"])


def test_sb3_files_can_find_their_feature_extractor():
    extractor = importlib.import_module("perish_train.sb3").FixedFeatures
    assert (
        extractor(gym.spaces.Box(0, 1, (1,)), arrays=[[[2.0]], [0.0], [0.0], [9.0]]).features_dim
        == 1
    )
