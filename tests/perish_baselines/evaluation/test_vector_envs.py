"""Vector envs of Gymnasium and of SB3, and SB3's models with and without their normalisers."""

import copy
import gc
import json
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

from perish_baselines import evaluate, make_policy, optimality_gap
from perish_baselines.agents.store import SHIPPED
from perish_env import PerishableEnv, PerishableVectorEnv, PerishError, Problem, save_problem
from perish_train import PerishableVecEnv
from stepping import assert_agrees, episode_costs

SMALL = Problem(horizon=8, max_order=6, demand={"kind": "poisson", "mean": 2})
ID = "perish_env:Perishable-v0"


def up_to_4(observations):
    return np.maximum(4 - observations[..., :2].sum(axis=-1), 0).astype(int)


class Alternating:
    def reset(self):
        self.order = 0

    def __call__(self, observation):
        self.order = 4 - self.order
        return self.order


def native(mode):
    return lambda **more: gym.make_vec(ID, 7, scenario=SMALL, autoreset_mode=mode, **more)


def copies(kind, mode=AutoresetMode.NEXT_STEP):
    options = {"vector_kwargs": {"autoreset_mode": mode}, "scenario": SMALL}
    return lambda **more: gym.make_vec(ID, 3, kind, **options, **more)


VECTOR_ENVS = {
    **{f"native {mode.name}": native(mode) for mode in AutoresetMode},
    **{f"sync {mode.name}": copies("sync", mode) for mode in AutoresetMode},
    "async": copies("async"),
    "wrapped async": lambda **more: vector.NormalizeReward(copies("async")(**more)),
    "DummyVecEnv": lambda **more: make_vec_env(ID, 3, env_kwargs={"scenario": SMALL, **more}),
    "PerishableVecEnv": lambda **more: PerishableVecEnv(7, SMALL, **more),
}


@pytest.mark.parametrize("name", VECTOR_ENVS)
def test_a_vector_env_scores_as_the_single_env(name):
    bare, limited = VECTOR_ENVS[name](), VECTOR_ENVS[name](max_episode_steps=3)
    single = gym.make(ID, scenario=SMALL, max_episode_steps=3)
    assert evaluate(up_to_4, bare, method="exact") == evaluate(up_to_4, SMALL)
    for policy in (up_to_4, Alternating(), lambda seen: max(4 - int(seen[0] + seen[1]), 0)):
        assert evaluate(policy, limited, episodes=20) == evaluate(policy, single, episodes=20)
    bare.close()
    limited.close()


class EndsOnShortage(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated or info["shortage"] > 0, truncated, info


@pytest.mark.parametrize("mode", AutoresetMode)
def test_short_episodes_count_no_more_than_long_ones(mode):
    def make():
        return EndsOnShortage(PerishableEnv(SMALL))

    envs = SyncVectorEnv([make] * 4, autoreset_mode=mode)
    assert evaluate(up_to_4, envs, episodes=30) == evaluate(up_to_4, make(), episodes=30)


def test_a_vector_wrapper_is_stepped():
    envs = vector.TransformObservation(gym.make_vec(ID, 5, scenario=SMALL), lambda seen: seen / 8)
    expected = evaluate(up_to_4, SMALL, method="simulate", episodes=22)
    assert evaluate(lambda seen: up_to_4(8 * seen), envs, episodes=22) == expected


def test_subprocess_workers_and_their_logs_are_not_disturbed(tmp_path):
    envs = make_vec_env(
        ID,
        2,
        seed=0,
        monitor_dir=tmp_path,
        env_kwargs={"scenario": SMALL, "max_episode_steps": 3},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "fork"},
    )
    envs.reset()
    before = envs.step(np.array([5, 6]))[0]
    expected = evaluate(up_to_4, gym.make(ID, scenario=SMALL, max_episode_steps=3), episodes=10)
    assert evaluate(up_to_4, envs, episodes=10) == expected
    np.testing.assert_equal(envs.env_method("plain_observation"), list(before))
    envs.close()
    assert {len(log.read_text().splitlines()) for log in tmp_path.iterdir()} == {2}


