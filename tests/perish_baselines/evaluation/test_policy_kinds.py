"""Policies that are easy to misjudge, and leaving the user's objects as they were."""

import copy
import itertools
import random

import gymnasium as gym
import numpy as np
import pytest
import torch

from perish_baselines import evaluate, make_policy
from perish_env import PerishableEnv, Problem

SMALL = Problem(horizon=8, max_order=6, demand={"kind": "poisson", "mean": 2})


def up_to_4(observations):
    return np.maximum(4 - observations[..., :2].sum(axis=-1), 0)


def exact_cost(policy):
    score = evaluate(policy, SMALL)
    assert score.method == "exact"
    return pytest.approx(score.cost)


class EpsilonGreedy:
    def __init__(self, epsilon):
        self.epsilon = epsilon

    def action_probabilities(self, observations):
        greedy = np.eye(7)[up_to_4(observations).astype(int)]
        return (1 - self.epsilon) * greedy + self.epsilon / 7


@pytest.mark.slow
def test_one_coin_for_a_batch_gets_the_right_cost_and_standard_error():
    def one_coin(observations):
        if random.random() < 0.2:
            return torch.randint(7, (len(observations),))
        return up_to_4(observations)

    truth = evaluate(EpsilonGreedy(0.2), SMALL).cost
    scores = [evaluate(one_coin, SMALL, episodes=40, seed=seed) for seed in range(16)]
    assert {score.method for score in scores} == {"simulated"}
    errors = np.array([(score.cost - truth) / score.stderr for score in scores])
    assert 0.5 < errors.std() < 1.7
    assert abs(errors.mean()) < 1


@pytest.mark.parametrize(("odds", "method"), [(0.002, "simulated"), (0, "exact")])
def test_a_coin_counts_if_it_ever_changes_an_order(odds, method):
    rng = np.random.default_rng(0)
    score = evaluate(lambda seen: 6 if rng.random() < odds else up_to_4(seen), SMALL, episodes=5)
    assert score.method == method


def test_a_memory_that_shows_only_after_many_episodes_is_found():
    class Tiring:
        calls = 0

        def __call__(self, observation):
            self.calls += 1
            return up_to_4(observation) if self.calls < 7000 else 0

    assert evaluate(Tiring(), SMALL).method == "simulated"


def test_a_plan_that_runs_out_when_asked_out_of_turn_is_a_memory():
    plan = iter([])

    def follow(observation):
        nonlocal plan
        if observation[-1] == 1:
            plan = iter([3, 1] * 4)
        return next(plan)

    by_clock = evaluate(lambda seen: 3 - 2 * (round(8 * seen[-1]) % 2), SMALL, method="simulate")
    assert evaluate(follow, SMALL) == by_clock


def test_a_schedule_in_an_iterator_or_a_class_is_not_shifted():
    schedule = itertools.cycle([6, 0, 0, 0])

    class Counted:
        calls = -1

        def __call__(self, observation):
            Counted.calls += 1
            return 6 * (Counted.calls % 4 == 0)

    by_clock = evaluate(lambda seen: 6 * (round(8 * seen[-1]) % 4 == 0), SMALL, method="simulate")
    assert evaluate(lambda _: next(schedule), SMALL) == by_clock
    assert evaluate(Counted(), SMALL) == by_clock


def test_a_function_with_a_cache_or_a_log_stays_exact_and_keeps_its_log():
    cache, log = {}, []

    def careful(observation):
        log.append(observation.shape)
        return cache.setdefault(tuple(observation), up_to_4(observation))

    assert exact_cost(careful) == evaluate(up_to_4, SMALL).cost
    assert set(log) == {(4,)}


def test_a_function_that_calls_one_of_ours_stays_exact():
    policy = make_policy("base-stock", SMALL, level=4)
    assert exact_cost(lambda seen: policy.predict(seen)[0]) == evaluate(policy, SMALL).cost
    assert exact_cost(policy.predict) == evaluate(policy, SMALL).cost


