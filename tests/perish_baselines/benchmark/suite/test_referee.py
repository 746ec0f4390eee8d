"""What a yield may change, what counts as a step, and the demand that a run meets."""

import collections
import itertools
import random
import types
from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.env_util import make_vec_env

from perish_baselines import BudgetSpent, optimality_gap, run_suite
from perish_env import PerishError

REGIMES = "PerishableRegimes-v0"
CALLS = 0


def one_run(learn, steps=100):
    return run_suite("regimes", learn, steps=steps, seeds=1, used_model=False).scores[0]


def gap_of(order):
    return optimality_gap(lambda observation: order, REGIMES).percent


def test_a_yield_changes_nothing_that_the_learner_has():
    endings = []

    def learn(run, yields):
        global CALLS
        CALLS = calls = 0
        visits, log, schedule = collections.Counter(), [], itertools.count()
        rng = np.random.default_rng(0)
        values = collections.defaultdict(lambda: rng.normal())
        table = {state: np.zeros(2) for state in range(2500)}
        settings = types.ModuleType("settings")
        settings.epsilon = 1.0
        random.seed(0)
        env = run.make()
        env.reset(seed=0)

        def act(observation):
            global CALLS
            nonlocal calls
            CALLS, calls = CALLS + 1, calls + 1
            visits[observation.tobytes()] += 1
            log.append(next(schedule))
            table[calls % 2500] += 1
            values[calls] += 1
            settings.epsilon *= 0.99
            return 3 + (random.random() > 2)

        for step in range(10):
            env.step(act(env.unwrapped.plain_observation()))
            if yields and step == 4:
                yield act
        kept = CALLS, calls, dict(visits), log, settings.epsilon, sum(table.values()).tolist()
        endings.append((*kept, random.random(), rng.random(), env.unwrapped.get_state()))
        yield lambda observation: 3

    scores = [one_run(lambda run, yields=yields: learn(run, yields)) for yields in (False, True)]
    assert endings[0] == endings[1]
    assert [point.steps for point in scores[1].curve] == [5, 10]


@pytest.mark.parametrize("fault", ["steps the env", "invalid action", "raises"])
def test_a_policy_that_cannot_be_scored_loses_no_entry_and_stops_no_training(fault, capsys):
    def learn(run, goes_on):
        env = run.make()
        env.reset()
        env.step(1)
        yield lambda observation: 2
        yield {
            "steps the env": lambda observation: (env.reset(), env.step(1), 3)[-1],
            "invalid action": lambda observation: 99,
            "raises": lambda observation: {}[0],
        }[fault]
        if goes_on:
            env.step(1)
            yield lambda observation: 5

    assert one_run(lambda run: learn(run, False)).gap_percent == gap_of(2)
    assert "cannot be scored" in capsys.readouterr().err
    curve = one_run(lambda run: learn(run, True)).curve
    assert [(point.steps, point.gap_percent) for point in curve] == [(1, gap_of(2)), (2, gap_of(5))]


def test_a_run_whose_every_policy_fails_raises_that_error():
    with pytest.raises(PerishError, match="99 is outside"):
        one_run(lambda run: lambda observation: 99)


def test_a_run_without_a_step_is_not_counted():
    score = one_run(lambda run: lambda observation: 3)
    assert (score.counted, score.training_regret) == (False, None)


def test_stated_steps_give_a_curve_within_the_budget():
    def learn(run):
        for order in (2, 5, 3):
            run.add_steps(40)
            yield lambda observation, order=order: order

    score = one_run(learn)
    assert [(each.steps, each.gap_percent) for each in score.curve] == [
        (40, gap_of(2)),
        (80, gap_of(5)),
    ]
    assert (score.counted, score.training_regret) == (False, None)


def test_seeds_share_no_demand_and_the_native_streams_are_those_of_gym_make_vec():
    streams, repeats, native = set(), [], []

    def demands(envs, seed):
        envs.reset(seed=seed)
        return [tuple(envs.step(np.ones(4, int))[-1]["demand"]) for _ in range(25)]

    def learn(run):
        copies = gym.vector.SyncVectorEnv([run.make] * 4)
        days = demands(copies, run.seed)
        streams.update(zip(*days))
        repeats.append(demands(copies, run.seed) == days)
        native.append(demands(run.make_vec(4), 7) == demands(gym.make_vec(REGIMES, 4), 7))
        return lambda observation: 3

    run_suite("regimes", learn, steps=1000, seeds=3)
    assert (len(streams), repeats, native) == (12, [True] * 3, [True] * 3)


def test_the_manuals_recipe_survives_a_rollout_that_passes_the_budget():
    def learn(run):
        model = DQN("MlpPolicy", make_vec_env(run.make, 8), seed=run.seed, buffer_size=1000)
        with suppress(BudgetSpent):
            model.learn(run.steps)
        yield model

    score = one_run(learn)
    assert (score.curve[-1].steps, score.counted, score.breach) == (100, True, None)


def test_a_counted_env_has_no_step_of_its_own():
    def learn(run):
        assert not {"step"} & {*vars(run.make().unwrapped), *vars(run.make_vec(2))}
        return torch.nn.Linear(5, int(run.make().action_space.n))

    assert one_run(learn).gap_method == "exact"
