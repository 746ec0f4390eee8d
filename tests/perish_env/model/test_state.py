"""`get_state` and `set_state`: the present, without the future."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

from perish_env import PerishableEnv, PerishError, scenario_names
from perish_env.tasks import TASKS

IDS = ["PerishableMulti-v0", "PerishableFamily-v0", "PerishableFamilyMember-v0"]
IDS += [task.id for task in TASKS if task.track != "general"]
SCENARIOS = [name for name in scenario_names() if "/" not in name and "example" not in name]
ENVS = {
    **{id: {"id": id} for id in IDS},
    **{name: {"id": "Perishable-v0", "scenario": name} for name in SCENARIOS},
}


def play(env, periods):
    """Each period's observation and demand, under a constant order."""
    action = np.full(env.action_space.shape, 2, env.action_space.dtype)
    steps = [env.step(action) for _ in range(periods)]
    return [(step[0].tolist(), step[-1]["demand"]) for step in steps]


@pytest.mark.parametrize("name", ENVS)
def test_another_env_gets_the_same_present_and_a_future_from_the_seed(name):
    env, other = (gym.make(**ENVS[name]) for _ in range(2))
    env.reset(seed=0)
    other.reset(seed=5)
    shown, _ = play(env, 3)[-1]
    state = pickle.loads(pickle.dumps(env.unwrapped.get_state()))
    set_state = other.get_wrapper_attr("set_state")

    futures = []
    for seed in (0, 0, 1):
        assert set_state(state, seed=seed).tolist() == shown
        assert {other.unwrapped.get_state()} == {state}
        futures.append(play(other, 20))
    assert futures[0] == futures[1] != futures[2]
    assert play(env, 20) not in futures


def test_the_future_after_a_state_has_the_envs_own_distribution():
    """The regime is hidden and never changes, so the state alone must carry it."""
    env, other = (gym.make("PerishableHiddenDemand-v0").unwrapped for _ in range(2))
    for seed in range(6):
        env.reset(seed=seed)
        level = 2 * (1 + int(env.plain_observation()[1]))
        demands = []
        for future in range(10):
            other.set_state(env.get_state(), seed=future)
            demands += [demand for _, demand in play(other, 84)]
        assert np.mean(demands) == pytest.approx(level, abs=4 * np.sqrt(level / 840))


def test_equal_presents_give_equal_states_whatever_is_to_come():
    env = PerishableEnv(demand={"kind": "poisson", "mean": 3})
    states = set()
    for seed in range(5):
        env.reset(seed=seed)
        states.add(env.get_state())
    assert len(states) == 1


def test_the_seed_of_the_episode_does_not_give_its_true_future():
    env, other = (PerishableEnv(demand={"kind": "poisson", "mean": 3}) for _ in range(2))
    env.reset(seed=7)
    other.set_state(env.get_state(), seed=7)
    assert play(other, 20) != play(env, 20)


def test_the_episode_ends_when_it_would_have():
    env, other = PerishableEnv(horizon=4), PerishableEnv(horizon=4)
    env.reset(seed=0)
    play(env, 2)
    other.set_state(env.get_state())
    assert [other.step(1)[2] for _ in range(2)] == [False, True]
    env.set_state(other.get_state())
    with pytest.raises(gym.error.ResetNeeded):
        env.step(1)
    assert env.reset()[0][-1] == 1


@pytest.mark.parametrize("id", ["Perishable-v0", "PerishableLifo-v0", "PerishableFamily-v0"])
def test_a_new_generator_drops_what_was_sampled_ahead_and_a_plain_copy_does_not(id):
    env = gym.make(id)
    env.reset(seed=0)
    play(env, 2)
    plain, imagined = copy.deepcopy(env), copy.deepcopy(env)
    imagined.np_random = np.random.default_rng(1)
    assert imagined.unwrapped.get_state() == env.unwrapped.get_state()
    assert play(plain, 20) == play(env, 20) != play(imagined, 20)


@pytest.mark.parametrize("seed", [0, [0, 1]])
def test_a_new_generator_gives_a_native_vector_env_another_future(seed):
    envs = gym.make_vec("Perishable-v0", 2)
    envs.reset(seed=seed)
    plain, imagined = copy.deepcopy(envs), copy.deepcopy(envs)
    imagined.np_random = np.random.default_rng(1)
    same, true, other = (
        [each.step([0, 0])[1].tolist() for _ in range(20)] for each in (plain, envs, imagined)
    )
    assert same == true != other


def test_replayed_demand_goes_on_from_its_place_in_the_record():
    fields = {"demand": {"kind": "replay", "values": list(range(40)), "cycle": 1}, "horizon": 6}
    env, other = PerishableEnv(**fields), PerishableEnv(**fields)
    env.reset(seed=0)
    other.set_state(env.get_state(), seed=1)
    assert play(other, 6) == play(env, 6)


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"lifetime": 4}, "entries="),
        ({"horizon": 7}, "horizon=28"),
        ({"max_order": 3}, "stock_age_1"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_and_changes_nothing(fields, complaint):
    env, other = PerishableEnv(), PerishableEnv(**fields)
    with pytest.raises(gym.error.ResetNeeded):
        env.get_state()
    env.reset(seed=0)
    observation = env.step(15)[0]
    other.reset(seed=0)
    untouched = copy.deepcopy(other)
    with pytest.raises(PerishError, match=complaint):
        other.set_state(env.get_state(), seed=1)
    with pytest.raises(PerishError, match="is not a state"):
        other.set_state(observation)
    assert play(other, 7) == play(untouched, 7)
