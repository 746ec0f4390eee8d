"""`bayes-filter` and `memoryless`, and scoring on the envs with a hidden state."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import poisson

from perish_baselines import bench, evaluate, make_policy, optimality_gap, score_suite, solve
from perish_env import NotApplicable, PerishError

AGES, REGIME, DEMAND = (f"PerishableHidden{name}-v0" for name in ("Ages", "Regime", "Demand"))


@pytest.mark.parametrize("issuing", ["lifo", "fifo"])
def test_the_filter_rebuilds_the_ages_and_so_orders_as_the_optimum_does(issuing):
    envs = gym.make_vec(AGES, 50, issuing=issuing, horizon=12, autoreset_mode="same_step")
    policy = make_policy("bayes-filter", envs)
    solution = solve(envs)
    observations, _ = envs.reset(seed=0)
    state = None
    for _ in range(30):  # through the ends of two episodes
        orders, state = policy.predict(observations, state)
        q_values = solution.q_values(envs.plain_observation())
        assert q_values[np.arange(50), orders] == pytest.approx(q_values.max(axis=1))
        observations, *_ = envs.step(orders)


@pytest.mark.parametrize("id", [REGIME, DEMAND])
def test_the_filter_holds_the_posterior_of_bayes_rule(id):
    env = gym.make(id, horizon=30)
    demand = env.spec.kwargs["demand"]
    means = [regime["mean"] for regime in demand["regimes"]]
    belief = np.full(len(means), 1 / len(means))
    policy = make_policy("bayes-filter", env)
    observation, _ = env.reset(seed=3)
    state = None
    stockouts = 0
    for _ in range(30):
        order, state = policy.predict(observation, state)
        assert state.regime[0] == pytest.approx(belief, abs=1e-8)
        available = observation[0] + order
        observation, *_ = env.step(order)
        is_censored = id == DEMAND and observation[1] == available
        stockouts += is_censored
        seen = int(observation[1])
        belief *= poisson.sf(seen - 1, means) if is_censored else poisson.pmf(seen, means)
        belief = belief / belief.sum() @ np.array(demand["transition"])
    assert stockouts or id == REGIME


def test_the_filter_refuses_to_guess():
    env = gym.make(AGES, horizon=5, max_order=15)
    policy = make_policy("bayes-filter", env)
    with pytest.raises(PerishError, match="cannot explain"):
        policy.predict(env.reset(options={"initial_stock": [1, 0, 2]})[0])
    with pytest.raises(PerishError, match="cannot explain"):
        policy.predict(env.step(3)[0])  # without its state
    with pytest.raises(PerishError, match="does not fit"):
        policy.predict([-1.0, 0, 1])
    with pytest.raises(NotApplicable, match="no horizon"):
        make_policy("bayes-filter", gym.make(AGES, horizon=None))


def behind_the_view(policy):
    """A memoryless policy of the total stock, as a function of the plain observation."""
    return lambda plain: policy(np.column_stack([plain[:, :-2].sum(axis=1), plain[:, -2:]]))


def test_the_memoryless_cost_is_exact_and_no_single_change_lowers_it():
    coin = {"kind": "pmf", "pmf": [0.3, 0.3, 0.4]}
    env = gym.make(AGES, lifetime=3, horizon=4, max_order=2, demand=coin)
    problem = env.unwrapped.problem
    policy = make_policy("memoryless", env)
    plain = behind_the_view(lambda seen: policy.predict(seen)[0])
    assert evaluate(plain, problem, method="exact").cost == pytest.approx(policy.cost)

    def cost_of(table):  # by plain recursion over the demands, with LIFO issuing
        def to_go(period, young, old):
            if period == 4:
                return 0.0
            total = 0.0
            for demand, probability in enumerate(coin["pmf"]):
                shelf = [table[period, young + old], young, old]
                for age in range(3):
                    sold = min(demand, shelf[age])
                    shelf[age] -= sold
                    demand -= sold
                total += probability * (2 * demand + shelf[2] + to_go(period + 1, *shelf[:2]))
            return total

        return to_go(0, 0, 0)

    cells = list(itertools.product(range(4), range(5)))
    table = {(t, stock): int(policy.predict([stock, 0, 1 - t / 4])[0]) for t, stock in cells}
    assert cost_of(table) == pytest.approx(policy.cost)
    for cell, order in itertools.product(cells, range(3)):
        assert cost_of(table | {cell: order}) >= policy.cost - 1e-9


@pytest.mark.slow
def test_memory_is_worth_three_percent_on_every_task():
    result = score_suite("memory", ["bayes-filter"])
    assert result.scores[0].gap_percent == pytest.approx(0, abs=1e-9)
    for score in result.scores:
        memoryless = make_policy("memoryless", gym.make(score.task))
        gap = 100 * (memoryless.cost / score.reference_cost - 1)
        assert gap > score.gap_percent + 3 + 2 * score.gap_stderr


def test_a_gap_on_a_hidden_env_is_the_gap_over_the_true_states():
    def rule(seen):
        return np.clip(7 - seen[..., 0], 0, 12).astype(int)

    env = gym.make(AGES, horizon=10, max_order=14)
    exact = optimality_gap(behind_the_view(rule), env.unwrapped.problem)
    assert exact.method == "exact"
    for scored in (env, env.unwrapped, gym.make_vec(AGES, 50, horizon=10, max_order=14)):
        gap = optimality_gap(rule, scored, episodes=300)
        assert (gap.method, gap.reference_cost) == ("regret", exact.reference_cost)
        assert gap.percent == pytest.approx(exact.percent, abs=3 * gap.stderr)


def test_a_policy_of_the_whole_state_is_refused_as_an_agent_and_marked_as_a_yardstick():
    env = gym.make(REGIME, horizon=6)
    for policy in ("tb", make_policy("tb", env.unwrapped.problem)):
        with pytest.raises(PerishError, match="hides the regime"):
            evaluate(policy, env)
    table = bench(env, ["memoryless", "opt"], episodes=20)
    assert table["memoryless"].percent > table["opt"].percent == 0
    assert "had the whole state in view" in " ".join(table.notes)
    assert "hidden state" in bench("markov", ["memoryless", "opt"]).skipped["memoryless"]
