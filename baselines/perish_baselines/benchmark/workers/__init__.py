"""Many runs at once: a `Job` for each, on local processes (process.py) or on Dask (cluster.py)."""

from perish_baselines.benchmark.workers.job import Files, Job, raise_failures
from perish_baselines.benchmark.workers.pool import execute
