"""The JAX env, against the kernel, exact evaluation and finite differences."""

import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import naive
from perish_baselines import evaluate, suite_tasks
from perish_env import DemandProcess, NotApplicable, PerishError, Problem
from perish_env.demand.process import DemandStage
from perish_env.jax import make
from perish_env.jax.draws import Draws
from perish_env.jax.transition import play_period
from perish_env.model import State
from perish_env.model.flows import FLOWS

POISSON = {"kind": "poisson", "mean": 2}
STREAMS = {"kind": "two_streams", "fifo": POISSON, "lifo": {"kind": "poisson", "mean": [1, 2]}}


def rollout(env, params, policy, key, periods):
    """One copy's (observation, reward, done, info) in each period."""

    def step(carry, key):
        observation, state = carry
        after, state, reward, done, info = env.step(key, state, policy(observation), params)
        return (after, state), (observation, reward, done, info)

    keys = jax.random.split(key, periods + 1)
    return jax.lax.scan(step, env.reset(keys[0], params), keys[1:])[1]


def rollouts(env, params, policy, copies, periods):
    keys = jax.random.split(jax.random.key(0), copies)
    return jax.vmap(lambda key: rollout(env, params, policy, key, periods))(keys)


def random_mix(seed):
    rng = np.random.default_rng(seed)
    fields = {
        "lifetime": [None, 1, 2, 4][seed % 4],
        "lead_time": int(rng.integers(4)),
        "fixed_order_cost": rng.choice([0, 2.5]),
        "continuous": True,
    }
    fields |= [{"backlog": True}, {"max_position": 6}, {}][seed % 3]
    if seed % 5 == 2 and "backlog" not in fields:
        fields["demand"] = STREAMS
    elif seed % 5 < 2:
        fields["issuing"] = "lifo"
    return naive.random_problem(seed, **fields)[0]


@pytest.mark.parametrize("seed", range(15))
def test_on_the_same_demand_the_transition_is_the_kernels(seed):
    check_against_the_kernel(random_mix(seed), np.random.default_rng(seed))


def test_a_long_shelf_is_played_as_the_kernel_plays_it():
    fields = {"lifetime": 21, "lead_time": 10, "max_position": 90, "order_cost": 3}
    problem = Problem(demand=STREAMS, horizon=60, continuous=True, **fields)
    check_against_the_kernel(problem, np.random.default_rng(0))


def check_against_the_kernel(problem, rng):
    rows = 64
    inventory = np.zeros((rows, problem.layout.inventory_size))
    play = jax.jit(jax.vmap(partial(play_period, problem, problem), (0, 0, 0, None)))
    for period in range(problem.horizon):
        orders = rng.integers(0, 4 * problem.max_order + 1, rows) / 4 * (rng.random(rows) < 0.8)
        demand = rng.integers(0, 4, (rows, problem.process.streams)).astype(float)
        is_last = period + 1 == problem.horizon
        found = play(inventory.astype(np.float32), orders, list(demand.T), is_last)
        state = State(inventory, np.zeros((rows, 0)), np.full(rows, period))
        flows = problem.advance(state, orders, demand, np.zeros(rows))
        assert np.array_equal(found.inventory, inventory)
        for name, expected in zip(FLOWS, flows):
            assert np.asarray(found.flows[name]) == pytest.approx(expected, rel=1e-5, abs=1e-5)


class Restless(DemandProcess):
    """Each of two entries has its own size, which changes with the day, as does the demand."""

    signal_bounds = {"mood": (0.0, 2.0), "rain": (0.0, 1.0)}
    cycle = 2
    noise_size = 2

    def step(self, period, signal, noise):
        demand = signal.sum(axis=1) + (noise[:, 0] < 0.25)
        mood = np.where(period % 2, 0, 2 * (noise[:, 1] < 0.4))
        return demand, np.column_stack([mood, 1 - signal[:, 1]])

    def signal_shape(self, period):
        return (3, 2) if period % 2 else (1, 2)

    def first_signals(self):
        return np.array([1.0, 0.0])

    def stage(self, period):
        moods = self.signal_shape(period)[0]
        pmfs = np.zeros((moods, 2, 5))
        for mood, rain in np.ndindex(moods, 2):
            pmfs[mood, rain, mood + rain : mood + rain + 2] = 0.75, 0.25
        next_mood = [1.0] if period % 2 else [0.6, 0.0, 0.4]
        return DemandStage(pmfs, scipy.sparse.csr_matrix(np.kron(next_mood, [[0, 1], [1, 0]])))


