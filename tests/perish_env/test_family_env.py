"""The family's envs, tied to `Perishable-v0`."""

import copy
import hashlib
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from perish_env import Family, NotApplicable, PerishError, load_problem, scenario_names
from perish_env.family import parameters_of
from perish_env.model import State

FAMILY = "perish_env:PerishableFamily-v0"
MEMBER = "perish_env:PerishableFamilyMember-v0"
WIDE = {"lifetime": (1, 6), "lead_time": (0, 3), "max_lifetime_plus_lead_time": 9}


def by_name(problem, inventory, names):
    """A problem's own inventory under the family's names, worked out from the names alone."""
    shown = dict.fromkeys(names, 0.0)
    for name, units in zip(problem.layout.names, inventory):
        if name.startswith("stock_age_"):
            name = f"stock_life_{problem.lifetime - int(name.removeprefix('stock_age_'))}"
        shown[name] = units
    return list(shown.values())


@pytest.mark.parametrize("ranges", [{}, WIDE])
def test_each_copy_plays_as_its_own_problem_does(ranges):
    envs = gym.make_vec(FAMILY, 60, cost_components=True, **ranges)
    family = envs.unwrapped.problem
    columns = family.layout.inventory_size
    first, _ = envs.reset(seed=0)
    problems = [family.problem_of(observation) for observation in first]
    inventories = [problem.layout.initial_inventory[None].copy() for problem in problems]
    for orders in np.random.default_rng(0).integers(0, 7, (15, 60)):
        observations, rewards, _, _, info = envs.step(orders)
        np.testing.assert_array_equal(observations[:, columns:], first[:, columns:])
        for row, (problem, inventory) in enumerate(zip(problems, inventories)):
            state = State(inventory, np.zeros((1, 0)), np.zeros(1, np.int64))
            demand = info["demand"][row].reshape(1, 1)
            flows = problem.advance(state, orders[row : row + 1] * 1.0, demand, np.zeros(1))
            expected = {name: each[0] for name, each in problem.info(flows, True).items()}
            assert {name: info[name][row] for name in expected} == pytest.approx(expected)
            assert rewards[row] == -info["cost"][row]
            names = envs.observation_names[:columns]
            assert observations[row, :columns].tolist() == by_name(problem, inventory[0], names)


def test_a_family_of_one_problem_meets_the_demand_of_perishable_v0():
    fixed = {"lifetime": 3, "lead_time": 1, "issuing": "lifo", "holding_cost": 0.25}
    family = Family(**fixed, demand_mean=3.5, dispersion=2, shortage_cost=4)
    (problem,) = family.sample(1)
    assert problem.demand.variance == (7.0,)
    envs = gym.make_vec(FAMILY, 500, family=family), gym.make_vec(MEMBER, 500, scenario=problem)
    envs[1].reset(seed=0)
    envs[0].reset(seed=0)
    envs[0].unwrapped.np_random.bit_generator.state = np.random.default_rng(0).bit_generator.state
    for orders in np.random.default_rng(1).integers(0, 8, (20, 500)):
        drawn, member = (each.step(orders) for each in envs)
        np.testing.assert_array_equal(drawn[0], member[0])
        np.testing.assert_array_equal(drawn[1], member[1])


def test_the_parameters_have_the_stated_distribution():
    envs = gym.make_vec(FAMILY, 8000)
    drawn = dict(zip(envs.observation_names, envs.reset(seed=0)[0].T))
    shapes = np.column_stack([drawn["lifetime"], drawn["lead_time"], drawn["lifo"]])
    shapes, counts = np.unique(shapes, axis=0, return_counts=True)
    pairs = [(2, 0), (2, 1), (2, 2), (3, 0), (3, 1), (3, 2), (4, 0), (4, 1)]
    assert shapes.tolist() == [[*pair, lifo] for pair in pairs for lifo in (0, 1)]
    assert stats.chisquare(counts).pvalue > 0.001
    for name, distribution in {
        "demand_mean": stats.uniform(1, 4),
        "dispersion": stats.uniform(1.1, 1.9),
        "shortage_cost": stats.loguniform(0.5, 10),
        "holding_cost": stats.uniform(0, 0.3),
    }.items():
        assert stats.kstest(drawn[name], distribution.cdf).pvalue > 0.001

    demand = np.array([envs.step(np.zeros(8000, int))[-1]["demand"] for _ in range(20)])
    scores = (demand - drawn["demand_mean"]) / np.sqrt(drawn["demand_mean"] * drawn["dispersion"])
    assert (scores.mean(), scores.var()) == pytest.approx((0, 1), abs=0.02)


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_each_episode_draws_again_and_seeded_copies_play_as_single_envs(mode):
    def play(how, seed):
        keywords = {"max_episode_steps": 3}
        if how == "sync":
            modes = gym.vector.AutoresetMode
            keywords["vector_kwargs"] = {"autoreset_mode": modes[mode.upper()]}
        else:
            keywords["autoreset_mode"] = mode
        envs = gym.make_vec(FAMILY, 2, how, **keywords)
        envs.reset(seed=seed)
        return np.array([envs.step(np.array([2, 5]))[0] for _ in range(6)])

    np.testing.assert_array_equal(play("vector_entry_point", [3, 4]), play("sync", [3, 4]))
    for seed in (0, [3, 4]):
        means = play("vector_entry_point", seed)[[0, 4], :, 8]
        assert len(np.unique(means)) == 4


