"""`optimality_gap` and `bench`."""

import copy
import json

import gymnasium as gym
import numpy as np
import pytest

from perish_baselines import (
    bench,
    evaluate,
    make_policy,
    optimality_gap,
    score_suite,
    solve,
    suite_tasks,
)
from perish_env import PerishableEnv, Problem

COSTS = {"shortage_cost": 10, "outdating_cost": 6, "holding_cost": 1, "order_cost": 1}
SMALL = Problem(horizon=8, max_order=10, demand={"kind": "poisson", "mean": [1, 3]}, **COSTS)
PROBLEMS = {
    "finite": SMALL.replace(discount=0.95, lead_time=1, initial_stock=[1, 2]),
    "discounted": SMALL.replace(horizon=None, discount=0.9, fixed_order_cost=2),
    "average": SMALL.replace(horizon=None, issuing="lifo", max_position=8),
    "backlog": SMALL.replace(backlog=True),
    "random life": SMALL.replace(shelf_life=[0.2, 0.3, 0.5], max_position=9),
}


def up_to_5(observations):
    return np.clip(5 - observations[..., :2].sum(axis=-1), 0, 10).astype(int)


class Tenth(gym.ObservationWrapper):
    def observation(self, observation):
        return observation / 10


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("policy", [up_to_5, "b"])
def test_regrets_add_up_to_the_exact_gap(name, policy):
    problem = PROBLEMS[name]
    gap = optimality_gap(policy, problem)
    expected = 100 * (evaluate(policy, problem).cost / solve(problem).cost - 1)
    assert (gap.method, gap.reference, gap.stderr) == ("exact", "opt", 0)
    assert gap.percent == pytest.approx(expected)
    assert sum(gap.by_period) == pytest.approx(expected, abs=1e-4)
    assert gap.too_much + gap.too_little == pytest.approx(expected, abs=1e-4)
    assert len(gap.by_period) == (problem.horizon or 2)

    sampled = optimality_gap(policy, problem, method="simulate", episodes=200)
    assert sampled.method == "regret"
    assert abs(sampled.percent - expected) < 4 * sampled.stderr
    assert abs(sampled.too_much - gap.too_much) < 6 * sampled.stderr
    assert sampled.by_period == pytest.approx(gap.by_period, abs=6 * sampled.stderr)


@pytest.mark.parametrize(
    ("name", "episodes"),
    [("finite", 1000), ("discounted", 30), pytest.param("average", 4, marks=pytest.mark.slow)],
)
def test_regret_intervals_cover_at_their_stated_rate(name, episodes):
    """Fewer than 88 of 100 has a probability of 0.15% if the rate is 95%."""
    problem = PROBLEMS[name]
    policy = make_policy("base-stock", problem, level=5)
    truth = optimality_gap(policy, problem).percent
    gaps = [
        optimality_gap(policy, problem, method="simulate", episodes=episodes, seed=seed)
        for seed in range(100)
    ]
    assert sum(gap.low <= truth <= gap.high for gap in gaps) >= 88
    spread = np.std([gap.percent for gap in gaps])
    assert np.sqrt(np.mean([gap.stderr**2 for gap in gaps])) == pytest.approx(spread, rel=0.25)


def test_tb_on_platelets_has_a_sharp_gap():
    gap = optimality_gap("tb", "platelets", method="simulate", episodes=1000)
    assert gap.stderr <= 0.2
    assert abs(gap.percent - 100 * (6613.0 / 6104.6 - 1)) < 3 * gap.stderr


def test_the_gap_shows_where_a_policy_loses():
    optimal = make_policy("opt", SMALL)

    def greedy_on_day_3(observations):
        is_day_3 = np.rint(8 * observations[..., -1]) == 5
        return np.minimum(optimal.mean_order(observations) + 3 * is_day_3, 10)

    gap = optimality_gap(greedy_on_day_3, SMALL)
    assert gap.by_period == pytest.approx([0, 0, 0, gap.percent, 0, 0, 0, 0])
    assert (gap.too_much, gap.too_little) == pytest.approx((gap.percent, 0))