CASES = {
    **{task.name: (task.id, {}) for task in suite_tasks("core")},
    "keeps": ("Perishable-v0", {"scenario": "zipkin/geometric-p9-l2", "max_position": 20}),
    "own": ("Perishable-v0", {"demand": Restless(), "horizon": 5, "order_cost": 100}),
    "life-lead": (
        "Perishable-v0",
        {"demand": POISSON, "lead_time": 1, "initial_stock": [9, 0, 2], "max_order": 4}
        | naive.RANDOM_LIFE,
    ),
}


SLOW_CASES = ("regimes", "lead-time", "lifo", "lifo-lead-time", "fixed-cost", "life-lead")


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case in SLOW_CASES)) for case in CASES]
)
def test_the_mean_cost_is_the_exact_one(case):
    id, keywords = CASES[case]
    problem = gym.make(id, **keywords).unwrapped.problem
    keywords = keywords | {"horizon": min(problem.horizon or 9, 9), "discount": 1}
    env, params = make(id, **keywords)
    weights = np.resize([0.5, 1.0, 0.25], len(env.observation_names) - 1).astype(np.float32)

    def policy(observation):  # it reads every entry
        return (observation[..., :-1] @ weights + 7.9 * observation[..., -1]) // 1 % 5

    copies = 20_000
    observations, rewards, done, _ = rollouts(env, params, policy, copies, keywords["horizon"])
    costs = -np.asarray(rewards, float).sum(axis=1)
    exact = evaluate(policy, gym.make(id, **keywords), method="exact").cost
    assert abs(costs.mean() - exact) < 4 * costs.std() / copies**0.5
    assert done[:, -1].all()
    assert not done[:, :-1].any()
    assert env.observation_space(params).contains(observations)


@pytest.mark.parametrize(
    "keywords",
    [
        {"horizon": 7},
        {"horizon": 7, "max_episode_steps": 7},
        {"horizon": 7, "max_episode_steps": 4},
        {"horizon": 7, "max_episode_steps": 9},
        {"horizon": None, "max_episode_steps": 5},
        {"horizon": None},
    ],
)
def test_episodes_begin_and_end_as_in_gymnasium(keywords):
    certain = {"kind": "pmf", "pmf": [[0, 1], [0, 0, 0, 1], [1]]}
    keywords = keywords | {"demand": certain, "lead_time": 1, "initial_stock": [2, 1]}
    keywords |= {"order_cost": 3, "max_order": 4}
    env, params = make(**keywords)
    other = gym.make("Perishable-v0", **keywords)
    assert env.action_space(params).n == other.action_space.n
    observations, rewards, done, info = rollout(env, params, lambda _: 2, jax.random.key(0), 16)
    observation, _ = other.reset(seed=0)
    for t in range(16):
        assert np.array_equal(observations[t], observation)
        observation, reward, terminated, truncated, expected = other.step(2)
        expected |= {"terminated": terminated, "truncated": truncated}
        assert {name: info[name][t].item() for name in expected} == expected
        assert (rewards[t], done[t]) == (reward, terminated or truncated)
        assert np.array_equal(info["final_obs"][t], observation)
        if done[t]:
            observation, _ = other.reset()


