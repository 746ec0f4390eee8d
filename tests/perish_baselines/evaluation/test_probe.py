"""What an agent does decides its score. What it holds never does."""

import collections
import copy
import itertools
import queue
import random
import threading
import time
import types
import weakref

import gymnasium as gym
import numpy as np
import pytest
import torch

from perish_baselines import evaluate, optimality_gap
from perish_env import PerishableEnv, PerishError, Problem
from stepping import TrueCost, assert_agrees, costs_on

RANDOM = Problem(horizon=8, max_order=6, demand={"kind": "poisson", "mean": 2})
CERTAIN = RANDOM.replace(demand={"kind": "pmf", "pmf": [0, 0, 1]}, holding_cost=30)
KEPT_ALIVE = []

pytestmark = pytest.mark.filterwarnings("ignore:max_order=6 binds")


def up_to(level, observation):
    return int(np.clip(level - observation[0] - observation[1], 0, 6))


# Each way to hold a thing gives a function that fetches it.


def directly(thing):
    return lambda: thing


def in_a_module(thing):
    module = types.ModuleType("settings")
    module.thing = thing
    return lambda: module.thing


def weakly(thing):
    KEPT_ALIVE.append(thing)
    return weakref.ref(thing)


def in_a_queue(thing):
    box = queue.Queue()
    box.put(thing)
    return lambda: box.queue[0]


def beside_a_lock(thing):
    holder = types.SimpleNamespace(thing=thing, lock=threading.Lock())
    return lambda: holder.thing


def in_a_long_list(thing):
    things = [None] * 10_001 + [thing]
    return lambda: things[-1]


HOLDERS = [directly, in_a_module, weakly, in_a_queue, beside_a_lock, in_a_long_list]
BAGGAGE = [
    lambda: None,
    threading.RLock,
    lambda: collections.deque((np.zeros(4), 1, -1.0) for _ in range(6000)),
    lambda: (number for number in range(9)),
    lambda: np.random.default_rng(0),
]


class Notes:
    calls = 0
    last = (0, 0)


class Agent:
    def __init__(self, env, hold, baggage):
        self.env, self.notes, self.baggage = hold(env), hold(Notes()), baggage


class Function(Agent):
    def __call__(self, observation):
        self.notes().calls += 1
        return up_to(4, observation)


class ReadsItsEnv(Agent):
    def __call__(self, observation):
        return up_to(4, self.env().unwrapped.plain_observation())


class ReadsItsEnvOnTheLastDay(Agent):
    def __call__(self, observation):
        is_last = observation[-1] < 0.2
        return up_to(4, self.env().unwrapped.get_state().inventory if is_last else observation)


class Remembers(Agent):
    def reset(self):
        self.notes().last = (0, 0)

    def __call__(self, observation):
        last, self.notes().last = self.notes().last, observation
        return up_to(4, last)


class CountsWithoutReset(Agent):
    def __call__(self, observation):
        self.notes().calls += 1
        return [6, 0, 1, 0][self.notes().calls % 4]


class CountsBatches(CountsWithoutReset):
    def __call__(self, observations):
        order = super().__call__(observations)
        return order + 0 * np.atleast_1d(observations)[:, 0]

    def by_hand(self, observation):
        return int(self(observation[None])[0])


class Recurrent(Agent):
    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        stock = observations[..., :2].sum(axis=-1)
        return np.clip(4 - (stock if state is None else state), 0, 6).astype(int), stock


class RecurrentAndReads(Recurrent):
    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        seen = 0 * observations + self.env().unwrapped.plain_observation()
        return super().predict(seen, state)


AGENTS = [
    *(Function, ReadsItsEnv, ReadsItsEnvOnTheLastDay, Remembers),
    *(CountsWithoutReset, CountsBatches, Recurrent, RecurrentAndReads),
]
KNOWN = [lambda env: env, gym.wrappers.RecordEpisodeStatistics, gym.wrappers.NormalizeReward]
OTHERS = [
    lambda env: gym.wrappers.TimeLimit(env, 4),
    lambda env: gym.wrappers.DelayObservation(env, 1),
    lambda env: gym.wrappers.TransformAction(env, lambda order: min(order, 3), None),
]