def test_regrets_hold_under_wrappers_and_with_memory():
    class Delayed:
        def reset(self):
            self.last = np.zeros(4)

        def __call__(self, observation):
            action, self.last = up_to_5(self.last), observation
            return action

    env = PerishableEnv(SMALL)
    wrapped = optimality_gap(up_to_5, gym.wrappers.DelayObservation(env, 1), episodes=400)
    assert wrapped.method == "regret"
    assert wrapped == optimality_gap(Delayed(), env, episodes=400)
    plain = evaluate(Delayed(), env, episodes=4000)
    assert abs(plain.cost - wrapped.reference_cost * (1 + wrapped.percent / 100)) < 4 * plain.stderr


def test_another_length_or_start_gets_a_paired_gap():
    class StartsFull(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"initial_stock": [8, 8]})

    for env in (gym.wrappers.TimeLimit(PerishableEnv(SMALL), 3), StartsFull(PerishableEnv(SMALL))):
        gap = optimality_gap(lambda seen: up_to_5(np.rint(10 * seen)), Tenth(env), episodes=50)
        mine, optimal = (evaluate(policy, env, episodes=50).cost for policy in (up_to_5, "opt"))
        assert (gap.method, gap.reference, gap.by_period) == ("paired", "opt", None)
        assert gap.percent == pytest.approx(100 * (mine / optimal - 1))


class CheapWaste(PerishableEnv):
    def step(self, action):
        *outcome, info = super().step(action)
        return *outcome, info | {"cost": info["cost"] - 6 * info["outdated"]}


class Theft(gym.Wrapper):
    def step(self, action):
        _, *outcome = self.env.step(action)
        state = self.unwrapped.get_state()
        robbed = state._replace(inventory=(state.inventory[0], 0.0))
        return self.unwrapped.set_state(robbed), *outcome