def test_an_episode_is_truncated_after_200_periods_and_a_longer_one_keeps_its_problem():
    assert gym.make(FAMILY).spec.max_episode_steps == 200
    assert gym.make_vec(FAMILY, 2).max_episode_steps == 200
    env = gym.make(FAMILY, max_episode_steps=600)
    first, _ = env.reset(seed=0)
    for _ in range(600):
        last, _, terminated, truncated, _ = env.step(3)
    assert (terminated, truncated, last[5:].tolist()) == (False, True, first[5:].tolist())


def test_a_seed_keeps_its_meaning():
    env = gym.make(FAMILY)
    observation, _ = env.reset(seed=0)
    assert observation[5:12] == pytest.approx([3, 2, 0, 2.07915, 1.17785, 0.52538, 0.24398], 1e-4)
    assert [env.step(3)[-1]["demand"] for _ in range(6)] == [4, 2, 3, 2, 5, 3]


@pytest.mark.parametrize("name", [FAMILY, MEMBER])
def test_the_checkers_pass_and_a_copy_goes_on_alike(name):
    env = gym.make(name, cost_components=True, render_mode="ansi")
    if name == FAMILY:
        check_env(env.unwrapped)
    else:
        with pytest.warns(UserWarning, match="different from the unwrapped"):
            check_env(env)
    sb3_check_env(env)
    assert gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).spec == env.spec

    env.reset(seed=1)
    env.step(4)
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        assert twin.step(2)[1:] == copy.deepcopy(env).step(2)[1:]


def test_narrower_ranges_and_the_test_problems_keep_the_spaces():
    spaces = gym.make(FAMILY).observation_space, gym.make(FAMILY).action_space
    envs = [gym.make(MEMBER, scenario=name) for name in scenario_names("general/*")]
    for env in [*envs, gym.make(FAMILY, lifetime=2, lead_time=0, demand_mean=(6, 9))]:
        assert (env.observation_space, env.action_space) == spaces
        assert env.reset(seed=0)[0] in env.observation_space


def test_a_member_follows_a_wider_family():
    member = gym.make(MEMBER, family=WIDE, lifetime=6)
    assert member.observation_space == gym.make(FAMILY, **WIDE).observation_space
    assert member.observation_space.shape == (17,)


def test_a_members_last_observation_is_the_familys_too():
    envs = gym.make_vec(MEMBER, 3, max_episode_steps=1, autoreset_mode="same_step")
    first, _ = envs.reset(seed=0)
    observations, *_, info = envs.step(np.array([1, 2, 3]))
    np.testing.assert_array_equal(observations, first)
    first[:, envs.observation_names.index("on_order_0")] = [1, 2, 3]
    np.testing.assert_array_equal(info["final_obs"], first)


def test_the_test_problems_are_frozen_and_lie_where_their_names_say():
    problems = {name: load_problem(name) for name in scenario_names("general/*")}
    found = {name: np.round(parameters_of(each, ""), 6).tolist() for name, each in problems.items()}
    assert hashlib.sha256(json.dumps(found).encode()).hexdigest()[:12] == "679998b2b468"
    smallest, largest = Family().bounds
    for name, parameters in found.items():
        outside = np.less(parameters, smallest) | np.greater(parameters, largest)
        assert outside.sum() == name.startswith("general/out-")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lifetime": (4, 2)}, "lifetime: the range"),
        ({"lifetime": (2, 3, 4)}, "lifetime: .* is not a range"),
        ({"lifetime": 2.5}, "lifetime=2.5"),
        ({"lifetime": (2, 6)}, "raise it to 6"),
        ({"lead_time": True}, "lead_time=True"),
        ({"dispersion": (0.5, 2)}, "dispersion=0.5"),
        ({"shortage_cost": (0, 1)}, "shortage_cost=0"),
        ({"demand_mean": float("nan")}, "demand_mean=nan"),
        ({"issuing": "random"}, "issuing='random'"),
        ({"issuing": ()}, "issuing has no rule"),
        ({"lifetme": 3}, "unexpected keyword argument 'lifetme'"),
        ({"family": "general"}, "is not a family"),
    ],
)
def test_bad_ranges_are_refused(keywords, message):
    with pytest.raises(PerishError, match=message):
        gym.make(FAMILY, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lifetime": 5}, "no room for lifetime=5"),
        ({"horizon": 28}, "horizon=28"),
        ({"backlog": True}, "a backlog"),
        ({"max_order": 20}, "max_order=20"),
        ({"initial_stock": [16, 0]}, "initial_stock"),
        ({"demand": {"kind": "pmf", "pmf": [0.5, 0.5]}}, "this demand"),
    ],
)
def test_a_problem_that_the_observation_would_misstate_is_refused(keywords, message):
    with pytest.raises(NotApplicable, match=message):
        gym.make(MEMBER, **keywords)


def test_bad_calls_are_refused():
    env = gym.make(FAMILY).unwrapped
    observation, _ = env.reset(seed=0)
    with pytest.raises(PerishError, match="action=16"):
        env.step(16)
    with pytest.raises(PerishError, match="initial_stock cannot be set"):
        env.reset(options={"initial_stock": [1, 1]})
    with pytest.raises(PerishError, match="2 observations"):
        env.problem.problem_of([observation, observation])
    with pytest.raises(PerishError, match="lifetime=1.5"):
        env.problem.problem_of(observation / 2)
