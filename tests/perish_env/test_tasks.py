"""The suite's tasks are frozen. If one of these fails, undo the change, or add a new task."""

import json
import subprocess
import sys
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from folders import SAMPLES
from perish_baselines import suite_tasks
from perish_env import PerishError, load_problem, scenario_names

ONE_REGIME = {"regimes": [{"kind": "poisson", "mean": 1}], "transition": [[1]]}
each_task = pytest.mark.parametrize("task", suite_tasks(), ids=lambda task: task.name)


@cache
def frozen():
    first, later = (SAMPLES / name for name in ("suite_tasks.json", "suite_tasks_delay.json"))
    return json.loads(first.read_text()) | json.loads(later.read_text())


def description(task):
    """All that a published score depends on, with a seeded stretch of each kind of env."""
    env = gym.make(task.id)
    envs = gym.make_vec(task.id, 2)
    env.reset(seed=0)
    envs.reset(seed=0)
    shape = env.action_space.shape
    orders = np.arange(20) % (4 if task.track == "delay" else 7)
    steps = [env.step(np.full(shape, order)) for order in orders]
    vector_rewards = [envs.step(np.full((2, *shape), order))[1] for order in orders]
    return {
        "task": [task.track, task.name, task.is_outside],
        "limits": [env.spec.max_episode_steps, envs.unwrapped.max_episode_steps],
        "problem": env.unwrapped.problem.to_dict(),
        "names": list(env.get_wrapper_attr("observation_names")),
        "high": env.observation_space.high.tolist(),
        "last": steps[-1][0].tolist(),
        "returns": np.round([sum(step[1] for step in steps), *sum(vector_rewards)], 6).tolist(),
    }


def test_each_track_keeps_its_tasks_in_their_order():
    assert [task.id for task in suite_tasks()] == list(frozen())
    assert len({task.name for task in suite_tasks()}) == len(frozen())
    general = [task.keywords["scenario"] for task in suite_tasks("general")]
    assert general == scenario_names("general/*")


@each_task
def test_a_task_is_as_it_was_released(task):
    found = description(task)
    expected = frozen()[task.id]
    # A later release may add a field to every problem, whose default changes nothing.
    found["problem"] = {name: found["problem"][name] for name in expected["problem"]}
    assert found == expected


@each_task
def test_an_id_has_episodes_that_end_and_a_spec_that_survives_json(task):
    env = gym.make(task.id)
    assert (env.unwrapped.problem.horizon is None) == (env.spec.max_episode_steps is not None)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.problem == env.unwrapped.problem
    assert again.observation_space == gym.make_vec(task.id, 2).single_observation_space


@pytest.mark.parametrize("task", suite_tasks("memory"), ids=lambda task: task.name)
def test_gymnasiums_checker_accepts_the_hidden_envs(task):
    check_env(gym.make(task.id).unwrapped, skip_render_check=True)


def test_an_id_is_not_taken_for_a_scenario():
    with pytest.raises(PerishError, match="the id of a task"):
        load_problem("PerishableHiddenAges-v0")


def test_a_fresh_process_knows_the_ids_without_importing_numba():
    code = "import sys, gymnasium, perish_env; assert 'numba' not in sys.modules; "
    code += "print(gymnasium.spec('PerishableHiddenAges-v0').entry_point)"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.strip() == "perish_env.hidden:HiddenEnv"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    "task",
    [task for task in suite_tasks() if "scenario" not in task.keywords],
    ids=lambda t: t.name,
)
def test_a_scenario_that_the_id_overrides_gets_a_warning(task, make):
    for changes in ({}, {"max_order": 2, "demand": {"kind": "markov", **ONE_REGIME}}):
        with pytest.warns(UserWarning, match="`scenario` has no effect on .*lifetime"):
            make(task.id, scenario="hospital", **changes)


@pytest.mark.filterwarnings("error:.*scenario")
def test_a_scenario_that_has_an_effect_gets_none():
    gym.make("Perishable-v0", scenario="hospital", lifetime=4)
    gym.make("PerishableRegimes-v0", scenario="hospital")
    gym.make(gym.make("PerishableHiddenDemand-v0").spec)
