"""What rests on a proof, or restates the dynamics, refuses a feature that it does not know."""

import copy

import pytest

from perish_baselines import guarantee, lower_bound, make_policy, marginal_costs
from perish_env import NotApplicable, Problem


class WithTheft(Problem):
    """A new field, which nothing supports."""

    theft: float = 0.0


class WithReturns(Problem):
    """A new column of the inventory, where a backlog would be."""

    @property
    def layout(self):
        layout = copy.copy(super().layout)
        layout.names = (*layout.names[: layout.ages], "returns", *layout.names[layout.ages :])
        layout.inventory_size += 1
        return layout


UNKNOWN = [
    pytest.param(WithTheft(theft=0.1), "theft=0.1", id="field"),
    pytest.param(WithReturns(), "the inventory column 'returns'", id="column"),
]


@pytest.mark.parametrize(("problem", "phrase"), UNKNOWN)
def test_no_factor_is_claimed(problem, phrase):
    found = guarantee(problem)
    assert (found.factor, found.chao_factor, found.base_stock_factor) == (None, None, None)
    assert found.outside_model == (phrase,)


@pytest.mark.parametrize(("problem", "phrase"), UNKNOWN)
def test_the_bound_and_the_marginal_costs_are_refused(problem, phrase):
    with pytest.raises(NotApplicable, match=f"the lower bound cannot handle {phrase}"):
        lower_bound(problem)
    with pytest.raises(NotApplicable, match=f"the marginal costs cannot handle {phrase}"):
        marginal_costs(problem, problem.layout.low)


@pytest.mark.parametrize("name", ["b", "b-nearest", "tb", "myopic", "db", "pb", "learned"])
@pytest.mark.parametrize(("problem", "phrase"), UNKNOWN)
def test_the_policy_is_refused(problem, phrase, name):
    with pytest.raises(NotApplicable, match=f"cannot handle {phrase}"):
        make_policy(name, problem)


def test_an_unknown_feature_is_listed_after_the_known_ones():
    assert guarantee(WithTheft(theft=0.1, lead_time=1)).outside_model == (
        "a lead time",
        "theft=0.1",
    )


def test_a_new_field_that_is_not_in_use_changes_nothing():
    unused, plain = WithTheft(horizon=5), Problem(horizon=5)
    assert guarantee(unused) == guarantee(plain)
    assert lower_bound(unused, episodes=16) == lower_bound(plain, episodes=16)
