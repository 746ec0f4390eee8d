"""Recorders watch our own env, beneath every wrapper, while the env is stepped.

A recorder does two things. It gives the env the noise of the episode that it was cued with, so
that stepping meets the same demand as simulation. And it notes each period's flows, so that the
cost is the true one whatever the wrappers do to the reward and to `info`. A subclass is the env
itself, so the cost in its `info` is the true one.

If a wrapper seeds the env itself, the env gets the noise of that seed, as it would for the user.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from types import MethodType
from typing import Any

import numpy as np

from perish_baselines.core import SamplePaths
from perish_baselines.core.wrappers.layers import replaced
from perish_baselines.evaluation.episodes import Episodes
from perish_env.model import Batch, Block, ModelEnv, ModelVectorEnv, Noise, Watcher
from perish_env.model.arrays import Bools, Floats, Ints, Observations
from perish_env.model.flows import COST
from perish_env.model.watching import telling_watchers

Override = Callable[[Observations], Floats]
"""Gives orders for plain observations. They replace those that come down through the wrappers."""


@dataclass
class Recording:
    """What the recorders of one env share."""

    override: Override | None
    is_on: bool = False  # it is off while the policy thinks, which may step the env and go back
    moves: int = 0  # the calls of `set_state` while it was off


class _Recorder(Watcher):
    """Watches an env until the `edits` are closed. A copy of the env, as a planner makes, is free.

    Attributes:
        flows: those that have been recorded, in the form that suits the subclass.
    """

    flows: list[Any]

    def __init__(self, env: Any, recording: Recording, edits: ExitStack) -> None:
        self._env = env
        self._recording = recording
        self._decided: Floats | None = None  # the override's orders for the coming period
        self._step_starts: list[int] = []  # the length of `flows` when each `step` under way began
        edits.enter_context(replaced(env, "watchers", (self, *env.watchers)))
        if (own_step := vars(env).get("step")) is not None:  # it counts as that of a subclass
            told = telling_watchers(lambda _, action: own_step(action))
            edits.enter_context(replaced(env, "step", MethodType(told, env)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Watcher, ()

    def before_subclass_step(self, env: Any, action: Any) -> Any:
        """A subclass may charge for the action, so it is shown the orders that will be placed."""
        self._step_starts.append(len(self.flows))
        if self._recording.override is None:
            return action
        if (
            getattr(env, "single_action_space", env.action_space)
            != env.problem.layout.action_space()
        ):
            return action
        space = env.action_space
        return self._overriding_orders().astype(space.dtype).reshape(space.shape)[()]

    def before_period(self, env: Any, orders: Any) -> Any:
        if self._recording.override is None:
            return orders
        decided, self._decided = self._overriding_orders(), None
        return decided.reshape(np.shape(orders))[()]

    def _overriding_orders(self) -> Floats:
        assert self._recording.override is not None
        if self._decided is None:
            self._decided = self._recording.override(np.atleast_2d(self._env.plain_observation()))
        return self._decided


class SingleRecorder(_Recorder):
    """Records a single env. Its `flows` are those of each period in turn, in one flat list.

    Attributes:
        restarted: whether the env has been reset since `begin`.
    """

    def __init__(self, env: ModelEnv[Any], recording: Recording, edits: ExitStack) -> None:
        super().__init__(env, recording, edits)
        self._flow_count = env.problem.flow_count
        self._first_inventory: tuple[float, ...] | None = None
        self.begin()

    @property
    def periods(self) -> int:
        return len(self.flows) // self._flow_count

    def cue(self, block: Block, episode: int, episodes: int) -> None:
        """Say which of the block's episodes the env's next reset starts."""
        rows = len(block.period) // episodes
        own_rows = Block._make(part[episode * rows : (episode + 1) * rows] for part in block)
        self._env.noise_buffer.next_episode = own_rows
        self._first_inventory = None

    def begin(self) -> None:
        """Start to record. A period that a wrapper played while it reset does not count."""
        self.flows = []
        self.restarted = False

    def write(self, group: Episodes, episode: int) -> None:
        flows = np.array(self.flows).reshape(-1, self._flow_count)[: group.flows.shape[1]]
        group.flows[:, : len(flows), episode] = flows.T
        group.flows[:, len(flows) :, episode] = 0
        group.lengths[episode] = len(flows)
        group.first_inventory[episode] = self._first_inventory

    def after_reset(self, env: Any, copies: Bools | None) -> None:
        if self._first_inventory is None:
            self._first_inventory = ModelEnv.get_state(env).inventory
        self.restarted |= self._recording.is_on

    def after_period(self, flows: Any) -> None:
        if self._recording.is_on and not self.restarted:
            self.flows.extend(flows)

    def after_subclass_step(self, info: dict[str, Any]) -> None:
        is_one_period = len(self.flows) - self._step_starts.pop() == self._flow_count
        if is_one_period and "cost" in info:
            self.flows[COST - self._flow_count] = float(info["cost"])

    def after_set_state(self) -> None:
        self._recording.moves += not self._recording.is_on


class CopiesRecorder:
    """Records one episode in each copy of a vector env that holds single envs."""

    def __init__(self, envs: list[ModelEnv[Any]], recording: Recording, edits: ExitStack) -> None:
        self._recorders = [SingleRecorder(env, recording, edits) for env in envs]

    def cue(self, group: Episodes, block: Block, episodes: Ints) -> None:
        """Say which of the group's episodes each copy's next reset starts, shape (copies,)."""
        for recorder, episode in zip(self._recorders, episodes.tolist()):
            recorder.cue(block, episode, group.paths.episodes)

    def begin(self) -> None:
        for recorder in self._recorders:
            recorder.begin()

    @property
    def periods(self) -> Ints:
        """The periods that each copy has recorded. It stops when its env is next reset."""
        return np.array([recorder.periods for recorder in self._recorders])

    @property
    def restarted(self) -> Bools:
        return np.array([recorder.restarted for recorder in self._recorders])

    def write(self, copies: Ints, group: Episodes, episodes: Ints) -> None:
        """Put what these copies have recorded into these episodes of the group."""
        for copy, episode in zip(copies.tolist(), episodes.tolist()):
            self._recorders[copy].write(group, episode)


class NativeRecorder(_Recorder):
    """Records a native vector env, with the methods of `CopiesRecorder`.

    Its `flows` have an array for each period. What a copy does after it has restarted is ignored.
    """

    def __init__(self, env: ModelVectorEnv[Any], recording: Recording, edits: ExitStack) -> None:
        super().__init__(env, recording, edits)
        batch = _CuedBatch(env.problem, env.num_envs, np.random.default_rng(0))
        edits.enter_context(replaced(env, "batch_in_play", batch))
        self._batch = batch
        self.begin()

    def cue(self, group: Episodes, block: Block, episodes: Ints) -> None:
        paths = SamplePaths._make(part.take(episodes, axis=1) for part in group.paths)
        self._batch.follow(paths)

    def begin(self) -> None:
        self.flows = []
        self._first_inventory = self._env.batch_in_play.inventory.copy()
        self.periods = np.zeros(self._env.num_envs, np.int64)
        self.restarted = np.zeros(self._env.num_envs, bool)

    def write(self, copies: Ints, group: Episodes, episodes: Ints) -> None:
        lengths = np.minimum(self.periods[copies], group.flows.shape[1])
        group.flows[:, :, episodes] = 0
        for period, flows in enumerate(self.flows[: lengths.max()]):
            group.flows[:, period, episodes] = flows[:, copies] * (period < lengths)
        group.lengths[episodes] = lengths
        group.first_inventory[episodes] = self._first_inventory[copies]

    def after_reset(self, env: Any, copies: Bools | None) -> None:
        self.restarted[copies] = True

    def after_period(self, flows: Any) -> None:
        if self._recording.is_on:
            self.flows.append(flows.copy())
            self.periods += ~self.restarted

    def after_subclass_step(self, info: dict[str, Any]) -> None:
        is_one_period = len(self.flows) - self._step_starts.pop() == 1
        if is_one_period and "cost" in info:
            # In same-step mode, a copy that has just ended has its last period in `final_info`.
            self.flows[-1][COST] = info["cost"] + info.get("final_info", {}).get("cost", 0.0)


class _CuedBatch(Batch):
    """A batch that follows given paths, for as long as nobody gives it another generator."""

    _paths: SamplePaths
    _rng_when_cued: np.random.Generator | None = None

    def follow(self, paths: SamplePaths) -> None:
        self._paths = paths
        self._rng_when_cued = self.rng

    def restart(self, rows: Bools, inventory: Floats) -> None:
        if self.rng is not self._rng_when_cued:
            super().restart(rows, inventory)
            return
        self.inventory[rows] = inventory
        self.signal[rows] = self._paths.signal[0, rows]
        self.period[rows] = 0

    def next_noise(self) -> Noise:
        if self.rng is not self._rng_when_cued:
            return super().next_noise()
        signal, demand, life_noise = self._paths
        period = min(self.period.max(), len(demand) - 1)  # that of every copy that is recorded
        parts = demand[period], signal[period + 1].copy(), life_noise[period]
        return Noise._make(part[:, None] for part in parts)