def test_one_compiled_program_sweeps_the_costs():
    env, params = make("PerishableRegimes-v0")
    traces = []

    @jax.jit
    def cost(params):
        traces.append(1)
        return -rollout(env, params, lambda _: 2, jax.random.key(0), 28)[1].sum()

    costs = [cost(params.replace(shortage_cost=price)) for price in (10.0, 20.0, 30.0)]
    assert len(traces) == 1
    other = make("PerishableRegimes-v0", shortage_cost=20)
    assert costs[1] == -rollout(*other, lambda _: 2, jax.random.key(0), 28)[1].sum() > costs[0]
    swept = jax.vmap(lambda price: cost(params.replace(shortage_cost=price)))
    assert swept(jnp.array([10.0, 20.0, 30.0])).tolist() == [each.item() for each in costs]


@pytest.mark.parametrize(
    "option",
    [
        "lead-2-lifo",
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ("lead-backlog", "keeps-lead-2-cap")
        ),
    ],
)
def test_the_gradient_is_that_of_finite_differences(option):
    fields = {"horizon": 12, "holding_cost": 30, "order_cost": 50} | naive.OPTIONS[option]
    env, params = make(demand=POISSON, **fields)

    @jax.jit
    def cost(weights):
        def policy(observation):
            return 3 * jax.nn.sigmoid(weights[0] + weights[1] * observation[:-2].sum())

        return -rollouts(env, params, policy, 200, 12)[1].sum(axis=1).mean()

    weights = jnp.array([1.1, -0.23])
    steps = 2e-3 * jnp.eye(2)
    differences = [(cost(weights + step) - cost(weights - step)).item() / 4e-3 for step in steps]
    assert jax.grad(cost)(weights).tolist() == pytest.approx(differences, rel=0.02)


def test_an_action_outside_the_space_is_clipped_and_marked():
    def placed(id, actions):
        env, _ = make(id)
        key = jax.random.key(0)
        step = jax.vmap(env.step, (None, None, 0))
        info = step(key, env.reset(key)[1], jnp.array(actions))[-1]
        return info["ordered"].tolist(), info["invalid_action"].tolist()

    assert placed("Perishable-v0", [-1, 2.5, 99]) == ([0, 2.5, 15], [True, False, True])
    assert placed("PerishableRandomLife-v0", [2.0, 2.5]) == ([2, 2], [False, True])


@pytest.mark.parametrize(
    "fields",
    [
        {"lifetime": 1},
        {"lifetime": 2, "lead_time": 2, "max_position": 6},
        {"lifetime": 2, "backlog": True, "issuing": "lifo"},
        {"lifetime": None, "lead_time": 1, "horizon": None, "max_episode_steps": 8},
        {"lead_time": 1, "max_order": 4} | naive.RANDOM_LIFE,
    ],
)
def test_a_nan_order_makes_the_rest_of_its_episode_nan_and_nothing_else(fields):
    env, _ = make(demand=POISSON, **{"horizon": 8} | fields)

    def step(state, inputs):
        key, order = inputs
        _, state, reward, _, info = env.step(key, state, order)
        return state, info | {"reward": reward}

    @jax.jit
    def play(orders):
        keys = jax.random.split(jax.random.key(0), 13)
        return jax.lax.scan(step, env.reset(keys[0])[1], (keys[1:], orders))[1]

    orders = np.full(12, 3.0)
    clean, found = play(orders), play(np.where(np.arange(12) == 1, np.nan, orders))
    expected = {name: np.array(values) for name, values in clean.items()}
    for name in ("reward", "cost", "ordered", "shortage", "outdated", "held"):
        expected[name][1:8] = np.nan
    expected["final_obs"][1:8, : env.problem.layout.inventory_size] = np.nan
    expected["invalid_action"][1] = True
    np.testing.assert_equal(jax.device_get(found), expected)


def test_a_step_can_be_debugged_without_jit_and_makes_no_nan_of_its_own():
    env, _ = make(demand={"kind": "pmf", "pmf": [0, 0, 1]}, lifetime=1)
    key = jax.random.key(0)
    _, state = env.reset(key)
    with jax.disable_jit(), jax.debug_nans(True):
        assert env.step(key, state, 1)[2] == -env.problem.shortage_cost


def test_after_a_nan_order_the_gradient_is_nan():
    env, _ = make(demand=POISSON, lifetime=1, order_cost=1)
    key = jax.random.key(0)
    state = env.step(key, env.reset(key)[1], np.nan)[1]
    assert np.isnan(jax.grad(lambda order: env.step(key, state, order)[2])(1.5))


