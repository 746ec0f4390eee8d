"""A local worker: a new Python process, which takes jobs from a pipe and ends when that closes.

Unlike a process of `multiprocessing`, it does not import the user's script. So that needs no
`__main__` guard, and nothing is imported before the limit on threads is set.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import cloudpickle

from perish_baselines.benchmark.workers.job import Job

_ATTEMPTS = 3  # processes that may die of one job


class Worker:
    """Runs one job at a time, in a process that has so many `threads`."""

    def __init__(self, threads: int) -> None:
        self._environment = {
            "OMP_NUM_THREADS": str(threads),
            **os.environ,
            "NUMBA_NUM_THREADS": str(threads),
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False

    def run(self, job: Job) -> Exception | None:
        """Return the job's error, or None. If the process dies, a new one resumes the job."""
        for _ in range(_ATTEMPTS):
            if self._is_closed:
                break
            if self._process is None:
                program = f"import {__name__} as worker; worker.serve()"
                command = [sys.executable, "-c", program, *sys.argv[1:]]
                pipe = subprocess.PIPE
                self._process = subprocess.Popen(
                    command, stdin=pipe, stdout=pipe, env=self._environment
                )
            process = self._process
            assert process.stdin is not None
            assert process.stdout is not None
            try:
                pickle.dump(cloudpickle.dumps(job), process.stdin)
                process.stdin.flush()
                reason = pickle.load(process.stdout)
                return None if reason is None else RuntimeError(reason)
            except (EOFError, OSError, ValueError):
                self._end_process()
                if job.finished():
                    return None
        return RuntimeError("its process died each time")

    def close(self) -> None:
        self._is_closed = True
        self._end_process()

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process is not None and process.stdin is not None:
            with suppress(OSError):
                process.stdin.close()
            process.wait()


def serve() -> None:
    """What the process does. It replies to each job with None, or with why it failed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # at Ctrl-C, the parent closes the pipe
    requests, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a job prints goes to standard error
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        """The pipe closes also if the parent is killed, and then the job must not go on."""
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                jobs.put(pickle.load(requests))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        reason = None
        try:
            pickle.loads(jobs.get()).run()
        except Exception as error:
            reason = str(error) or type(error).__name__
        sys.stdout.flush()
        pickle.dump(reason, replies)
        replies.flush()
