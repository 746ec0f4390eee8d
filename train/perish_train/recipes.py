"""Each algorithm's settings: tuned defaults from `recipes.toml`, with a user's changes."""

from pathlib import Path
from typing import Any, Literal

import tomlkit
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from perish_env.errors import unknown_name
from perish_env.validation import Record

RECIPES: dict[str, dict[str, Any]] = tomlkit.parse(
    Path(__file__).with_name("recipes.toml").read_text("utf-8")
).unwrap()


class RolloutSettings(Record):
    rounds: PositiveInt
    situations: PositiveInt
    paths: PositiveInt
    reach: PositiveInt
    width: PositiveInt
    epochs: PositiveInt
    batch_size: PositiveInt
    learning_rate: PositiveFloat


class Sb3Settings(Record):
    steps: PositiveInt
    envs: PositiveInt
    reward: Literal["cost", "expected", "marginal"]
    correction: NonNegativeInt = 0
    width: PositiveInt = 64
    learning_rate: PositiveFloat
    arguments: dict[str, Any] = Field(default_factory=dict)  # for the SB3 constructor


Settings = RolloutSettings | Sb3Settings


def settings_for(algorithm: str, changes: dict[str, Any]) -> Settings:
    """For an SB3 algorithm, a name that is not one of ours is an argument of its constructor."""
    if algorithm not in RECIPES:
        raise unknown_name("algorithm", algorithm, RECIPES)
    merged = RECIPES[algorithm] | changes
    if algorithm == "dcl":
        return RolloutSettings(**merged)
    ours = {name: merged.pop(name) for name in Sb3Settings.model_fields if name in merged}
    return Sb3Settings(**ours | {"arguments": merged | ours.get("arguments", {})})
