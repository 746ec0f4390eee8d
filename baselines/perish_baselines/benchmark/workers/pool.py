"""Many runs at once, on local processes or a Dask cluster."""

import queue
from collections.abc import Iterator, Sequence
from concurrent import futures

from perish_baselines.benchmark.workers.cluster import on_cluster
from perish_baselines.benchmark.workers.job import Job, Outcome
from perish_baselines.benchmark.workers.process import Worker
from perish_baselines.reporting import task
from perish_env.model.compiled import cores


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


def _on_processes(jobs: list[Job], count: int) -> Iterator[Outcome]:
    """A thread waits for each worker. When this ends in any way, so do the workers."""
    count = min(count, len(jobs))
    workers = [Worker(threads=max(cores() // count, 1)) for _ in range(count)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def outcome_of(job: Job) -> Outcome:
        worker = idle.get()
        try:
            return Outcome(job, worker.run(job))
        finally:
            idle.put(worker)

    threads = futures.ThreadPoolExecutor(count)
    try:
        for future in futures.as_completed([threads.submit(outcome_of, job) for job in jobs]):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()
