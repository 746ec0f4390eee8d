"""The proof of the paper's section 4, replayed on our transition kernel with our policies.

The proof compares B with the imaginary-operation policy IM, which orders optimally and may swap
old units for fresh ones for free. It does so in the periods T_H in which it has more stock than B.
A shelf is the stock of ages 0 to K-1, after ordering.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

import naive
from perish_baselines import evaluate, guarantee, make_policy, solve
from perish_env import Problem
from perish_env.single.layout import State
from perish_env.single.transition import COST, OUTDATED, SHORTAGE, advance


class Side(NamedTuple):
    """One period of one policy."""

    shelf: np.ndarray  # after any swaps
    left: np.ndarray  # of the shelf, after demand; the last entry outdates
    short: float
    cost: float

    @property
    def next_stock(self):
        return tuple(self.left[:-1])


def at_least(shelf):
    """The stock of each age or older."""
    return np.cumsum(shelf[::-1])[::-1]


def serve(problem, t, shelf, demand):
    inventory = np.array([shelf[1:]], float)
    order = np.array([shelf[0]], float)
    arguments = np.array([t]), order, np.array([[demand]], float), np.zeros(1)
    flows = advance(problem.parameters, problem.ages_on_arrival, inventory, *arguments)[:, 0]
    return Side(shelf, np.append(inventory, flows[OUTDATED]), flows[SHORTAGE], flows[COST])


def swapped(im_shelf, b_shelf, ages):
    """IM keeps units of the given ages, oldest first, but only as many as B has that old."""
    kept = np.zeros_like(im_shelf)
    for age in ages:
        kept[age] = at_least(b_shelf)[age] - kept.sum()
        assert kept[age] <= im_shelf[age], "IM has the units that the swap of section 4.1 needs"
    kept[0] = im_shelf.sum() - kept.sum()
    return kept


def one_period(problem, t, b_shelf, im_shelf, demand, holding_periods):
    """B's side, IM's side, and the periods of T_H so far."""
    b_shelf, im_shelf = np.array(b_shelf, int), np.array(im_shelf, int)
    if b_shelf.sum() < im_shelf.sum():
        ages = [t - earlier for earlier in holding_periods if t - earlier < problem.lifetime]
        im_shelf = swapped(im_shelf, b_shelf, ages)
        holding_periods = (*holding_periods, t)
    return serve(problem, t, b_shelf, demand), serve(problem, t, im_shelf, demand), holding_periods


def play(problem, demands, b_rule, im_rule):
    """Each period's two sides, and T_H. A rule gives the order from the period and the stock."""
    b_stock = im_stock = (0,) * (problem.lifetime - 1)
    sides, holding_periods = [], ()
    for t, demand in enumerate(demands):
        shelves = (b_rule(t, b_stock), *b_stock), (im_rule(t, im_stock), *im_stock)
        b, im, holding_periods = one_period(problem, t, *shelves, demand, holding_periods)
        sides.append((b, im))
        b_stock, im_stock = b.next_stock, im.next_stock
    return sides, holding_periods


def listed(orders):
    return lambda t, stock: orders[t]


def observe(problem, t, stock):
    state = State(np.array([stock], float), np.zeros((1, 0)), np.array([t]))
    return problem.layout.observe(state)[0]


def following(name, problem):
    policy = make_policy(name, problem, seed=0)
    return lambda t, stock: policy.predict(observe(problem, t, stock))[0]


def check_the_path_lemmas(sides, holding_periods):
    """Lemma 2: IM's stock is the younger in T_H. Lemma 5: IM's costs cover B's chosen ones."""
    charged_to_b, paid_by_im = np.zeros(3), np.zeros(3)  # short, held, outdated
    for t, (b, im) in enumerate(sides):
        if t in holding_periods:
            assert (at_least(im.shelf)[1:] <= at_least(b.shelf)[1:]).all()
        short = 0 if t in holding_periods else b.short
        ordered_in_t_h = np.isin(t - np.arange(len(b.left)), holding_periods)
        left = b.left * ordered_in_t_h
        charged_to_b += [short, 0.9**t * left.sum(), 0.9**t * left[-1]]
        paid_by_im += [im.short, 0.9**t * im.left.sum(), 0.9**t * im.left[-1]]
    assert (charged_to_b <= paid_by_im + 1e-9).all()


