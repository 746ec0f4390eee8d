"""The kernel of several products, against a naive model, one product's env and published costs."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from naive_multi import Shop
from perish_baselines import evaluate, make_policy
from perish_env import MultiProblem, Problem, load_problem
from perish_env.model import Batch, State


def random_problem(rng, substitution):
    count = int(rng.integers(1, 6))
    products = [f"item {number}" for number in range(count)]
    lifetimes = rng.integers(1, 5, count)
    others = [[name for name in products if name != own] for own in products]
    substitutes = [list(rng.permutation(row)[: rng.integers(len(row) + 1)]) for row in others]
    fields = {
        "products": products,
        "lifetime": lifetimes,
        "lead_time": rng.integers(0, 3, count),
        "shelf_life": [rng.dirichlet(np.ones(k)) if rng.random() < 0.5 else [] for k in lifetimes],
        "fixed_order_cost": rng.choice([0, 7.5]),
        "hold_outdated": rng.random() < 0.5,
        "horizon": [None, 25][rng.integers(2)],
        "discount": rng.choice([1, 0.9]),
        "substitution": substitution,
        "substitutes": substitutes,
        "substitution_cost": [rng.uniform(0, 3, len(row)) for row in substitutes],
        "max_order": rng.integers(1, 9, count),
    }
    for name in ("price", "order_cost", "shortage_cost", "holding_cost", "outdating_cost"):
        fields[name] = rng.uniform(0, 9, count)
    if substitution == "customer":
        fields["acceptance"] = [rng.dirichlet(np.ones(len(row) + 1))[1:] for row in substitutes]
    if rng.random() < 0.5:
        fields["shares"] = rng.dirichlet(np.ones(count))
        fields["demand"] = {"kind": "poisson", "mean": [2 * count, 3 * count]}
    else:
        fields["demand"] = [{"kind": "poisson", "mean": rng.uniform(0, 5)} for _ in products]
    return MultiProblem(**fields)


@pytest.mark.parametrize("substitution", ["exact", "priority", "oldest", "customer"])
def test_the_kernel_follows_a_request_by_request_model(substitution):
    rng = np.random.default_rng(1)
    substituted = 0
    for _ in range(60):
        problem = random_problem(rng, substitution)
        shops = [Shop(dict(problem)) for _ in range(3)]
        inventory = np.zeros((3, problem.layout.inventory_size))
        for number in range(25):
            state = State(inventory, np.zeros((3, 0)), np.full(3, number))
            demand, _, seeds = problem.draw_noise(rng, state.period, state.signal, 1)
            orders = rng.integers(0, problem.layout.max_order + 1, (3, len(problem.products)))
            flows = problem.advance(state, orders.astype(float), demand[:, 0], seeds[:, 0])
            info = problem.info(flows, components=True)
            for row, shop in enumerate(shops):
                cost, by_product = shop.day(orders[row].tolist(), demand[row, 0], seeds[row, 0])
                assert info["cost"][row] == pytest.approx(cost)
                assert inventory[row].tolist() == shop.inventory()
                for name, amounts in by_product.items():
                    assert info[f"{name}_by_product"][row].tolist() == amounts
                    assert name == "issued" or info[name][row] == sum(amounts)
            parts = [amounts for name, amounts in info.items() if name.endswith("_cost")]
            assert sum(parts) == pytest.approx(info["cost"])
            assert (inventory <= problem.layout.high[:-2]).all()
            substituted += info["substituted"].sum()
    assert (substituted > 500) == (substitution != "exact")


@pytest.mark.parametrize("substitution", ["exact", "priority", "oldest", "customer"])
def test_with_no_substitutes_it_is_separate_envs_of_one_product(substitution):
    rng = np.random.default_rng(2)
    each = {
        "lifetime": [1, 3, 4],
        "lead_time": [2, 0, 1],
        "order_cost": [1, 2, 3],
        "shortage_cost": [9, 8, 7],
        "holding_cost": [0.1, 0.2, 0.3],
        "outdating_cost": [4, 5, 6],
        "demand": [{"kind": "poisson", "mean": mean} for mean in (2, 3, 4)],
    }
    shared = {"horizon": 40, "discount": 0.95}
    env = gym.make(
        "PerishableMulti-v0", products=list("abc"), substitution=substitution, **each, **shared
    )
    singles = [Problem(**{k: v[n] for k, v in each.items()}, **shared) for n in range(3)]
    assert (env.action_space.nvec - 1).tolist() == [single.max_order for single in singles]
    inventories = [single.layout.initial_inventory[None].copy() for single in singles]
    env.reset(seed=0)
    for period in range(40):
        orders = rng.integers(0, 7, 3)
        observation, reward, terminated, _, info = env.step(orders)
        cost = 0.0
        for product, (single, inventory) in enumerate(zip(singles, inventories)):
            state = State(inventory, np.zeros((1, 0)), np.array([period]))
            demand = info["demand_by_product"][None, [product]]
            cost += single.advance(state, orders[[product]] * 1.0, demand, np.zeros(1))[-1, 0]
        assert reward == pytest.approx(-cost)
        assert observation[:-2].tolist() == np.hstack(inventories)[0].tolist()
    assert terminated


def test_each_groups_requests_are_poisson_and_lives_have_their_probabilities():
    problem = load_problem("blood-groups/full-3250", substitution="exact")
    batch = Batch(problem, 20_000, np.random.default_rng(3))
    info = problem.info(batch.step(np.full((20_000, 8), 60.0)), components=False)
    requests = info["demand_by_product"]
    means = 37.5 * np.array(problem.shares)
    assert np.abs(requests.mean(axis=0) - means).max() < 4 * np.sqrt(means.max() / 20_000)
    assert requests.var(axis=0) == pytest.approx(means, rel=0.06)
    assert np.abs(np.corrcoef(requests.T) - np.eye(8)).max() < 0.03
    fresh = batch.inventory[:, 12]  # of the rarest group, whose few requests take older units
    assert (fresh.mean(), fresh.var()) == pytest.approx(stats.binom(60, 0.5).stats(), rel=0.03)
    assert problem.demands.pmfs([1, 3])[0, :60] == pytest.approx(stats.poisson(27).pmf(range(60)))


@pytest.mark.parametrize("scenario", ["blood-groups/eighth-3250", "hendrix/m2-exp2"])
def test_demand_depends_on_the_seed_alone(scenario):
    def demands(action_seed, **changes):
        env = gym.make("PerishableMulti-v0", scenario=scenario, **changes)
        env.reset(seed=5)
        rng = np.random.default_rng(action_seed)
        steps = (env.step(rng.integers(0, 3, env.action_space.shape)) for _ in range(300))
        return [step[-1]["demand_by_product"].tolist() for step in steps]

    assert demands(0) == demands(1) == demands(2, substitution="exact")


@pytest.mark.parametrize(
    ("scenario", "name", "level", "cost", "stderr"),
    [
        ("blood-groups/full-3250", "base-stock", [3, 18, 4, 17, 2, 5, 2, 0], 28_548, 15),
        ("blood-groups/eighth-3250", "base-stock", [1, 2, 1, 3, 1, 0, 0, 0], 5_973, 3),
        ("hendrix/m2-exp1", "hendrix", [13, 12], -4.472, 0.0005),
    ],
)
def test_published_levels_have_their_reference_costs(scenario, name, level, cost, stderr):
    policy = make_policy(name, scenario, level=level)
    score = evaluate(policy, scenario, method="simulate", episodes=400)
    assert abs(score.cost - cost) < 3 * np.hypot(score.stderr, stderr)
    assert score.stderr < 1e-3 * abs(cost)
