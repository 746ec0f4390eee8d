"""The solver, exact evaluation and lower bound of several products, against naive computations."""

import itertools
import math
from collections import defaultdict
from functools import cache

import gymnasium as gym
import numpy as np
import pytest

from perish_baselines import evaluate, lower_bound, make_policy, optimality_gap, solve
from perish_baselines.theory.bound.several import cheapest_service, newsvendor_bound
from perish_env import MultiProblem, NotApplicable, Problem, load_problem


def random_problem(seed, **changes):
    """A tiny problem with a random mix of all that the solver takes."""
    rng = np.random.default_rng(seed)

    def each(*values):
        return [values[i] for i in rng.integers(len(values), size=2)]

    def pmf(size):
        return {"kind": "pmf", "pmf": rng.dirichlet(np.ones(size)).tolist()}

    rule = ["customer", "priority", "priority", "customer", "exact"][seed % 5]
    fields = {
        "products": ["a", "b"],
        "lifetime": each(1, 2, 2, 3),
        "lead_time": each(0, 0, 1, 2),
        "max_order": each(1, 2),
        "price": each(0, 2, 3),
        "order_cost": each(0, 0.5, 1),
        "shortage_cost": each(1, 4, 7),
        "holding_cost": each(0, 0.3),
        "outdating_cost": each(0, 1, 2),
        "fixed_order_cost": each(0, 0.7)[0],
        "hold_outdated": each(True, False)[0],
        "horizon": 3,
        "discount": each(1.0, 0.8)[0],
        "demand": [pmf(3), pmf(4)],
        "substitution": rule,
        "substitutes": [[["b"], ["a"]], [[], ["a"]], [["b"], []]][seed % 3],
        "substitution_cost": each(0, 0.6)[0],
        "acceptance": rng.uniform(0.2, 1) if rule == "customer" else None,
    }
    if seed % 4 == 0:
        fields |= {"demand": pmf(5), "shares": [0.3, 0.7]}
    return MultiProblem(**fields | changes)


class Naive:
    """Every sequence of requests and choices, unit by unit. A unit is its periods left."""

    def __init__(self, problem):
        self.problem = problem
        self.q = cache(self.q)
        self.start = (((), (0,) * problem.lead_time[0]), ((), (0,) * problem.lead_time[1]))
        self.orders = list(itertools.product(*(range(most + 1) for most in problem.max_order)))
        self.sequences = defaultdict(float)
        pmfs = [np.ravel(demand.pmf) for demand in problem.demand]
        for counts in itertools.product(*(range(len(pmf)) for pmf in pmfs)):
            chance = math.prod(pmf[count] for pmf, count in zip(pmfs, counts))
            for sequence in itertools.product((0, 1), repeat=sum(counts)):
                if problem.shares:
                    self.sequences[sequence] += chance * math.prod(
                        problem.shares[wanted] for wanted in sequence
                    )
                elif sum(sequence) == counts[1]:
                    self.sequences[sequence] += chance / math.comb(sum(counts), counts[0])

    def served(self, on_hand, sequence):
        """Each way in which it can end: its probability, the units left, and the cost."""
        problem = self.problem
        by_customers = problem.substitution == "customer"
        left, cost, unserved = list(on_hand), 0.0, []

        def substitute(wanted, left, asks):
            may = asks and problem.substitution != "exact" and problem.substitutes[wanted]
            if not (may and left[1 - wanted]):
                return problem.shortage_cost[wanted]
            left[1 - wanted] -= 1
            return problem.substitution_cost - problem.price[1 - wanted]

        for wanted in sequence:
            if left[wanted]:
                left[wanted] -= 1
                cost -= problem.price[wanted]
            elif by_customers:
                unserved.append(wanted)
            else:
                cost += substitute(wanted, left, True)
        for choices in itertools.product((True, False), repeat=len(unserved)):
            last = left.copy()
            extra = sum(substitute(w, last, asks) for w, asks in zip(sorted(unserved), choices))
            share = problem.acceptance
            yield math.prod(share if asks else 1 - share for asks in choices), last, cost + extra

    def q(self, period, state, orders):
        problem = self.problem
        shelves, pipelines = [], []
        for (shelf, pipeline), order, life in zip(state, orders, problem.lifetime):
            delivery, *later = *pipeline, order
            shelves.append(shelf + (life,) * delivery)
            pipelines.append(tuple(later))
        total = np.dot(problem.order_cost, orders) + problem.fixed_order_cost * any(orders)
        ends = defaultdict(float)
        for sequence, chance in self.sequences.items():
            for share, left, cost in self.served([len(each) for each in shelves], sequence):
                total += chance * share * cost
                ends[tuple(left)] += chance * share
        for left, chance in ends.items():
            after = []
            for product, shelf in enumerate(shelves):
                kept = shelf[len(shelf) - left[product] :]
                held = len(kept) - (0 if problem.hold_outdated else kept.count(1))
                total += chance * problem.holding_cost[product] * held
                total += chance * problem.outdating_cost[product] * kept.count(1)
                after.append((tuple(life - 1 for life in kept if life > 1), pipelines[product]))
            total += chance * problem.discount * self.value(period + 1, tuple(after))
        return total

    def value(self, period, state):
        if period < self.problem.horizon:
            return min(self.q(period, state, orders) for orders in self.orders)
        units = [len(shelf) + sum(pipeline) for shelf, pipeline in state]
        return -np.dot(self.problem.order_cost, units)