def test_figure_1():
    rules = listed((2, 1, 2, 3)), listed((1, 3, 2, 0))
    sides, holding_periods = play(Problem(lifetime=3), (0, 0, 0, 2), *rules)
    assert holding_periods == (1, 2)
    assert [b.shelf.tolist() for b, _ in sides] == [[2, 0, 0], [1, 2, 0], [2, 1, 2], [3, 2, 1]]
    assert [im.shelf.tolist() for _, im in sides] == [[1, 0, 0], [4, 0, 0], [3, 3, 0], [0, 3, 3]]


@pytest.mark.parametrize("lifetime", [2, 3, 4, 6])
def test_the_lemmas_on_random_paths(lifetime):
    """They hold for any two sequences of orders."""
    rng, problem = np.random.default_rng(lifetime), Problem(lifetime=lifetime)
    for _ in range(300):
        demands, b_orders, im_orders = rng.integers(rng.integers(2, 7, (3, 1)), size=(3, 12))
        check_the_path_lemmas(*play(problem, demands, listed(b_orders), listed(im_orders)))


@pytest.mark.parametrize("name", ["b", "tb"])
@pytest.mark.parametrize("lifetime", [2, 3, 4])
def test_the_lemmas_on_the_paths_of_our_policies(name, lifetime):
    demand = {"kind": "poisson", "mean": [3, 1, 2]}
    problem = Problem(lifetime=lifetime, horizon=12, outdating_cost=100, demand=demand)
    rules = following(name, problem), following("opt", problem)
    rng, swaps = np.random.default_rng(lifetime), 0
    for _ in range(30):
        sides, holding_periods = play(problem, rng.poisson([3, 1, 2] * 4), *rules)
        check_the_path_lemmas(sides, holding_periods)
        swaps += len(holding_periods)
    assert swaps > 0, "without a swap the lemmas say nothing"


def expected_costs(name, problem, pmfs):
    """The exact costs of a policy and of its IM, over every demand and every rounding."""
    policy, optimal_order = make_policy(name, problem), following("opt", problem)

    @cache
    def to_go(t, b_stock, im_stock, holding_periods):
        costs = np.zeros(2)
        if t == problem.horizon:
            return costs
        im_shelf = (optimal_order(t, im_stock), *im_stock)
        order_pmf = policy.action_probabilities(observe(problem, t, b_stock))
        for order in np.flatnonzero(order_pmf):
            for demand, probability in enumerate(pmfs[t % len(pmfs)]):
                shelves = (order, *b_stock), im_shelf
                b, im, periods = one_period(problem, t, *shelves, demand, holding_periods)
                later = problem.discount * to_go(t + 1, b.next_stock, im.next_stock, periods)
                costs += order_pmf[order] * probability * np.add([b.cost, im.cost], later)
        return costs

    empty = (0,) * (problem.lifetime - 1)
    return to_go(0, empty, empty, ())


@pytest.mark.parametrize("name", ["b", "tb"])
@pytest.mark.parametrize("seed", range(8))
def test_im_bridges_our_policies_and_the_optimum(name, seed):
    """Lemma 4: IM costs no more than the optimum. Lemma 6: B costs at most twice IM, as TB does."""
    fields = {"lifetime": 2 + seed % 2, "horizon": 5, "max_order": 6, "order_cost": 0}
    small_holding_cost = {"discount": 0.9, "holding_cost": 0.4, "outdating_cost": 4}
    problem, pmfs = naive.random_problem(seed, **fields, **small_holding_cost)
    assert guarantee(problem).factor == 2
    cost, im_cost = expected_costs(name, problem, pmfs)
    assert cost == pytest.approx(evaluate(name, problem).cost)
    assert im_cost <= solve(problem).cost + 1e-9
    assert cost <= 2 * im_cost
