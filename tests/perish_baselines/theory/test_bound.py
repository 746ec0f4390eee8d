"""No relaxation exceeds a known optimum, and each is as tight as it should be."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse
from scipy import stats

import naive
from perish_baselines import LowerBound, evaluate, lower_bound, solve
from perish_baselines.theory.bound.accounting import hindsight_cost
from perish_baselines.theory.bound.choice import in_whole_units, relaxed_bound
from perish_baselines.theory.bound.inventories import Limits
from perish_baselines.theory.bound.lagged import lagged_bound
from perish_baselines.theory.bound.position import position_bound
from perish_baselines.theory.bound.revealed import revealed_bound
from perish_baselines.theory.bound.sampling import Estimate
from perish_baselines.theory.bound.windows import window_bound
from perish_env import DemandProcess, NotApplicable, PerishError, Problem, load_problem
from perish_env.demand.counts import Sampler
from perish_env.demand.process import DemandStage
from perish_env.demand.summary import sample_paths

pytestmark = pytest.mark.filterwarnings("ignore:max_order=")

POISSON = {"kind": "poisson", "mean": 2}
LITTLE_WORK = 1e6


def random_pmf(rng, days=None):
    pmfs = rng.dirichlet(np.full(4, rng.choice([0.5, 2.0])), days or rng.integers(1, 3))
    return {"kind": "pmf", "pmf": pmfs.tolist()}


def random_demand(rng, kind):
    """The fields that give a small demand of one kind."""
    if kind == "markov":
        demand = {"regimes": [random_pmf(rng), random_pmf(rng)]}
        demand["transition"] = rng.dirichlet([2, 2], 2).tolist()
        if rng.random() < 0.3:
            demand["initial"] = [1, 0]
    elif kind == "compound_poisson":
        demand = {"arrivals": rng.uniform(0.2, 1.2, 2).tolist(), "units_mean": 0.5}
        return {"demand": {"kind": kind, **demand}, "forecast_horizon": int(rng.integers(1, 3))}
    elif kind == "two_streams":
        demand = {"fifo": random_pmf(rng), "lifo": {"kind": "pmf", "pmf": [0.6, 0.3, 0.1]}}
    else:
        demand = random_pmf(rng)
    return {"demand": {"kind": kind, **demand}}


def random_options(rng, streams=1):
    """A random mix of all that a problem in whole units can have, besides its demand."""
    lifetime = int(rng.integers(1, 4))
    lead_time = int(rng.choice([0, 0, 1, 2]))
    order_cost = rng.choice([0, rng.uniform(0, 3)])
    horizon = rng.choice([None, 3, 7, 12])
    discount = rng.choice([1, 0.9])
    fields = {
        "lifetime": lifetime,
        "lead_time": lead_time,
        "horizon": horizon,
        "discount": discount,
        "order_cost": order_cost,
        "shortage_cost": order_cost + rng.uniform(0.1, 15),
        "holding_cost": rng.choice([0, rng.uniform(0, 3)]),
        "outdating_cost": rng.choice([-discount * order_cost, *rng.uniform(0, 10, 3)]),
        "fixed_order_cost": rng.choice([0, rng.uniform(0, 8)]),
        "max_order": int(rng.integers(3, 6)),
    }
    if streams == 1:
        fields["issuing"] = rng.choice(["fifo", "lifo"])
        fields["backlog"] = bool(rng.random() < 0.3)
    if rng.random() < 0.3:
        fields["initial_stock"] = rng.integers(0, 2, lifetime - 1 + lead_time).tolist()
    if fields.get("backlog"):
        fields["max_order"] += 2
        return fields
    if rng.random() < 0.3:
        fields["max_position"] = int(rng.integers(4, 8))
    if rng.random() < 0.3:
        logits = rng.normal(size=lifetime).tolist()
        fields["shelf_life"] = {"logits": logits, "per_unit": rng.normal(0, 0.3, lifetime).tolist()}
    return fields


def random_problem(seed):
    rng = np.random.default_rng(seed)
    kind = ("pmf", "markov", "compound_poisson", "pmf", "two_streams")[seed % 5]
    return Problem(**random_options(rng, 1 + (kind == "two_streams")), **random_demand(rng, kind))


def low_limits(problem, rng):
    """Limits that the optimal policy is likely to pass, so that every kind of state is used."""
    cap = int(problem.layout.initial_inventory.sum() + rng.integers(0, 6))
    return Limits(cap, int(rng.integers(0, 4)) if problem.backlog else 0)


def assert_below(estimate, problem, optimum):
    bound = hindsight_cost(problem, np.random.default_rng(0)).plus(estimate)
    assert bound.value <= optimum + 4 * bound.stderr + 1e-6 * (1 + abs(optimum))


@pytest.fixture
def short_samples(monkeypatch):
    """Any sample gives a bound, so small ones keep the tests quick."""
    monkeypatch.setattr("perish_baselines.theory.bound.revealed._TRAINING_BLOCKS", 2)
    monkeypatch.setattr("perish_baselines.theory.bound.revealed._SPAN", 12)
    monkeypatch.setattr("perish_baselines.core.paths._AVERAGED", 60)


@pytest.mark.usefixtures("short_samples")
@pytest.mark.parametrize("seed", range(120))
def test_no_relaxation_exceeds_the_optimum(seed):
    problem = random_problem(seed)
    optimum = solve(problem).cost
    rng = np.random.default_rng(seed)
    assert_below(window_bound(problem, rng, 64, LITTLE_WORK), problem, optimum)
    assert_below(position_bound(problem, rng, 64), problem, optimum)
    for limits in (low_limits(problem, rng), None):
        try:
            estimate = revealed_bound(problem, rng, 64, limits)
        except NotApplicable:
            is_average = problem.horizon is None and problem.discount == 1
            is_unsteady = is_average and getattr(problem.demand, "initial", None) is not None
            assert problem.process.streams == 2 or problem.shelf_life is not None or is_unsteady
        else:
            assert_below(estimate, problem, optimum)


@pytest.mark.parametrize("seed", [seed for seed in range(120) if seed % 5 in (0, 3)])
def test_with_no_signal_and_room_for_all_stock_the_model_is_the_problem(seed):
    problem = random_problem(seed)
    rng = np.random.default_rng(seed)
    cap = 3 + (problem.lifetime + problem.lead_time) * problem.max_order
    if problem.backlog:
        problem = problem.replace(horizon=3)  # so that no backlog passes the depth
    limits = Limits(cap, 9 if problem.backlog else 0)
    bound = hindsight_cost(problem, rng).plus(revealed_bound(problem, rng, limits=limits))
    assert bound == pytest.approx((solve(problem).cost, 0), rel=1e-3, abs=1e-6)


class Tabulated(DemandProcess):
    """A finite chain for the solver, in which today's signal decides today's demand pmf."""

    noise_size = 2

    def __init__(self, shape, first, pmfs, transition_matrix):
        self.signal_bounds = {f"entry_{n}": (0.0, size - 1.0) for n, size in enumerate(shape)}
        self.shape = shape
        self.first = first
        self.today = DemandStage(pmfs[None], scipy.sparse.csr_matrix(transition_matrix))

    def start(self, rng, count):
        return self.entries(rng.choice(len(self.first), count, p=self.first))

    def step(self, period, signal, noise):
        row = np.ravel_multi_index(signal.T.astype(int), self.shape)
        demand = Sampler(self.today.pmfs[0])(row, noise[:, 0])
        number = Sampler(self.today.transition_matrix.toarray())(row, noise[:, 1])
        return demand, self.entries(number.astype(int))

    def entries(self, number):
        return np.column_stack(np.unravel_index(number, self.shape)).astype(float)

    def signal_shape(self, period):
        return self.shape

    def stage(self, period):
        return self.today

    def first_signals(self):
        return self.first


def tabulated_schedule(bookings, additions, cancellation, units_mean, size=9):
    """The `schedule` demand with a notice of 2, written out from its description."""
    cases = np.arange(size)
    kept = stats.binom.pmf(cases, cases[:, None], 1 - cancellation)
    added = stats.poisson.pmf(cases - cases[:, None], additions)
    revision = kept @ added
    revision /= revision.sum(axis=1, keepdims=True)
    new = stats.poisson.pmf(cases, bookings) / stats.poisson.cdf(size - 1, bookings)
    used = stats.nbinom.pmf(np.arange(30), cases[:, None].clip(1e-12), 1 / (1 + units_mean))
    pmfs = np.repeat(revision @ used, size, axis=0)
    matrix = np.tile(np.kron(revision, new), (size, 1))
    return Tabulated((size, size), np.kron(new @ revision, new), pmfs, matrix)


@pytest.mark.usefixtures("short_samples")
@pytest.mark.parametrize("seed", range(10))
def test_a_revised_schedule_is_bounded_closely(seed):
    rng = np.random.default_rng(seed)
    fields = random_options(rng) | {"backlog": False, "horizon": 6, "lifetime": 2}
    fields |= {"initial_stock": None, "shelf_life": None}
    numbers = {"bookings": 0.8, "additions": 0.3, "cancellation": 0.3, "units_mean": 0.7}
    problem = Problem(demand={"kind": "schedule", "notice": 2, **numbers}, **fields)
    optimum = solve(Problem(demand=tabulated_schedule(**numbers), **fields)).cost * (1 + 1e-4)
    assert_below(window_bound(problem, rng, 64, LITTLE_WORK), problem, optimum)
    assert_below(position_bound(problem, rng, 64), problem, optimum)
    assert_below(revealed_bound(problem, rng, 64, low_limits(problem, rng)), problem, optimum)
    tight = revealed_bound(problem, rng, 256)
    assert_below(tight, problem, optimum)
    assert hindsight_cost(problem, rng).value + tight.value > 0.97 * optimum


def test_mmfe_with_a_lifetime_of_1_is_a_newsvendor_for_each_forecast():
    demand = {"kind": "mmfe", "mean": 3, "volatility": 0.3, "revisions": 2}
    problem = Problem(lifetime=1, horizon=5, forecast_horizon=2, demand=demand)
    deviation = 0.3 * np.sqrt(2)
    shares = (np.arange(4000) + 0.5) / 4000
    forecasts = stats.lognorm.ppf(shares, deviation, scale=3 * np.exp(-(deviation**2) / 2))
    values = np.arange(50)
    unmet = values[:, None] - values
    costs = stats.poisson.pmf(values, forecasts[:, None]) @ np.maximum(1000 * unmet, -500 * unmet)
    optimum = 5 * costs.min(axis=1).mean()
    rng = np.random.default_rng(0)
    for bound in (revealed_bound(problem, rng, 500), window_bound(problem, rng)):
        assert abs(bound.value - optimum) < 4 * bound.stderr < 0.02 * optimum


AUTOREGRESSIVE = {"kind": "autoregressive", "mean": [1, 1.5], "variance": 2, "correlation": 0.5}


def autoregressive_optimum(problem):
    """Backward induction on the env's own step, with the demand written out from its manual."""

    @cache
    def pmf(period, yesterday):
        usual = (1, 1.5)[period % 2]
        surprise = 0 if yesterday is None else yesterday - (1, 1.5)[(period - 1) % 2]
        mean = max(usual + 0.5 * surprise, usual / 20)
        success = usual / 2
        return stats.nbinom.pmf(np.arange(40), mean * success / (1 - success), success)

    step = cache(lambda state, order, demand: naive.period(problem, state, order, [demand]))

    @cache
    def value(period, state, yesterday):
        if period == problem.horizon:
            return 0.0
        return min(pmf(period, yesterday) @ outcomes(period, state, order) for order in range(4))

    @cache
    def outcomes(period, state, order):
        played = [step(state, order, demand) for demand in range(40)]
        later = [value(period + 1, after, demand) for demand, (after, _) in enumerate(played)]
        return np.array([flows["cost"] for _, flows in played]) + problem.discount * np.array(later)

    units = problem.layout.initial_inventory.astype(int).tolist()
    in_stock = [age for age in range(1, problem.lifetime) for _ in range(units[age - 1])]
    on_order = units[problem.lifetime - 1 :][: problem.lead_time]
    start = tuple(in_stock), tuple(on_order), 0
    first = pmf(-12, None)
    for period in range(-11, 0):
        first = first @ np.array([pmf(period, yesterday) for yesterday in range(40)])
    return first @ [value(0, start, yesterday) for yesterday in range(40)]


