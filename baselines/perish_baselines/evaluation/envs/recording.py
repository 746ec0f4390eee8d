"""Recorders sit inside our own env, beneath every wrapper, while the env is stepped.

A recorder does two things. It gives the env the noise of the episode that it was cued with, so
that stepping meets the same demand as simulation. And it notes each period's flows, so that the
cost is the true one whatever the wrappers do to the reward and to `info`.

If a wrapper seeds the env itself, the env gets the noise of that seed, as it would for the user.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from perish_baselines.core import SamplePaths
from perish_baselines.evaluation.episodes import Episodes
from perish_env.arrays import Bools, Floats, Ints, Observations
from perish_env.model import Batch, BufferedEpisodes, Flows, Model, ModelEnv, ModelVectorEnv, Noise
from perish_env.transition import COST

Override = Callable[[Observations], Floats]
"""Gives orders for plain observations. They replace those that come down through the wrappers."""


class VectorRecorder(Protocol):
    """Records one episode in each of the n copies of a vector env."""

    def load(self, paths: SamplePaths) -> None:
        """Take the noise of a group of episodes."""

    def cue(self, episodes: Ints) -> None:
        """Say which of those episodes each copy's next reset starts, shape (n,)."""

    def begin(self) -> None:
        """Start to record. A period that a wrapper played while it reset does not count."""

    def periods(self) -> Ints:
        """The periods that each copy has recorded. It stops when its env is next reset."""

    def restarted(self) -> Bools:
        """Whether each copy's env has been reset since `begin`."""

    def write(self, copies: Ints, group: Episodes, episodes: Ints) -> None:
        """Put what these copies have recorded into these episodes of the group."""


