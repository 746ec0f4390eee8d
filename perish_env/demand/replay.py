"""Demand replayed from a recorded series."""

from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat

from perish_env.arrays import Array
from perish_env.demand import counts
from perish_env.demand.continuous import Gamma
from perish_env.demand.independent import NegativeBinomial
from perish_env.demand.process import DemandProcess
from perish_env.demand.spec import MAX_CYCLE, Demand, DemandSpec, build_demand, common_cycle
from perish_env.errors import PerishError


class Replayed(DemandProcess):
    """Windows of a series. After the signal comes one hidden entry: the place in the series."""

    def __init__(
        self, values: Array, signals: Array, starts: Array, model: DemandProcess, cycle: int
    ) -> None:
        self.values, self.starts, self.model, self.cycle = values, starts, model, cycle
        self.signals = np.column_stack([signals, np.arange(len(values))])
        self.signal_bounds = model.signal_bounds
        self.whole_units = model.whole_units and bool((values % 1 == 0).all())

    @property
    def belief(self) -> DemandProcess:
        return self.model

    def start(self, rng: np.random.Generator, count: int) -> Array:
        return self.signals[rng.choice(self.starts, count)]

    def step(self, period: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        place = signal[:, -1].astype(np.int64)
        return self.values[place], self.signals[np.minimum(place + 1, len(self.values) - 1)]


class Replay(DemandSpec):
    """Episodes are windows of `values` that start on the first day of the cycle.

    `values[:split]` is the training part and the rest is the test part; `split` defaults to three
    quarters. `values[0]` falls on day `first_day` of the cycle, counted from 0. Policies plan with
    `model`, which defaults to the training part's mean and variance on each day of the cycle.
    """

    kind = "replay"
    values: tuple[NonNegativeFloat, ...] = Field(min_length=2)
    forecasts: tuple[NonNegativeFloat, ...] | None = None
    cycle: int = Field(7, ge=1, le=MAX_CYCLE)
    first_day: int = Field(0, ge=0)
    split: int | None = Field(None, ge=1)
    part: Literal["train", "test"] = "train"
    model: Demand | None = None

    @property
    def longest_forecast(self) -> int:
        return getattr(self.model, "longest_forecast", 0) if self.forecasts else 0

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        values = np.array(self.values)
        counts.check_support(values.max())
        if self.forecasts is not None and len(self.forecasts) != len(values):
            raise PerishError(f"forecasts has {len(self.forecasts)} entries; give one a value")
        split = min(self.split or 3 * len(values) // 4, len(values))
        day = self.first_day + np.arange(len(values))
        spec = self.model or self._by_day(values[:split], day[:split] % self.cycle)
        model = build_demand(spec, forecast_horizon, horizon)
        cycle = common_cycle(self.cycle, model.cycle)

        low, high = (0, split) if self.part == "train" else (split, len(values))
        starts = np.arange(low, high - (horizon or np.iinfo(np.int32).max) + 1)
        starts = starts[day[starts] % cycle == 0]
        if not len(starts):
            raise PerishError(
                f"horizon={horizon}: no such window starts on the cycle's first day within the "
                f"{high - low} values of the {self.part} part; shorten the horizon"
            )
        forecasts = None if self.forecasts is None else np.array(self.forecasts[:high])
        signals = model.signals_of(day[:high], values[:high], forecasts)
        return Replayed(values[:high], signals, starts, model, cycle)

    def _by_day(self, values: Array, day: Array) -> DemandSpec:
        if len(values) < self.cycle:
            raise PerishError(f"the training part has {len(values)} values; give a whole cycle")
        groups = [values[day == each] for each in range(self.cycle)]
        means, variances = np.array([(group.mean(), group.var()) for group in groups]).T
        if any(value % 1 for value in self.values):
            return Gamma(mean=means, variance=np.maximum(variances, 1e-4 * means**2))
        return NegativeBinomial(mean=means, variance=np.maximum(variances, means))
