import pytest

from perish_env import NotApplicable, PerishableEnv, Problem
from perish_env.features import Support, features_of

STREAM = {"kind": "poisson", "mean": 1}


class WithTheft(Problem):
    theft: float = 0.0
    audited: bool | None = None


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("lead_time", {"lead_time": 1}),
        ("lifo", {"issuing": "lifo"}),
        ("two_streams", {"demand": {"kind": "two_streams", "fifo": STREAM, "lifo": STREAM}}),
        ("fixed_order_cost", {"fixed_order_cost": 1}),
        ("max_position", {"max_position": 5}),
        ("shelf_life", {"shelf_life": [0, 0.5, 0.5]}),
        ("continuing", {"horizon": None}),
        ("initial_stock", {"initial_stock": [0, 1]}),
        ("replay", {"demand": {"kind": "replay", "values": [1] * 60}}),
        ("backlog", {"backlog": True}),
        ("continuous", {"continuous": True}),
    ],
)
def test_each_option_is_one_feature(name, fields):
    assert list(features_of(Problem(**fields))) == [name]


def test_the_basic_model_has_no_features():
    assert features_of(Problem(lifetime=5, order_cost=1, discount=0.9, initial_stock=[0] * 4)) == {}


def test_a_method_names_all_that_it_lacks():
    support = Support("the bound", ("backlog",), "simulate")
    support.check(Problem(backlog=True))
    with pytest.raises(NotApplicable) as caught:
        support.check(Problem(backlog=True, lead_time=1, horizon=None))
    assert caught.value.cause == "the bound cannot handle a lead time or no horizon"
    assert caught.value.fix == "simulate"


def test_a_new_field_is_refused_until_a_method_lists_it():
    assert features_of(WithTheft()) == {}
    assert features_of(WithTheft(audited=False)) == {"audited": "audited=False"}
    with pytest.raises(NotApplicable, match="theft=0.1"):
        Support("the solver", (), "simulate").check(WithTheft(theft=0.1))
    assert Support("the solver", ("theft",), "simulate").lacking(WithTheft(theft=0.1)) == []


def test_a_new_field_survives_changes():
    env = PerishableEnv(WithTheft(theft=0.1), lifetime=2, audited=True)
    assert env.problem == WithTheft(theft=0.1, lifetime=2, audited=True)
    assert WithTheft() != Problem()
