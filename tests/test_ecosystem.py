"""Other libraries, run for real. TorchRL is not a dependency, so its contract is imitated."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv

from perish_baselines import make_policy
from perish_env import SymmetricActions
from perish_train import CorrectionToTB, MarginalCostReward

ID = "perish_env:Perishable-v0"


@pytest.mark.parametrize(
    ("wrapper", "scenario"),
    [
        (gym.Wrapper, "platelets"),
        (gym.Wrapper, "mirjalili/m3-exp1"),
        (SymmetricActions, "example-2"),
        (MarginalCostReward, "platelets"),
        (CorrectionToTB, "platelets"),
    ],
)
def test_sb3s_checker_passes_in_silence(wrapper, scenario):
    assert check_env(wrapper(gym.make(ID, scenario=scenario))) is None


@pytest.mark.slow
def test_evaluate_policy_scores_tb_on_spawned_workers():
    envs = make_vec_env(
        ID, 2, seed=0, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "spawn"}
    )
    try:
        mean, deviation = evaluate_policy(make_policy("tb", envs, seed=0), envs, 100)
    finally:
        envs.close()
    assert abs(mean + 6613.0) < 4 * deviation / 10


def test_spawned_async_envs_play_as_sync_ones():
    def play(*how):
        envs = gym.make_vec(ID, 2, *how)
        envs.reset(seed=0)
        rewards = [envs.step(np.array([1, 3]))[1].tolist() for _ in range(60)]
        envs.close()
        return rewards

    assert play("async", {"context": "spawn"}) == play("sync")


def test_episode_statistics_leave_out_the_reset_step():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ID, 3, horizon=4))
    envs.reset(seed=0)
    steps = [envs.step(np.ones(3, int)) for _ in range(9)]
    assert steps[-1][-1]["episode"]["l"].tolist() == [4] * 3
    np.testing.assert_array_equal(steps[-1][-1]["episode"]["r"], sum(step[1] for step in steps[5:]))


def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(
        gym.make(ID, horizon=3, render_mode="rgb_array"), str(tmp_path / "v")
    )
    env.reset(seed=0)
    for _ in range(3):
        env.step(2)
    env.close()
    assert (tmp_path / "v/rl-video-episode-0.mp4").stat().st_size > 5000


@pytest.mark.filterwarnings("ignore:`.*` is set to None")
def test_a_minari_dataset_from_tb_recovers_its_env(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(ID, shortage_cost=2500, horizon=5), record_infos=True)
    tb = make_policy("tb", env, seed=0)
    for _ in range(2):
        seen, _ = env.reset()
        for _ in range(5):
            seen, *_ = env.step(tb.predict(seen)[0])
    env.create_dataset("perish/tb-v0", algorithm_name="tb")
    dataset = minari.load_dataset("perish/tb-v0")
    recovered = dataset.recover_environment()
    recovered.reset(seed=next(iter(dataset.storage.get_episode_metadata([0])))["seed"])
    assert recovered.unwrapped.problem.shortage_cost == 2500
    assert [recovered.step(action)[1] for action in dataset[0].actions] == dataset[
        0
    ].rewards.tolist()


def make_as_torchrl_does(**keywords):
    """`GymEnv` offers `frameskip`, and withdraws it only on a `TypeError` in Python's own words."""
    try:
        return gym.make(ID, **keywords, frameskip=1)
    except TypeError as error:
        if "unexpected keyword argument 'frameskip'" not in str(error):
            raise
    return gym.make(ID, **keywords)


def test_torchrl_can_withdraw_its_frameskip():
    assert make_as_torchrl_does(lifetime=4).unwrapped.problem.lifetime == 4
    with pytest.raises(ValueError, match="did you mean 'lifetime'"):
        make_as_torchrl_does(lifetme=4)