@pytest.mark.parametrize("seed", range(30))
def test_the_optimum_and_its_exact_score_are_the_naive_ones(seed):
    problem = random_problem(seed)
    naive = Naive(problem)
    solution = solve(problem)
    assert solution.cost == pytest.approx(naive.value(0, naive.start), abs=1e-9)
    start, _ = gym.make("PerishableMulti-v0", scenario=problem).reset(seed=0)
    first_orders = [-naive.q(0, naive.start, orders) for orders in naive.orders]
    assert solution.q_values(start).ravel() == pytest.approx(first_orders, abs=1e-9)
    assert solution.value(start) == pytest.approx(-solution.cost, abs=1e-9)
    assert evaluate("opt", problem, method="exact").cost == pytest.approx(solution.cost, abs=1e-9)


WEEK = [{"kind": "poisson", "mean": [1.5, 0.5, 0]}, {"kind": "poisson", "mean": [0.4, 1.2]}]
LENGTHS = [{"horizon": 7}, {"horizon": None, "discount": 0.7}, {"horizon": None, "discount": 1.0}]


@pytest.mark.parametrize("seed", range(12))
def test_exact_scores_and_regrets_are_what_the_env_gives(seed):
    demand = {"demand": WEEK, "shares": None} if seed % 2 else {}
    problem = random_problem(seed, **LENGTHS[seed % 3], **demand)
    policy = make_policy("base-stock", problem, level=[2.5, 3.25])  # it rounds at random
    gap = optimality_gap(policy, problem, method="exact")
    exact = gap.evaluation
    assert gap.too_much + gap.too_little == pytest.approx(gap.percent, rel=1e-4)

    episodes = 40 if problem.horizon is None and problem.discount == 1 else 4000
    played = evaluate(policy, problem, method="simulate", episodes=episodes)
    assert abs(played.cost - exact.cost) < 4 * played.stderr
    for product, flows in exact.by_product.items():
        assert played.by_product[product] == pytest.approx(flows, abs=0.02 * flows["demand"] + 0.05)


@pytest.mark.parametrize("length", LENGTHS[1:], ids=["discounted", "average"])
def test_continuing_values_follow_the_conventions_of_one_product(length):
    demands = [{"kind": "poisson", "mean": mean} for mean in ([1.5, 0.5], [0.4, 1.2])]
    shared = {"lifetime": 2, "max_order": 7, "shortage_cost": 5, "outdating_cost": 2, **length}
    both = solve(MultiProblem(products=["a", "b"], demand=demands, **shared))
    first, second = (solve(Problem(demand=demand, **shared)) for demand in demands)
    assert both.cost == pytest.approx(first.cost + second.cost, rel=1e-6)
    for day in (0, 1):
        apart = np.add.outer(first.q_values([2, day, 1]), second.q_values([1, day, 1]))
        assert both.q_values([2, 1, day, 1]) == pytest.approx(apart, abs=1e-4)


@pytest.mark.parametrize(("name", "gain"), [("m2-exp1", 4.5032), ("m2-exp2", 4.5226)])
def test_hendrixs_optimal_gains(name, gain):
    assert -solve(f"hendrix/{name}").cost == pytest.approx(gain, abs=5e-5)


def test_hendrixs_rule_has_its_published_gain():
    score = evaluate(make_policy("hendrix", "hendrix/m2-exp1", level=[13, 12]), "hendrix/m2-exp1")
    assert (round(-score.cost, 3), score.method) == (4.472, "exact")


@pytest.mark.parametrize(
    ("scenario", "changes", "message"),
    [
        ("blood-groups/eighth-650", {}, "takes two products"),
        ("hendrix/m2-exp1", {"lifetime": 6}, "out of reach"),
        ("hendrix/m2-exp1", {"lifetime": 1000, "lead_time": 100}, "out of reach"),
        ("hendrix/m2-exp1", {"max_order": 100_000}, "out of reach"),
        ("hendrix/m2-exp1", {"shelf_life": [0.5, 0.5]}, "random life"),
        ("hendrix/m2-exp1", {"substitution": "oldest", "acceptance": None}, "oldest"),
    ],
)
def test_what_the_solver_cannot_do_is_refused(scenario, changes, message):
    with pytest.raises(NotApplicable, match=message):
        solve(load_problem(scenario, **changes))


def test_an_observation_that_is_no_state_is_refused():
    with pytest.raises(NotApplicable, match="stock_age_1.A.=0.5"):
        solve("hendrix/m2-exp2").value([0.5, 0, 0, 0, 0, 1])


@pytest.mark.parametrize("seed", range(20))
def test_the_bound_never_exceeds_a_known_optimum(seed):
    problem = random_problem(seed, **LENGTHS[seed % 3])
    beyond = newsvendor_bound(problem, np.random.default_rng(seed), 200)
    assert beyond.value >= -1e-9
    assert (
        cheapest_service(problem) + beyond.value <= solve(problem).cost + 3 * beyond.stderr + 1e-6
    )


def test_the_bound_is_the_optimum_of_separate_newsvendors():
    demand = [{"kind": "poisson", "mean": mean} for mean in (2, 4, 6)]
    costs = {"lifetime": 1, "order_cost": 1, "shortage_cost": 5, "outdating_cost": 1, "horizon": 1}
    bound = lower_bound(
        MultiProblem(products=["a", "b", "c"], demand=demand, **costs), episodes=1500
    )
    optimum = sum(solve(Problem(demand=each, **costs)).cost for each in demand)
    assert abs(bound.value - optimum) < 3 * bound.stderr < 0.03 * optimum
    assert bound.hindsight == pytest.approx(12)
