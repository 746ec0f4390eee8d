"""The envs with a hidden state, against the plain env of the same problem."""

import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest

from perish_env import NotApplicable, PerishError
from perish_env.tasks import TASKS

MEMORY = [task for task in TASKS if task.track == "memory"]
each_task = pytest.mark.parametrize("task", MEMORY, ids=lambda task: task.name)


def shown(hidden, plain, demand, shortage):
    """What may be seen, written out for one env."""
    if hidden == "ages":
        return [plain[0] + plain[1] + plain[2], plain[3], plain[4]]
    evidence = demand if hidden == "regime" else demand - shortage
    return [plain[0], evidence, plain[2], plain[3]]


@each_task
def test_it_plays_the_plain_episode_and_shows_only_the_view(task):
    env = gym.make(task.id)
    plain = gym.make("Perishable-v0", scenario=env.unwrapped.problem)
    hidden = task.keywords["hidden"]
    rng = np.random.default_rng(0)
    for seed in range(3):
        first = shown(hidden, plain.reset(seed=seed)[0], 0, 0)
        assert env.reset(seed=seed)[0].tolist() == first
        for order in rng.integers(0, 9, env.unwrapped.problem.horizon):
            observation, *outcome = env.step(order)
            state, *expected = plain.step(order)
            info = expected[-1]
            assert outcome == expected
            assert observation.tolist() == shown(hidden, state, info["demand"], info["shortage"])
            assert observation in env.observation_space


def test_states_that_differ_in_what_is_hidden_look_the_same():
    ages = gym.make("PerishableHiddenAges-v0").unwrapped
    stocks = itertools.permutations([1, 2, 5])
    assert len({ages.reset(options={"initial_stock": s})[0].tobytes() for s in stocks}) == 1

    # With nothing on the shelf nothing is sold, whatever the level of demand.
    envs = gym.make_vec("PerishableHiddenDemand-v0", 200)
    seen = [envs.reset(seed=0)[0], *(envs.step(np.zeros(200, int))[0] for _ in range(10))]
    assert len(np.unique(envs.plain_observation()[:, 1])) == 4
    assert (np.array(seen) == np.array(seen)[:, :1]).all()


@each_task
@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode))
def test_the_native_vector_env_is_a_vector_of_single_envs(task, mode):
    native = gym.make_vec(task.id, 3, horizon=4, autoreset_mode=mode)
    singles = gym.make_vec(task.id, 3, "sync", {"autoreset_mode": mode}, horizon=4)
    np.testing.assert_array_equal(native.reset(seed=[0, 1, 2])[0], singles.reset(seed=[0, 1, 2])[0])
    for step, orders in enumerate(np.random.default_rng(0).integers(0, 9, (14, 3))):
        *found, info = native.step(orders)
        *expected, expected_info = singles.step(orders)
        for mine, theirs in zip(found, expected):
            np.testing.assert_array_equal(mine, theirs)
        for row in np.flatnonzero(expected_info.get("_final_obs", [])):
            np.testing.assert_array_equal(info["final_obs"][row], expected_info["final_obs"][row])
        to_reset = np.array([step == 1, False, False])
        if mode is gym.vector.AutoresetMode.DISABLED:
            to_reset |= found[2]
        if to_reset.any():
            first, second = (e.reset(options={"reset_mask": to_reset}) for e in (native, singles))
            np.testing.assert_array_equal(first[0], second[0])


@each_task
def test_a_copy_goes_on_alike(task):
    env = gym.make(task.id)
    env.reset(seed=0)
    env.step(5)
    twin = copy.deepcopy(env)
    assert [env.step(4)[0].tolist() for _ in range(9)] == [
        twin.step(4)[0].tolist() for _ in range(9)
    ]


def test_what_cannot_be_hidden_is_refused():
    with pytest.raises(NotApplicable, match="this demand has none"):
        gym.make("PerishableHiddenAges-v0", hidden="regime")
    with pytest.raises(NotApplicable, match="a backlog"):
        gym.make("PerishableHiddenDemand-v0", backlog=True)
    with pytest.raises(PerishError, match="did you mean 'ages'"):
        gym.make("PerishableHiddenAges-v0", hidden="age")
    with pytest.raises(TypeError, match="unexpected keyword argument"):
        gym.make("PerishableHiddenAges-v0", frameskip=1)
