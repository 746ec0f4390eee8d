"""The tools of one product score several: each score is what stepping the env would give."""

import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from perish_baselines import bench, evaluate, guarantee, make_policy, marginal_costs
from perish_env import NotApplicable, PerishError, SymmetricActions, load_problem

ID = "PerishableMulti-v0"
FIELDS = {"scenario": "hendrix/m2-exp2", "horizon": 6}
LEVELS = np.array([14, 6])


def order_up_to(observation):
    return np.maximum(LEVELS - observation[:4].reshape(2, 2).sum(axis=1), 0).astype(int)


def of_a_batch(observations):
    return np.maximum(LEVELS - observations[:, :4].reshape(-1, 2, 2).sum(axis=2), 0)


class Remembers:
    def reset(self):
        self.last = np.zeros(2, int)

    def __call__(self, observation):
        self.last = (order_up_to(observation) + self.last) // 2
        return self.last


def stepped(policy, env, episodes=1500):
    costs = np.zeros(episodes)
    env.reset(seed=1)
    for episode in range(episodes):
        getattr(policy, "reset", lambda: None)()
        observation, ended = env.reset()[0], False
        while not ended:
            observation, _, terminated, truncated, info = env.step(policy(observation))
            costs[episode] += info["cost"]
            ended = terminated or truncated
    return costs.mean(), costs.std() / np.sqrt(episodes)


WRAPPERS = {
    "bare": lambda env: env,
    "limit": lambda env: wrappers.TimeLimit(env, 3),
    "delay": lambda env: wrappers.DelayObservation(env, 1),
    "sticky": lambda env: wrappers.StickyAction(env, 0.5),
    "reward": lambda env: wrappers.ClipReward(env, -1, 1),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("policy", [order_up_to, Remembers()], ids=["function", "memory"])
def test_a_score_is_what_stepping_costs(wrapper, policy):
    env = WRAPPERS[wrapper](gym.make(ID, **FIELDS))
    score = evaluate(policy, env, episodes=500)
    cost, stderr = stepped(policy, env)
    assert abs(score.cost - cost) < 3.5 * np.hypot(stderr, score.stderr)


@pytest.mark.parametrize("episodes", [2, 40])  # with 2, a batch has as many rows as products
def test_every_route_meets_the_same_demand(episodes):
    problem = load_problem(**FIELDS)
    settings = {"episodes": episodes, "method": "step"}
    built_in = make_policy("base-stock", problem, level={"A": 14, "B": 6})
    scores = [
        evaluate(built_in, problem, method="simulate", episodes=episodes),
        evaluate(order_up_to, problem, method="simulate", episodes=episodes),
        evaluate(of_a_batch, problem, method="simulate", episodes=episodes),
        evaluate(built_in, gym.make(ID, **FIELDS), **settings),
        evaluate(order_up_to, gym.make_vec(ID, 2, **FIELDS), **settings),
        evaluate(of_a_batch, gym.make_vec(ID, 2, "sync", **FIELDS), **settings),
        evaluate(
            lambda observation: 2 * order_up_to(observation) / LEVELS - 1,
            SymmetricActions(gym.make(ID, **FIELDS)),
            method="simulate",
            episodes=episodes,
        ),
    ]
    assert [score.cost for score in scores] == pytest.approx([scores[0].cost] * len(scores))
    assert all(score.by_product == scores[0].by_product for score in scores)


def test_the_parts_of_a_score_add_up():
    policy = make_policy("base-stock", "blood-groups/full-3250", level=[3, 18, 4, 17, 2, 5, 2, 0])
    score = evaluate(policy, "blood-groups/full-3250", episodes=20)
    groups = score.by_product.values()
    total = {name: sum(group[name] for group in groups) for name in score.by_product["O-"]}
    assert sum(score.components.values()) == pytest.approx(score.cost)
    assert score.components["ordering"] == pytest.approx(650 * total["ordered"] + 225, abs=0.1)
    assert score.components["outdating"] == pytest.approx(650 * total["outdated"])
    assert total["demand"] == pytest.approx(35.41, rel=0.01)
    assert score.fill_rate == pytest.approx(total["issued"] / total["demand"])
    assert score.by_product["AB+"]["substituted"] == pytest.approx(
        score.by_product["AB+"]["demand"] - score.by_product["AB+"]["shortage"]
    )


def test_tb_is_each_products_own_where_nothing_is_shared():
    each = {"lifetime": [2, 3], "shortage_cost": [5, 9], "max_order": [8, 9]}
    shared = {"horizon": 5, "outdating_cost": 2}
    demands = [{"kind": "poisson", "mean": mean} for mean in (2, 3)]
    env = gym.make(ID, products=["a", "b"], demand=demands, **each, **shared)
    alone = 0.0
    for product, demand in enumerate(demands):
        own = {name: values[product] for name, values in each.items()}
        alone += evaluate("tb", gym.make("Perishable-v0", demand=demand, **own, **shared)).cost
    score = evaluate("tb", env, method="simulate", episodes=20_000)
    assert abs(score.cost - alone) < 3 * score.stderr


def test_what_is_for_one_product_says_so():
    problem = load_problem(**FIELDS)
    for call in (guarantee, lambda each: marginal_costs(each, [0] * 6)):
        with pytest.raises(NotApplicable, match="for one product"):
            call(problem)
    with pytest.raises(NotApplicable, match="hendrix is for several products"):
        make_policy("hendrix", "markov")
    with pytest.raises(PerishError, match="level has 3 entries"):
        make_policy("base-stock", problem, level=[1, 2, 3])
    with pytest.raises(PerishError, match="not an action"):
        evaluate(lambda observation: 3, problem)
    table = bench(problem, {"mine": order_up_to, "tb": "tb", "b": "b"}, episodes=50)
    assert (list(table.gaps), list(table.skipped), table.guarantees) == (["mine", "tb"], ["b"], {})
    assert "no guarantee" in repr(table)


def test_the_command_line_changes_and_scores_a_scenario():
    command = [sys.executable, "-c", "from perish_baselines.cli import main; main()", "bench"]
    command += ["hendrix/m2-exp2", "--set", "horizon=6", "--set", "price=[1,2]", "--json"]
    report = json.loads(subprocess.check_output([*command, "--policies", "tb"]))
    expected = evaluate("tb", load_problem(**FIELDS, price=[1, 2]))
    assert report["results"][0]["cost"] == pytest.approx(expected.cost)
    assert list(report["results"][0]["by_product"]) == ["A", "B"]
