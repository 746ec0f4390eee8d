"""Runs on a Dask cluster.

A worker gets a job, and sends the run's files back, so no disk is shared. The
scheduler gives a lost worker's run to another, which starts it afresh.
"""

import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle

from perish_baselines.benchmark.workers.job import Files, Job, Outcome
from perish_env import __version__
from perish_env.errors import PerishError
from perish_env.extras import require

if TYPE_CHECKING:
    from distributed import Client, Future

PATIENCE = 30.0  # seconds without any worker: enough for Dask to restart one that was lost
_CONNECT_TIMEOUT = 10  # seconds
_POLL = 0.2  # seconds
_ONE_AT_A_TIME = threading.Lock()  # runs on one worker's threads would share torch's seed

Reply = dict[str, Any]  # from a worker; it has one of the keys "files", "error" and "version"


def on_cluster(jobs: Sequence[Job], address: str) -> Iterator[Outcome]:
    """Run the jobs on the workers of the scheduler at `address`, and save each run as it ends.

    Raises:
        PerishError: if no scheduler answers, if it has no workers for `PATIENCE` seconds, or if a
            worker has another version of this package. Runs that have ended are kept.
    """
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError):
        raise PerishError(f"no Dask scheduler answers at {address}", "check the address") from None
    with client:
        installed_version, run_if_same_version = _portable_functions()
        for worker, version in client.run(installed_version, on_error="ignore").items():
            _check_version(version, f"the Dask worker at {worker}")
        # An adaptive cluster starts its workers only once it has tasks, so these go in first.
        running = {
            client.submit(run_if_same_version, cloudpickle.dumps(job), pure=False): job
            for job in jobs
        }
        while running:
            future = _next_done(client, list(running), address)
            yield _collect(future, running.pop(future))
            future.release()


def run_and_pack(pickled_job: bytes) -> Files:
    """What a worker does: train in a temporary folder, and return its files."""
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as scratch:
        cloudpickle.loads(pickled_job)._replace(out=scratch).run()
        paths = (path for path in Path(scratch).rglob("[!.]*") if path.is_file())
        return {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}


def _portable_functions() -> tuple[Callable[[], str], Callable[[bytes], Reply]]:
    """Two functions that a worker can run whichever version of this package it has, or none.

    Dask sends a nested function as code. It would send a module's function as a name, which such a
    worker could not look up. So these two must use no global of this module.
    """
    wanted = __version__

    def installed_version() -> str:
        try:
            import perish_env
        except ImportError:
            return ""
        return getattr(perish_env, "__version__", "0.1.0")  # the first release did not say

    def run_if_same_version(pickled_job: bytes) -> dict[str, Any]:
        """The run's files, its error, or the version of a worker that joined late with another."""
        if installed_version() != wanted:
            return {"version": installed_version()}
        import traceback

        from perish_baselines.benchmark.workers.cluster import run_and_pack

        try:
            return {"files": run_and_pack(pickled_job)}
        except Exception as error:
            # It goes back as text. Some versions of Dask wait for ever on an exception that they
            # cannot rebuild.
            traceback.print_exc()
            return {"error": str(error) or type(error).__name__}

    return installed_version, run_if_same_version


def _check_version(version: str, worker: str) -> None:
    if version != __version__:
        found = f"perish-env {version}" if version else "no perish-env"
        raise PerishError(
            f"{worker} has {found}, and this is version {__version__}",
            "install this version on every worker, and restart them",
        )


def _next_done(client: "Client", futures: list["Future"], address: str) -> "Future":
    """Wait for one of the futures. Dask itself would wait for a worker for ever, in silence."""
    deadline = None
    while True:
        for future in futures:
            if future.done():
                return future
        if client.nthreads():  # it has an entry for each worker
            deadline = None
        elif deadline is None:
            deadline = time.monotonic() + PATIENCE
            print(f"Waiting up to {PATIENCE:g} s for a Dask worker.", file=sys.stderr)
        elif time.monotonic() > deadline:
            raise PerishError(
                f"the Dask scheduler at {address} has no workers",
                f"start some with `dask worker {address} --nthreads 1`, and run the sweep again",
            )
        time.sleep(_POLL)


def _collect(future: "Future", job: Job) -> Outcome:
    if future.status == "cancelled":
        return Outcome(job, OSError("cancelled"))
    if (error := future.exception()) is not None:
        return Outcome(job, error)
    reply: Reply = future.result()
    if "version" in reply:
        _check_version(reply["version"], "a Dask worker that joined during the sweep")
    if "error" in reply:
        return Outcome(job, RuntimeError(reply["error"]))
    job.receive(reply["files"])
    return Outcome(job, None)
