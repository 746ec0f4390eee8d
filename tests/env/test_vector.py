import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from perish_env.transition import FLOWS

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
