"""Scoring an agent of the family, and the generalist."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from perish_baselines import bench, evaluate, make_policy, optimality_gap, solve
from perish_env import Family, NotApplicable, PerishError, load_problem, scenario_names

FAMILY = "perish_env:PerishableFamily-v0"
MEMBER = "perish_env:PerishableFamilyMember-v0"
SMALL = "general/m2-l1-lifo"  # its mean demand is 5


def family_rule(observation):
    """Order up to 1.2 times the mean demand of the lead time and one more period."""
    level = np.rint(1.2 * observation[..., 8] * (observation[..., 6] + 1))
    return np.clip(level - observation[..., :5].sum(axis=-1), 0, 15)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(MEMBER, scenario=SMALL),
        lambda: gym.make_vec(MEMBER, 3, scenario=SMALL),
        lambda: gym.make_vec(MEMBER, 2, "sync", scenario=SMALL),
        lambda: make_vec_env(MEMBER, 2, env_kwargs={"scenario": SMALL}),
    ],
)
def test_a_family_agent_gets_its_exact_gap_on_a_test_problem(make):
    gap = optimality_gap(family_rule, make())
    same_rule = optimality_gap(make_policy("base-stock", SMALL, level=12), SMALL)
    assert (gap.method, gap.percent) == ("exact", pytest.approx(same_rule.percent))


def test_stepping_a_test_problem_agrees():
    envs = gym.make_vec(MEMBER, 20, scenario=SMALL)
    stepped = optimality_gap(family_rule, envs, method="step", episodes=2)
    assert stepped.method == "regret"
    assert stepped.percent == pytest.approx(optimality_gap(family_rule, envs).percent, rel=0.1)


@pytest.mark.slow
def test_an_sb3_model_of_the_family_is_scored_under_its_normaliser():
    envs = VecNormalize(make_vec_env(FAMILY, 4, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=16, n_epochs=1, seed=0).learn(64)

    def by_hand(plain):
        shown = np.float32([0, 0, *plain[:2], 0, 2, 1, 1, 5, 2.2, 4.4, 0.18, 0, 1])
        return model.predict(envs.normalize_obs(shown), deterministic=True)[0]

    score = evaluate(model, gym.make(MEMBER, scenario=SMALL))
    expected = evaluate(by_hand, gym.make("Perishable-v0", scenario=SMALL), memory=False)
    assert (score.method, score.cost) == ("exact", pytest.approx(expected.cost))


def test_the_cost_on_a_family_is_the_mean_over_its_problems():
    # With no orders, each unit of demand is short. The mean demand is 3.
    expected = 3 * (10 - 0.5) / np.log(10 / 0.5)
    score = evaluate(lambda observation: 0, gym.make_vec(FAMILY, 500, max_episode_steps=10))
    assert score.method == "simulated"
    assert abs(score.cost - expected) < 4 * score.stderr < 0.15 * expected
    assert score.components["shortage"] == pytest.approx(score.cost)


@pytest.mark.parametrize(
    "call",
    [
        lambda env: optimality_gap(family_rule, env),
        lambda env: bench(env, {"mine": family_rule}),
        lambda env: make_policy("tb", env),
        lambda env: evaluate(family_rule, env.unwrapped, method="exact"),
        solve,
    ],
)
def test_what_needs_one_problem_refuses_a_family(call):
    with pytest.raises(NotApplicable, match="a family draws another in each episode"):
        call(gym.make(FAMILY))


def test_the_generalist_is_near_the_optimum_on_fresh_problems():
    problems = Family(max_lifetime_plus_lead_time=4).sample(12, seed=1)
    gaps = [optimality_gap("generalist", problem).percent for problem in problems]
    assert np.mean(gaps) < 0.5


def test_the_generalist_is_one_agent_on_every_env():
    member = gym.make(MEMBER, scenario=SMALL)
    gap = optimality_gap("generalist", gym.make("Perishable-v0", scenario=SMALL))
    for policy in ("generalist", make_policy("generalist", gym.make_vec(FAMILY, 2))):
        found = optimality_gap(policy, member)
        assert (found.method, found.percent) == ("exact", pytest.approx(gap.percent))

    dearer = load_problem(SMALL, outdating_cost=100, shortage_cost=440, holding_cost=18)
    assert optimality_gap("generalist", dearer).percent == pytest.approx(gap.percent, abs=1e-3)
    envs = gym.make_vec(FAMILY, 50, max_episode_steps=30, lifetime=3)
    assert (
        evaluate("generalist", envs, episodes=50).cost
        < evaluate(family_rule, envs, episodes=50).cost
    )


def test_the_generalist_takes_the_ends_of_its_ranges_and_a_derived_max_order():
    for mean, dispersion, shortage, holding in [(1, 1.1, 0.5, 0), (5, 3, 10, 0.3)]:
        demand = {"kind": "negative_binomial", "mean": mean, "variance": mean * dispersion}
        costs = {"shortage_cost": shortage, "holding_cost": holding}
        problem = load_problem(SMALL, demand=demand, max_order=None, **costs)
        assert optimality_gap("generalist", problem).percent < 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lifetime": 5, "lead_time": 0}, "lifetime=5: it was trained on 2 to 4"),
        ({"lead_time": 3}, "lead_time=3"),
        ({"lifetime": 4, "lead_time": 2}, r"lifetime \+ lead_time = 6"),
        ({"shortage_cost": 10.1}, "shortage_cost=10.1"),
        ({"outdating_cost": 100}, "shortage_cost / outdating_cost=0.044"),
        ({"outdating_cost": 0}, "outdating_cost=0"),
        ({"holding_cost": 0.4}, "holding_cost=0.4"),
        ({"order_cost": 1}, "order_cost=1"),
        ({"fixed_order_cost": 1}, "a fixed order cost"),
        ({"discount": 0.99}, "discount=0.99"),
        ({"horizon": 28}, "horizon=28"),
        ({"max_order": 6}, "max_order=6"),
        ({"demand": {"kind": "poisson", "mean": 3}}, r"dispersion \(variance / mean\)=1:"),
        ({"demand": {"kind": "negative_binomial", "mean": 6, "variance": 9}}, "demand_mean=6"),
        ({"demand": {"kind": "negative_binomial", "mean": [2, 3], "variance": 4}}, "this demand"),
    ],
)
def test_the_generalist_names_what_it_refuses(changes, message):
    with pytest.raises(NotApplicable, match=message):
        make_policy("generalist", load_problem(SMALL, **changes))


def test_the_generalist_refuses_outside_its_ranges_behind_the_familys_observation():
    with pytest.raises(NotApplicable, match="demand_mean=8"):
        make_policy("generalist", gym.make(FAMILY, demand_mean=(1, 8)))
    policy = make_policy("generalist", gym.make(FAMILY))
    for name in scenario_names("general/out-*"):
        env = gym.make(MEMBER, scenario=name)
        with pytest.raises(NotApplicable, match="it was trained on"):
            make_policy("generalist", env)
        with pytest.raises(NotApplicable, match="it was trained on"):
            policy.predict(env.reset(seed=0)[0])
    with pytest.raises(NotApplicable, match="it was trained on"):
        optimality_gap(policy, env)
    with pytest.raises(PerishError, match="a wrapper changes"):
        make_policy("generalist", gym.wrappers.NormalizeObservation(gym.make(FAMILY)))


def test_the_command_trains_a_generalist_for_other_ranges(command, tmp_path):
    out = tmp_path / "mine.npz"
    ranges = ("lifetime=2", "lead_time=0", "demand_mean=[6,7]", "shortage_cost=[2,3]")
    arguments = [f"--set={each}" for each in ranges] + ["--problems=20", "--updates=200"]
    assert command("perish-train", "generalist", "--out", out, *arguments)[0] == 0
    assert command("perish-train", "generalist", "--out", out, *arguments)[0] == 2  # it exists

    (problem,) = Family(lifetime=2, lead_time=0, demand_mean=6.5, shortage_cost=2.5).sample(1, 0)
    assert optimality_gap(out, problem).percent < 3
    with pytest.raises(NotApplicable, match="lead_time=1"):
        make_policy(out, SMALL)
