"""A user's finite chain is tested against what the process draws, before anything relies on it."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csr_matrix

from perish_baselines import evaluate, lower_bound, policy_values, solve, to_mdp
from perish_env import DemandProcess, DemandStage, PerishError, Problem, load_problem
from perish_env.demand.chain_check import check_against_draws

VALUES = np.arange(25)
SWITCH = np.array([[0.8, 0.2], [0.4, 0.6]])


def poisson(mean, uniform):
    return np.searchsorted(stats.poisson.cdf(np.arange(60), mean), uniform).astype(float)


class Regimes(DemandProcess):
    """Correct as it stands. Each keyword replaces an attribute, and so makes one fault."""

    signal_bounds = {"busy": (0.0, 1.0)}
    noise_size = 3
    busy_at_first = 0.5
    switch = SWITCH
    switch_noise = 1
    lifo_noise = 2
    pmfs = stats.poisson.pmf(VALUES, [[[2], [4]]])
    matrix = csr_matrix(SWITCH)
    lifo_pmf = None
    unit_ratio = None

    def __init__(self, **faults):
        vars(self).update(faults)

    def busy_mean(self, period):
        return 4

    def start(self, rng, count):
        return (rng.random((count, 1)) < self.busy_at_first).astype(float)

    def sample(self, period, signal, noise):
        demands, signals, busy = [], [], signal[:, 0].astype(int)
        for ahead, uniform in enumerate(noise.swapaxes(0, 1)):
            if_busy = poisson(self.busy_mean(period[0] + ahead), uniform[:, 0])
            fifo = np.where(busy, if_busy, poisson(2, uniform[:, 0]))
            demands.append([fifo, uniform[:, self.lifo_noise] < 0.5][: self.streams])
            busy = (uniform[:, self.switch_noise] < self.switch[busy, 1]).astype(int)
            signals.append([busy])
        return tuple(np.array(each, float).transpose(2, 0, 1) for each in (demands, signals))

    def signal_shape(self, period):
        return (2,)

    def first_signals(self):
        return np.array([0.5, 0.5])

    def stage(self, period):
        return DemandStage(self.pmfs, self.matrix, self.lifo_pmf, self.unit_ratio)


RARE_SWITCHES = {
    "switch": np.array([[0.998, 0.002], [0.002, 0.998]]),
    "matrix": csr_matrix([[0.999, 0.001], [0.001, 0.999]]),
}
TWO_STREAMS = {"streams": 2, "lifo_pmf": np.array([0.5, 0.5])}


@pytest.mark.parametrize(
    ("faults", "horizon", "message"),
    [
        ({"busy_mean": lambda t: 3.9}, 28, r"on demand, in period \d+ with the signal \(1,\)"),
        ({"busy_mean": lambda t: 4 - 0.1 * (t == 199)}, 200, "on demand, in period 199"),
        ({"busy_mean": lambda t: 4 - (t == 39), "cycle": 40}, None, "on demand, in period 39"),
        ({"busy_mean": lambda t: 4 - (t % 7 == 6)}, None, "on demand"),  # `cycle` was forgotten
        ({"busy_mean": lambda t: 4 + 3 * (t % 365 > 340)}, None, "on demand"),  # a yearly one
        (RARE_SWITCHES, 5, "on tomorrow's signal"),
        ({"switch": np.array([[0.8, 0.2], [0.43, 0.57]])}, 5, "on tomorrow's signal"),
        ({"matrix": csr_matrix(np.eye(2))}, 5, "on tomorrow's signal"),
        ({"switch_noise": 0}, 5, "independence of demand and tomorrow's signal"),
        ({"busy_at_first": 0.53}, 5, r"first_signals\(\) disagrees with start"),
        (TWO_STREAMS | {"lifo_pmf": np.array([0.47, 0.53])}, 5, "on the second stream"),
        (TWO_STREAMS | {"lifo_noise": 0}, 5, "independence of demand and the second stream"),
        ({"streams": 2}, 5, "must have a lifo_pmf"),
        ({"unit_ratio": 0.5}, 5, "on unit_ratio"),
        ({"pmfs": Regimes.pmfs[..., :10]}, 5, "pmfs has a sum of 0.99"),
        ({"pmfs": Regimes.pmfs[0]}, 5, "3 axes"),
        ({"pmfs": Regimes.pmfs.swapaxes(0, 1)}, 5, "do not fit signal_shape"),
        ({"matrix": SWITCH}, 5, "CSR"),
        ({"matrix": csr_matrix(SWITCH.T)}, 5, "transition_matrix has a sum"),
    ],
)
def test_a_mismatch_is_named(faults, horizon, message):
    with pytest.raises(PerishError, match=message):
        solve(Problem(demand=Regimes(**faults), horizon=horizon, lifetime=1, max_order=3))


@pytest.mark.filterwarnings("ignore:max_order=")
@pytest.mark.parametrize("width", [16, 25])
def test_a_correct_chain_has_the_cost_of_the_built_in_one_despite_a_truncated_tail(width):
    regimes = [{"kind": "poisson", "mean": mean} for mean in (2, 4)]
    demand = {"kind": "markov", "regimes": regimes, "transition": SWITCH, "initial": [0.5, 0.5]}
    built_in = Problem(demand=demand, horizon=5, max_order=8)
    own = built_in.replace(demand=Regimes(pmfs=Regimes.pmfs[..., :width]))
    assert solve(own).cost == pytest.approx(solve(built_in).cost, rel=1e-3)


@pytest.mark.parametrize("name", ["platelets", "markov", "dynaplex/m4-l0-cvr1-f0.5"])
def test_the_built_in_chains_pass(name):
    problem = load_problem(name)
    check_against_draws(problem.process, problem.horizon)


def test_a_wrong_marginal_is_refused_since_mortons_bounds_read_it():
    process = Problem(demand={"kind": "poisson", "mean": 4}).process

    class Low(type(process)):
        def marginal(self, period):
            return stats.poisson.pmf(VALUES, 2)

        def stage(self, period):
            return process.stage(period)

    with pytest.raises(PerishError, match="on marginal"):
        solve(Problem(demand=Low(process.pmfs), lifetime=None, holding_cost=1))


def in_jax(env):
    pytest.importorskip("jax")
    from perish_env.jax import make

    make("Perishable-v0", scenario=env.unwrapped.problem)


@pytest.mark.parametrize(
    "use",
    [
        solve,
        to_mdp,
        lower_bound,
        in_jax,
        lambda env: evaluate(lambda o: 3, env),
        lambda env: evaluate(lambda o: 3, env, method="exact"),
        lambda env: policy_values(lambda o: 3, env),
    ],
)
def test_all_that_relies_on_a_wrong_chain_refuses_it_and_the_env_still_steps(use):
    env = gym.make("Perishable-v0", demand=Regimes(busy_mean=lambda t: 3), horizon=4, max_order=5)
    for _ in range(2):
        with pytest.raises(PerishError, match="disagrees with step"):
            use(env)
    assert evaluate(lambda o: 3, env, method="simulate", episodes=4).cost > 0