def test_a_workers_wrappers_are_found_even_if_the_garbage_collector_is_frozen():
    def halved_and_frozen():
        env = gym.wrappers.TransformAction(PerishableEnv(SMALL), lambda order: order // 2, None)
        gc.freeze()
        return env

    envs = gym.vector.AsyncVectorEnv([halved_and_frozen])
    expected = evaluate(lambda _: 2, SMALL, method="simulate", episodes=20)
    assert evaluate(lambda _: 4, envs, episodes=20) == expected
    envs.close()


def test_a_worker_that_cannot_be_copied_is_refused_and_lives_on():
    def with_a_lock():
        env = gym.Wrapper(PerishableEnv(SMALL))
        env.lock = threading.Lock()
        return env

    envs = gym.vector.AsyncVectorEnv([with_a_lock])
    with pytest.raises(ValueError, match="cannot be copied.*SyncVectorEnv"):
        evaluate(lambda _: 4, envs)
    assert envs.reset(seed=0)[0].shape == (1, 4)
    envs.close()


@pytest.mark.parametrize("name", ["native NEXT_STEP", "sync SAME_STEP", "async", "DummyVecEnv"])
def test_a_policy_that_reads_its_vector_env_is_given_the_live_one(name):
    envs = VECTOR_ENVS[name]()

    def reads(_):
        if hasattr(envs, "plain_observation"):
            return up_to_4(envs.plain_observation())
        call = envs.env_method if name == "DummyVecEnv" else envs.call
        return up_to_4(np.array(call("plain_observation")))

    expected = evaluate(up_to_4, SMALL, method="simulate", episodes=20)
    assert evaluate(reads, envs, episodes=20) == expected
    envs.close()


@pytest.mark.filterwarnings("ignore:max_order=6 binds")
@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_subclass_of_the_vector_env_has_its_own_costs(mode):
    class PaysRent(PerishableVectorEnv):
        def step(self, actions):
            *outcome, info = super().step(actions)
            return *outcome, info | {"cost": info["cost"] + 5}

    plain = evaluate(up_to_4, SMALL, method="simulate", episodes=20).cost
    gap = optimality_gap(up_to_4, PaysRent(7, SMALL, autoreset_mode=mode), episodes=20)
    assert (gap.evaluation.cost, gap.reference) == (pytest.approx(plain + 8 * 5), "tb")


def test_copies_with_different_problems_are_refused():
    envs = SyncVectorEnv([lambda p=p: PerishableEnv(SMALL, shortage_cost=p) for p in (1, 9)])
    with pytest.raises(ValueError, match="different problems"):
        evaluate(up_to_4, envs)


def trained(kind, env, steps=128):
    settings = {"n_steps": 32, "batch_size": 32} if kind is not DQN else {"learning_starts": 32}
    network = "MlpLstmPolicy" if kind is RecurrentPPO else "MlpPolicy"
    return kind(network, env, seed=0, device="cpu", learning_rate=0.01, **settings).learn(steps)


@pytest.mark.filterwarnings("ignore:max_order=6 binds")
@pytest.mark.parametrize("kind", [pytest.param(PPO, marks=pytest.mark.slow), DQN])
def test_a_model_needs_its_normaliser(kind, tmp_path, command):
    envs = VecNormalize(make_vec_env(ID, 2, seed=0, env_kwargs={"scenario": SMALL}))
    model = trained(kind, envs)
    model.save(tmp_path / "model")
    envs.save(tmp_path / "statistics.pkl")
    count = envs.obs_rms.count

    def by_hand(observation):
        return model.predict(envs.normalize_obs(observation), deterministic=True)[0]

    expected = evaluate(by_hand, SMALL)
    loaded = kind.load(tmp_path / "model")
    assert evaluate(model, SMALL) == expected
    assert evaluate(loaded, envs) == expected
    assert evaluate(lambda seen: model.predict(seen, deterministic=True), envs) == expected
    assert evaluate(loaded, SMALL, vec_normalize=tmp_path / "statistics.pkl") == expected
    assert evaluate(make_policy(tmp_path / "model", SMALL, vec_normalize=envs), SMALL) == expected
    stepped = evaluate(loaded, envs, method="step", episodes=20)
    assert stepped == evaluate(by_hand, SMALL, method="simulate", episodes=20)
    assert (envs.training, envs.obs_rms.count) == (True, count)

    with pytest.raises(ValueError, match="lost its normaliser.*vec_normalize"):
        evaluate(loaded, SMALL)
    with pytest.raises(ValueError, match="a new one"):
        evaluate(loaded, VecNormalize(make_vec_env(ID, env_kwargs={"scenario": SMALL})))
    save_problem(SMALL, tmp_path / "a.toml")
    arguments = "perish", "bench", tmp_path / "a.toml", "--policies", tmp_path / "model.zip"
    code, _, errors = command(*arguments)
    assert (code, "--vec-normalize" in errors) == (2, True)
    output = command(*arguments, "--vec-normalize", tmp_path / "statistics.pkl", "--json")[1]
    assert json.loads(output)["results"][0]["cost"] == pytest.approx(expected.cost)


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_a_model_that_needs_no_normaliser_is_not_refused(kind, tmp_path):
    bare = make_vec_env(ID, 2, env_kwargs={"scenario": SMALL})
    for envs in (bare, VecNormalize(bare, norm_obs=False)):
        trained(kind, envs).save(tmp_path / "model")
        assert evaluate(tmp_path / "model", SMALL).method == "exact"


class Tenth(gym.ObservationWrapper):
    def observation(self, observation):
        return observation / 10


@pytest.mark.parametrize(("kind", "wrap"), [(PPO, Tenth), (DQN, gym.wrappers.NormalizeObservation)])
def test_a_model_is_scored_on_its_own_wrappers_and_refused_without(kind, wrap):
    env = wrap(PerishableEnv(SMALL))
    model = trained(kind, env, steps=100)

    def as_trained(inner):
        wrapped = copy.deepcopy(env)
        wrapped.env = inner
        return wrapped

    score = evaluate(model, env, episodes=60)
    assert_agrees(score, episode_costs(model, as_trained, PerishableEnv(SMALL), 60))
    with pytest.raises(ValueError, match="pass the wrapped env"):
        evaluate(model, SMALL)


@pytest.mark.parametrize("was_reset", [False, True])
@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_new_normaliser_of_gymnasiums_is_refused(was_reset, is_frozen, tmp_path):
    env = gym.wrappers.NormalizeObservation(PerishableEnv(SMALL))
    model = trained(PPO, env, steps=32)
    model.save(tmp_path / "model")
    new = gym.wrappers.NormalizeObservation(PerishableEnv(SMALL))
    if was_reset:
        new.reset()
    new.update_running_mean = env.update_running_mean = not is_frozen
    with pytest.raises(ValueError, match="NormalizeObservation is a new one.*obs_rms"):
        evaluate(tmp_path / "model", new)
    new.obs_rms = env.obs_rms
    assert evaluate(tmp_path / "model", new, episodes=5) == evaluate(model, env, episodes=5)


def test_a_second_normaliser_is_refused(tmp_path):
    envs = VecNormalize(make_vec_env(ID, env_kwargs={"scenario": SMALL}))
    model = trained(PPO, envs, steps=32)
    envs.save(tmp_path / "statistics.pkl")
    with pytest.raises(ValueError, match="second VecNormalize"):
        evaluate(model, VecNormalize.load(tmp_path / "statistics.pkl", envs))
    assert evaluate(model, VecNormalize.load(tmp_path / "statistics.pkl", envs.venv)).stderr == 0


def test_a_model_scored_without_its_action_wrapper_gets_a_warning():
    def thirds():
        return gym.wrappers.TransformAction(PerishableEnv(SMALL), lambda order: order // 3, None)

    model = PPO("MlpPolicy", gym.wrappers.NormalizeReward(thirds()), seed=0, device="cpu")
    with pytest.warns(UserWarning, match="trained under TransformAction, which this env lacks"):
        evaluate(model, SMALL)
    assert evaluate(model, thirds(), episodes=2).method == "simulated"


@pytest.mark.parametrize("kind", [PPO, DQN])
@pytest.mark.parametrize("method", ["auto", "step"])
def test_a_model_that_gives_nan_is_refused(kind, method):
    model = kind("MlpPolicy", PerishableEnv(SMALL), seed=0, device="cpu")
    next(model.policy.parameters()).data[0, 0] = float("nan")
    with pytest.raises(PerishError, match="gives NaN"):
        evaluate(model, SMALL, method=method)


@pytest.mark.parametrize("name", ["agent.npz", "model.zip"])
def test_a_file_that_is_damaged_inside_its_zip_gets_one_clear_error(name, tmp_path):
    path = tmp_path / name
    if name == "model.zip":
        PPO("MlpPolicy", gym.make(ID), device="cpu").save(path)
    else:
        path.write_bytes((SHIPPED / "platelets.npz").read_bytes())
    sound = path.read_bytes()
    last_entry = sound.rindex(b"PK\x01\x02")
    for place in (last_entry + 10, last_entry + 8, len(sound) // 2):  # method, flags, data
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 0x61]) + sound[place + 1 :])
        with pytest.raises(PerishError, match="damaged"):
            make_policy(path, "platelets")


