"""A sweep's result over seeds: the interquartile mean, with a bootstrap interval."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
from scipy.stats import trim_mean

from perish_train.runs.folder import RunRecord, read_record
from perish_train.sweeps.jobs import Job

FORMAT = 1
_RESAMPLES = 10_000
_QUARTER = 0.25  # cut from each end


class Estimate(NamedTuple):
    """A mean, with the ends of its 95% interval. What cannot be estimated is None."""

    mean: float | None = None
    low: float | None = None
    high: float | None = None


class SummaryRow(TypedDict):
    """One algorithm on one scenario. Gaps are in percent of the reference's cost."""

    scenario: str
    algorithm: str
    reference: str
    seeds: list[int]
    gaps: list[float | None]
    gap_iqm: float | None
    gap_low: float | None
    gap_high: float | None
    gap_median: float | None
    seconds: float  # the median time of training


def interquartile_mean(values: list[float]) -> Estimate:
    """The mean of the middle half, with a percentile interval if there are several values."""
    mean = float(trim_mean(values, _QUARTER))
    if len(values) == 1:
        return Estimate(mean)
    resampled = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    low, high = np.percentile(trim_mean(resampled, _QUARTER, axis=1), [2.5, 97.5]).tolist()
    return Estimate(mean, low, high)


def summarise(jobs: Iterable[Job]) -> list[SummaryRow]:
    """One row for each scenario and algorithm, from finished jobs."""
    groups = defaultdict(list)
    for job in jobs:
        groups[job.scenario, job.algorithm].append(read_record(Path(job.out)))
    return [_row(scenario, algorithm, runs) for (scenario, algorithm), runs in groups.items()]


def _row(scenario: str, algorithm: str, records: list[RunRecord]) -> SummaryRow:
    results = [record["result"] for record in records if record["result"]]
    gaps = [result["gap_percent"] for result in results]
    estimate = Estimate()
    median = None
    if None not in gaps:  # there is no gap to a reference that costs nothing
        estimate = interquartile_mean(gaps)
        median = float(np.median(gaps))
    return {
        "scenario": scenario,
        "algorithm": algorithm,
        "reference": results[0]["reference"],
        "seeds": [record["seed"] for record in records],
        "gaps": gaps,
        "gap_iqm": estimate.mean,
        "gap_low": estimate.low,
        "gap_high": estimate.high,
        "gap_median": median,
        "seconds": float(np.median([record["curve"][-1]["seconds"] for record in records])),
    }