def test_a_function_that_mixes_the_rows_of_a_batch_is_asked_one_at_a_time():
    def mixing(observations):
        return np.full(len(observations), up_to_4(observations[:, :2].mean(axis=0)).round())

    assert exact_cost(mixing) == evaluate(up_to_4, SMALL).cost


def test_memory_can_be_declared():
    class Counting:
        def reset(self):
            self.calls = 0

        def __call__(self, observation):
            self.calls += 1
            return up_to_4(observation)

    class Lying(Counting):
        def __call__(self, observation):
            self.calls += 1
            return self.calls % 5

    assert evaluate(Counting(), SMALL).method == "exact"
    assert evaluate(Counting(), SMALL, memory=False).method == "exact"
    assert evaluate(up_to_4, SMALL, memory=True, episodes=5).method == "simulated"
    assert evaluate(Lying(), SMALL, memory=False, episodes=5).method == "simulated"


def test_a_reset_that_needs_arguments_is_refused_only_if_it_matters():
    class Awkward:
        def reset(self, batch_size):
            raise AssertionError("it cannot be called")

        def __call__(self, observation):
            return up_to_4(observation)

    assert evaluate(Awkward(), SMALL).method == "exact"
    with pytest.raises(ValueError, match="reset.. needs arguments"):
        evaluate(Awkward(), SMALL, memory=True)


def test_predict_is_what_counts_beside_action_probabilities():
    class Both(EpsilonGreedy):
        rng = np.random.default_rng(0)

        def predict(self, observation, deterministic=False):
            if deterministic:
                return up_to_4(observation), None
            return self.rng.choice(7, p=self.action_probabilities(observation)), None

    class Inconsistent(Both):
        def predict(self, observation):
            return self.rng.integers(7), None

    assert exact_cost(Both(0.3)) == evaluate(up_to_4, SMALL).cost
    assert exact_cost(Both(0.3).predict) == evaluate(up_to_4, SMALL).cost
    assert evaluate(Both(0.3), SMALL, deterministic=False) == evaluate(EpsilonGreedy(0.3), SMALL)
    assert evaluate(Inconsistent(0.3), SMALL, episodes=5).method == "simulated"


