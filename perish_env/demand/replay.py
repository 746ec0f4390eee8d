"""Demand replayed from a recorded series."""

from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from perish_env.demand import counts
from perish_env.demand.continuous import Gamma
from perish_env.demand.independent import NegativeBinomial
from perish_env.demand.process import DemandProcess
from perish_env.demand.smoothed import Moving
from perish_env.demand.spec import (
    MAX_CYCLE,
    Demand,
    DemandSpec,
    build_demand,
    common_cycle,
    longest_forecast,
)
from perish_env.errors import PerishError
from perish_env.model.arrays import Floats, Ints
from perish_env.model.validation import LARGEST_COUNT


class Replayed(DemandProcess):
    """Windows of a series. After the signal comes one hidden entry: the place in the series.

    Args:
        values: (length,), the recorded demand.
        signals: (length, entries), what each period showed.
        starts: the places at which an episode can start.
        model: the process that policies plan with.
        cycle: the periods after which both the calendar and the model repeat.
    """

    def __init__(
        self, values: Floats, signals: Floats, starts: Ints, model: DemandProcess, cycle: int
    ) -> None:
        self.values = values
        self.signals = np.column_stack([signals, np.arange(len(values))])
        self.starts = starts
        self.model = model
        self.cycle = cycle
        self.signal_bounds = model.signal_bounds
        self.whole_units = model.whole_units and bool((values % 1 == 0).all())

    @property
    def belief(self) -> DemandProcess:
        return self.model

    def start(self, rng: np.random.Generator, count: int) -> Floats:
        return self.signals[rng.choice(self.starts, count)]

    def step(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        place = signal[:, -1].astype(np.int64)
        next_place = np.minimum(place + 1, len(self.values) - 1)
        return self.values[place], self.signals[next_place]


class Replay(DemandSpec):
    """Episodes are windows of `values` that start on the first day of the cycle.

    `values[:split]` is the training part and the rest is the test part; `split` defaults to three
    quarters. `values[0]` falls on day `first_day` of the cycle, counted from 0. Policies plan with
    `model`, which defaults to the training part's mean and variance on each day of the cycle.
    `missing` lists the indices of values that were made up, from which a smoothed model does not
    learn.
    """

    kind = "replay"
    values: tuple[NonNegativeFloat, ...] = Field(min_length=2)
    forecasts: tuple[NonNegativeFloat, ...] | None = None
    cycle: int = Field(7, ge=1, le=MAX_CYCLE)
    first_day: int = Field(0, ge=0, le=LARGEST_COUNT)
    split: int | None = Field(None, ge=1)
    part: Literal["train", "test"] = "train"
    model: Demand | None = None
    missing: tuple[NonNegativeInt, ...] | None = None

    @property
    def longest_forecast(self) -> int:
        if self.forecasts and self.model is not None:
            return longest_forecast(self.model)
        return 0

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        if horizon is None:
            raise PerishError("horizon=None: recorded demand comes to an end", "give a horizon")
        values = np.array(self.values)
        counts.check_support(values.max())
        if self.forecasts is not None and len(self.forecasts) != len(values):
            cause = f"forecasts has {len(self.forecasts)} entries"
            raise PerishError(cause, "give one for each value")
        if self.missing and max(self.missing) >= len(values):
            cause = f"missing has the index {max(self.missing)}"
            raise PerishError(cause, f"give indices of values, from 0 to {len(values) - 1}")
        split = min(self.split or 3 * len(values) // 4, len(values))
        period = self.first_day + np.arange(len(values))

        spec = self.model or self._default_model(values[:split], period[:split] % self.cycle)
        model = build_demand(spec, forecast_horizon, horizon)
        cycle = common_cycle(self.cycle, model.cycle)

        part = range(split) if self.part == "train" else range(split, len(values))
        starts = np.arange(part.start, part.stop - horizon + 1)
        starts = starts[period[starts] % cycle == 0]
        if not len(starts):
            raise PerishError(
                f"horizon={horizon}: no such window starts on the cycle's first day within the "
                f"{len(part)} values of the {self.part} part",
                "shorten the horizon",
            )

        # The series is cut where the part ends, so that no forecast shows what lies beyond.
        values = values[: part.stop]
        forecasts = None if self.forecasts is None else np.array(self.forecasts[: part.stop])
        recorded = values
        if self.missing and isinstance(model, Moving):
            recorded = np.where(np.isin(np.arange(part.stop), self.missing), np.nan, values)
        signals = model.signals_of(period[: part.stop], recorded, forecasts)
        return Replayed(values, signals, starts, model, cycle)

    def _default_model(self, training: Floats, day: Ints) -> DemandSpec:
        """Independent demand with the training part's moments on each day of the cycle."""
        if len(training) < self.cycle:
            raise PerishError(f"the training part has {len(training)} values", "give a whole cycle")
        by_day = [training[day == each] for each in range(self.cycle)]
        means = np.array([values.mean() for values in by_day])
        variances = np.array([values.var() for values in by_day])
        is_fractional = any(value % 1 for value in self.values)
        if is_fractional:
            variances = np.maximum(variances, 1e-4 * means**2)
            return Gamma(mean=tuple(means), variance=tuple(variances))
        variances = np.maximum(variances, means)
        return NegativeBinomial(mean=tuple(means), variance=tuple(variances))
