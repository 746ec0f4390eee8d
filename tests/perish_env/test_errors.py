import pickle

import gymnasium as gym
import numpy as np
import pytest

from perish_env import NotApplicable, PerishableEnv, PerishableVectorEnv, PerishError
from perish_env.errors import UnknownKeyword, argument, arguments_as_flags
from perish_env.model import ResetNeeded


@pytest.mark.parametrize("kind", [PerishError, NotApplicable, UnknownKeyword, ResetNeeded])
def test_an_error_crosses_processes_whole(kind):
    error = pickle.loads(pickle.dumps(kind("it is cold", "shut the door")))
    assert (type(error), error.cause, error.fix) == (kind, "it is cold", "shut the door")
    assert str(error) == "it is cold; shut the door"
    assert isinstance(error, ValueError)


def test_an_argument_is_spelled_as_the_caller_types_it():
    assert argument("date_order", "dmy") == "date_order='dmy'"
    with arguments_as_flags():
        assert argument("date_order", "dmy") == "--date-order dmy"
        assert argument("where", {"item": "*"}) == "--where 'item=*'"
    assert argument("date_order") == "date_order"


@pytest.mark.parametrize("env", [PerishableEnv, PerishableVectorEnv])
@pytest.mark.parametrize(
    "keywords",
    [
        {"scenario": 3},
        {"scenario": "a\0.toml"},
        {"render_mode": np.zeros(2)},
        {"cost_components": "false"},
        {"max_position": 10**400},
        {"initial_stock": [True, False]},
        {"shelf_life": {1: 2}},
        {"shelf_life": {"logits": [0, 0, 0], "per_unit": [1e308] * 3}},
        {"demand": {"kind": "poisson", "mean": [3, True]}},
        {"demand": {"kind": "two_moment", "mean": 1e-300, "variance": 1}},
        {"demand": {"kind": "gamma", "mean": 1e-300, "variance": 1}, "continuous": True},
        {"demand": {"kind": "exponential", "mean": 1e308}, "continuous": True},
        {"demand": {"kind": "scipy", "name": "lognorm", "parameters": {"s": 1e300}}},
        {"demand": {"kind": "rounded", "demand": {"kind": "poisson", "mean": 1}, "cap": 10**400}},
        {"demand": {"kind": "replay", "values": [1] * 60, "first_day": 10**400}},
        {"demand": {"kind": "replay", "values": [1] * 60}, "horizon": None},
    ],
    ids=lambda keywords: str(keywords)[:50].replace("\0", ""),
)
def test_a_bad_keyword_is_refused_with_a_fix(env, keywords):
    with pytest.raises(PerishError) as caught:
        env(**keywords)
    assert caught.value.fix


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_a_value_error(make):
    with pytest.raises(ValueError, match="did you mean 'lifetime'"):
        make("Perishable-v0", lifetme=3)