def test_a_policy_that_reads_its_env_is_given_the_live_env():
    env = gym.make("Perishable-v0", scenario=SMALL)
    expected = evaluate(up_to_4, SMALL, method="simulate", episodes=30)
    assert (
        evaluate(lambda _: up_to_4(env.unwrapped.plain_observation()), env, episodes=30) == expected
    )
    constant = evaluate(lambda _: env.action_space.n // 3, env)
    assert constant == evaluate(lambda _: 2, SMALL)


def test_a_torch_module_needs_no_glue():
    class Scores(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.dropout = torch.nn.Dropout(0.5)

        def forward(self, observations):
            wanted = 4 - self.dropout(observations)[:, :2].sum(dim=1, keepdim=True)
            return -(torch.arange(7) - wanted).abs()

    module = Scores()
    assert exact_cost(module) == evaluate(up_to_4, SMALL).cost
    assert module.dropout.training
    module.eval()
    glued = exact_cost(lambda seen: module(torch.as_tensor(seen)).argmax(-1))
    assert glued == evaluate(up_to_4, SMALL).cost
    with pytest.raises(ValueError, match="has no forward"):
        evaluate(torch.nn.ModuleDict({"actor": module}), SMALL)
    with pytest.raises(ValueError, match="return their argmax"):
        evaluate(lambda seen: module(torch.as_tensor(seen).reshape(-1, 4)), SMALL)


@pytest.mark.parametrize("method", ["auto", "step"])
@pytest.mark.parametrize("error", [NameError("x"), ValueError("x"), IndexError("x"), KeyError("x")])
@pytest.mark.parametrize("form", [lambda o: int(o[0]), lambda o: o[:, 0]], ids=["one", "batch"])
def test_a_policys_own_exception_is_raised_as_it_was(method, error, form):
    def at_once(observations):
        form(observations)
        raise error

    def late(observations):
        action = form(observations)
        if np.any(observations[..., -1] < 0.2):
            raise error
        return action

    for policy in (at_once, late):
        with pytest.raises(type(error)) as raised:
            evaluate(policy, SMALL, method=method)
        assert raised.value is error


def test_a_running_normaliser_in_a_closure_is_left_as_it_was():
    statistics = gym.wrappers.utils.RunningMeanStd(shape=(4,))

    def policy(observation):
        statistics.update(observation[None])
        return int(np.clip(3 - (observation - statistics.mean)[:2].sum(), 0, 6))

    before = copy.deepcopy(vars(statistics))
    assert evaluate(policy, SMALL, episodes=20).method == "simulated"
    np.testing.assert_equal(vars(statistics), before)


def test_an_env_goes_on_from_where_it_was():
    def wrapped():
        env = gym.wrappers.StickyAction(gym.make("Perishable-v0", scenario=SMALL), 0.5)
        env = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.NormalizeObservation(env))
        env.reset(seed=1)
        env.step(3)
        return env

    used, untouched = wrapped(), wrapped()
    global_state = random.getstate(), torch.get_rng_state()
    first = evaluate(lambda _: random.randrange(5), used, episodes=20)
    assert evaluate(lambda _: random.randrange(5), used, episodes=20) == first
    assert random.getstate() == global_state[0]
    assert torch.equal(torch.get_rng_state(), global_state[1])
    assert (used.episode_count, vars(used.unwrapped).keys()) == (
        0,
        vars(untouched.unwrapped).keys(),
    )
    for period in range(40):
        found, expected = used.step(period % 5), untouched.step(period % 5)
        np.testing.assert_equal(found[:4], expected[:4])
        if found[2]:
            np.testing.assert_equal(used.reset()[0], untouched.reset()[0])


def test_videos_are_not_recorded(tmp_path):
    env = PerishableEnv(SMALL, render_mode="rgb_array")
    recording = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"), lambda _: True)
    assert evaluate(up_to_4, recording, method="step", episodes=3).episodes == 3
    assert not list((tmp_path / "videos").iterdir())


def test_a_long_lead_time_is_evaluated():
    problem = SMALL.replace(lead_time=70, horizon=73, max_order=1)
    exact = evaluate(lambda seen: seen[:, -1] > 0.97, problem)
    simulated = evaluate(lambda seen: seen[:, -1] > 0.97, problem, method="simulate", episodes=300)
    assert exact.method == "exact"
    assert abs(exact.cost - simulated.cost) < 4 * simulated.stderr


def test_an_ensemble_under_vmap_scores_as_it_does_in_a_loop():
    torch.manual_seed(0)
    heads = [torch.nn.Linear(4, 7) for _ in range(3)]
    weights, shape = torch.func.stack_module_state(heads)[0], copy.deepcopy(heads[0]).to("meta")
    every = torch.vmap(lambda w, x: torch.func.functional_call(shape, w, (x,)), (0, None))

    def in_a_loop(seen):
        return sum(head(torch.as_tensor(seen)) for head in heads).argmax(-1)

    found = exact_cost(lambda seen: every(weights, torch.as_tensor(seen)).mean(0).argmax(-1))
    assert found == evaluate(in_a_loop, SMALL).cost


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_compiled_network_that_has_not_been_called_is_scored():
    network = torch.nn.Linear(4, 7)
    compiled = torch.compile(network, fullgraph=True, backend="eager")
    assert exact_cost(compiled) == evaluate(network, SMALL).cost


def test_a_diverged_network_that_the_policy_never_runs_does_no_harm():
    networks = {"actor": torch.nn.Linear(4, 7), "critic": torch.nn.Linear(4, 1)}
    networks["critic"].bias.data[0] = float("nan")
    found = exact_cost(lambda seen: networks["actor"](torch.as_tensor(seen)).argmax(-1))
    assert found == evaluate(networks["actor"], SMALL).cost
