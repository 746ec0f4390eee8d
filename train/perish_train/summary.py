"""A sweep's result over seeds: the interquartile mean, with a bootstrap interval."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import trim_mean

from perish_train.folder import read_record
from perish_train.sweep import Job

FORMAT = 1
_RESAMPLES = 10_000


def interquartile_mean(values: list[float]) -> tuple[float, float | None, float | None]:
    """The mean of the middle half, and its 95% percentile interval if there are several values."""
    resampled = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    interval = np.percentile(trim_mean(resampled, 0.25, axis=1), [2.5, 97.5]).tolist()
    low, high = interval if len(values) > 1 else (None, None)
    return float(trim_mean(values, 0.25)), low, high


def summarise(jobs: Iterable[Job]) -> list[dict[str, Any]]:
    """One row for each scenario and algorithm, from finished jobs."""
    groups = defaultdict(list)
    for job in jobs:
        groups[job.scenario, job.algorithm].append(read_record(Path(job.out)))
    rows = []
    for (scenario, algorithm), records in groups.items():
        gaps = [record["result"]["gap_percent"] for record in records]
        known = None not in gaps  # there is no gap to a reference that costs nothing
        mean, low, high = interquartile_mean(gaps) if known else (None, None, None)
        rows.append(
            {
                "scenario": scenario,
                "algorithm": algorithm,
                "reference": records[0]["result"]["reference"],
                "seeds": [record["seed"] for record in records],
                "gaps": gaps,
                "gap_iqm": mean,
                "gap_low": low,
                "gap_high": high,
                "gap_median": float(np.median(gaps)) if known else None,
                "seconds": float(np.median([record["curve"][-1]["seconds"] for record in records])),
            }
        )
    return rows
