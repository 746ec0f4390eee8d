"""`to_mdp` and `policy_values`, against the solver, the naive model and linear algebra."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

import naive
import random_play
from perish_baselines import MDP, evaluate, make_policy, policy_values, solve, to_mdp
from perish_env import NotApplicable, PerishError, Problem, load_problem

pytestmark = pytest.mark.filterwarnings("ignore:max_order=")

SAMPLES = Path(__file__).parents[2] / "samples"
COIN = {"kind": "pmf", "pmf": [0.4, 0.6]}
DEMANDS = [
    {},
    {"demand": {"kind": "two_streams", "fifo": COIN, "lifo": COIN}},
    {
        "demand": {
            "kind": "markov",
            "regimes": [COIN, {"kind": "pmf", "pmf": [0.1, 0.2, 0.7]}],
            "transition": [[0.7, 0.3], [0.2, 0.8]],
            "initial": [1, 0],
        }
    },
    {"demand": {"kind": "compound_poisson", "arrivals": [0.05, 0.2], "units_mean": 0.3}},
]
LENGTHS = [{"horizon": 4}, {"horizon": None, "discount": 0.85}, {"horizon": None, "discount": 1}]
OPTIONS = [*naive.OPTIONS.values(), naive.RANDOM_LIFE, naive.RANDOM_LIFE | {"lead_time": 1}]


def small_problem(seed):
    fields = {"max_order": 3, "lifetime": 2} | OPTIONS[seed % len(OPTIONS)] | LENGTHS[seed // 15]
    if fields.get("backlog"):
        fields["horizon"] = 4
    elif fields["lifetime"] is None:
        fields["max_position"] = 6
    if seed % 4 != 1 or not {"backlog", "issuing"} & set(fields):
        fields |= DEMANDS[seed % 4]
    return naive.random_problem(seed, **fields)[0]


def two_products(**changes):
    demand = [COIN, {"kind": "pmf", "pmf": [0.3, 0.4, 0.3]}]
    return load_problem("hendrix/m2-exp1", max_order=[1, 2], demand=demand, **changes)


PROBLEMS = {str(seed): lambda seed=seed: small_problem(seed) for seed in range(45)} | {
    "two-products": lambda: two_products(discount=0.9),
    "two-products-finite": lambda: two_products(horizon=3),
}


def is_average(problem):
    return problem.horizon is None and problem.discount == 1


@pytest.mark.parametrize(
    "name",
    [
        *list(PROBLEMS)[::2],
        *(pytest.param(name, marks=pytest.mark.slow) for name in list(PROBLEMS)[1::2]),
    ],
)
def test_value_iteration_on_the_matrices_gives_the_optimum(name):
    problem = PROBLEMS[name]()
    mdp = to_mdp(problem)
    values = np.zeros(len(mdp.initial))
    for _ in range(problem.horizon or 600):
        q = mdp.rewards + mdp.discount * (mdp.transitions @ values).reshape(mdp.rewards.shape)
        change = q.max(axis=1) - values
        values += 0.5 * change if is_average(problem) else change
    solution = solve(problem)
    found = mdp.initial @ (change if is_average(problem) else values)
    assert -found == pytest.approx(solution.cost, rel=1e-6, abs=1e-6)
    if not is_average(problem):
        expected = solution.q_values(mdp.observations).reshape(q.shape)
        assert q == pytest.approx(expected, rel=1e-5, abs=1e-5)

    is_last = np.isclose(mdp.observations[:, -1] * (problem.horizon or 2), 1)
    sums = np.asarray(mdp.transitions.sum(axis=1)).reshape(q.shape)
    assert sums == pytest.approx(np.broadcast_to(1.0 - is_last[:, None], q.shape))
    assert len(np.unique(mdp.observations, axis=0)) == len(values)
    assert (np.asarray(mdp.transitions.sum(axis=0))[0] + mdp.initial > 0).all()


def test_the_states_and_rows_are_those_of_the_naive_model():
    problem, pmfs = naive.random_problem(1, lifetime=3, lead_time=1, horizon=4, max_position=5)
    mdp = to_mdp(problem)
    rows = [(4 - round(4 * row[-1]), *row[:-2]) for row in mdp.observations.tolist()]
    number = {row: state for state, row in enumerate(rows)}
    transitions = np.zeros(mdp.transitions.shape)
    rewards = np.zeros(mdp.rewards.shape)
    states = [(0, naive.start(problem))]
    for t, state in states:  # the list grows meanwhile
        row = number[(t, *naive.as_row(problem, state))]
        for order in range(5):
            for demand, probability in enumerate(pmfs[t % len(pmfs)]):
                after, flows = naive.period(problem, state, order, [demand], last=t == 3)
                rewards[row, order] -= probability * flows["cost"]
                if t < 3:
                    states += [(t + 1, after)] * ((t + 1, after) not in states)
                    following = number[(t + 1, *naive.as_row(problem, after))]
                    transitions[5 * row + order, following] += probability
    assert len(states) == len(rows)
    assert mdp.rewards == pytest.approx(rewards)
    assert mdp.transitions.toarray() == pytest.approx(transitions)


class Softly:
    """Orders at random, the less the more there is."""

    def __init__(self, actions):
        self.actions = np.arange(actions)

    def action_probabilities(self, observations):
        total = np.asarray(observations)[..., :-1].sum(axis=-1, keepdims=True)
        odds = np.exp(-np.abs(self.actions - (3 - total)))
        return odds / odds.sum(axis=-1, keepdims=True)


def by_linear_algebra(problem, mdp, probabilities):
    states, actions = mdp.rewards.shape
    chooses = scipy.sparse.csr_matrix(
        (probabilities.ravel(), np.arange(states * actions), actions * np.arange(states + 1))
    )
    system = scipy.sparse.identity(states) - mdp.discount * chooses @ mdp.transitions
    rewards = chooses @ mdp.rewards.ravel()
    gain = 0.0
    if is_average(problem):  # one more unknown, and the start's value is 0
        system = scipy.sparse.bmat([[system, np.ones((states, 1))], [mdp.initial[None], None]])
        *values, gain = scipy.sparse.linalg.spsolve(system.tocsc(), np.append(rewards, 0))
    else:
        values = scipy.sparse.linalg.spsolve(system.tocsc(), rewards)
    later = (mdp.transitions @ values).reshape(states, actions)
    return np.array(values), mdp.rewards - gain + mdp.discount * later


@pytest.mark.parametrize("name", [*list(PROBLEMS)[:45:2], "two-products", "two-products-finite"])
def test_a_policys_values_solve_its_bellman_equation_in_every_state(name):
    problem = PROBLEMS[name]()
    mdp = to_mdp(problem)
    actions = mdp.rewards.shape[1]
    if "two" in name:
        policy = lambda observation: np.array([1, 1])  # noqa: E731
        probabilities = np.tile(np.eye(actions)[4], (len(mdp.initial), 1))
    else:
        policy = Softly(actions) if int(name) % 6 == 0 else make_policy("b", problem)
        probabilities = policy.action_probabilities(mdp.observations)
    expected, expected_q = by_linear_algebra(problem, mdp, probabilities)

    values = policy_values(policy, problem)
    assert values.cost == pytest.approx(evaluate(policy, problem).cost, rel=1e-6)
    assert values.value(mdp.observations[-1]) == pytest.approx(expected[-1], rel=1e-5, abs=1e-4)
    assert values.value(mdp.observations) == pytest.approx(expected, rel=1e-5, abs=1e-4)
    q_values = values.q_values(mdp.observations).reshape(expected_q.shape)
    assert q_values == pytest.approx(expected_q, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(horizon=4, forecast_horizon=2),
        load_problem("zipkin/poisson-p4-l2", max_order=9),
        Problem(horizon=None, backlog=True, demand={"kind": "poisson", "mean": 2}, discount=0.9),
    ],
    ids=["forecasts", "keeps", "backlog"],
)
def test_the_optimal_policy_has_the_solvers_values(problem):
    observations = random_play.observations(problem)
    values, solution = policy_values("opt", problem), solve(problem)
    assert values.value(observations) == pytest.approx(solution.value(observations), abs=1e-3)
    assert values.q_values(observations) == pytest.approx(solution.q_values(observations), abs=1e-3)


def test_the_conventions_are_those_of_a_solution():
    env = gym.make("Perishable-v0", demand=COIN, horizon=3, max_order=2, max_episode_steps=2)
    values = policy_values(lambda observation: 1, env)
    assert values.value([0, 0, 0, 1]).shape == ()
    assert values.value([0, 0, 0, 1]) == -values.cost < 0
    assert values.q_values([[1, 1, 0, 0]]).tolist() == [[0, 0, 0]]
    assert values.value(np.empty((0, 4))).shape == (0,)
    with pytest.raises(NotApplicable, match="no state"):
        values.value([0.5, 0, 0, 1])


def test_a_task_of_general_takes_the_familys_observation():
    id = "PerishableGeneralM2L0Fifo-v0"
    mdp = to_mdp(id)
    start, _ = gym.make(id).reset(seed=0)
    assert np.array_equal(mdp.observations[0], start)
    values = policy_values(lambda observation: 3, id)
    assert values.q_values(mdp.observations)[:, 3] == pytest.approx(
        values.value(mdp.observations), abs=1e-5
    )


def test_a_policy_with_a_memory_or_one_that_changes_is_refused():
    problem = Problem(demand=COIN, horizon=3, max_order=2)
    rng = np.random.default_rng(0)
    with pytest.raises(NotApplicable, match="without memory"):
        policy_values(lambda observation: rng.integers(3), problem)
    order = [0]
    values = policy_values(lambda observation: order[0], problem)
    order[0] = 1
    with pytest.raises(PerishError, match="has changed"):
        values.value([2, 2, 0, 1])


@pytest.mark.parametrize(
    ("env", "message"),
    [
        ("platelets", r"up to 2\.\d+e\+07 states and 16 actions would take about \d+ GB"),
        (Problem(lifetime=900, forecast_horizon=900), "too large"),
        ("zipkin/poisson-p4-l1", "give a max_position"),
        (Problem(horizon=None, backlog=True, demand=COIN), "a backlog has no bound"),
        ("example-2", "whole units"),
        ("PerishableHiddenAges-v0", "hides the ages"),
        ("PerishableFamily-v0", "family"),
        ("blood-groups/full-3250", "two products"),
    ],
)
def test_matrices_that_are_too_large_or_endless_are_refused_at_once(env, message, monkeypatch):
    monkeypatch.setattr("perish_baselines.evaluation.mdp.matrices_of", None)
    with pytest.raises(NotApplicable, match=message):
        to_mdp(gym.make(env) if env == "PerishableFamily-v0" else env)


def test_a_long_horizon_of_stock_that_keeps_is_not_overrated():
    problem = Problem(lifetime=None, horizon=60, demand=COIN, max_order=2)
    assert to_mdp(problem, max_bytes=1e6).transitions.nnz < 1e6 / 12


def test_the_file_is_read_with_or_without_the_package(tmp_path):
    mdp = to_mdp(Problem(demand=COIN, horizon=3, max_order=2, discount=0.9))
    mdp.save(tmp_path / "model.npz")
    for path in (tmp_path / "model.npz", SAMPLES / "mdp.npz"):
        loaded = MDP.load(path)
        assert loaded.transitions.toarray() == pytest.approx(mdp.transitions.toarray())
        assert (scipy.sparse.load_npz(path) != loaded.transitions).nnz == 0
        with np.load(path, allow_pickle=False) as file:
            for name in ("observations", "rewards", "initial", "discount"):
                assert file[name] == pytest.approx(getattr(mdp, name))
                assert np.array_equal(getattr(loaded, name), file[name])


def test_another_file_is_refused(tmp_path):
    (tmp_path / "text.npz").write_text("hello")
    np.savez(tmp_path / "other.npz", x=1)
    np.savez(tmp_path / "later.npz", version=2)
    for name, message in {
        "text": "no MDP",
        "other": "no MDP",
        "later": "format",
        "none": "",
    }.items():
        with pytest.raises(PerishError, match=f"{name}.npz.*{message}"):
            MDP.load(tmp_path / f"{name}.npz")


def test_an_absorbing_state_makes_every_row_a_distribution_and_changes_no_value():
    problem = load_problem("markov", horizon=4, lifetime=2, discount=0.95)
    plain, mdp = to_mdp(problem), to_mdp(problem, absorbing=True)
    assert np.ravel(mdp.transitions.sum(axis=1)) == pytest.approx(1)
    assert mdp.observations.dtype == plain.observations.dtype
    assert mdp.observations[:-1].tolist() == plain.observations.tolist()
    values = np.zeros(len(mdp.initial))
    for _ in range(20):
        later = (mdp.transitions @ values).reshape(mdp.rewards.shape)
        values = (mdp.rewards + mdp.discount * later).max(axis=1)
    assert -mdp.initial @ values == pytest.approx(solve(problem).cost)
    assert to_mdp("demoor/m2-exp2", absorbing=True).transitions.shape == (1331, 121)


@pytest.mark.parametrize("horizon", [None, 364])
def test_a_very_long_lead_time_is_refused_after_a_few_states(horizon):
    problem = load_problem("zipkin/poisson-p4-l1", lead_time=100, horizon=horizon)

    def base_stock(observation):
        assert np.size(observation) < 1e5
        return (500 - observation[..., :101].sum(axis=-1)).clip(0, 6).astype(int)

    with pytest.raises(NotApplicable, match="too many states"):
        policy_values(base_stock, problem)
