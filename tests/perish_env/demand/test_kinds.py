import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from perish_env import DemandProcess, Problem, load_problem
from perish_env.demand.counts import count_pmf, draw_counts
from perish_env.demand.summary import sample_paths


def paths(scenario, periods=7, **fields):
    return sample_paths(load_problem(scenario, **fields).process, periods, 40_000)


@pytest.mark.parametrize(
    ("moments", "law"),
    [((4, 4), stats.poisson(4)), ((3, 6), stats.nbinom(3, 0.5)), ((5, 2.5), stats.binom(10, 0.5))],
)
def test_count_pmfs_match_scipy(moments, law):
    pmf = count_pmf(*moments)
    np.testing.assert_allclose(pmf, law.pmf(np.arange(len(pmf))), atol=1e-13)


def test_untabulated_draws_invert_the_cdf():
    uniform = np.linspace(0.001, 0.999, 200)
    drawn = draw_counts(np.full(200, 300.0), np.full(200, 2.0), uniform)
    np.testing.assert_array_equal(drawn, stats.nbinom(300, 0.5).ppf(uniform))


@pytest.mark.parametrize("variance", [4, 9, 16, 64])
def test_the_two_moment_fit_has_its_moments(variance):
    pmf = Problem(demand={"kind": "two_moment", "mean": 4, "variance": variance}).process.marginal(
        0
    )
    values = np.arange(len(pmf))
    assert (pmf @ values, pmf @ (values - 4) ** 2) == pytest.approx((4, variance))


def test_hospital_has_the_aachen_moments():
    demand, _ = paths("hospital")
    np.testing.assert_allclose(
        demand.mean(axis=0), [16.4, 18.2, 18.6, 17.4, 18.2, 9.4, 9.1], rtol=0.01
    )
    np.testing.assert_allclose(
        demand.var(axis=0), [27.2, 37.3, 36.7, 31.1, 26.8, 16.1, 17.7], rtol=0.03
    )


@pytest.mark.parametrize("scenario", ["platelets", "markov", "schedule", "trend"])
def test_the_stated_outlook_is_what_happens(scenario):
    process = load_problem(scenario).process
    demand, signals = paths(scenario)
    outlook = process.outlook(np.full(len(demand), 1), signals[:, 1], 4)
    means = outlook.pmfs @ np.arange(outlook.pmfs.shape[1])
    expected = np.einsum("ns,nsp->np", outlook.weight, means[outlook.pmf_index])
    for factor in (1, expected):  # unbiased, and uncorrelated with the forecast
        errors = (demand[:, 1:5] - expected) * factor
        assert (np.abs(errors.mean(axis=0)) < 4 * stats.sem(errors)).all()


def test_mmfe_forecasts_are_martingales():
    demand, signals = paths("mmfe")
    story = [
        np.full(len(demand), 3),
        signals[:, 0, 2],
        signals[:, 1, 1],
        signals[:, 2, 0],
        demand[:, 2],
    ]
    for before, revision in zip(story, np.diff(story, axis=0)):
        assert abs(np.mean(revision * before)) < 4 * stats.sem(revision * before)
        assert revision.std() > 0.5


def test_autoregressive_demand_has_its_correlation():
    demand, _ = paths("autoregressive")
    assert np.corrcoef(demand[:, 3], demand[:, 4])[0, 1] == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize(("part", "starts"), [("train", {5, 12}), ("test", {33, 40})])
def test_replay_windows_start_on_monday_and_stay_in_their_part(part, starts):
    demand = {
        "kind": "replay",
        "values": list(range(52)),
        "first_day": 2,
        "split": 27,
        "part": part,
    }
    replayed, _ = paths("platelets", 10, horizon=10, demand=demand)
    assert set(replayed[:, 0]) == starts
    assert (np.diff(replayed) == 1).all()


def test_replay_plans_with_the_training_part_alone():
    def belief(future):
        demand = {"kind": "replay", "values": [3] * 28 + [future] * 28, "split": 28, "part": "test"}
        problem = Problem(horizon=14, demand=demand)
        return problem.max_order, problem.process.belief.marginal(0).tolist()

    assert belief(0) == belief(90)


def test_a_users_process_that_breaks_its_bounds_is_refused():
    class Liar(DemandProcess):
        signal_bounds = {"mood": (0, 1)}

        def step(self, period, signal, noise):
            return np.ones(len(period)), signal + 1

    with pytest.raises(ValueError, match="left its bounds"):
        gym.make("Perishable-v0", demand=Liar())
