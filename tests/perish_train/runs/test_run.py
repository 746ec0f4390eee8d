import json

import gymnasium as gym
import numpy as np
import pytest
from numpy.random import default_rng
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from perish_baselines import evaluate, make_policy
from perish_env import Problem, SymmetricActions
from perish_train import CorrectionToTB, PerishableVecEnv, train
from perish_train.learners.rollouts import advantages, visit
from perish_train.learners.sb3 import ALGORITHMS
from perish_train.runs import curve, folder

SMALL = Problem(horizon=7, forecast_horizon=1, max_order=6)
QUICK = {
    "ppo": {"steps": 40_000, "envs": 64, "n_steps": 14, "batch_size": 224},
    "dcl": {
        "rounds": 2,
        "situations": 2000,
        "paths": 8,
        "width": 32,
        "batch_size": 128,
        "epochs": 15,
    },
}


@pytest.mark.parametrize("algorithm", [pytest.param("ppo", marks=pytest.mark.slow), "dcl"])
def test_a_run_learns_and_repeats_through_an_interruption(tmp_path, monkeypatch, algorithm):
    whole = train(algorithm, SMALL, tmp_path / "a", seed=1, **QUICK[algorithm])
    assert whole["result"]["method"] == "exact"
    assert whole["result"]["cost"] < evaluate("tb", SMALL).cost
    logs = EventAccumulator(str(tmp_path / "a/tensorboard")).Reload()
    assert len(logs.Scalars("train/cost")) == len(whole["curve"])

    calls, measure = [], curve.measure

    def interrupting(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return measure(*arguments)

    monkeypatch.setattr(curve, "measure", interrupting)
    with pytest.raises(KeyboardInterrupt):
        train(algorithm, SMALL, tmp_path / "b", seed=1, **QUICK[algorithm])
    assert (
        train(algorithm, SMALL, tmp_path / "b", seed=1, **QUICK[algorithm])["result"]
        == whole["result"]
    )
    assert len(calls) == len(whole["curve"]) + 1


@pytest.mark.parametrize(
    ("algorithm", "fields"),
    [
        ("ppo", {}),
        ("ppo", {"continuous": True}),
        ("maskable-ppo", {"max_position": 4, "horizon": None}),
        ("a2c", {}),
        ("dqn", {}),
        ("sac", {}),
    ],
)
def test_the_exported_policy_acts_as_the_sb3_model(tmp_path, algorithm, fields):
    problem = SMALL.replace(**fields)
    early = (
        {"learning_starts": 100}
        if algorithm in ("dqn", "sac")
        else {"n_steps": 4, "batch_size": 64}
    )
    early = {"n_steps": 4} if algorithm == "a2c" else early
    train(algorithm, problem, tmp_path, steps=640, envs=16, learning_rate=1e-3, **early)
    layout = problem.layout
    states = visit(problem, lambda state: np.full(len(state.period), 2), 500, 4, default_rng(0))
    seen = layout.observe(states)
    model = ALGORITHMS[algorithm].load(tmp_path / "model.zip", device="cpu")
    masks = {"action_masks": layout.action_masks(states.inventory)} if problem.max_position else {}
    expected, _ = model.predict(seen, deterministic=True, **masks)
    if isinstance(model.action_space, gym.spaces.Box):
        expected = (expected[:, 0].astype(float) + 1) / 2 * problem.max_order
        expected = expected if problem.continuous else expected.round()
    np.testing.assert_allclose(make_policy(tmp_path, problem).mean_order(seen), expected, atol=1e-4)
    for path in (tmp_path, tmp_path / "model.zip"):
        with pytest.raises(ValueError, match="another observation"):
            make_policy(path, problem.replace(lifetime=2, forecast_horizon=2))


def test_a_folder_is_never_overwritten_unasked(tmp_path, command):
    arguments = ["ppo", "--set", "horizon=2", "--out", tmp_path, "--setting", "correction=2"]
    arguments += ["--steps", 64, "--setting", "envs=8", "--setting", "batch_size=224"]
    code, out, _ = command("perish-train", *arguments, "--json")
    assert code == 0
    before = (tmp_path / "policy.npz").read_bytes()
    assert "finished" in command("perish-train", *arguments)[2]
    assert "another seed" in command("perish-train", *arguments, "--seed", 1)[2]
    assert (
        "did you mean 'n_epochs'"
        in command("perish-train", *arguments, "--overwrite", "--setting", "n_epoch=1")[2]
    )
    with folder.locked(tmp_path):
        assert "another process" in command("perish-train", *arguments, "--overwrite")[2]
    assert (tmp_path / "policy.npz").read_bytes() == before
    scored = command(
        "perish", "bench", tmp_path / "scenario.toml", "--policies", tmp_path, "--json"
    )[1]
    assert json.loads(scored)["results"][0]["cost"] == json.loads(out)["result"]["cost"]

    (tmp_path / "notes.txt").write_text("mine")
    assert command("perish-train", *arguments, "--seed", 1, "--overwrite")[0] == 0
    assert (folder.read_record(tmp_path)["seed"], (tmp_path / "notes.txt").read_text()) == (
        1,
        "mine",
    )
    assert command("perish-train", "curves", tmp_path, "--plot", tmp_path / "a.svg")[0] == 0


def test_rollouts_estimate_the_exact_advantage():
    problem = Problem(
        horizon=8, holding_cost=50, discount=0.9, demand={"kind": "poisson", "mean": 2}
    )
    base = make_policy("base-stock", problem, level=4)
    now = problem.layout.state_of(np.float32([[0, 0, 0, 1]]))
    orders = np.array([[4, 2, 4, 7]])
    found = advantages(
        problem,
        lambda now: base.orders(now).clip(0),
        now,
        orders,
        40_000,
        np.random.default_rng(0),
    )
    costs = [
        evaluate(
            lambda seen, q=q: np.where(seen[:, -1] == 1, q, base.mean_order(seen)), problem
        ).cost
        for q in orders[0]
    ]
    np.testing.assert_allclose(found[0], np.subtract(costs, costs[0]), atol=10)


def test_the_vec_env_keeps_sb3s_contract():
    fixed = {"kind": "pmf", "pmf": [0, 1]}
    envs = PerishableVecEnv(2, demand=fixed, max_order=3, horizon=None, max_episode_steps=2)
    envs.reset()
    assert envs.step(np.array([0, 3]))[3] == [{}, {}]
    seen, _, ended, infos = envs.step(np.array([0, 3]))
    assert (ended.all(), seen[:, :2].any()) == (True, False)
    assert infos[1]["terminal_observation"][:2].tolist() == [3, 1]
    assert (infos[0]["TimeLimit.truncated"], infos[0]["episode"]) == (True, {"r": -2000, "l": 2})


def test_a_policy_is_scored_through_the_wrappers_that_it_needs():
    env = gym.make("Perishable-v0", scenario=SMALL, max_order=8)
    tb = evaluate(make_policy("tb", env, rounding="nearest"), env).cost
    for wrapped in (CorrectionToTB(env, 2), PerishableVecEnv(2, SMALL, correction=2, max_order=8)):
        assert evaluate(lambda seen: 2, wrapped).cost == pytest.approx(tb)
    assert evaluate(lambda seen: -0.5, SymmetricActions(env)) == evaluate(lambda seen: 2, env)
    with pytest.raises(ValueError, match="pass the wrapped env"):
        evaluate(PPO("MlpPolicy", CorrectionToTB(env, 2), device="cpu"), env)


def test_a_users_own_sb3_models_are_scored(tmp_path):
    env = gym.make("Perishable-v0", scenario=SMALL)
    PPO("MlpPolicy", env, seed=0, device="cpu").save(tmp_path / "model")
    model = make_policy(tmp_path / "model", env)
    for deterministic in (True, False):
        exact = evaluate(model, env, deterministic=deterministic)
        sampled = evaluate(model, env, deterministic=deterministic, method="simulate")
        assert exact.method == "exact"
        assert abs(exact.cost - sampled.cost) < 4 * sampled.stderr
    recurrent = RecurrentPPO("MlpLstmPolicy", env, device="cpu")
    assert evaluate(recurrent, env, episodes=10).method == "simulated"
