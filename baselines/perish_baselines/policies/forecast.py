"""A base-stock policy whose level follows the forecast."""

from functools import cached_property

import numpy as np

from perish_baselines.marginal import Draws, Moments
from perish_baselines.policies.parametric import ParametricPolicy, daily_means, given_values
from perish_baselines.policies.search import search
from perish_env import Problem
from perish_env.demand.summary import sample_paths
from perish_env.model.arrays import Floats, Ints
from perish_env.single.layout import State

_DRAWS = 64  # demand paths for each signal, where demand has no known pmf
_Z_STEP = 0.125  # in units of stock, roughly: z moves the level more finely than `extra` does
_STARTING_DEVIATIONS = (0, 1, 2, 3)


class ForecastBaseStock(ParametricPolicy):
    """Order up to the forecast's mean, plus `z` standard deviations, plus `extra` units.

    The forecast is of the total demand until the next delivery, given the signal.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        z: float | None = None,
        extra: float | None = None,
    ) -> None:
        super().__init__(problem, seed)
        self._process = problem.process.belief
        self._periods = problem.lead_time + 1
        self._values = np.append(given_values("z", z), given_values("extra", extra))
        if z is None or extra is None:
            self._values = self._searched(self._values)
        self.parameters = dict(zip(("z", "extra"), self._values.tolist()))

    @cached_property
    def _draws(self) -> Draws:
        return Draws(self._process, self._periods, _DRAWS)

    def _rule(self, state: State, values: Floats) -> Floats:
        return self._order_up_to(state, self._forecast(state.period, state.signal), values)

    def _order_up_to(self, state: State, forecast: Moments, values: Floats) -> Floats:
        z, extra = values
        level = forecast.mean + z * forecast.deviation + extra
        return self._rounded(level) - self._position(state)

    def _forecast(self, period: Ints, signal: Floats) -> Moments:
        distribution = self._process.outlook(period, signal, self._periods)
        if distribution is None:
            return Moments.of_paths(self._draws.paths(period, signal), self._periods)
        by_pmf = Moments.of_pmfs(distribution.pmfs)
        return Moments.of_distribution(distribution, self._periods, by_pmf)

    def _searched(self, given: Floats) -> Floats:
        forecasts: dict[int, Moments] = {}  # the search shows the same signals again and again

        def rule(state: State, values: Floats) -> Floats:
            key = hash((state.period.tobytes(), state.signal.tobytes()))
            if key not in forecasts:
                forecasts[key] = self._forecast(state.period, state.signal)
            return self._order_up_to(state, forecasts[key], values)

        poisson_deviation = max(float(daily_means(self.problem).mean()), 1) ** 0.5
        units = (_Z_STEP / poisson_deviation, 1.0)
        starts = self._starts(*given)
        return search(self.problem, rule, given, starts, units=units, reads_signal=True)

    def _starts(self, z: float, extra: float) -> list[tuple[float, float]]:
        """Levels a few deviations above the mean. A free parameter makes up for a given one."""
        if np.isnan(z) and np.isnan(extra):
            return [(margin, 0) for margin in _STARTING_DEVIATIONS]
        deviation = self._typical_deviation()
        if np.isnan(extra):
            return [(z, (margin - z) * deviation) for margin in _STARTING_DEVIATIONS]
        if deviation == 0:  # demand is certain, so z changes nothing
            return [(0, extra)]
        return [(margin - extra / deviation, extra) for margin in _STARTING_DEVIATIONS]

    def _typical_deviation(self) -> float:
        """The forecast's standard deviation, averaged over a sample of signals."""
        episodes = 16
        periods = min(self.problem.horizon or self._process.cycle, 364)
        _, signals = sample_paths(self._process, periods, episodes)
        period = np.tile(np.arange(periods), episodes)
        signal = signals.reshape(len(period), signals.shape[2])
        return float(self._forecast(period, signal).deviation.mean())
