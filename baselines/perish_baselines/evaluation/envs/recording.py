"""Recorders stand inside our own env, beneath every wrapper, while the env is stepped.

A recorder does two things. It gives the env the noise of the episode that it was cued with, so
that stepping meets the same demand as simulation. And it notes each period's flows, so that the
cost is the true one whatever the wrappers do to the reward and to `info`. A subclass is the env
itself, so the cost in its `info` is the true one.

If a wrapper seeds the env itself, the env gets the noise of that seed, as it would for the user.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from perish_baselines.core import SamplePaths
from perish_baselines.evaluation.envs.layers import replaced
from perish_baselines.evaluation.episodes import Episodes
from perish_env.model import Batch, Block, Flows, ModelEnv, ModelVectorEnv, Noise
from perish_env.model.arrays import Bools, Floats, Ints, Observations
from perish_env.model.flows import COST

Override = Callable[[Observations], Floats]
"""Gives orders for plain observations. They replace those that come down through the wrappers."""


@dataclass
class Recording:
    """What the recorders of one env share."""

    override: Override | None
    is_on: bool = False  # it is off while the policy thinks, which may step the env and go back
    moves: int = 0  # the calls of `set_state` while it was off
    decided: Floats | None = None  # the override's orders, if a subclass has been shown them

    def overriding_orders(self, observations: Observations) -> Floats:
        assert self.override is not None
        orders, self.decided = self.decided, None
        return self.override(observations) if orders is None else orders


class _Standing:
    """Stands in for a part of an env. A copy of the env, as a planner makes, gets the part back."""

    def __init__(self, part: Any) -> None:
        self._part = part

    def __reduce__(self) -> tuple[Any, ...]:
        return next, (iter([self._part]),)


class _SubclassStep(_Standing):
    """Stands in for the `step` of a subclass, which may charge for the action in its `info`."""

    def __init__(self, env: Any, recording: Recording, note_info: Callable[[Any], None]) -> None:
        super().__init__(env.step)
        self._env = env
        self._recording = recording
        self._note_info = note_info
        one_action = getattr(env, "single_action_space", env.action_space)
        self._takes_orders = one_action == env.problem.layout.action_space()

    def __call__(self, action: Any) -> Any:
        recording = self._recording
        if recording.override is not None and self._takes_orders:
            space = self._env.action_space
            recording.decided = recording.override(np.atleast_2d(self._env.plain_observation()))
            action = recording.decided.astype(space.dtype).reshape(space.shape)[()]
        outcome = self._part(action)
        self._note_info(outcome[-1])
        return outcome


class SingleRecorder(_Standing):
    """Stands in for the `noise_buffer` of a single env.

    Attributes:
        flows: the flows of each period so far, in one flat list.
        restarted: whether the env has been reset since `begin`.
    """

    def __init__(self, env: ModelEnv[Any], recording: Recording, edits: ExitStack) -> None:
        super().__init__(env.noise_buffer)
        for method in ("draw_from", "present", "observe"):
            setattr(self, method, getattr(env.noise_buffer, method))
        self._env = env
        self._recording = recording
        self._flow_count = env.problem.flow_count
        self._cued: Block | None = None
        self._unpriced = 0  # periods whose cost a subclass has not yet had its say on
        self.begin()
        edits.enter_context(replaced(env, "noise_buffer", self))
        if type(env).step is not ModelEnv.step or "step" in vars(env):
            edits.enter_context(
                replaced(env, "step", _SubclassStep(env, recording, self._note_info))
            )

    @property
    def rng(self) -> np.random.Generator:
        return self._part.rng

    @property
    def periods(self) -> int:
        return len(self.flows) // self._flow_count

    def cue(self, block: Block, episode: int, episodes: int) -> None:
        """Say which of the block's episodes the env's next reset starts."""
        rows = len(block.period) // episodes
        self._cued = Block._make(part[episode * rows : (episode + 1) * rows] for part in block)
        self._rng_when_cued = self._env.np_random

    def begin(self) -> None:
        """Start to record. A period that a wrapper played while it reset does not count."""
        self.flows: list[float] = []
        self.restarted = False

    def write(self, group: Episodes, episode: int) -> None:
        flows = np.array(self.flows).reshape(-1, self._flow_count)[: group.flows.shape[1]]
        group.flows[:, : len(flows), episode] = flows.T
        group.flows[:, len(flows) :, episode] = 0
        group.lengths[episode] = len(flows)
        group.first_inventory[episode] = self._first_inventory

    def start_episode(self, inventory: Floats) -> Observations:
        cued, self._cued = self._cued, None
        if cued is not None:
            self._first_inventory = inventory[0].copy()
        self.restarted |= self._recording.is_on
        if cued is None or self._env.np_random is not self._rng_when_cued:
            return self._part.start_episode(inventory)
        self._part.follow(cued)
        return self._part.observe(inventory)

    def move_to(self, period: int, signal: Floats) -> None:
        self._recording.moves += not self._recording.is_on
        self._part.move_to(period, signal)

    def play(self, inventory: Floats, order: Any) -> tuple[Observations, Flows]:
        recording = self._recording
        if recording.override is not None:
            order = recording.overriding_orders(self._part.observe(inventory)[None])[0]
        outcome = self._part.play(inventory, order)
        if recording.is_on and not self.restarted:
            self.flows.extend(outcome[1])
            self._unpriced += 1
        return outcome

    def _note_info(self, info: dict[str, Any]) -> None:
        if self._unpriced == 1 and "cost" in info:
            self.flows[COST - self._flow_count] = float(info["cost"])
        self._unpriced = 0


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


class NativeRecorder(Batch):
    """Stands in for the batch of a native vector env, with the methods of `CopiesRecorder`.

    Nothing that a copy does after it has restarted is recorded.
    """

    def __init__(self, env: ModelVectorEnv[Any], recording: Recording, edits: ExitStack) -> None:
        super().__init__(env.problem, env.num_envs, np.random.default_rng(0))
        self._env = env
        self._recording = recording
        self._cued: SamplePaths | None = None
        self._paths: SamplePaths | None = None
        self.begin()
        edits.enter_context(replaced(env, "batch_in_play", self))
        if type(env).step is not ModelVectorEnv.step or "step" in vars(env):
            edits.enter_context(
                replaced(env, "step", _SubclassStep(env, recording, self._note_info))
            )

    def cue(self, group: Episodes, block: Block, episodes: Ints) -> None:
        self._cued = SamplePaths._make(part.take(episodes, axis=1) for part in group.paths)
        self._rng_when_cued = self._env.np_random

    def begin(self) -> None:
        self._flows: list[Floats] = []
        self._unpriced = 0
        self._first_inventory = self.inventory.copy()
        self.periods = np.zeros(len(self.period), np.int64)
        self.restarted = np.zeros(len(self.period), bool)

    def write(self, copies: Ints, group: Episodes, episodes: Ints) -> None:
        lengths = np.minimum(self.periods[copies], group.flows.shape[1])
        group.flows[:, :, episodes] = 0
        for period, flows in enumerate(self._flows[: lengths.max()]):
            group.flows[:, period, episodes] = flows[:, copies] * (period < lengths)
        group.lengths[episodes] = lengths
        group.first_inventory[episodes] = self._first_inventory[copies]

    def restart(self, rows: Bools, inventory: Floats) -> None:
        if not self._recording.is_on:
            is_cued = self._cued is not None and self.rng is self._rng_when_cued
            self._paths, self._cued = self._cued if is_cued else None, None
        self.restarted |= rows
        if self._paths is None:
            super().restart(rows, inventory)
            return
        self.inventory[rows] = inventory
        self.signal[rows] = self._paths.signal[0, rows]
        self.period[rows] = 0

    def next_noise(self) -> Noise:
        if self._paths is None:
            return super().next_noise()
        signal, demand, life_noise = self._paths
        period = min(self.period.max(), len(demand) - 1)  # that of every copy that is recorded
        parts = demand[period], signal[period + 1].copy(), life_noise[period]
        return Noise._make(part[:, None] for part in parts)

    def step(self, orders: Floats) -> Floats:
        if self._recording.override is not None:
            orders = self._recording.overriding_orders(self.observe())
        flows = super().step(orders)
        if self._recording.is_on:
            self._flows.append(flows.copy())
            self._unpriced += 1
            self.periods += ~self.restarted
        return flows

    def _note_info(self, info: dict[str, Any]) -> None:
        if self._unpriced == 1 and "cost" in info:
            # In same-step mode, a copy that has just ended has its last period in `final_info`.
            self._flows[-1][COST] = info["cost"] + info.get("final_info", {}).get("cost", 0.0)
        self._unpriced = 0