@pytest.mark.parametrize("seed", range(10))
def test_autoregressive_demand_is_solved_outright(seed):
    rng = np.random.default_rng(seed)
    fields = random_options(rng) | {"order_cost": 0, "outdating_cost": 4, "shelf_life": None}
    problem = Problem(**fields | {"horizon": 4, "max_order": 3, "demand": AUTOREGRESSIVE})
    optimum = autoregressive_optimum(problem) * (1 + 1e-6)  # it leaves out demand above 39
    assert_below(window_bound(problem, rng, 64, LITTLE_WORK), problem, optimum)
    assert_below(lagged_bound(problem, low_limits(problem, rng)), problem, optimum)
    assert 0.995 * optimum < lagged_bound(problem).value <= optimum


@pytest.mark.parametrize("discount", [1, 0.95])
def test_demand_with_no_correlation_has_the_optimum_of_independent_demand(discount):
    moments = {"mean": [1, 2], "variance": 3}
    fields = {"horizon": None, "discount": discount, "lifetime": 2, "holding_cost": 50}
    independent = Problem(demand={"kind": "negative_binomial", **moments}, **fields)
    lagged = independent.replace(demand={"kind": "autoregressive", "correlation": 0, **moments})
    optimum = solve(independent).cost
    assert 0.999 * optimum < lagged_bound(lagged).value <= optimum


