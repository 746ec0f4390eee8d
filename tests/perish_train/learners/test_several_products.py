"""The rule `tuned`, the learners and the shipped agents of several products."""

import json

import numpy as np
import pytest
import torch

from folders import SAMPLES
from perish_baselines import evaluate, make_policy, optimality_gap
from perish_env import NotApplicable, PerishError, load_problem, scenario_names
from perish_train import PerishableVecEnv, train

SMALL = load_problem("hendrix/m2-exp2", horizon=8)


def test_tuned_comes_close_to_the_optimum_and_keeps_what_is_given():
    assert optimality_gap("tuned", "hendrix/m2-exp2").percent < 0.2
    given = {"level": [9.0, 4.0], "season": 0.0, "weights": [0.0, 1.0, 1.0], "others": 0.5}
    policy = make_policy("tuned", SMALL, **given)
    assert policy.parameters == given
    # A has 3 units that expire today, and 2 due. B has 1 and 3.
    assert policy.mean_order([3, 2, 1, 3, 0, 1]).tolist() == [
        round(9 - 2 - 0.5 * 0.7 * 3),
        round(4 - 3 - 0.5 * 0.3 * 2),
    ]


@pytest.mark.slow
def test_the_shipped_agent_beats_tuned_on_the_full_blood_bank():
    problem = load_problem("blood-groups/full-3250")
    tuned, learned = (evaluate(name, problem, episodes=300) for name in ("tuned", "learned"))
    assert tuned.cost < 27_850 + 2 * tuned.stderr
    assert learned.difference(tuned).high < 0


@pytest.mark.parametrize("scenario", scenario_names("blood-groups/*"))
def test_an_agent_ships_for_each_blood_bank_and_for_no_other(scenario):
    assert make_policy("learned", scenario).about["algorithm"] == "fdpg"
    with pytest.raises(NotApplicable, match="no agent ships"):
        make_policy("learned", load_problem(scenario, substitution="oldest"))


def test_the_vec_env_reports_by_product():
    envs = PerishableVecEnv(3, "hendrix/m2-exp1", horizon=1)
    envs.reset()
    _, rewards, dones, infos = envs.step(np.array([[1, 2], [0, 0], [3, 4]]))
    assert dones.all()
    assert [info["ordered_by_product"].tolist() for info in infos] == [[1, 2], [0, 0], [3, 4]]
    assert [info["cost"] for info in infos] == (-rewards).tolist()
    for option in ({"reward": "expected"}, {"correction": 2}):
        with pytest.raises(NotApplicable, match="for one product"):
            PerishableVecEnv(2, "hendrix/m2-exp1", **option)


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        ("ppo", {"steps": 2000, "envs": 16, "n_steps": 16, "batch_size": 64}),
        ("sac", {"steps": 400, "envs": 8, "learning_starts": 200}),
    ],
)
def test_the_exported_agent_acts_as_the_sb3_model(tmp_path, algorithm, settings):
    record = train(algorithm, SMALL, tmp_path, **settings)
    assert load_problem(tmp_path / "scenario.toml") == SMALL
    assert record["result"]["method"] == "exact"
    assert evaluate(tmp_path / "model.zip", SMALL).cost == pytest.approx(record["result"]["cost"])
    with pytest.raises(PerishError, match="max_order"):
        make_policy(tmp_path, SMALL.replace(max_order=20))


@pytest.mark.slow
def test_a_sweep_of_fdpg_learns(tmp_path, command):
    settings = ["--setting", "rounds=2", "--setting", "situations=10000"]
    problem = ["--scenarios", "hendrix/m2-exp2", "--set", "horizon=8"]
    arguments = ["--algorithms", "fdpg", "--seeds", "1", "--out", tmp_path, "--json"]
    code, printed, _ = command("perish-train", "sweep", *problem, *settings, *arguments)
    (row,) = json.loads(printed)["results"]
    assert (code, row["reference"]) == (0, "opt")
    assert row["gap_iqm"] < optimality_gap("hendrix", SMALL).percent


@pytest.mark.parametrize(
    ("algorithm", "problem", "advice"),
    [("dcl", SMALL, "use fdpg"), ("dqn", SMALL, "use ppo"), ("fdpg", "markov", "use dcl")],
)
def test_a_learner_that_does_not_apply_names_one_that_does(tmp_path, algorithm, problem, advice):
    with pytest.raises(NotApplicable, match=advice):
        train(algorithm, problem, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_module_that_scores_each_products_orders_needs_no_glue():
    module = torch.nn.Linear(6, 15 + 7)
    with torch.no_grad():
        module.weight.zero_()
        module.bias.copy_(torch.eye(22)[6] + torch.eye(22)[15 + 2])
    assert evaluate(module, SMALL).cost == pytest.approx(evaluate(lambda _: [6, 2], SMALL).cost)


def test_a_stored_run_of_several_products_opens():
    run = SAMPLES / "run-of-two-products"
    stored = json.loads((run / "run.json").read_text())["result"]["cost"]
    assert evaluate(run, run / "scenario.toml").cost == pytest.approx(stored)
