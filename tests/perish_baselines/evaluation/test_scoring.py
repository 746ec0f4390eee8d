import gymnasium as gym
import numpy as np
import pytest

from perish_baselines import evaluate, make_policy
from perish_env import Problem

SMALL = Problem(horizon=6, order_cost=9, holding_cost=30, demand={"kind": "poisson", "mean": 2})


def test_every_part_of_a_hand_worked_case():
    demand = {"kind": "pmf", "pmf": [0.25, 0.25, 0, 0.5]}
    costs = {"order_cost": 1, "shortage_cost": 10, "holding_cost": 2, "outdating_cost": 3}
    problem = Problem(lifetime=1, horizon=2, discount=0.5, demand=demand, **costs)
    score = evaluate(lambda seen: 2, problem)
    parts = {"ordering": 3, "shortage": 7.5, "holding": 2.25, "outdating": 3.375}
    assert score.components == pytest.approx(parts)
    assert (score.cost, score.stderr, score.method) == (pytest.approx(16.125), 0, "exact")
    assert (score.fill_rate, score.waste_rate) == pytest.approx((1.25 / 1.75, 0.75 / 2))


class Weighing:
    def action_probabilities(self, seen):
        return np.eye(SMALL.max_order + 1)[(4 - seen[:, :2].sum(axis=1)).astype(int).clip(0)]


class Predicting:
    def predict(self, seen, deterministic=True):
        return (4 - seen[:, :2].sum(axis=1)).clip(0), None


class OneByOne:
    def predict(self, seen, state=None):
        return max(4 - int(seen[0] + seen[1]), 0), None


@pytest.mark.parametrize(
    "policy",
    [
        lambda seen: max(4 - seen[0] - seen[1], 0),
        lambda seen: (4 - seen[:, :2].sum(axis=1)).clip(0),
        lambda seen: (4 - seen[..., :2].sum(axis=-1)).clip(0),
        Weighing(),
        Predicting(),
        OneByOne(),
    ],
)
def test_any_form_of_a_policy_scores_alike(policy):
    for method in ("exact", "simulate"):
        expected = evaluate(
            make_policy("base-stock", SMALL, level=4), SMALL, method=method, episodes=50
        )
        assert evaluate(policy, SMALL, method=method, episodes=50).cost == pytest.approx(
            expected.cost
        )


def test_a_policy_with_memory_is_simulated():
    class Alternating:
        def predict(self, seen, state=None, episode_start=None, deterministic=True):
            state = np.zeros(len(seen), int) if state is None else 4 - state
            return state, state

    by_clock = evaluate(lambda seen: 4 * (round(6 * seen[-1]) % 2), SMALL, method="simulate")
    assert evaluate(Alternating(), SMALL) == by_clock
    with pytest.raises(ValueError, match="without memory"):
        evaluate(Alternating(), SMALL, method="exact")


def test_a_function_that_randomises_is_simulated():
    rng = np.random.default_rng(0)
    assert evaluate(lambda seen: rng.integers(4), SMALL, episodes=20).method == "simulated"


def test_paired_intervals_are_narrow_and_cover_the_truth():
    truth = evaluate("tb", SMALL).difference(evaluate("opt", SMALL))
    assert truth.low == truth.high > 0
    policies, covered = [make_policy(name, SMALL) for name in ("tb", "opt")], 0
    for seed in range(200):
        tb, opt = (evaluate(p, SMALL, method="simulate", episodes=400, seed=seed) for p in policies)
        found = tb.difference(opt)
        covered += found.low <= truth.mean <= found.high
        assert found.stderr < np.hypot(tb.stderr, opt.stderr) / 1.5
    assert 180 <= covered <= 198


def test_a_problem_too_large_is_simulated():
    assert evaluate("tb", "red-cells", episodes=5).method == "simulated"


def test_an_unstable_backlog_is_not_called_exact():
    problem = SMALL.replace(horizon=None, backlog=True)
    with pytest.raises(ValueError, match="backlog grows too deep"):
        evaluate(lambda seen: 1, problem, method="exact")


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="action=99 is outside"):
        evaluate(lambda seen: 99, SMALL)
    with pytest.raises(ValueError, match="another observation"):
        evaluate(make_policy("tb", SMALL), "platelets")
    with pytest.raises(ValueError, match="wrapper changes"):
        evaluate("tb", gym.wrappers.NormalizeObservation(gym.make("Perishable-v0")))