class EndsOnShortage(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated or info["shortage"] > 0, truncated, info


@pytest.mark.parametrize(
    "env", [CheapWaste(SMALL), Theft(PerishableEnv(SMALL)), EndsOnShortage(PerishableEnv(SMALL))]
)
def test_an_env_with_other_costs_or_dynamics_has_its_gap_to_tb(env):
    gap = optimality_gap(up_to_5, env, episodes=50)
    assert (gap.reference, gap.method, "other dynamics or costs" in gap.note) == (
        "tb",
        "paired",
        True,
    )
    table = bench(env, {"mine": up_to_5, "opt": "opt", "tb": "tb"}, episodes=50)
    assert (table.reference, list(table.skipped), table.guarantees) == ("tb", ["opt"], {})
    assert (table["mine"], table["tb"].evaluation.cost) == (gap, gap.reference_cost)


def test_a_charge_for_the_action_counts_for_tb_and_even_if_the_agent_never_pays_it():
    class Lorry(PerishableEnv):
        def step(self, action):
            *outcome, info = super().step(action)
            return *outcome, info | {"cost": info["cost"] + 20 * (action > 2)}

    assert optimality_gap("tb", Lorry(SMALL), episodes=20).percent == 0
    gap = optimality_gap(lambda _: 2, Lorry(SMALL), episodes=20)
    assert gap.reference == "tb"
    assert bench(Lorry(SMALL), {"two": lambda _: 2}, episodes=20)["two"] == gap


def test_a_table_has_one_reference_even_if_only_one_row_shows_the_other_costs():
    class DearWhenLarge(PerishableEnv):
        def step(self, action):
            *outcome, info = super().step(action)
            return *outcome, info | {
                "cost": info["cost"] + (info["held"] > 19 and info["ordered"] == 10)
            }

    table = bench(DearWhenLarge(SMALL), {"small": up_to_5, "large": lambda _: 10}, episodes=9)
    assert {table.reference, *(gap.reference for gap in table.gaps.values())} == {"tb"}


@pytest.mark.parametrize("name", ["lead-time", "hidden-ages", "m2-l0-fifo", "blood-small"])
def test_a_tasks_id_gets_the_suites_gap(name):
    [task] = suite_tasks(name)

    def agent(observations):
        return np.full((len(observations), 8) if name == "blood-small" else len(observations), 2)

    for policy in (agent, "tb"):
        [row] = score_suite(name, {"mine": policy}).scores
        gap = optimality_gap(policy, f"perish_env:{task.id}")
        assert (gap.percent, gap.reference, gap.note) == (row.gap_percent, row.reference, None)
        assert evaluate(policy, task.id).cost == row.cost


def test_the_gap_on_an_env_with_the_training_limit_says_that_it_is_cut():
    env = gym.make("PerishableLeadTime-v0")
    assert "cut at 364 periods" in repr(optimality_gap(lambda _: 4, env, episodes=3))
    assert "cut at 364 periods" in " ".join(bench(env, ["base-stock"], episodes=3).notes)


def test_stepping_a_scenario_that_has_no_optimum_gives_gaps_to_tb():
    settings = {"method": "step", "episodes": 3}
    assert optimality_gap(up_to_5, "autoregressive", **settings).reference == "tb"
    assert bench("autoregressive", ["tb"], **settings)["tb"].percent == 0


def test_a_policy_that_peeks_at_demand_gets_a_paired_gap():
    env = PerishableEnv(SMALL)

    def clairvoyant(observation):
        return int(min(copy.deepcopy(env).step(0)[-1]["shortage"], 10))

    gap = optimality_gap(clairvoyant, env, episodes=40, memory=True)
    assert (gap.method, gap.high < 0) == ("paired", True)


def test_without_an_optimum_the_gap_is_to_tb():
    problem = SMALL.replace(continuous=True)
    gap = optimality_gap(lambda _: 2.5, problem, episodes=50)
    mine, tb = (evaluate(policy, problem, episodes=50).cost for policy in (lambda _: 2.5, "tb"))
    assert (gap.method, gap.reference) == ("paired", "tb")
    assert gap.percent == pytest.approx(100 * (mine / tb - 1))


def test_bench_takes_any_mix_of_names_and_agents():
    env = Tenth(gym.make("Perishable-v0", scenario=SMALL))
    table = bench(env, {"mine": lambda seen: up_to_5(np.rint(10 * seen)), "TB": "tb"}, episodes=50)
    assert table["mine"].method == "regret"
    assert (
        table["mine"].percent == optimality_gap(up_to_5, SMALL, method="step", episodes=50).percent
    )
    assert table["TB"].evaluation == evaluate("tb", env, episodes=50)
    assert [line.split()[0] for line in str(table).splitlines()[4:6]] == ["mine", "TB"]
    assert json.loads(json.dumps(table.to_dict()))["results"][0]["gap_method"] == "regret"
    labels = list(bench(SMALL, [up_to_5, "TB", up_to_5, lambda _: 1]).gaps)
    assert labels == ["up_to_5", "tb", "up_to_5 2", "lambda"]


def test_bench_gives_the_baselines_the_envs_own_episodes():
    env = gym.make("Perishable-v0", scenario=SMALL, max_episode_steps=3)
    table = bench(env, ["opt", "myopic"], episodes=30)
    assert table["myopic"].evaluation == evaluate("myopic", env, episodes=30)
    assert (table["opt"].percent, table["myopic"].method) == (0, "paired")


@pytest.mark.parametrize("name", ["my_agents:holder.two", "my_agents.py:holder.two"])
def test_the_command_takes_an_import_path(name, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend("nowhere")  # so that the path is put back afterwards
    (tmp_path / "my_agents.py").write_text("class holder:\n    two = lambda seen: 2\n")
    arguments = "perish", "bench", "markov", "--set", "horizon=3", "--json", "--policies"
    (row,) = json.loads(command(*arguments, name)[1])["results"]
    problem = gym.make("Perishable-v0", scenario="markov", horizon=3)
    assert (row["policy"], row["cost"]) == (name, evaluate(lambda _: 2, problem).cost)
    for wrong, said in [
        ("my_agents:holdr", "'holder'"),
        ("absent:x", "no module"),
        ("a.py:x", "no file"),
    ]:
        code, _, errors = command(*arguments, wrong)
        assert (code, said in errors) == (2, True)
