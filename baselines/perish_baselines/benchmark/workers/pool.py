"""Many runs at once, on local processes or a Dask cluster."""

import multiprocessing
import os
from collections.abc import Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool

import cloudpickle

from perish_baselines.benchmark.workers.cluster import on_cluster
from perish_baselines.benchmark.workers.job import Job, Outcome
from perish_baselines.reporting import task
from perish_env.model.compiled import cores

_ATTEMPTS = 3  # pools in a row that may break without ending any run


def execute(jobs: Sequence[Job], workers: int | None, address: str | None) -> dict[str, str]:
    """Run the jobs that are not finished.

    Args:
        jobs: the runs.
        workers: the number of local processes. The default is one for each core.
        address: a Dask scheduler's, whose workers then take the place of local processes.

    Returns:
        The reason for each folder whose run failed.
    """
    waiting = [job for job in jobs if not job.finished()]
    if not waiting:
        return {}
    if address:
        outcomes = on_cluster(waiting, address)
    else:
        outcomes = _on_processes(waiting, workers or cores())
    failures = {}
    with task("Training") as report:
        for number, (job, error) in enumerate(outcomes, 1):
            if error is not None:
                failures[job.out] = str(error) or type(error).__name__
            report(number / len(waiting))
    return failures


def _on_processes(jobs: list[Job], workers: int) -> Iterator[Outcome]:
    """A lost process breaks its pool. A new pool resumes the runs that keep checkpoints."""
    waiting = jobs
    fruitless_pools = 0
    while waiting and fruitless_pools < _ATTEMPTS:
        fruitless_pools += 1
        pool = _pool(min(workers, len(waiting)))
        try:
            running = {pool.submit(_run, cloudpickle.dumps(job)): job for job in waiting}
            waiting = []
            for future in futures.as_completed(running):
                job = running[future]
                error = future.exception()
                if isinstance(error, BrokenProcessPool):
                    if not job.finished():
                        waiting.append(job)
                        continue
                    error = None  # the pool broke just after this run was written
                fruitless_pools = 0
                yield Outcome(job, error)
        finally:
            pool.shutdown(cancel_futures=True)
    for job in waiting:
        yield Outcome(job, RuntimeError("its process died each time"))


def _pool(size: int) -> futures.ProcessPoolExecutor:
    threads_each = max(cores() // size, 1)
    spawn = multiprocessing.get_context("spawn")
    return futures.ProcessPoolExecutor(size, spawn, _limit_threads, (threads_each,))


def _run(pickled_job: bytes) -> None:
    cloudpickle.loads(pickled_job).run()


def _limit_threads(threads: int) -> None:
    os.environ["NUMBA_NUM_THREADS"] = str(threads)
    os.environ.setdefault("OMP_NUM_THREADS", str(threads))  # for torch, which is not yet loaded
