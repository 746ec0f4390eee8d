"""The proof's imaginary-operation policy IM, which may swap old units for fresh ones for free.

Its lemmas hold on every path and for any two sequences of orders, so both are drawn at random.
"""

import numpy as np
import pytest


def at_least(shelf):
    """The stock of each age or older."""
    return np.cumsum(shelf[::-1])[::-1]


def play(lifetime, demands, b_orders, im_orders):
    """Each period's shelves after IM's moves, the periods T_H, and the charges of B and IM.

    A unit is its age and the period to which its costs are charged: that of its order.
    """
    units, shelves, holding_periods = {"b": [], "im": []}, [], []
    charges = {name: np.zeros((3, len(demands))) for name in units}  # short, held, outdated

    def shelf(name):
        return np.bincount([age for age, _ in units[name]], minlength=lifetime)

    for t, demand in enumerate(demands):
        for name, orders in (("b", b_orders), ("im", im_orders)):
            units[name] += [[0, t] for _ in range(orders[t])]
        if len(units["b"]) < len(units["im"]):
            kept = 0  # IM's oldest units stay, but only as many as B has that old
            units["im"].sort(reverse=True)
            for age in (t - earlier for earlier in holding_periods if t - earlier < lifetime):
                wanted = at_least(shelf("b"))[age] - kept
                stay = [unit for unit in units["im"] if unit[0] == age][:wanted]
                assert len(stay) == wanted, "IM has the units that equation (move1) needs"
                for unit in stay:
                    unit.append("stays")
                kept += wanted
            units["im"] = [[age if mark else 0, when] for age, when, *mark in units["im"]]
            holding_periods.append(t)
        shelves.append((shelf("b"), shelf("im")))
        for name in units:
            charges[name][0, t] = max(demand - len(units[name]), 0)
            left = sorted(units[name], reverse=True)[demand:]
            for age, when in left:
                charges[name][1:, when] += 0.9**t * np.array([1, age == lifetime - 1])
            units[name] = [[age + 1, when] for age, when in left if age < lifetime - 1]
    return shelves, holding_periods, charges


def test_figure_1():
    shelves, holding_periods, _ = play(3, (0, 0, 0, 2), (2, 1, 2, 3), (1, 3, 2, 0))
    assert holding_periods == [1, 2]
    assert [b.tolist() for b, _ in shelves] == [[2, 0, 0], [1, 2, 0], [2, 1, 2], [3, 2, 1]]
    assert [im.tolist() for _, im in shelves] == [[1, 0, 0], [4, 0, 0], [3, 3, 0], [0, 3, 3]]


@pytest.mark.parametrize("lifetime", [2, 3, 4, 6])
def test_the_lemmas_on_random_paths(lifetime):
    rng = np.random.default_rng(lifetime)
    for _ in range(300):
        demands, b_orders, im_orders = rng.integers(rng.integers(2, 7, (3, 1)), size=(3, 12))
        shelves, periods, charges = play(lifetime, demands, b_orders, im_orders)
        for t in periods:
            assert (at_least(shelves[t][1])[1:] <= at_least(shelves[t][0])[1:]).all()
        in_h = np.isin(np.arange(12), periods)
        charged = (charges["b"] * [~in_h, in_h, in_h]).sum(axis=1)
        assert (charged <= charges["im"].sum(axis=1) + 1e-9).all()