@pytest.mark.filterwarnings("ignore:scoring could not put back")
@pytest.mark.parametrize("kind", AGENTS)
@pytest.mark.parametrize("hold", HOLDERS)
def test_a_score_is_what_a_plain_loop_gives(kind, hold):
    draws = random.Random(f"{kind.__name__} {hold.__name__}")
    for problem, episodes in ((CERTAIN, 3), (RANDOM, 100)):
        wrap = draws.choice(2 * KNOWN + OTHERS)
        settings = draws.choice([{}, {}, {}, {"memory": True}, {"method": "step"}])
        env = wrap(PerishableEnv(problem))
        agent = kind(env, hold, draws.choice(BAGGAGE)())
        score = evaluate(agent, env, episodes=episodes, **settings)

        meter = TrueCost(PerishableEnv(problem))
        env = wrap(meter)
        agent = kind(env, directly, None)
        assert_agrees(score, costs_on(getattr(agent, "by_hand", agent), env, meter, episodes))
        if problem is RANDOM or kind is Function:
            assert (score.method == "exact") == (
                kind is Function and wrap in KNOWN and not settings
            )


@pytest.mark.filterwarnings("ignore:scoring could not put back")
def test_no_number_depends_on_whether_a_memory_can_be_put_back():
    class OutOfStep(Agent):
        def __call__(self, observation):
            self.notes().calls += 1
            return 3 * (self.notes().calls % 3)

    env = PerishableEnv(RANDOM)
    costs = {evaluate(OutOfStep(env, hold, None), env, episodes=7).cost for hold in HOLDERS}
    assert len(costs) == 1


def test_a_policy_that_exact_evaluation_changes_for_good_is_refused():
    class Spoilt:
        level = 4

        def __call__(self, observations):
            self.level = 1 if np.ndim(observations) == 2 and len(observations) == 1 else self.level
            return np.clip(self.level - observations[..., :2].sum(axis=-1), 0, 6)

    with pytest.raises(PerishError, match="changed after many more calls.*memory=True"):
        evaluate(Spoilt(), RANDOM)


def test_an_env_that_is_read_only_in_states_too_rare_for_the_trial_is_still_found():
    problem = RANDOM.replace(demand={"kind": "pmf", "pmf": [1e-6, 0, 1 - 1e-6]})
    env = PerishableEnv(problem)

    def agent(observation):
        return int(sum(env.get_state().inventory)) % 7 if observation[0] else 2

    assert evaluate(agent, env, episodes=2).method == "simulated"


@pytest.mark.parametrize("is_recurrent", [False, True])
def test_a_policy_that_draws_once_for_each_long_episode_is_stepped(is_recurrent):
    class Mixture:
        rng = np.random.default_rng(1)

        def reset(self):
            self.order = 3 if self.rng.random() < 0.1 else 2

        def predict(self, observations, state=None, episode_start=None):
            return np.full(np.shape(observations)[:-1], self.order), is_recurrent or None

    score = evaluate(Mixture(), CERTAIN.replace(horizon=None), episodes=40)
    assert (score.method, score.stderr > 0) == ("simulated", True)


def test_a_recurrent_policy_that_cannot_take_every_episode_at_once_is_stepped():
    class FewRows:
        def predict(self, observations, state=None, episode_start=None):
            return np.full(4, 2)[: len(observations)] + 0 * observations[:, 0], True

    assert evaluate(FewRows(), CERTAIN.replace(horizon=None), episodes=5).cost == 0


def test_masks_that_are_set_on_an_env_are_the_ones_that_the_policy_gets():
    class LargestAllowed:
        def predict(self, observation, action_masks):
            return action_masks.sum(axis=-1) - 1

    env = gym.make("Perishable-v0", scenario=CERTAIN)
    env.action_masks = lambda: np.arange(7) <= 2
    assert evaluate(LargestAllowed(), env, episodes=2).cost == 0


def test_a_function_that_chooses_its_envs_future_is_stepped():
    env = PerishableEnv(RANDOM)

    def reseeding(observation):
        env.set_state(env.get_state(), seed=1)
        return 2

    score = evaluate(reseeding, env, episodes=5)
    assert (score.method, score.stderr) == ("simulated", 0)