@pytest.mark.parametrize("name", ["platelets", "markov", "schedule", "mmfe"])
def test_the_pmf_given_the_signals_is_that_of_the_sampled_demand(name):
    process = load_problem(name).process
    demand, signals = sample_paths(process, 2, 20_000)
    pmfs = process.pmf_given_signals(np.zeros(len(demand), np.int64), signals[:, 0])
    surprise = (demand[:, :1] == np.arange(4)) - pmfs[:, :4]
    for weight in (1, *signals[:, 0].T, *signals[:, 1].T):  # not even tomorrow's signal tells more
        terms = surprise.T * weight
        assert (np.abs(terms.mean(axis=1)) <= 4.5 * stats.sem(terms, axis=1)).all()


@pytest.mark.parametrize("lead_time", [0, 2])
def test_fractional_demand_that_never_outdates_is_a_newsvendor_over_the_lead_time(lead_time):
    fields = {"lifetime": 30, "horizon": None, "backlog": True, "holding_cost": 1}
    demand = {"kind": "exponential", "mean": 5}
    problem = Problem(
        shortage_cost=9, continuous=True, lead_time=lead_time, demand=demand, **fields
    )
    total = stats.gamma(lead_time + 1, scale=5)
    level = total.ppf(0.9)
    optimum = total.expect(lambda units: max(9 * (units - level), level - units))
    bound = lower_bound(problem)
    assert 0.99 * optimum < bound.value < optimum + 4 * bound.stderr