@pytest.mark.parametrize("lifetime", [2, 20])
def test_an_order_that_just_meets_demand_has_the_slope_of_one_more_unit(lifetime):
    problem = Problem(lifetime=lifetime, holding_cost=7, outdating_cost=0)

    def cost(order):
        empty = jnp.zeros(lifetime - 1)
        return play_period(problem, problem, empty, order, [jnp.float32(2)], False).flows["cost"]

    assert jax.jit(jax.grad(cost))(2.0) == problem.holding_cost


def test_the_program_does_not_grow_with_the_lifetime_or_the_lead_time():
    def operations(periods):
        life = {"lifetime": periods, "shelf_life": [1 / periods] * periods}
        env, _ = make(demand=POISSON, lead_time=periods, max_position=9, **life)
        key = jax.random.key(0)
        _, state = jax.eval_shape(env.reset, key)
        return str(jax.make_jaxpr(env.step)(key, state, 1)).count(" = ")

    assert operations(100) == operations(20)


def test_what_has_no_gradient_or_is_no_order_is_refused():
    env, _ = make("PerishableRandomLife-v0")
    key = jax.random.key(0)
    _, state = env.reset(key)
    with pytest.raises(NotApplicable, match="random life"):
        jax.grad(lambda order: env.step(key, state, order)[2])(3.0)
    with pytest.raises(PerishError, match="use jax.vmap"):
        env.step(key, state, jnp.zeros(4))


@pytest.mark.parametrize(
    ("id", "keywords", "message"),
    [
        ("PerishableBloodSmall-v0", {}, "several products"),
        ("Perishable-v0", {"scenario": "hendrix/m2-exp1"}, "several products"),
        ("PerishableHiddenAges-v0", {}, "a hidden state"),
        ("PerishableFamily-v0", {}, "family"),
        ("Perishable-v0", {"scenario": "example-2"}, "a finite chain"),
        ("Perishable-v0", {"demand": {"kind": "replay", "values": [1] * 60}}, "replayed demand"),
        ("Perishable-v0", {"forecast_horizon": 12}, "tables of over"),
        ("markov", {}, "scenario="),
        ("CartPole-v1", {}, "unknown id"),
        ("Perishable-v0", {"lifespan": 3}, "lifespan"),
    ],
)
def test_other_envs_are_refused_by_name(id, keywords, message):
    with pytest.raises(PerishError, match=message):
        make(id, **keywords)


def test_a_program_that_uses_gymnax_gets_its_spaces(monkeypatch):
    env, params = make(scenario=Problem(demand=POISSON, max_order=3))
    assert env.action_space(params).sample(jax.random.key(0)) in range(4)
    theirs = SimpleNamespace(Discrete=lambda n: ("theirs", n))
    monkeypatch.setitem(sys.modules, "gymnax.environments.spaces", theirs)
    assert env.action_space(params) == ("theirs", 4)


def test_nothing_else_imports_jax():
    program = (
        "import sys, perish_baselines as p; p.to_mdp, p.solve; assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("outcomes", [1, 2, 5, 64, 100])
def test_each_outcome_has_its_share_of_the_random_words(outcomes):
    rng = np.random.default_rng(outcomes)
    pmfs = rng.dirichlet(np.full(outcomes, 0.3), 6) * (rng.random((6, outcomes)) < 0.7)
    pmfs[:, 0] += 1 - pmfs.sum(axis=1)
    buckets = np.arange(128, dtype=np.uint32)
    high_bits = np.arange(0, 2**25, 2**14, dtype=np.uint32) + 2**13
    words = (high_bits[:, None] << 7 | buckets).ravel()
    draws = Draws(pmfs)
    for row, pmf in enumerate(pmfs):
        shares = np.bincount(draws(row, words), minlength=outcomes) / len(words)
        assert shares == pytest.approx(pmf, abs=3e-4)
        assert not shares[pmf == 0].any()
