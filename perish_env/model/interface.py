"""`Model`: all that the envs and the general tools need to know about a problem."""

import inspect
from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium as gym
import numpy as np
import scipy.sparse
from gymnasium.envs.registration import load_env_creator

from perish_env.model.arrays import Array, Floats, Ints, Observations
from perish_env.model.buffer import BufferedEpisodes, Flows
from perish_env.model.flows import FLOWS, ORDERED
from perish_env.model.layout import ModelLayout, State
from perish_env.model.noise import Noise
from perish_env.model.validation import Record


class Model(Record):
    """An immutable problem. A subclass has the fields `horizon` and `discount`, and these methods.

    Below, n is a number of episodes, and *flows* have the `flow_count` quantities on their first
    axis.
    """

    env_id: ClassVar[str]  # the Gymnasium id whose envs play this model
    has_several_products: ClassVar[bool] = False
    is_family: ClassVar[bool] = False  # whether each episode draws a problem of its own

    if TYPE_CHECKING:  # each subclass places these among its own fields
        horizon: int | None
        discount: float

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        """Show `help` the keywords and their defaults, without pydantic's checks."""
        signature = inspect.signature(cls)
        empty = inspect.Parameter.empty
        plain = [each.replace(annotation=empty) for each in signature.parameters.values()]
        cls.__signature__ = signature.replace(parameters=plain)

    @classmethod
    def env_class(cls) -> Any:
        """The class of the single env."""
        return load_env_creator(str(gym.spec(cls.env_id).entry_point))

    @classmethod
    def vector_env_class(cls) -> Any:
        """The class of the native vector env."""
        return load_env_creator(str(gym.spec(cls.env_id).vector_entry_point))

    @property
    def layout(self) -> ModelLayout:
        """The spaces, and what each column of an inventory and of an observation means."""
        raise NotImplementedError

    @property
    def flow_count(self) -> int:
        """The rows that `advance` returns: the `FLOWS`, and then any of the model's own."""
        return len(FLOWS)

    @property
    def numbers_a_period(self) -> int:
        """About how many numbers one simulated period takes, which decides how many fit at once."""
        raise NotImplementedError

    @property
    def is_replayed(self) -> bool:
        """Whether demand is recorded data, so that policies plan with a model fitted to it."""
        return False

    @property
    def own_process(self) -> Any:
        """The user's own `DemandProcess`, if demand is code that no file can hold. Else None."""
        return None

    def signal_shape(self, period: int) -> tuple[int, ...]:
        """How many values each entry of the signal can take in a period, in a finite chain."""
        return ()

    def first_signal_probabilities(self) -> Floats:
        """The probability that an episode starts with each signal of that chain."""
        return np.ones(1)

    def signal_matrix(self, period: int) -> scipy.sparse.csr_matrix:
        """Its transition matrix, (tails, next signals). `DemandStage` says what a tail is."""
        return scipy.sparse.identity(1, format="csr")

    def first_signals(self, rng: np.random.Generator, episodes: int) -> Floats:
        """Draw the signal that each episode starts with, shape (episodes, entries)."""
        return np.zeros((episodes, 0))

    def draw_noise(
        self, rng: np.random.Generator, period: Ints, signal: Floats, periods: int
    ) -> Noise:
        """Draw `periods` periods for episodes that are now in `period` (n,) and show `signal`."""
        raise NotImplementedError

    def advance(self, state: State, orders: Floats, demand: Floats, life_noise: Floats) -> Floats:
        """Play one period, and change `state.inventory` in place. The orders are not checked.

        Args:
            state: of n episodes.
            orders: (n, *layout.order_shape).
            demand, life_noise: one period of the `Noise`, with shapes (n, streams) and (n,).

        Returns:
            The flows, shape (flow_count, n).
        """
        raise NotImplementedError

    def episodes(self, rng: np.random.Generator) -> BufferedEpisodes:
        """What plays a single env's episodes."""
        raise NotImplementedError

    def orders_in(self, flows: Floats) -> Floats:
        """The orders that were placed in flows of shape (flow_count, ...): (..., *order_shape)."""
        return flows[ORDERED]

    def info(self, flows: Floats, components: bool) -> dict[str, Floats]:
        """An env's `info` for flows of shape (flow_count, n). Each array has n rows.

        With `components`, it also has each part of the cost.
        """
        raise NotImplementedError

    def cost_components(self, flows: Floats) -> dict[str, float]:
        """Split the cost in a sum of flows, shape (flow_count,). Its `ORDERED` is not read."""
        raise NotImplementedError

    def flows_by_product(self, flows: Floats) -> dict[str, dict[str, float]]:
        """Each product's part of a sum of flows. It is empty if there is only one product."""
        return {}

    def render(self, mode: str, observation: Observations, flows: Flows) -> str | Array:
        """Show an observation and the last period's flows: as text for "ansi", else as pixels."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain JSON data, from which the class makes an equal problem."""
        raise NotImplementedError
