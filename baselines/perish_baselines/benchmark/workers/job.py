"""What a worker needs of a run."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from perish_env import PerishError

Files = dict[str, bytes]
"""A run folder's content, by relative path."""


class Job(Protocol):
    """One run, as a named tuple that can be sent to another process or machine."""

    @property
    def out(self) -> str:
        """The run's folder."""

    def run(self) -> None:
        """Do the work, and write its files into `out`."""

    def finished(self) -> bool:
        """Whether `out` holds this run, finished."""

    def receive(self, files: Files) -> None:
        """Put into `out` the files that `run` wrote on another machine."""

    @property
    def _replace(self) -> Any: ...


class Outcome(NamedTuple):
    """How a job ended."""

    job: Job
    error: BaseException | None


def raise_failures(failures: Mapping[str, str], runs: int) -> None:
    """End a command in which some runs failed, given the reason for each one's folder."""
    if failures:
        place, reason = next(iter(failures.items()))
        raise PerishError(
            f"{len(failures)} of {runs} runs failed, and the first was {place}: {reason}",
            "mend that and run the command again, which skips the finished runs",
        )
