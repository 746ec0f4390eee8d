"""Many episodes of one problem, advanced together."""

import numpy as np

from perish_env.compiled import Array
from perish_env.problem import Problem
from perish_env.transition import advance


def draw_periods(
    problem: Problem, rng: np.random.Generator, period: Array, signal: Array, periods: int
) -> tuple[Array, Array, Array]:
    """Draw all that chance decides: demand, the following signals and the kernel's `luck`.

    No order enters here, so one seed gives every policy the same demand.
    """
    noise = rng.random((len(period), periods, problem.process.noise_size))
    demand, signals = problem.process.sample(period, signal, noise)
    shape = (len(period), periods)
    return demand, signals, np.zeros(shape) if problem.shelf_life is None else rng.random(shape)


class Batch:
    """The state behind the vector env and the simulating evaluator. It checks no orders."""

    def __init__(self, problem: Problem, count: int, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.state = np.tile(problem.layout.initial, (count, 1))
        self.signal = np.array(problem.process.start(rng, count), dtype=float)
        self.period = np.zeros(count, np.int64)

    def restart(self, rows: Array, state: Array) -> None:
        """Begin a new episode from `state` in each row where the mask `rows` is true."""
        count = int(np.count_nonzero(rows))
        chosen = slice(None) if count == len(rows) else rows
        self.state[chosen], self.period[chosen] = state, 0
        self.signal[chosen] = self.problem.process.start(self.rng, count)

    def observe(self) -> Array:
        return self.problem.layout.observe(self.state, self.signal, self.period)

    def step(self, orders: Array) -> Array:
        """Play one period and return the kernel's flows."""
        problem = self.problem
        demand, signals, luck = draw_periods(problem, self.rng, self.period, self.signal, 1)
        flows = advance(
            problem.rules,
            problem.ages_on_arrival,
            self.state,
            self.period,
            orders,
            demand[:, 0],
            luck[:, 0],
        )
        self.signal = signals[:, 0]
        self.period += 1
        return flows
