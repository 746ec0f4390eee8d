"""A sweep's result over seeds: the interquartile mean, with a bootstrap interval."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TypedDict

import numpy as np

from perish_baselines.benchmark.suite import interquartile_mean
from perish_train.runs.folder import RunRecord, read_record
from perish_train.sweeps.jobs import Job

FORMAT = 1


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


def summarise(jobs: Iterable[Job]) -> list[SummaryRow]:
    """One row for each scenario and algorithm, from finished jobs."""
    groups = defaultdict(list)
    for job in jobs:
        groups[job.scenario, job.algorithm].append(read_record(Path(job.out)))
    return [_row(scenario, algorithm, runs) for (scenario, algorithm), runs in groups.items()]


def _row(scenario: str, algorithm: str, records: list[RunRecord]) -> SummaryRow:
    results = [record["result"] for record in records if record["result"]]
    gaps = [result["gap_percent"] for result in results]
    mean = low = high = median = None
    if None not in gaps:  # there is no gap to a reference that costs nothing
        mean, low, high = interquartile_mean(np.array([gaps]))
        median = float(np.median(gaps))
    return {
        "scenario": scenario,
        "algorithm": algorithm,
        "reference": results[0]["reference"],
        "seeds": [record["seed"] for record in records],
        "gaps": gaps,
        "gap_iqm": mean,
        "gap_low": low,
        "gap_high": high,
        "gap_median": median,
        "seconds": float(np.median([record["curve"][-1]["seconds"] for record in records])),
    }
