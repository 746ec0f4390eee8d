"""A change to a problem alters only what it names, however it is made."""

import copy
import json
import pickle

import numpy as np
import pydantic
import pytest

from perish_env import PerishError, Problem, load_problem, save_problem

POISSON = {"kind": "poisson", "mean": 4}
SURGERIES = {"kind": "compound_poisson", "arrivals": 3, "units_mean": 1}
REPLAY = {"kind": "replay", "values": [1, 4] * 100, "forecasts": [2] * 200, "model": SURGERIES}
GIVEN = {"demand": SURGERIES, "shelf_life": [0.2, 0.3, 0.5], "holding_cost": 2, "max_order": 9}

WAYS_TO_CHANGE = {
    "replace": lambda problem, changes: problem.replace(**changes),
    "model_copy": lambda problem, changes: problem.model_copy(update=changes),
    "deep": lambda problem, changes: problem.model_copy(update=changes, deep=True),
    "copy": lambda problem, changes: problem.copy(update=changes),
    "load_problem": lambda problem, changes: load_problem(problem, **changes),
}
WAYS_TO_COPY = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda problem: pickle.loads(pickle.dumps(problem)),
    "model_copy": Problem.model_copy,
}


def everything(problem):
    """The fields, and all that is derived from them."""
    arrays = (
        problem.parameters,
        problem.ages_on_arrival,
        problem.layout.high,
        problem.layout.initial_inventory,
        problem.process.marginal(0),
    )
    return problem.to_dict(), problem.layout.names, [array.tolist() for array in arrays]


@pytest.mark.parametrize("way", WAYS_TO_CHANGE)
@pytest.mark.parametrize(
    "changes",
    [
        {"shortage_cost": 7},
        {"lifetime": 2, "shelf_life": [0.5, 0.5]},
        {"max_order": 4, "initial_stock": [1, 2]},
        {"demand": POISSON},
        {"forecast_horizon": 1, "lead_time": 2},
    ],
    ids=lambda changes: "+".join(changes),
)
def test_a_changed_copy_is_the_problem_made_afresh(way, changes):
    problem = Problem(**GIVEN)
    before = everything(problem)
    changed = WAYS_TO_CHANGE[way](problem, changes)
    assert everything(changed) == everything(Problem(**GIVEN | changes))
    assert everything(problem) == before


@pytest.mark.parametrize("way", WAYS_TO_CHANGE)
def test_a_change_is_validated(way):
    with pytest.raises(PerishError, match="lifetime=0"):
        WAYS_TO_CHANGE[way](Problem(), {"lifetime": 0})


@pytest.mark.parametrize("way", WAYS_TO_COPY)
@pytest.mark.parametrize("fields", [{}, GIVEN, {"demand": POISSON}])
def test_a_copy_remembers_which_fields_were_given(way, fields):
    twin = WAYS_TO_COPY[way](Problem(**fields))
    assert everything(twin) == everything(Problem(**fields))
    assert hash(twin) == hash(Problem(**fields))
    changes = {"fixed_order_cost": 1, "lifetime": 4, "shelf_life": None}
    assert everything(twin.replace(**changes)) == everything(Problem(**fields | changes))


def test_the_default_demand_is_like_any_other_once_it_is_given():
    by_object = Problem(demand=Problem().demand)
    assert by_object == Problem(demand=Problem().to_dict()["demand"])
    assert by_object.max_order != 15


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_saved_limits_survive_a_change_of_part(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    saved = Problem(demand=REPLAY, forecast_horizon=1, max_order=7)
    save_problem(saved, path)
    test_part = REPLAY | {"part": "test"}
    expected = Problem(demand=test_part, forecast_horizon=1, max_order=7)
    assert load_problem(path, demand=test_part) == expected
    assert load_problem(path).replace(demand=test_part) == expected
    assert saved.replace(demand=test_part) == expected


def test_a_built_in_order_limit_stays_with_its_kind_of_demand():
    name = "demoor/m2-exp1"
    capped = load_problem(name).to_dict()["demand"] | {"cap": 50}
    assert load_problem(name, demand=capped).max_order == 10
    assert load_problem(name, demand=POISSON).max_order == Problem(demand=POISSON).max_order
    assert load_problem(name, lifetime=3).to_dict() == load_problem(name).to_dict() | {
        "lifetime": 3
    }


@pytest.mark.parametrize(
    ("saved", "demand", "expected"),
    [
        ({"demand": POISSON}, SURGERIES, 3),  # the saved 0 was no choice
        ({"demand": SURGERIES, "forecast_horizon": 0}, REPLAY, 0),
        ({"demand": SURGERIES, "forecast_horizon": 1}, REPLAY, 1),
        ({"demand": SURGERIES, "forecast_horizon": 2}, POISSON, 0),
    ],
)
def test_demand_of_another_kind_shows_no_more_than_was_chosen(tmp_path, saved, demand, expected):
    save_problem(Problem(**saved), tmp_path / "a.toml")
    assert load_problem(tmp_path / "a.toml", demand=demand).forecast_horizon == expected


def test_none_asks_for_the_default_again():
    problem = Problem(demand=SURGERIES, max_order=2, forecast_horizon=1)
    assert problem.replace(max_order=None, forecast_horizon=None) == Problem(demand=SURGERIES)


class Experiment(pydantic.BaseModel):
    problem: Problem


@pytest.mark.parametrize("name", ["platelets", "markov", "example-2", "mirjalili/m3-exp2"])
def test_pydantic_round_trips(name):
    problem = load_problem(name)
    experiment = Experiment(problem=problem)
    for twin in (
        Problem.model_validate(problem.model_dump()),
        Problem.model_validate(problem.model_dump(exclude_unset=True)),
        Problem.model_validate_json(problem.model_dump_json()),
        Experiment.model_validate_json(experiment.model_dump_json()).problem,
        Experiment(problem=problem.to_dict()).problem,
    ):
        assert twin == problem
        np.testing.assert_array_equal(twin.parameters, problem.parameters)


def test_pydantic_reports_a_mistake_as_its_own():
    with pytest.raises(pydantic.ValidationError, match="lifetime=0"):
        Experiment(problem={"lifetime": 0})


@pytest.mark.parametrize("mode", ["validation", "serialization"])
def test_the_json_schema_has_every_field(mode):
    schema = json.loads(json.dumps(Problem.model_json_schema(mode=mode)))
    fitted = Problem(history_end={"periods": 9, "last_demand": 4})
    assert schema["properties"].keys() == fitted.to_dict().keys()
    assert schema["properties"]["lifetime"]["anyOf"][0]["maximum"] == 1000