def test_a_long_life_with_a_fixed_cost_has_the_published_cost_of_s_S():
    # Veinott and Wagner (1965): Poisson demand of 21, for which the optimal (s, S) costs 50.41.
    costs = {"shortage_cost": 9, "holding_cost": 1, "fixed_order_cost": 64}
    demand = {"kind": "poisson", "mean": 21}
    bound = lower_bound(Problem(lifetime=30, horizon=None, backlog=True, demand=demand, **costs))
    assert 0.98 * 50.41 < bound.value <= 50.41


def test_fractional_orders_of_whole_demand_are_bounded_by_the_whole_optimum():
    whole = Problem(horizon=6, lead_time=1, demand=POISSON)
    fractional = whole.replace(continuous=True)
    bound = lower_bound(fractional).value
    assert bound == pytest.approx(solve(whole).cost)
    tb = evaluate("tb", fractional)
    assert bound < tb.cost + 4 * tb.stderr
    for fields in ({"issuing": "lifo"}, {"initial_stock": [0.5, 0]}):
        assert in_whole_units(fractional.replace(**fields)).continuous


def test_the_relaxations_come_within_a_fifth_of_a_percent_on_platelets():
    bound = relaxed_bound(Problem(), None, seed=0)
    assert 0.998 * 6104.6 < bound.value < 6104.6
    assert bound.stderr < 0.001 * bound.value


@pytest.mark.parametrize(("lifetime", "least"), [(4, 4143), (5, 3080)])
def test_longer_lives_of_platelets(lifetime, least):
    bound = lower_bound(Problem(lifetime=lifetime))
    assert bound.value > least
    assert bound.stderr < 0.003 * bound.value


def test_a_small_problem_gives_its_optimum_and_no_warning(recwarn):
    problem = Problem(horizon=5, max_order=1, order_cost=2, demand=POISSON)
    value, stderr, hindsight = found = lower_bound(problem)
    assert not recwarn
    assert (value, stderr, hindsight) == pytest.approx((solve(problem).cost, 0, 20))
    assert found._asdict() == LowerBound(value, stderr, hindsight)._asdict()


def test_the_seed_decides_the_sample():
    problem = load_problem("schedule", horizon=3)
    first, again, other = (lower_bound(problem, episodes=32, seed=seed) for seed in (1, 1, 2))
    assert first == again != other
    with pytest.raises(PerishError, match="episodes"):
        lower_bound(problem, episodes=0)


def test_a_close_choice_widens_the_error_to_cover_its_bias():
    draws = np.random.default_rng(0).normal(size=(2000, 2))
    chosen = np.array([Estimate(one, 1).or_larger(Estimate(other, 1)) for one, other in draws])
    bias, stated = chosen.mean(axis=0)
    assert 0 < bias < 0.45 * stated
    assert Estimate(10, 1).or_larger(Estimate(0, 2)) == (10, 1)
