"""A user's own `DemandProcess`, also as it was written for release 0.1."""

import numpy as np
import pytest
import scipy.sparse

from perish_baselines import evaluate, solve
from perish_env import DemandProcess, PerishError, Problem, load_problem, save_problem
from perish_env.demand.process import Outlook, Stage

PMF = np.array([0.25, 0.75])


class Coin(DemandProcess):
    def step(self, period, signal, noise):
        return (noise[:, 0] >= PMF[0]).astype(float), signal


class ByPosition(Coin):
    def outlook(self, period, signal, periods):
        count = len(period)
        return Outlook(PMF[None], np.zeros((count, 1, periods), np.int64), np.ones((count, 1)))

    def signal_shape(self, period):
        return ()

    def stage(self, period):
        return Stage(PMF[None, None], scipy.sparse.identity(1, format="csr"))


class ByKeyword(ByPosition):
    def outlook(self, period, signal, periods):
        outlook = Outlook.independent(pmfs=PMF[None], law=np.ones((len(period), periods)))
        return outlook._replace(law=0 * outlook.law)

    def stage(self, period):
        stage = Stage(pmfs=PMF[None, None], onward=None, lifo_pmf=None, unit_ratio=None)
        return stage._replace(onward=scipy.sparse.identity(1, format="csr"))


class Delegating(ByPosition):
    inner = Problem(demand={"kind": "pmf", "pmf": PMF}).process

    def outlook(self, period, signal, periods):
        outlook = self.inner.outlook(period, signal, periods)
        return Outlook(pmfs=outlook.pmfs, law=outlook.law, weight=outlook.weight)

    def stage(self, period):
        stage = self.inner.stage(period)
        return Stage(stage.pmfs, stage.onward)


@pytest.mark.parametrize("process", [ByPosition, ByKeyword, Delegating])
def test_a_process_written_for_the_first_release_stays_exact(process):
    built_in = Problem(demand={"kind": "pmf", "pmf": PMF}, horizon=5, max_order=2)
    own = built_in.replace(demand=process())
    assert solve(own).cost == pytest.approx(solve(built_in).cost)
    assert evaluate("tb", own).cost == pytest.approx(evaluate("tb", built_in).cost)


class FlatStart(Coin):
    signal_bounds = {"mood": (0, 1)}

    def start(self, rng, count):
        return np.zeros(count)


class NoCycle(Coin):
    cycle = 0


class Negative(Coin):
    def step(self, period, signal, noise):
        return -np.ones(len(period)), signal


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (DemandProcess, "must define step"),
        (FlatStart, r"start gave shape \(3,\)"),
        (NoCycle, "cycle=0"),
        (Negative, "negative"),
    ],
)
def test_a_broken_promise_is_named(process, message):
    with pytest.raises(PerishError, match=message):
        Problem(demand=process())
    with pytest.raises(PerishError, match=message):
        Problem(demand={"kind": "replay", "values": [1] * 60, "model": process()})


@pytest.mark.parametrize("kind", [ValueError, AssertionError, KeyError])
@pytest.mark.parametrize("fields", [{}, {"max_order": 3}])
def test_the_users_own_exception_is_not_reworded(kind, fields):
    error = kind("mine")

    class Faulty(DemandProcess):
        def step(self, period, signal, noise):
            raise error

    with pytest.raises(kind) as caught:
        Problem(demand=Faulty(), **fields)
    assert caught.value is error


@pytest.mark.parametrize(
    "demand", [Coin(), {"kind": "replay", "values": [1] * 60, "model": Coin()}]
)
def test_no_file_is_written_that_could_not_be_read(tmp_path, demand):
    with pytest.raises(PerishError, match="Coin is code"):
        save_problem(load_problem(demand=demand), tmp_path / "a.toml")
    assert not list(tmp_path.iterdir())
