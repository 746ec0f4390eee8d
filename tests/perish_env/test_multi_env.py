"""`PerishableMulti-v0` keeps the contracts of Gymnasium, and refuses bad input clearly."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from perish_env import MultiProblem, PerishError, load_problem, save_problem, scenario_names

ID = "PerishableMulti-v0"
TOTAL = {"kind": "poisson", "mean": 6}
BAKERY = {
    "products": ["Rye loaf", "Wheat", "$5 & up"],
    "lifetime": [3, 2, 1],
    "lead_time": {"Rye loaf": 0, "wheat": 1, "$5 & up": 0},
    "price": 3,
    "order_cost": 1,
    "demand": TOTAL,
    "shares": [0.2, 0.5, 0.3],
    "substitution": "customer",
    "substitutes": {"Wheat": ["Rye loaf", "$5 & up"]},
    "acceptance": {"Wheat": [0.5, 0.1]},
    "horizon": 5,
}
KINDS = [{}, {"scenario": "hendrix/m2-exp2"}, BAKERY]


@pytest.mark.parametrize("fields", KINDS)
def test_the_checkers_of_gymnasium_and_sb3_pass(fields):
    from stable_baselines3.common import env_checker

    check_env(gym.make(ID, **fields).unwrapped)
    env_checker.check_env(gym.make(ID, **fields))


def test_each_scenario_belongs_to_one_env():
    several = scenario_names(several_products=True)
    assert several == scenario_names("hendrix/*") + scenario_names("blood-groups/*")
    assert len(several) == 13
    assert not set(several) & set(scenario_names())
    for name in several:
        problem = gym.make(ID, scenario=name).unwrapped.problem
        assert MultiProblem(**problem.to_dict()) == problem
    with pytest.raises(PerishError, match="several products; make it with PerishableMulti-v0"):
        gym.make("Perishable-v0", scenario="hendrix/m2-exp1")
    with pytest.raises(PerishError, match="one product; make it with Perishable-v0"):
        gym.make_vec(ID, 2, scenario="platelets")


@pytest.mark.parametrize(("name", "states"), [("m2-exp2", 11_025), ("m3-exp4", 1_157_625)])
def test_hendrixs_observations_are_his_states(name, states):
    space = gym.make(ID, scenario=f"hendrix/{name}").observation_space
    assert np.prod(space.high[:-2] + 1, dtype=float) == states


@pytest.mark.parametrize("fields", KINDS)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_list_of_seeds_plays_as_single_envs_do(fields, mode):
    keywords = {"max_episode_steps": 4, "cost_components": True, **fields}
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **keywords)
    singles = gym.make_vec(ID, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **keywords)
    assert (native.reset(seed=[4, 5, 6])[0] == singles.reset(seed=[4, 5, 6])[0]).all()
    native.action_space.seed(0)
    for _ in range(12):
        actions = native.action_space.sample()
        *ours, our_info = native.step(actions)
        *theirs, their_info = singles.step(actions)
        assert all(np.array_equal(one, other) for one, other in zip(ours, theirs))
        assert our_info.keys() == their_info.keys()
        for key in our_info.keys() - {"final_obs", "final_info"}:
            assert our_info[key] == pytest.approx(their_info[key])


def test_the_step_that_only_resets_reports_nothing():
    envs = gym.make_vec(ID, 4, max_episode_steps=2)
    envs.reset(seed=0)
    steps = [envs.step(np.full((4, 8), 3)) for _ in range(3)]
    assert steps[1][3].all()
    observations, rewards, _, _, info = steps[2]
    assert not observations[:, :-1].any()
    assert not rewards.any()
    assert not info["ordered_by_product"].any()
    assert steps[0][-1]["ordered_by_product"].tolist() == [[3] * 8] * 4


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike(clone):
    env = gym.make(ID)
    env.reset(seed=0)
    env.step([5] * 8)
    twin = clone(env)
    assert [env.step([4] * 8)[1] for _ in range(300)] == [twin.step([4] * 8)[1] for _ in range(300)]


def test_it_renders_each_product():
    fields = BAKERY | {"demand": {"kind": "pmf", "pmf": [1]}}
    env = gym.make(ID, render_mode="ansi", max_order=9, **fields)
    env.reset(seed=0, options={"initial_stock": [1, 2, 0, 0]})
    env.step([4, 5, 6])
    title, _, *rows = env.render().splitlines()
    assert title == "After 1 of 5 periods, last cost 15"
    assert [row.split()[-7:] for row in rows] == [list("5040002"), list("0550000"), list("0060006")]
    envs = gym.make_vec(ID, 2, render_mode="rgb_array", **fields)
    envs.reset(seed=0)
    assert [frame.shape for frame in envs.render()] == [(320, 800, 3)] * 2


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize("fields", KINDS)
def test_a_problem_comes_back_from_its_file(tmp_path, fields, suffix):
    problem = gym.make(ID, **fields).unwrapped.problem
    save_problem(problem, tmp_path / f"shop.{suffix}")
    assert load_problem(tmp_path / f"shop.{suffix}") == problem


def test_a_change_alters_only_what_it_names():
    before = load_problem("hendrix/m2-exp2")
    for scenario in (before, "hendrix/m2-exp2"):
        after = load_problem(scenario, lifetime={"B": 3, "A": 2})
        assert dict(after) == dict(before) | {"lifetime": (2, 3)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shares": [0.2, 0.5, 0.2]}, "shares.*sum"),
        ({"shares": [0.5, 0.5]}, "shares has 2 entries, and there are 3 products"),
        ({"shares": None}, "one demand for 3 products"),
        ({"demand": [TOTAL] * 3}, "shares split one total"),
        ({"demand": {"kind": "autoregressive", "mean": 4}}, "demand"),
        ({"lifetime": [3, 2]}, "lifetime has 2 entries"),
        ({"lifetime": {"Wheat": 2}}, "no entry for 'Rye loaf'"),
        ({"lifetime": 0}, "lifetime=0"),
        ({"price": True}, "true-or-false"),
        ({"price": float("nan")}, "price"),
        ({"substitutes": {"Weat": ["Rye loaf"]}}, "unknown product 'Weat'"),
        ({"substitutes": {"Wheat": ["Rye", "$5 & up"]}}, "unknown product 'Rye'"),
        ({"substitutes": {"Wheat": ["Wheat", "Rye loaf"]}}, "its own substitute"),
        ({"substitutes": {"Wheat": ["Rye loaf", "rye loaf"]}}, "twice"),
        ({"substitutes": {"Wheat": "Rye loaf"}}, "is not a row"),
        ({"substitutes": [[], ["Rye loaf"]]}, "substitutes has 2 entries"),
        ({"substitutes": [[0, 1, 0]] * 3}, "substitutes"),
        ({"acceptance": [[], [0.5], []]}, "acceptance has 1 entries for 'Wheat'"),
        ({"acceptance": 0.6}, "sum to 1.2"),
        ({"acceptance": {"Wheat": [0.5, -0.1]}}, "acceptance=-0.1"),
        ({"acceptance": None}, "needs acceptance"),
        ({"substitution": "priority"}, "acceptance is for customers"),
        ({"substitution": "best"}, "substitution='best'"),
        ({"substitution_cost": [[1, 2]] * 3}, "substitution_cost has 2 entries for 'Rye loaf'"),
        ({"shelf_life": [0.5, 0.5]}, "2 entries for 'Rye loaf'"),
        ({"shelf_life": {"Wheat": [0.5, 0.6]}}, "shelf_life of 'Wheat'"),
        ({"outdating_cost": -2}, "makes wasting 'Rye loaf' pay"),
        ({"products": ["a", "A", "b"]}, "given twice"),
        ({"products": "abc"}, "not a list of names"),
        ({"products": [str(number) for number in range(10**5)]}, "the limit is 32"),
        ({"backlog": True}, "unknown keyword 'backlog'"),
    ],
)
def test_a_bad_problem_gets_one_clear_error(changes, message):
    with pytest.raises(PerishError, match=message):
        gym.make(ID, **BAKERY | changes)


@pytest.mark.parametrize(
    "action", [3, [1], [1, 2, 3], [[1, 2]], [1, 7], [-1, 0], [1.5, 0], [np.nan, 0], "12", [1, [2]]]
)
def test_a_wrong_action_is_refused_and_changes_nothing(action):
    env, twin = (gym.make(ID, scenario="hendrix/m2-exp2").unwrapped for _ in range(2))
    envs = gym.make_vec(ID, 2, scenario="hendrix/m2-exp2")
    for each in (env, twin, envs):
        each.reset(seed=0)
    with pytest.raises(PerishError, match="action space"):
        env.step(action)
    with pytest.raises(PerishError, match="action space"):
        envs.step([[0, 0], action])
    assert env.step([14, 6])[-1]["demand"] == twin.step([14.0, 6.0])[-1]["demand"]
