import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from perish_env import SymmetricActions, scenario_names

SCENARIOS = [
    *scenario_names("[!d]*"),
    "demoor/m2-exp5",
    "dynaplex/m3-l1-cvr1.5-f0.5",
]


def make(**keywords):
    return gym.make("Perishable-v0", **keywords)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_gymnasium_checker_passes_in_silence(scenario):
    env = make(scenario=scenario).unwrapped
    if env.problem.continuous:  # the checker advises actions in [-1, 1]
        with pytest.warns(UserWarning, match="normalized"):
            check_env(env, skip_render_check=True)
    else:
        check_env(env, skip_render_check=scenario != "platelets")


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_demand_depends_on_the_seed_alone(scenario):
    def play(scale):
        env = make(scenario=scenario)
        width, space = env.unwrapped.problem.layout.inventory_size, env.observation_space
        env.reset(seed=3)
        steps = [
            env.step(scale * np.ones(env.action_space.shape, env.action_space.dtype))
            for _ in range(14)
        ]
        assert all(seen in space for seen, *_ in steps)
        return [(seen[width:].tolist(), info["demand"]) for seen, *_, info in steps]

    assert play(0) == play(3)


def test_the_forecast_slides_and_hides_what_lies_beyond_it():
    envs = gym.make_vec(
        "Perishable-v0", 50_000, demand={"kind": "compound_poisson", "arrivals": 3, "units_mean": 1}
    )
    first, _ = envs.reset(seed=0)
    steps = [envs.step(np.zeros(50_000, int)) for _ in range(4)]
    assert (steps[0][0][:, 2:4] == first[:, 3:5]).all()
    demands = [step[-1]["demand"] for step in steps]
    links = np.corrcoef([*first[:, 2:5].T, *demands])[:3, 3:]
    assert np.abs(links - np.eye(3, 4) * np.sqrt(1 / 3)).max() < 0.02


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("scenario", ["platelets", "mirjalili/m3-exp2"])
def test_a_copy_goes_on_alike(scenario, clone):
    env = make(scenario=scenario)
    env.reset(seed=1)
    env.step(7)
    twin = clone(env)
    for _ in range(300):
        mine, theirs = env.step(4), twin.step(4)
        assert (mine[0].tolist(), mine[1:]) == (theirs[0].tolist(), theirs[1:])
        if mine[2]:
            assert env.reset()[0].tolist() == twin.reset()[0].tolist()


@pytest.mark.parametrize("action", [-1, 16, 1.5, np.nan, "3", None, [1, 2], True])
def test_a_bad_action_changes_nothing(action):
    env = make().unwrapped
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert env.step(np.array(3))[1:] == twin.step(np.int64(3))[1:]


def test_a_step_after_the_end_is_an_error():
    env = make(horizon=1)
    env.reset(seed=0)
    assert env.step(0)[2:4] == (True, False)
    with pytest.raises(ValueError, match="reset"):
        env.step(0)


def test_a_continuing_task_is_only_truncated():
    env = make(horizon=None, max_episode_steps=600)
    env.reset(seed=0)
    assert [env.step(1)[2:4] for _ in range(600)] == [(False, False)] * 599 + [(False, True)]


def test_reset_takes_a_stock_for_one_episode():
    env = make()
    assert env.reset(seed=0, options={"initial_stock": [2, 5]})[0][:2].tolist() == [2, 5]
    assert env.reset()[0][:2].tolist() == [0, 0]
    with pytest.raises(ValueError, match="initial_stock"):
        env.reset(options={"initial_stock": [1]})


def test_an_order_past_the_cap_is_cut_and_masked():
    env = make(max_position=5, lead_time=1).unwrapped
    env.reset(seed=0)
    env.step(3)
    assert np.flatnonzero(env.action_masks()).tolist() == [0, 1, 2]
    assert env.step(9)[-1]["ordered"] == 2


def test_symmetric_actions_span_the_orders():
    env = SymmetricActions(make(scenario="example-2", max_order=20))
    env.reset(seed=0)
    assert [env.step(np.float32([a]))[-1]["ordered"] for a in (-1, 0, 1)] == [0, 10, 20]


def test_rendering_shows_the_stock():
    text, picture = make(render_mode="ansi"), make(render_mode="rgb_array")
    for env in (text, picture):
        env.reset(seed=0, options={"initial_stock": [7, 0]})
    assert "stock age 1         7 #######" in text.render()
    before = picture.render()
    picture.step(9)
    assert (picture.render() != before).any()


def test_import_only_registers_the_id():
    code = "import sys, perish_env; print({'numba', 'torch', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
