import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from perish_env import PerishError
from perish_env.single.transition import FLOWS

FIXED = {"kind": "pmf", "pmf": [[0, 0, 1], [1], [0, 0, 0, 1]]}  # 2, 0, 3, 2, 0, 3, ...


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("length", [{"horizon": 5}, {"horizon": None, "max_episode_steps": 4}])
def test_native_env_agrees_with_single_envs_on_the_same_demands(mode, length):
    fields = {"demand": FIXED, "max_order": 5, "order_cost": 1, "lead_time": 1, **length}
    native = gym.make_vec("Perishable-v0", 3, autoreset_mode=mode, **fields)
    singles = gym.make_vec("Perishable-v0", 3, "sync", {"autoreset_mode": mode}, **fields)
    assert native.metadata["autoreset_mode"] is mode
    np.testing.assert_array_equal(native.reset(seed=0)[0], singles.reset(seed=0)[0])
    for orders in np.random.default_rng(0).integers(6, size=(30, 3)):
        *mine, info = native.step(orders)
        *theirs, expected = singles.step(orders)
        for found, wanted in zip(mine, theirs):
            np.testing.assert_array_equal(found, wanted)
        assert info.keys() == expected.keys()
        for name in FLOWS:
            np.testing.assert_array_equal(info[name], expected[name])
        ended = mine[2] | mine[3]
        if ended.any() and mode is AutoresetMode.SAME_STEP:
            np.testing.assert_array_equal(info["final_obs"], np.stack(expected["final_obs"]))
            np.testing.assert_array_equal(
                info["final_info"]["cost"], expected["final_info"]["cost"]
            )
        if ended.any() and mode is AutoresetMode.DISABLED:
            for envs in (native, singles):
                envs.reset(options={"reset_mask": ended})


def test_neighbouring_seeds_share_no_episode():
    def demands(seed):
        envs = gym.make_vec("Perishable-v0", 8)
        envs.reset(seed=seed)
        return set(zip(*(envs.step(np.zeros(8, int))[-1]["demand"] for _ in range(28))))

    assert demands(0) == demands(0)
    assert not demands(0) & demands(1)


def test_returned_arrays_are_not_reused():
    envs = gym.make_vec("Perishable-v0", 4)
    envs.reset(seed=0)
    *arrays, info = envs.step(np.full(4, 3))
    arrays += info.values()
    kept = [array.copy() for array in arrays]
    envs.step(np.full(4, 9))
    assert all((array == copy).all() for array, copy in zip(arrays, kept))


@pytest.mark.parametrize("orders", [[1, 16], [1], [0.5, 1]])
def test_bad_actions_are_refused(orders):
    envs = gym.make_vec("Perishable-v0", 2)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        envs.step(np.array(orders))


def assert_same_info(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        if name == "final_info":
            assert_same_info(found[name], values)
        elif name == "final_obs":
            ended = expected["_final_obs"]
            np.testing.assert_array_equal(found[name][ended], np.stack(values[ended]))
        else:
            np.testing.assert_array_equal(found[name], values)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "fields",
    [
        {"horizon": 5, "order_cost": 1, "cost_components": True},
        {"horizon": 9, "max_episode_steps": 4},
        {"scenario": "mirjalili/m3-exp2", "max_episode_steps": 6},
    ],
)
def test_a_list_of_seeds_plays_as_gymnasiums_own_vector_env(mode, fields):
    native = gym.make_vec("Perishable-v0", 3, autoreset_mode=mode, **fields)
    singles = gym.make_vec("Perishable-v0", 3, "sync", {"autoreset_mode": mode}, **fields)

    def both(call):
        *mine, info = call(native)
        *theirs, expected = call(singles)
        for found, wanted in zip(mine, theirs, strict=True):
            np.testing.assert_array_equal(found, wanted)
        assert_same_info(info, expected)
        return mine

    def reset(seed, mask=None, **options):
        if mask is not None:
            options["reset_mask"] = np.array(mask, bool)
        both(lambda envs: envs.reset(seed=seed, options=dict(options)))

    def step(orders):
        return both(lambda envs: envs.step(orders))

    rng = np.random.default_rng(0)
    for seed, mask, options in [
        ([7, 7, 0], None, {}),
        ([None, 3, None], None, {}),
        ([1, 2, None], [1, 0, 1], {"initial_stock": [1, 2]}),
        (None, [0, 1, 0], {}),
        (40, [0, 0, 1], {}),
        (None, None, {}),
    ]:
        reset(seed, mask, **options)
        for orders in rng.integers(6, size=(rng.integers(8, 20), 3)):
            *_, terminated, truncated = step(orders)
            if mode is AutoresetMode.DISABLED and (terminated | truncated).any():
                reset(None, terminated | truncated)


def demands_after(*seeds):
    envs = gym.make_vec("Perishable-v0", 2)
    for seed in seeds:
        envs.reset(seed=seed)
    return np.transpose([envs.step([0, 0])[-1]["demand"] for _ in range(28)]).tolist()


def test_a_copy_with_no_seed_of_its_own_still_follows_the_earlier_seed():
    assert demands_after(0, [5, None]) == demands_after(0, [5, None])
    assert demands_after(0, [5, None])[0] == demands_after(1, [5, None])[0]
    assert demands_after(0, [5, None])[1] != demands_after(1, [5, None])[1]


def test_seeds_mean_the_same_in_any_container_and_after_any_past():
    assert demands_after([1, 2]) == demands_after(np.array([1, 2])) == demands_after(range(1, 3))
    assert demands_after([1, 2], 3) == demands_after(3) == demands_after(np.array(3))


@pytest.mark.parametrize(
    ("seed", "mask"),
    [([1], None), ([1, -1], None), ([1, 0.5], None), ("1", None), ([1, 2], [1, 0])],
)
def test_bad_seeds_are_refused_and_change_nothing(seed, mask):
    envs = gym.make_vec("Perishable-v0", 2)
    envs.reset(seed=0)
    with pytest.raises(PerishError, match="seed"):
        envs.reset(seed=seed, options=mask and {"reset_mask": np.array(mask, bool)})
    demands = [envs.step([0, 0])[-1]["demand"] for _ in range(28)]
    assert np.transpose(demands).tolist() == demands_after(0)