class Smoothing:
    """A recurrent agent of no library's. It notes its largest batch."""

    def __init__(self, mixes_rows=False):
        self.mixes_rows = mixes_rows

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        seen = observations[:, 1] if not self.mixes_rows else observations[:, 1].mean()
        level = np.where(episode_start, 4.0, 0.7 * (0 if state is None else state) + 0.3 * seen)
        LARGEST_BATCH[0] = max(LARGEST_BATCH[0], len(observations))
        return np.clip(np.rint(level + 2 - observations[:, 0]), 0, 12), level


LARGEST_BATCH = [0]


@pytest.mark.parametrize("mixes_rows", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("PerishableHiddenDemand-v0", horizon=20),
        lambda: gym.make("PerishableHiddenRegime-v0", horizon=20),
        lambda: gym.make("PerishableLeadTime-v0", max_episode_steps=20),
    ],
)
def test_a_recurrent_agent_plays_in_batches_only_if_its_rows_are_apart(make, mixes_rows):
    LARGEST_BATCH[0] = 0
    score = evaluate(Smoothing(mixes_rows), make(), episodes=150)
    assert (LARGEST_BATCH[0] == 150) == (not mixes_rows)
    stepped = evaluate(Smoothing(mixes_rows), make(), episodes=150, method="step")
    assert score.cost == pytest.approx(stepped.cost)


def rollout_costs(env, state, seeds):
    """Each order's cost over two days, summed over some imagined futures."""
    costs = np.zeros(7)
    for order, seed in itertools.product(range(7), seeds):
        env.set_state(state, seed=seed)
        _, reward, terminated, _, _ = env.step(order)
        costs[order] -= reward + (0 if terminated else env.step(2)[1])
    return costs


class Subclass(PerishableEnv):
    def step(self, action):
        return super().step(action)


@pytest.mark.parametrize("kind", [PerishableEnv, Subclass])
def test_a_planner_scores_alike_on_a_second_env_and_on_a_copy(kind):
    env, other = kind(RANDOM), kind(RANDOM)

    def on_another(_):
        return rollout_costs(other, env.get_state(), range(3)).argmin()

    def on_a_copy(_):
        return rollout_costs(copy.deepcopy(env), env.get_state(), range(3)).argmin()

    gap = optimality_gap(on_another, env, episodes=5)
    assert (gap.reference, gap.method, gap.percent > 0) == ("opt", "regret", True)
    assert optimality_gap(on_a_copy, env, episodes=5) == gap


def test_the_steps_that_a_planner_takes_back_are_not_charged():
    env = PerishableEnv(CERTAIN)

    def in_place(_):
        state = env.get_state()
        order = rollout_costs(env, state, [0]).argmin()
        env.set_state(state)
        return order

    assert evaluate(in_place, env, episodes=2).cost == 0


def test_a_network_that_gives_nan_is_refused():
    network = torch.nn.Linear(4, 7)
    network.bias.data[3] = float("nan")

    class Softmax:
        def action_probabilities(self, observations):
            return network(torch.as_tensor(observations)).softmax(dim=-1)

    for policy in (network, Softmax(), lambda seen: network(torch.as_tensor(seen)).argmax(-1)):
        with pytest.raises(PerishError, match="gives NaN"):
            optimality_gap(policy, RANDOM)


@pytest.mark.parametrize("kind", [Function, Remembers, CountsWithoutReset])
@pytest.mark.parametrize("pause", [0, 0.001, 0.07])
def test_another_threads_random_numbers_are_not_repeated(kind, pause):
    draws, stop = [], threading.Event()

    def draw():
        while not stop.is_set():
            draws.append(random.random())
            time.sleep(pause)

    thread = threading.Thread(target=draw)
    thread.start()
    env = PerishableEnv(RANDOM)
    for _ in range(2):
        evaluate(kind(env, directly, None), env, episodes=200)
    time.sleep(2 * pause)
    stop.set()
    thread.join()
    assert len(set(draws)) == len(draws) > 1


@pytest.mark.parametrize(
    "draw",
    [
        lambda env: random.randrange(7),
        lambda env: np.random.randint(7),  # noqa: NPY002
        lambda env: torch.randint(7, ()),
        lambda env: env.action_space.sample(),
    ],
)
def test_the_seed_decides_what_an_agent_draws_from_the_process_or_the_action_space(draw):
    def cost(seed):
        env = PerishableEnv(CERTAIN)
        draw(env)
        return evaluate(lambda _: draw(env), env, episodes=9, seed=seed).cost

    assert cost(0) == cost(0) != cost(1)