def test_a_saved_model_with_stacked_frames_is_scored(tmp_path):
    envs = VecFrameStack(make_vec_env(ID, 4, env_kwargs={"scenario": SMALL}), 2)
    model = trained(PPO, envs)
    model.save(tmp_path / "model")

    def stacking(env):
        frames = gym.wrappers.FrameStackObservation(env, 2, padding_type="zero")
        return gym.wrappers.FlattenObservation(frames)

    expected = evaluate(model, stacking(PerishableEnv(SMALL)), episodes=20)
    assert evaluate(tmp_path / "model", envs, episodes=20) == expected


def test_recurrent_and_masked_models_score_alike_by_every_method():
    problem = SMALL.replace(max_position=3)
    for kind in (RecurrentPPO, MaskablePPO):
        model = trained(kind, gym.make(ID, scenario=problem), steps=64)
        simulated = evaluate(model, problem, method="simulate", episodes=12)
        for env in (problem, gym.make_vec(ID, 5, scenario=problem), PerishableVecEnv(5, problem)):
            assert evaluate(model, env, method="step", episodes=12) == simulated


def test_an_exploring_dqn_has_an_honest_standard_error():
    model = DQN("MlpPolicy", PerishableEnv(SMALL), seed=0, device="cpu")
    model.exploration_rate = 0.5

    class SameOdds:
        def action_probabilities(self, observations):
            greedy, _ = model.predict(observations, deterministic=True)
            return 0.5 * np.eye(7)[greedy] + 0.5 / 7

    truth = evaluate(SameOdds(), SMALL).cost
    for env in (SMALL, gym.make_vec(ID, 50, scenario=SMALL, max_episode_steps=8)):
        for seed in range(4):
            method = "auto" if env is SMALL else "step"
            score = evaluate(model, env, deterministic=False, episodes=50, seed=seed, method=method)
            assert abs(score.cost - truth) < 3.5 * score.stderr
