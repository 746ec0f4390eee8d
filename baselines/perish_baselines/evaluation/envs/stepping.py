"""Really stepping a user's env, with every wrapper, through whole episodes."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from perish_baselines.core import STEPPING, generator, period_weights
from perish_baselines.evaluation.calling import Caller, has_seen_data, row_of, stacked
from perish_baselines.evaluation.envs.chain import Chain, silence, time_limit_of
from perish_baselines.evaluation.envs.drivers import driver_of
from perish_baselines.evaluation.envs.recording import (
    CopiesRecorder,
    NativeRecorder,
    Override,
    SingleRecorder,
    VectorRecorder,
    block_of,
)
from perish_baselines.evaluation.episodes import Episodes, blank_episodes
from perish_baselines.reporting import task
from perish_env import PerishError
from perish_env.arrays import Bools, Ints
from perish_env.model import Model

_LONGEST_LIMIT = 10_000  # steps; a continuing task with a longer limit is taken to have none
_MOST_STEPS_A_PERIOD = 1000  # a wrapper may ask for an order in several steps, but not without end


class Stepper:
    """Plays episodes on an env that has been borrowed, since it changes the env.

    Args:
        chain: the env.
        problem: the one at the bottom of it.
        override: if it is given, it places the orders, beneath all the wrappers.
    """

    def __init__(self, chain: Chain, problem: Model, override: Override | None = None) -> None:
        self.chain = chain
        self.problem = problem
        silence(chain)
        for normaliser in chain.normalisers:
            if has_seen_data(normaliser):
                normaliser.training = False

        # An episode of a continuing task is cut off here, unless the env ends it first.
        self.periods = len(period_weights(problem))
        limits = [time_limit_of(layer) or 0 for layer in chain.layers]
        if problem.horizon is None and max(limits) <= _LONGEST_LIMIT:
            self.periods = max(self.periods, *limits)

        self._bases = [copy[-1] for copy in chain.copies] or chain.vector_layers[-1:]
        self._problems = [base.problem for base in self._bases]
        self._vector_recorder: VectorRecorder
        if not chain.vector_layers:
            self._recorder = SingleRecorder(self._bases[0], override)
        elif chain.copies:
            self._vector_recorder = CopiesRecorder(self._bases, override)
        else:
            self._vector_recorder = NativeRecorder(self._bases[0], override)

    def seed(self, seed: int) -> Any:
        """Seed the env, for the wrappers that draw from it. Return one first observation."""
        env_seed = int(generator(seed, STEPPING).integers(2**30))
        if not self.chain.vector_layers:
            return self.chain.env.reset(seed=env_seed)[0]
        return row_of(driver_of(self.chain.env).reset(env_seed), 0)

    def episodes(
        self, caller: Caller, episodes: int, seed: int, together: bool = False
    ) -> Iterator[Episodes]:
        """Play whole episodes.

        With `together`, each copy of a vector env plays an episode of its own. That needs a policy
        that treats the rows of a batch apart. Otherwise all copies meet the same demand and are
        given the same action, and only one of them is scored, each in its turn.
        """
        self.seed(seed)
        episodes_played = 0
        with task("Stepping the env") as report:
            for group in blank_episodes(self.problem, episodes, seed, self.periods):
                if self.chain.vector_layers:
                    progress = self._play_on_copies(caller, group, together)
                else:
                    progress = self._play_on_one(caller, group)
                for count in progress:
                    episodes_played += count
                    report(episodes_played / episodes)
                    self._check_problem()
                if not group.lengths.all():
                    raise _not_recorded()
                yield group

    def play(self, caller: Caller, periods: int, seed: int) -> None:
        """Play whole episodes, one by one, of about so many periods in all. Nothing is scored."""
        for _ in self.episodes(caller, math.ceil(periods / self.periods), seed):
            pass

    def _play_on_one(self, caller: Caller, group: Episodes) -> Iterator[int]:
        env = self.chain.env
        recorder = self._recorder
        block = block_of(self._bases[0], group.paths)
        act: Callable[[Any], Any] = caller.act
        if caller.interface.takes_masks:
            act = self._with_masks(caller)
        flows_at_the_cut = (
            self.problem.flow_count * self.periods if self.problem.horizon is None else np.inf
        )

        for episode in range(group.paths.episodes):
            recorder.cue(block, episode)
            observation, _ = env.reset()
            recorder.begin()
            caller.interface.begin()
            for _ in range(_MOST_STEPS_A_PERIOD * self.periods):
                observation, _, terminated, truncated, _ = env.step(act(observation))
                if terminated or truncated:
                    group.ended[episode] = True
                    break
                if recorder.restarted:
                    raise _restarted()
                if len(recorder.flows) >= flows_at_the_cut:
                    break
            else:
                raise _not_recorded()
            if not recorder.flows:
                raise _not_recorded()
            recorder.write(group, episode)
            yield 1

    def _play_on_copies(self, caller: Caller, group: Episodes, together: bool) -> Iterator[int]:
        size = self.chain.size
        count = group.paths.episodes
        self._vector_recorder.load(group.paths)
        for first in range(0, count, size if together else 1):
            if together:
                episodes = first + np.arange(size)
                scored = episodes < count
                self._play_round(caller, group, episodes % count, scored, lead=None)
            else:
                lead = first % size
                scored = np.arange(size) == lead
                self._play_round(caller, group, np.full(size, first), scored, lead)
            yield int(scored.sum())

    def _play_round(
        self, caller: Caller, group: Episodes, episodes: Ints, scored: Bools, lead: int | None
    ) -> None:
        """Play one episode in each copy. What a copy does after its own has ended is ignored."""
        driver = driver_of(self.chain.env)
        recorder = self._vector_recorder
        size = self.chain.size
        recorder.cue(episodes)
        observations = driver.reset()
        recorder.begin()
        caller.interface.begin()
        running = scored.copy()
        for _ in range(_MOST_STEPS_A_PERIOD * self.periods):
            masks = self._fitting(driver.masks()) if caller.interface.takes_masks else None
            if lead is None:
                actions = caller.act_on_batch(observations, size, masks)
            else:
                mask = None if masks is None else masks[lead]
                actions = stacked([caller.act(row_of(observations, lead), mask)] * size)
            observations, ended = driver.step(actions)

            if (running & ~ended & recorder.restarted()).any():
                raise _restarted()
            finished = running & ended
            if self.problem.horizon is None:
                finished |= running & (recorder.periods() >= self.periods)
            if finished.any():
                copies = np.flatnonzero(finished)
                recorder.write(copies, group, episodes[copies])
                group.ended[episodes[copies]] = ended[copies]
                running &= ~finished
            if not running.any():
                return
            observations = driver.go_on(observations, ended)
        raise _not_recorded()

    def _with_masks(self, caller: Caller) -> Callable[[Any], Any]:
        masks = self.chain.env.get_wrapper_attr("action_masks")
        return lambda observation: caller.act(observation, self._fitting(masks()))

    def _fitting(self, masks: Any) -> Bools | None:
        """The env's masks, unless a wrapper has changed the actions and left the masks behind."""
        space = self.chain.action_space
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
        "use wrappers that keep their env, and seed a native vector env with one number",
    )
