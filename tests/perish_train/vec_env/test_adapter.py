"""`PerishableVecEnv` against SB3's own `DummyVecEnv` of single envs, under fixed demand."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from perish_env import PerishError
from perish_train import PerishableVecEnv

FIXED = {
    "demand": {"kind": "pmf", "pmf": [0, 1]},
    "max_order": 4,
    "max_position": 6,
    "horizon": 3,
    "order_cost": 2,
    "holding_cost": 1,
}
ORDERS = np.array([0, 2, 4])


def both(**changes):
    fields = FIXED | changes
    theirs = DummyVecEnv([lambda: gym.make("perish_env:Perishable-v0", **fields)] * 3)
    return PerishableVecEnv(3, **fields), theirs


@pytest.mark.parametrize("limit", [{}, {"max_episode_steps": 2}, {"max_episode_steps": 3}])
@pytest.mark.parametrize("components", [False, True])
def test_steps_and_infos_are_those_of_single_envs(limit, components):
    ours, theirs = both(cost_components=components, **limit)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for _ in range(7):
        assert ours.reset_infos == theirs.reset_infos
        *found, infos = ours.step(ORDERS)
        *expected, expected_infos = theirs.step(ORDERS)
        np.testing.assert_equal(found, expected)
        ended = found[2].all()
        assert all(bool(info.pop("episode", None)) == ended for info in infos)
        np.testing.assert_equal(infos, expected_infos if ended or components else [{}] * 3)


def test_no_info_is_shared():
    envs = PerishableVecEnv(3, **FIXED)
    envs.reset()
    infos = list(envs.reset_infos)
    for _ in range(5):
        infos += envs.step(ORDERS)[3]
    infos += envs.reset_infos
    for number, info in enumerate(infos):
        info["number"] = number
    assert [info["number"] for info in infos] == list(range(len(infos)))
    assert not any("number" in info for info in envs.step(ORDERS)[3])


@pytest.mark.parametrize(
    "options",
    [
        {"initial_stock": [1, 2]},
        [{"initial_stock": [1, 2]}, {}, {"initial_stock": [3, 0]}],
        [{}, {"initial_stock": [1, 2]}, {"initial_stock": [1, 2]}],
        None,
    ],
)
def test_options_reach_each_copy_once(options):
    results = []
    for envs in both():
        envs.set_options(options)
        first = envs.reset()
        steps = [envs.step(ORDERS)[:3] for _ in range(4)]
        results.append([first, steps, envs.reset()])
    np.testing.assert_equal(*results)


@pytest.mark.parametrize(
    "options", [[{}], {"reset_mask": np.ones(3, bool)}, [{}, {}, {"initial_stock": [9, 9]}]]
)
def test_bad_options_are_refused_and_forgotten(options):
    envs = PerishableVecEnv(3, **FIXED)
    with pytest.raises(PerishError):
        envs.set_options(options)
    assert not envs.reset()[:, :2].any()


def test_a_seed_serves_one_reset_and_the_copies_differ():
    envs = PerishableVecEnv(8)
    assert envs.seed(np.int64(5)) == list(range(5, 13))
    first = envs.reset()
    assert len(np.unique(first, axis=0)) > 1
    assert (envs.reset() != first).any()
    envs.seed(5)
    assert (envs.reset() == first).all()
    with pytest.raises(PerishError, match="seed"):
        envs.seed(-1)


@pytest.mark.parametrize("indices", [None, 1, -1, [2, 0], range(2), []])
def test_attributes_and_methods_are_those_of_single_envs(indices):
    results = []
    for envs in both(render_mode="ansi"):
        envs.reset()
        envs.step(ORDERS)
        envs.set_attr("tag", "all")
        envs.set_attr("tag", "chosen", indices)
        names = "problem observation_space action_space observation_names render_mode metadata"
        results.append(
            [
                [envs.get_attr(name, indices) for name in names.split()],
                envs.get_attr("tag"),
                [method() for method in envs.get_attr("action_masks", indices)],
                envs.env_method("action_masks", indices=indices),
                envs.env_method("plain_observation", indices=indices),
                envs.env_method("render", indices=indices),
                envs.env_method("get_wrapper_attr", "tag", indices=indices),
                envs.env_method("has_wrapper_attr", "nothing", indices=indices),
                envs.env_is_wrapped(gym.wrappers.ClipAction, indices),
                [envs.has_attr(name) for name in ("tag", "action_masks", "nothing", "num_envs")],
            ]
        )
    np.testing.assert_equal(*results)


def test_what_one_batch_cannot_do_is_refused():
    envs = PerishableVecEnv(3)
    for name in ("problem", "shortage_cost", "max_episode_steps", "np_random", "action_space"):
        with pytest.raises(PerishError, match="cannot be set"):
            envs.set_attr(name, 1)
    with pytest.raises(PerishError, match="cannot be set"):
        envs.set_attr("render_mode", "ansi", [0])
    for name in ("reset", "step", "nothing"):
        with pytest.raises(AttributeError, match="row of one batch"):
            envs.env_method(name, indices=0)
    with pytest.raises(IndexError, match="no copy 3"):
        envs.get_attr("problem", [3])
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(ORDERS)
    envs.set_attr("tag", 1, 0)
    assert not envs.has_attr("tag")


def test_corrections_have_their_own_space_and_masks():
    envs = PerishableVecEnv(3, correction=1, **FIXED)
    envs.reset()
    assert envs.get_attr("action_space", 0) == [gym.spaces.Discrete(3)]
    assert envs.get_attr("action_masks", 0)[0]().tolist() == [True] * 3


def test_pictures_are_those_of_single_envs():
    pictures = []
    for envs in both(render_mode="rgb_array"):
        envs.reset()
        envs.step(ORDERS)
        pictures.append(envs.render())
    assert np.array_equal(*pictures)


def test_images_need_their_render_mode():
    envs = PerishableVecEnv(1)
    envs.reset()
    with pytest.warns(UserWarning, match="rgb_array"):
        assert envs.get_images() == [None]
    envs.set_attr("render_mode", "rgb_array")
    assert envs.get_images()[0].shape[2] == 3


@pytest.mark.filterwarnings("ignore:The environment is already wrapped with a `Monitor`")
@pytest.mark.parametrize("keys", [("cost", "outdated"), ("holding_cost", "ordering_cost")])
def test_vec_monitor_finds_its_info_keywords(keys):
    logged = []
    for envs in both(cost_components="cost" not in keys):
        monitored = VecNormalize(VecMonitor(envs, info_keywords=keys))
        monitored.reset()
        infos = [monitored.step(ORDERS)[3] for _ in range(3)][-1]
        logged.append([[info["episode"][key] for key in ("r", "l", *keys)] for info in infos])
    assert logged[0] == logged[1]
