"""What any demand process looks like in the large, from a fixed sample of its paths."""

import numpy as np

from perish_env.arrays import Array
from perish_env.demand import counts
from perish_env.demand.continuous import Continuous
from perish_env.demand.process import DemandProcess
from perish_env.errors import PerishError

_RARE = 1e-6


def sample_paths(process: DemandProcess, periods: int, count: int) -> tuple[Array, Array]:
    """Total demand (count, periods), and the signal that each period showed, on a fixed seed."""
    rng = np.random.default_rng(0)
    first = process.start(rng, count)
    noise = rng.random((count, periods, process.noise_size))
    demand, signals = process.sample(np.zeros(count, np.int64), first, noise)
    shown = np.concatenate([first[:, None], signals[:, :-1]], axis=1)
    return demand.sum(axis=2), shown[..., : len(process.signal_bounds)]


def peak_demand(process: DemandProcess, horizon: int | None) -> float:
    """A level that one period's demand exceeds about once in a million, at most."""
    if isinstance(process, Continuous):
        return float(process.law("isf", np.arange(process.cycle), _RARE).max())
    periods = horizon or max(process.cycle, 64)
    if process.marginal(0) is not None:
        pmfs = map(process.marginal, range(periods))
        return max(float(counts.quantiles(np.asarray(pmf), 1 - _RARE)) for pmf in pmfs)
    periods = min(periods, 2000)
    demand, _ = sample_paths(process, periods, 200_000 // periods)
    return float(1.25 * demand.max() - 0.25 * demand.mean())


def check_process(process: DemandProcess) -> None:
    """Try a user's own process, so that a broken promise is an error here and not a wrong cost."""
    name = type(process).__name__
    try:
        demand, signals = sample_paths(process, 16, 64)
    except NotImplementedError as error:
        raise PerishError(str(error)) from None
    if not (np.isfinite(demand) & (demand >= 0)).all():
        raise PerishError(f"{name} gave a negative or non-finite demand")
    if process.whole_units and (demand % 1).any():
        raise PerishError(f"{name} gave fractional demand; round it, or set whole_units = False")
    for entry, (low, high) in enumerate(process.signal_bounds.values()):
        values = signals[..., entry]
        if not (-np.inf < low <= values.min() and values.max() <= high < np.inf):
            raise PerishError(f"{name}'s signal left its bounds ({low}, {high}); make them true")