class SingleRecorder:
    """Records a single env, as that env's `EpisodeSource`.

    Attributes:
        flows: the flows of each period so far, in one flat list.
        restarted: whether the env has been reset since `begin`.
    """

    def __init__(self, env: ModelEnv[Any], override: Override | None) -> None:
        self.flows: list[float] = []
        self.restarted = False
        self._env = env
        self._flow_count = env.problem.flow_count
        self._override = override
        self._episodes = self._own = env.problem.episodes(env.np_random)
        self._cued: BufferedEpisodes | None = None
        self._rng_when_cued = env.np_random
        env.recorder = self
        if type(env).step is not ModelEnv.step or "step" in vars(env):
            env.step = self._with_its_own_cost(env.step)  # type: ignore[method-assign, assignment]

    @property
    def periods(self) -> int:
        return len(self.flows) // self._flow_count

    def cue(self, block: BufferedEpisodes, episode: int) -> None:
        self._cued = block.before_episode(episode)
        self._rng_when_cued = self._env.np_random

    def begin(self) -> None:
        self.flows = []
        self.restarted = False

    def write(self, group: Episodes, episode: int) -> None:
        flows = np.array(self.flows).reshape(-1, self._flow_count)[: group.flows.shape[1]]
        group.flows[:, : len(flows), episode] = flows.T
        group.lengths[episode] = len(flows)

    def start_episode(self, inventory: Floats) -> Observations:
        rng = self._env.np_random
        if self._cued is not None and rng is self._rng_when_cued:
            self._episodes = self._cued
        else:
            if self._own.rng is not rng:
                self._own = self._env.problem.episodes(rng)
            self._episodes = self._own
        self._cued = None
        self.restarted = True
        return self._episodes.start_episode(inventory)

    def observe(self, inventory: Floats) -> Observations:
        return self._episodes.observe(inventory)

    def play(self, inventory: Floats, order: Any) -> tuple[Observations, Flows]:
        if self._override is not None:
            order = self._override(self.observe(inventory)[None])[0]
        outcome = self._episodes.play(inventory, order)
        if not self.restarted:
            self.flows.extend(outcome[1])
        return outcome

    def _with_its_own_cost(self, step: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A subclass is the env itself, so the cost in its `info` is the true one."""

        def recorded_step(action: Any) -> Any:
            first = len(self.flows)
            outcome = step(action)
            if len(self.flows) == first + self._flow_count and "cost" in outcome[-1]:
                self.flows[first + COST] = float(outcome[-1]["cost"])
            return outcome

        return recorded_step


def block_of(env: ModelEnv[Any], paths: SamplePaths) -> BufferedEpisodes:
    """The paths, in the form from which a `SingleRecorder` is cued."""
    block = env.problem.episodes(env.np_random)
    block.load(paths.signal[0], paths.as_noise())
    return block


class CopiesRecorder:
    """The `VectorRecorder` of a vector env that holds single envs."""

    def __init__(self, envs: Sequence[ModelEnv[Any]], override: Override | None) -> None:
        self._first_env = envs[0]
        self._recorders = [SingleRecorder(env, override) for env in envs]

    def load(self, paths: SamplePaths) -> None:
        self._block = block_of(self._first_env, paths)

    def cue(self, episodes: Ints) -> None:
        for recorder, episode in zip(self._recorders, episodes.tolist()):
            recorder.cue(self._block, episode)

    def begin(self) -> None:
        for recorder in self._recorders:
            recorder.begin()

    def periods(self) -> Ints:
        return np.array([recorder.periods for recorder in self._recorders])

    def restarted(self) -> Bools:
        return np.array([recorder.restarted for recorder in self._recorders])

    def write(self, copies: Ints, group: Episodes, episodes: Ints) -> None:
        for copy, episode in zip(copies.tolist(), episodes.tolist()):
            self._recorders[copy].write(group, episode)


class NativeRecorder:
    """The `VectorRecorder` of the native vector env."""

    def __init__(self, env: ModelVectorEnv[Any], override: Override | None) -> None:
        self._env = env
        self._override = override
        self._cued: SamplePaths | None = None
        self._rng_when_cued = env.np_random
        self.begin()
        env.new_batch = self._new_batch

    def load(self, paths: SamplePaths) -> None:
        self._paths = paths

    def cue(self, episodes: Ints) -> None:
        self._cued = SamplePaths._make(part[:, episodes] for part in self._paths)
        self._rng_when_cued = self._env.np_random

    def begin(self) -> None:
        self._flows: list[Floats] = []
        self._periods = np.zeros(self._env.num_envs, np.int64)
        self._restarted = np.zeros(self._env.num_envs, bool)

    def periods(self) -> Ints:
        return self._periods

    def restarted(self) -> Bools:
        return self._restarted

    def write(self, copies: Ints, group: Episodes, episodes: Ints) -> None:
        lengths = np.minimum(self._periods[copies], group.flows.shape[1])
        for period, flows in enumerate(self._flows[: lengths.max()]):
            group.flows[:, period, episodes] = flows[:, copies] * (period < lengths)
        group.lengths[episodes] = lengths

    def note_restart(self, rows: Bools) -> None:
        self._restarted |= rows

    def orders(self, batch: Batch, given: Floats) -> Floats:
        return given if self._override is None else self._override(batch.observe())

    def note_period(self, flows: Floats) -> None:
        self._flows.append(flows.copy())
        self._periods += ~self._restarted

    def _new_batch(self, problem: Model, count: int, rng: np.random.Generator) -> Batch:
        paths = self._cued if rng is self._rng_when_cued else None
        self._cued = None
        self.note_restart(np.ones(count, bool))
        return _RecordedBatch(problem, count, rng, paths, self)


class _RecordedBatch(Batch):
    """A copy that restarts meets its paths again. Nothing that it then does is recorded."""

    def __init__(
        self,
        problem: Model,
        count: int,
        rng: np.random.Generator,
        paths: SamplePaths | None,
        recorder: NativeRecorder,
    ) -> None:
        super().__init__(problem, count, rng)
        self._paths = paths
        self._recorder = recorder
        if paths is not None:
            self.signal = paths.signal[0].copy()

    def restart(self, rows: Bools, inventory: Floats) -> None:
        self._recorder.note_restart(rows)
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
        period = np.minimum(self.period, len(demand) - 1)[:, None]
        copy = np.arange(len(period))[:, None]
        return Noise(demand[period, copy], signal[period + 1, copy], life_noise[period, copy])

    def step(self, orders: Floats) -> Floats:
        flows = super().step(self._recorder.orders(self, orders))
        self._recorder.note_period(flows)
        return flows
