"""Each algorithm's settings: tuned defaults from `recipes.toml`, with a user's changes.

An SB3 recipe is tuned twice: for its own `steps`, and in its table `short` for far fewer. A run of
a length in between takes each setting from between the two.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import tomlkit
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from perish_env.errors import PerishError, unknown_name
from perish_env.model import Model
from perish_env.model.validation import Record

Recipe = dict[str, Any]  # a table of the file


def read_recipes(name: str) -> dict[str, Recipe]:
    """The recipes in one of this package's files, by algorithm."""
    recipes = tomlkit.parse(Path(__file__).with_name(name).read_text("utf-8")).unwrap()
    for algorithm, recipe in recipes.items():
        if "like" in recipe:
            recipes[algorithm] = recipes[recipe.pop("like")] | recipe
    return recipes


RECIPES = read_recipes("recipes.toml")
_WITHOUT_THE_MODEL = {"reward": "cost", "correction": 0, "scaling": "data"}
SUITE_RECIPES = {
    algorithm: recipe | _WITHOUT_THE_MODEL
    for algorithm, recipe in (RECIPES | read_recipes("suite_recipes.toml")).items()
    if "steps" in recipe  # the others simulate the model, and never step an env
}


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
        frames: the latest observations that the network is shown, with the orders between them.
        scaling: where the scales of inputs and rewards come from. "model" derives them, and
            `gamma`, from the problem. "data" leaves them to SB3's `VecNormalize`.
        arguments: further keywords of the SB3 constructor.
    """

    steps: PositiveInt
    envs: PositiveInt
    reward: Literal["cost", "expected", "marginal"]
    correction: NonNegativeInt = 0
    width: PositiveInt = 64
    learning_rate: PositiveFloat
    frames: int = Field(1, ge=1, le=1000)
    scaling: Literal["model", "data"] = "model"
    arguments: dict[str, Any] = Field(default_factory=dict)

    def uses_of_the_model(self) -> list[str]:
        """The settings by which the learner gets more than the env's observations and rewards."""
        used = [name for name, off in _WITHOUT_THE_MODEL.items() if getattr(self, name) != off]
        return [f"{name}={getattr(self, name)!r}" for name in used]


Settings = RolloutSettings | GradientSettings | Sb3Settings


def settings_for(
    algorithm: str,
    changes: Mapping[str, object],
    problem: Model | None = None,
    recipes: Mapping[str, Recipe] = RECIPES,
) -> Settings:
    """An algorithm's recipe for a problem, with `changes`. A change of `steps` rescales the rest.

    For an SB3 algorithm, a name that is not one of ours is an argument of its constructor. Such
    names may also come under `arguments`, as they do in a run's record.
    """
    if algorithm not in recipes:
        raise unknown_name("algorithm", algorithm, recipes)
    recipe = dict(recipes[algorithm])
    if algorithm == "dcl":
        return RolloutSettings(**{**recipe, **changes})
    if algorithm == "fdpg":
        return GradientSettings(**{**recipe, **changes})

    if problem is not None and problem.has_several_products:
        recipe["reward"] = "cost"  # the shaped rewards are for one product
    short = recipe.pop("short", None)
    changes = _flattened(changes)
    settings = _sb3_settings(recipe | changes)
    if short is None or settings.steps >= recipe["steps"]:
        return settings
    scaled = _between(short, recipe, settings.steps) | changes
    rollout_length = scaled.get("n_steps")
    if isinstance(scaled.get("batch_size"), int) and isinstance(rollout_length, int):
        envs, batch_size = scaled["envs"], scaled["batch_size"]
        if "batch_size" not in changes:
            scaled["batch_size"] = _even_batch(envs * rollout_length, batch_size)
        elif "n_steps" not in changes and batch_size > 0:  # lengthen the rollout to fit the batch
            lengths = range(rollout_length, recipe["n_steps"] + 1)
            fitting = (length for length in lengths if envs * length % batch_size == 0)
            scaled["n_steps"] = next(fitting, rollout_length)
    return _sb3_settings(scaled)


def unscaled_recipes() -> dict[str, Recipe]:
    """The recipes as they were when `steps` changed nothing else. Stored runs have them."""
    return {
        algorithm: {name: value for name, value in recipe.items() if name != "short"}
        for algorithm, recipe in RECIPES.items()
    }


def as_stored(settings: Settings) -> dict[str, Any]:
    """The settings as JSON data. Those that older runs lack are left out at their defaults."""
    stored = settings.model_dump(mode="json")
    for name in ("frames", "scaling"):
        if name in stored and stored[name] == Sb3Settings.model_fields[name].default:
            del stored[name]
    return stored


def _flattened(changes: Mapping[str, object]) -> Recipe:
    flat = dict(changes)
    nested = flat.pop("arguments", {})
    if not isinstance(nested, Mapping):
        cause = f"arguments={nested!r:.80} is not allowed"
        raise PerishError(cause, "give a dict of keywords of the SB3 constructor")
    return {**flat, **nested}


def _sb3_settings(given: Recipe) -> Sb3Settings:
    our_names = Sb3Settings.model_fields.keys() - {"arguments"}
    ours = {name: value for name, value in given.items() if name in our_names}
    arguments = {name: value for name, value in given.items() if name not in ours}
    return Sb3Settings(**ours, arguments=arguments)


def _between(short: Recipe, full: Recipe, steps: int) -> Recipe:
    """Each setting as a power of `steps`, through its values in the two recipes."""
    share = max(math.log(steps / short["steps"], full["steps"] / short["steps"]), 0)
    scaled = dict(full)
    for name, at_short in short.items():
        value = at_short * (full[name] / at_short) ** share
        scaled[name] = round(value) if isinstance(at_short, int) else float(f"{value:.2g}")
    return scaled


def _even_batch(rollout: int, wanted: int) -> int:
    """The size nearest to `wanted` that cuts a rollout into equal batches of two or more."""
    sizes = [size for size in range(2, 2 * wanted) if rollout % size == 0]
    return min(sizes, key=lambda size: abs(math.log(size / wanted)), default=wanted)
