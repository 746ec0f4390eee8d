"""A trained policy that may remember: by a stack of frames, by an LSTM, or by both.

Unlike `Agent` it reads the observation as its env shows it, which may hide a part of the state.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from perish_baselines.agents.network import Network, best_orders
from perish_baselines.core import PlaysBatches
from perish_env import PerishError
from perish_env.model import Model
from perish_env.model.arrays import Array, ArrayLike, Floats, Ints, Observations


class Frames(NamedTuple):
    """A network's input: the latest observations, newest first, with the orders between them.

        | observation t | order t-1 | observation t-1 | order t-2 | ... |

    What lies before the start of the episode is 0.
    """

    observations: int  # in the stack
    entries: int  # of an observation
    products: int

    @property
    def size(self) -> int:
        return self.observations * (self.entries + self.products) - self.products

    def stacked(self, observations: Observations, past: Floats) -> Observations:
        """The stack, (n, size), from the newest observations and what came before them."""
        return np.concatenate([observations, past], axis=1, dtype=np.float32)

    def no_past(self, count: int) -> Floats:
        """The past of `count` episodes that are about to start."""
        return np.zeros((count, self.size - self.entries), np.float32)

    def past(self, stack: Observations, orders: Array) -> Floats:
        """The next period's past, once `orders` have answered `stack`."""
        columns = [np.reshape(orders, (len(stack), self.products)), stack]
        return np.concatenate(columns, axis=1, dtype=np.float32)[:, : self.size - self.entries]


class Lstm(NamedTuple):
    """One LSTM layer. Its gates lie side by side in torch's order: input, forget, cell, output."""

    weight: Floats  # (inputs + width, 4 * width), for the inputs and then the hidden state
    bias: Floats  # (4 * width,)

    @property
    def width(self) -> int:
        return len(self.bias) // 4

    def __call__(self, inputs: Floats, hidden: Floats, cell: Floats) -> tuple[Floats, Floats]:
        """The next hidden state and cell state, each (n, width)."""
        gates = np.concatenate([inputs, hidden], axis=1) @ self.weight + self.bias
        admit, keep, candidate, emit = np.split(gates, 4, axis=1)
        cell = expit(keep) * cell + expit(admit) * np.tanh(candidate)
        return expit(emit) * np.tanh(cell), cell


class Memory(NamedTuple):
    """What a `MemoryAgent` carries from one period to the next, with a row for each episode."""

    past: Floats
    hidden: Floats
    cell: Floats


class MemoryAgent(PlaysBatches):
    """Acts greedily on a `Network`, through SB3's `predict` for recurrent policies.

    Args:
        problem: the problem that it orders for.
        observation_names: the entries of the observation that it reads.
        frames: the observations in its stack.
        network: its features are those of the stack, and its head is "orders".
        lstm: a layer between the features and the network's own layers, or None.
        about: JSON data that says how it was trained.
    """

    observation_names: tuple[str, ...]

    def __init__(
        self,
        problem: Model,
        observation_names: tuple[str, ...],
        frames: int,
        network: Network,
        lstm: Lstm | None,
        about: Mapping[str, object],
    ) -> None:
        self.problem = problem
        self.observation_names = observation_names
        self.frames = Frames(frames, len(observation_names), np.size(problem.layout.max_order))
        self.network = network
        self.lstm = lstm
        self.about = about
        self.remembers = frames > 1 or lstm is not None

    def predict(
        self,
        observation: ArrayLike,
        state: Memory | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Ints, Memory | None]:
        """The action for one observation or a batch, and the `state` to pass with the next.

        Args:
            observation: as the env shows it.
            state: what the last call returned, or None at the start.
            episode_start: whether each observation is the first of its episode.
            deterministic: not used. The action is always the one with the best score.
        """
        observations = self._as_batch(observation)
        memory = self._recalled(state, episode_start, len(observations))
        stack = self.frames.stacked(observations, memory.past)
        values = self.network.features(stack)
        hidden, cell = memory.hidden, memory.cell
        if self.lstm is not None:
            hidden, cell = self.lstm(values, hidden, cell)
            values = hidden
        layout = self.problem.layout
        orders = best_orders(self.network.outputs(values), layout)
        actions = orders.reshape(np.shape(observation)[:-1] + layout.order_shape)
        if not self.remembers:
            return actions, None
        return actions, Memory(self.frames.past(stack, orders), hidden, cell)

    def _as_batch(self, observation: ArrayLike) -> Observations:
        values: Any = np.asarray(observation, np.float32)
        if values.ndim not in (1, 2) or values.shape[-1] != self.frames.entries:
            raise PerishError(
                f"an observation of shape {values.shape} does not fit this agent",
                f"give one with the entries {', '.join(self.observation_names)}, or a batch",
            )
        if not np.isfinite(values).all():
            raise PerishError("the observation is not finite", "give one that the env returned")
        return np.atleast_2d(values)

    def _recalled(self, state: Memory | None, starts: ArrayLike | None, count: int) -> Memory:
        """The memory, cleared in the rows whose episodes start."""
        if state is None:
            blank = np.zeros((count, self.lstm.width if self.lstm else 0), np.float32)
            return Memory(self.frames.no_past(count), blank, blank)
        if len(state.past) != count:
            cause = (
                f"the state is of {len(state.past)} episodes, and there are {count} observations"
            )
            raise PerishError(cause, "give state=None when a new batch starts")
        if starts is None:
            return state
        goes_on = ~np.asarray(starts, bool).reshape(-1, 1)
        return Memory(*(part * goes_on for part in state))
