"""Each algorithm's settings: tuned defaults from `recipes.toml`, with a user's changes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import tomlkit
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from perish_env import MultiProblem
from perish_env.errors import PerishError, unknown_name
from perish_env.model import Model
from perish_env.validation import Record

RECIPES: dict[str, dict[str, object]] = tomlkit.parse(
    Path(__file__).with_name("recipes.toml").read_text("utf-8")
).unwrap()


class RolloutSettings(Record):
    """The settings of `dcl`.

    Attributes:
        rounds: of improvement, after the network has imitated TB.
        situations: the states that are visited in a round.
        paths: the demand paths on which each order is tried.
        reach: the orders that are tried on each side of the policy's own.
        width: of the two hidden layers.
        epochs, batch_size, learning_rate: of each round's fit.
    """

    rounds: PositiveInt
    situations: PositiveInt
    paths: PositiveInt
    reach: PositiveInt
    width: PositiveInt
    epochs: PositiveInt
    batch_size: PositiveInt
    learning_rate: PositiveFloat


class GradientSettings(Record):
    """The settings of `fdpg`.

    Attributes:
        rounds: of improvement, after the network has imitated the rule `tuned`.
        situations: the states that are visited in a round.
        width: of the two hidden layers.
        batch_size: the states in one step of descent.
        learning_rate: at the start. It falls linearly.
    """

    rounds: PositiveInt
    situations: PositiveInt
    width: PositiveInt
    batch_size: PositiveInt
    learning_rate: PositiveFloat


class Sb3Settings(Record):
    """The settings of a Stable-Baselines3 algorithm.

    Attributes:
        steps: env steps in all.
        envs: copies of the env.
        reward, correction: as for `PerishableVecEnv`.
        width: of the two hidden layers.
        learning_rate: at the start. It falls linearly.
        arguments: further keywords of the SB3 constructor.
    """

    steps: PositiveInt
    envs: PositiveInt
    reward: Literal["cost", "expected", "marginal"]
    correction: NonNegativeInt = 0
    width: PositiveInt = 64
    learning_rate: PositiveFloat
    arguments: dict[str, Any] = Field(default_factory=dict)


Settings = RolloutSettings | GradientSettings | Sb3Settings


def settings_for(
    algorithm: str, changes: Mapping[str, object], problem: Model | None = None
) -> Settings:
    """An algorithm's recipe for a problem, with `changes` and nothing else changed.

    For an SB3 algorithm, a name that is not one of ours is an argument of its constructor. Such
    names may also come under `arguments`, as they do in a run's record.
    """
    if algorithm not in RECIPES:
        raise unknown_name("algorithm", algorithm, RECIPES)
    recipe = RECIPES[algorithm]
    if "reward" in recipe and isinstance(problem, MultiProblem):
        recipe = recipe | {"reward": "cost"}  # the shaped rewards are for one product
    given: dict[str, Any] = {**recipe, **changes}
    if algorithm == "dcl":
        return RolloutSettings(**given)
    if algorithm == "fdpg":
        return GradientSettings(**given)
    nested = given.pop("arguments", {})
    if not isinstance(nested, Mapping):
        cause = f"arguments={nested!r:.80} is not allowed"
        raise PerishError(cause, "give a dict of keywords of the SB3 constructor")
    given.update(nested)
    our_names = Sb3Settings.model_fields.keys() - {"arguments"}
    ours = {name: value for name, value in given.items() if name in our_names}
    arguments = {name: value for name, value in given.items() if name not in ours}
    return Sb3Settings(**ours, arguments=arguments)
