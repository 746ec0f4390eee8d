"""What any demand process looks like in the large, from a fixed sample of its paths."""

from typing import NamedTuple

import numpy as np

from perish_env.demand import counts
from perish_env.demand.continuous import Continuous
from perish_env.demand.process import DemandProcess
from perish_env.errors import PerishError
from perish_env.model.arrays import Floats
from perish_env.model.validation import whole_number

_PERIODS_SAMPLED = 200_000  # in all paths together, to find a peak
_LONGEST_PATH = 2000


class SamplePaths(NamedTuple):
    """Some episodes of a process, from their first period."""

    demand: Floats  # (count, periods): of all streams together
    signals: Floats  # (count, periods, entries): what each period showed


def sample_paths(process: DemandProcess, periods: int, count: int) -> SamplePaths:
    """Sample `count` episodes, always on the same seed."""
    rng = np.random.default_rng(0)
    first_signal = process.start(rng, count)
    noise = rng.random((count, periods, process.noise_size))
    demand, next_signals = process.sample(np.zeros(count, np.int64), first_signal, noise)
    signals = np.concatenate([first_signal[:, None], next_signals[:, :-1]], axis=1)
    visible = len(process.signal_bounds)
    return SamplePaths(demand.sum(axis=2), signals[..., :visible])


def peak_demand(process: DemandProcess, horizon: int | None, rare: float = 1e-6) -> float:
    """A level that one period's demand exceeds with a probability of about `rare`, at most."""
    if isinstance(process, Continuous):
        return float(process.evaluate("isf", np.arange(process.cycle), rare).max())
    periods = horizon or max(process.cycle, 64)
    if process.marginal(0) is not None:
        pmfs = (np.asarray(process.marginal(period)) for period in range(periods))
        return max(float(counts.quantiles(pmf, 1 - rare)) for pmf in pmfs)
    periods = min(periods, _LONGEST_PATH)
    demand = sample_paths(process, periods, _PERIODS_SAMPLED // periods).demand
    # The sample is short of a million, so go a quarter further from the mean than it does.
    return float(1.25 * demand.max() - 0.25 * demand.mean())


def check_process(process: DemandProcess) -> None:
    """Try a user's own process, so that a broken promise is an error here and not a wrong cost."""
    name = type(process).__name__
    whole_number(f"{name}.cycle", process.cycle, 1)
    _check_start(process)
    try:
        demand, signals = sample_paths(process, periods=16, count=64)
    except NotImplementedError as error:
        cause = f"{name} cannot be sampled"
        raise PerishError(cause, "it must define step() or sample()") from error
    if not (np.isfinite(demand) & (demand >= 0)).all():
        raise PerishError(f"{name} gave a negative or non-finite demand", "give numbers from 0")
    if process.whole_units and (demand % 1).any():
        raise PerishError(f"{name} gave fractional demand", "round it, or set whole_units = False")
    for entry, (low, high) in enumerate(process.signal_bounds.values()):
        values = signals[..., entry]
        if not (-np.inf < low <= values.min() and values.max() <= high < np.inf):
            cause = f"{name}'s signal left its bounds ({low}, {high})"
            raise PerishError(cause, "make them true and finite")


def _check_start(process: DemandProcess) -> None:
    """The first signal needs a column for each named entry. More columns are hidden ones."""
    count = 3
    entries = len(process.signal_bounds)
    shape = np.shape(process.start(np.random.default_rng(0), count))
    if len(shape) != 2 or shape[0] != count or shape[1] < entries:
        raise PerishError(
            f"{type(process).__name__}.start gave shape {shape} for {count} episodes",
            f"return shape (count, {entries}), with a column for each entry of signal_bounds",
        )
