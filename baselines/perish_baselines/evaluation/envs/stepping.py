"""Really stepping a user's env, with every wrapper, through whole episodes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from perish_baselines.core import STEPPING, ProcessGenerators, generator
from perish_baselines.core.wrappers.layers import Layers, has_seen_data, replaced, silence
from perish_baselines.evaluation.envs.drivers import VectorDriver
from perish_baselines.evaluation.envs.recording import (
    CopiesRecorder,
    NativeRecorder,
    Override,
    Recording,
    SingleRecorder,
)
from perish_baselines.evaluation.episodes import Draw, Episodes, blank_episodes, periods_to_draw
from perish_baselines.evaluation.policy.adapter import PolicyAdapter
from perish_baselines.evaluation.policy.batches import repeated, row_of
from perish_baselines.reporting import task
from perish_env import PerishError
from perish_env.model import Block, Model
from perish_env.model.arrays import Bools, Ints, Observations

_MOST_STEPS_A_PERIOD = 1000  # a wrapper may ask for an order in several steps, but not without end
_LONGEST_DETOUR = 15  # steps


class Stepper:
    """Plays episodes on an env.

    Args:
        layers, problem: the env, and the problem at the bottom of it.
        seed: for the process's generators, if the episodes turn out to draw from them.
        edits: closing it undoes all that the stepper has put into the env, or frozen in it.
        override: if it is given, it places the orders, beneath all the wrappers.

    Attributes:
        episode_length: the periods of an episode, unless an unknown wrapper ends it.
    """

    def __init__(
        self,
        layers: Layers,
        problem: Model,
        seed: int,
        edits: ExitStack,
        override: Override | None = None,
    ) -> None:
        self.layers = layers
        self.problem = problem
        self.generators = ProcessGenerators(seed)
        edits.callback(self.generators.put_back)
        self._limit = max(filter(None, layers.time_limits), default=None)
        periods = periods_to_draw(problem, self._limit)
        self.episode_length = min(periods, self._limit or periods)
        self._seeded_with: int | None = None  # until something is played
        self._first_observation: Any = None

        self._bases = [copy[-1] for copy in layers.by_copy]
        self._problems = [base.problem for base in self._bases]
        self._recording = Recording(override)
        self._vector_recorder: CopiesRecorder | NativeRecorder
        if not layers.vector:
            self._recorder = SingleRecorder(self._bases[0], self._recording, edits)
        elif layers.copies:
            self._vector_recorder = CopiesRecorder(self._bases, self._recording, edits)
        else:
            self._vector_recorder = NativeRecorder(self._bases[0], self._recording, edits)
        self._driver = VectorDriver(layers.env)

        silence(layers.every, edits)
        for normaliser in filter(has_seen_data, layers.normalisers):
            edits.enter_context(replaced(normaliser, "training", False))

    @property
    def was_moved_by_the_policy(self) -> bool:
        """Whether a policy has called `set_state` on the env, and so chosen its future."""
        return self._recording.moves > 0

    def plain_observations(self) -> Observations:
        """The true state of each copy, shape (copies, entries)."""
        return np.vstack([base.plain_observation() for base in self._bases])

    def seed(self, seed: int) -> Any:
        """Seed the env, for the wrappers that draw from it. Return one first observation."""
        if seed == self._seeded_with:
            return self._first_observation
        self._seeded_with = seed
        env_seed, space_seed = generator(seed, STEPPING).integers(2**30, size=2).tolist()
        for space in (self.layers.env.action_space, self.layers.action_space):
            space.seed(space_seed)  # a random policy samples from it
        if self.layers.vector:
            self._first_observation = row_of(self._driver.reset(env_seed), 0)
        else:
            self._first_observation = self.layers.env.reset(seed=env_seed)[0]
        return self._first_observation

    def episodes(
        self, adapter: PolicyAdapter, draw: Draw, together: bool = False
    ) -> Iterator[Episodes]:
        """Play whole episodes.

        With `together`, each copy of a vector env plays an episode of its own. That needs a policy
        that treats the rows of a batch apart. Otherwise all copies meet the same demand and are
        given the same action, and only one of them is scored, each in its turn.
        """
        self.seed(draw.seed)
        self._seeded_with = None
        periods = periods_to_draw(self.problem, self._limit, draw.stretch)
        at_once = self.layers.size if together else 1
        play = self._play_on_one
        if self.layers.vector:
            play = partial(self._play_on_copies, together)  # type: ignore[assignment]
        played = 0
        with task("Stepping the env") as report:
            for group in blank_episodes(self.problem, draw, periods):
                paths = group.paths
                block = Block.of(self.problem.layout, 0, paths.signal[0], paths.as_noise())
                for first in range(0, paths.episodes, at_once):
                    self.generators.play(partial(play, adapter, group, block, first))
                    self._check_problem()
                    report((played + first) / draw.episodes)
                if not group.lengths.all():
                    raise _not_recorded()
                played += paths.episodes
                yield group

    def leave_in_mid_episode(self, seed: int) -> None:
        """Start a new episode, and play a few random actions in it."""
        self.seed(seed)
        self._seeded_with = None
        layers = self.layers
        for _ in range(min(self.episode_length // 2, _LONGEST_DETOUR)):
            action = layers.action_space.sample()
            if layers.vector:
                self._driver.go_on(*self._driver.step(repeated(action, layers.size)))
            elif any(layers.env.step(action)[2:4]):
                layers.env.reset()

    def _play_on_one(
        self, adapter: PolicyAdapter, group: Episodes, block: Block, episode: int
    ) -> None:
        env = self.layers.env
        recorder = self._recorder
        recording = self._recording
        act: Callable[[Any], Any] = adapter.act
        if adapter.interface.takes_masks:
            masks = env.get_wrapper_attr("action_masks")
            act = lambda observation: adapter.act(observation, self._fitting(masks()))  # noqa: E731
        periods = len(group.paths.demand)
        is_endless = self.problem.horizon is None  # it is cut off, unless the env ends it first
        flows_at_the_cut = self.problem.flow_count * periods if is_endless else np.inf

        recorder.cue(block, episode, group.paths.episodes)
        recording.is_on = False
        observation, _ = env.reset()
        recorder.begin()
        adapter.begin()
        for _ in range(_MOST_STEPS_A_PERIOD * periods):
            action = act(observation)
            recording.is_on = True
            observation, _, terminated, truncated, _ = env.step(action)
            recording.is_on = False
            if recorder.restarted and not (terminated or truncated):
                raise _restarted()
            if terminated or truncated or len(recorder.flows) >= flows_at_the_cut:
                break
        else:
            raise _not_recorded()
        if not recorder.flows:
            raise _not_recorded()
        recorder.write(group, episode)
        group.ended[episode] = bool(terminated or truncated)

    def _play_on_copies(
        self, together: bool, adapter: PolicyAdapter, group: Episodes, block: Block, first: int
    ) -> None:
        """Play one episode in each copy. What a copy does after its own has ended is ignored."""
        driver = self._driver
        recorder = self._vector_recorder
        size = self.layers.size
        periods = len(group.paths.demand)
        lead = first % size
        episodes: Ints = first + np.arange(size) if together else np.full(size, first)
        running = episodes < group.paths.episodes if together else np.arange(size) == lead

        recorder.cue(group, block, episodes % group.paths.episodes)
        self._recording.is_on = False
        observations = driver.reset()
        recorder.begin()
        adapter.begin()
        for _ in range(_MOST_STEPS_A_PERIOD * periods):
            masks = self._fitting(driver.masks()) if adapter.interface.takes_masks else None
            if together:
                actions = adapter.actions(adapter.answers(observations, size, masks))
            else:
                mask = None if masks is None else masks[lead]
                actions = repeated(adapter.act(row_of(observations, lead), mask), size)
            self._recording.is_on = True
            observations, ended = driver.step(actions)

            if (running & ~ended & recorder.restarted).any():
                raise _restarted()
            finished = running & ended
            if self.problem.horizon is None:
                finished |= running & (recorder.periods >= periods)
            if finished.any():
                copies = np.flatnonzero(finished)
                recorder.write(copies, group, episodes[copies])
                group.ended[episodes[copies]] = ended[copies]
                running &= ~finished
            observations = driver.go_on(observations, ended & running.any())
            self._recording.is_on = False
            if not running.any():
                return
        raise _not_recorded()

    def _fitting(self, masks: Any) -> Bools | None:
        """The env's masks, unless a wrapper has changed the actions and left the masks behind."""
        space = self.layers.action_space
        fits = isinstance(space, gym.spaces.Discrete) and np.shape(masks)[-1] == space.n
        return np.asarray(masks) if fits else None

    def _check_problem(self) -> None:
        for base, problem in zip(self._bases, self._problems):
            if base.problem is not problem and base.problem != problem:
                raise PerishError(
                    "the env changed its problem while it was stepped",
                    "score the policy on an env for each problem",
                )


def _restarted() -> PerishError:
    return PerishError(
        "a wrapper restarts the problem in the middle of an episode, so the cost has no meaning",
        "let the wrapper report the episode's end, or pass the env beneath it",
    )


def _not_recorded() -> PerishError:
    return PerishError(
        "the steps of an episode did not reach the perishable env that lay beneath the wrappers",
        "use wrappers that keep their env",
    )
