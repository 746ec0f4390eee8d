"""Progress of long work, with the time left. It is silent unless a command has asked for `bars`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_display: ContextVar["_Display | None"] = ContextVar("display", default=None)
_LONG_SECONDS = 10.0  # before the advice, and between lines where there is no terminal
_STEADY_SECONDS = 1.0  # a task that is younger than this has no pace to go by


@contextmanager
def bars(advice: str | None = None) -> Iterator[None]:
    """Show the tasks inside this block on standard error.

    Args:
        advice: how to shorten the work, such as "lower --episodes". It is said once, if the work
            turns out to be long.
    """
    if _display.get() is not None:  # a command is showing them already
        yield
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    lines = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[time_left]}", markup=False),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    token = _display.set(_Display(lines, advice))
    try:
        with nullcontext() if lines.disable else lines:  # older rich ends with a blank line
            yield
    finally:
        _display.reset(token)


@contextmanager
def task(description: str) -> Iterator[Callable[[float], None]]:
    """Give a function that takes the share of the work that is done, from 0 to 1."""
    display = _display.get()
    if display is None:
        yield lambda share: None
        return
    started = display.start(description)
    try:
        yield lambda share: display.advance(started, share)
    finally:
        display.finish(started)


def is_interrupt(error: BaseException | None) -> bool:
    """Whether it is Ctrl-C, which numba wraps in a `SystemError` if a kernel was running."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)


@dataclass
class _Task:
    description: str
    bar: "TaskID"
    began: float  # on the monotonic clock, as `ends` is
    share: float = 0.0
    ends: float | None = None  # at the pace up to its last report


class _Display:
    """The tasks under way. A terminal gets a bar for each, and a log gets a line now and then."""

    def __init__(self, lines: "Progress", advice: str | None) -> None:
        self._lines = lines
        self._advice = advice
        self._tasks: list[_Task] = []  # each is a part of the one before
        self._last_line = time.monotonic()

    def start(self, description: str) -> _Task:
        bar = self._lines.add_task(description, total=1, time_left="")
        self._tasks.append(_Task(description, bar, time.monotonic()))
        return self._tasks[-1]

    def finish(self, finished: _Task) -> None:
        self._tasks.remove(finished)
        self._lines.remove_task(finished.bar)

    def advance(self, advanced: _Task, share: float) -> None:
        now = time.monotonic()
        elapsed = now - advanced.began
        if share > advanced.share and elapsed >= _STEADY_SECONDS:
            advanced.ends = advanced.began + elapsed / share
        advanced.share = max(0.0, share)

        times_left = self._times_left(now)
        for each, time_left in zip(self._tasks, times_left):
            self._lines.update(each.bar, completed=each.share, time_left=time_left)
        if now - self._last_line > _LONG_SECONDS:
            self._last_line = now
            self._say_that_it_is_long(times_left)

    def _times_left(self, now: float) -> list[str]:
        """For each task, in words, or "" if it is not known. None ends before a part of it does."""
        in_words = []
        latest = now
        for each in reversed(self._tasks):
            if each.ends is None:
                in_words.append("")
                continue
            latest = max(latest, each.ends)
            in_words.append(f"about {_duration(latest - now)} left")
        return in_words[::-1]

    def _say_that_it_is_long(self, times_left: list[str]) -> None:
        if self._lines.disable:
            parts = [
                f"{each.description}: {each.share:.0%}, {time_left}".rstrip(", ")
                for each, time_left in zip(self._tasks, times_left)
            ]
            self._print("; ".join(parts))
        if self._advice is not None:
            self._print(f"To shorten this, {self._advice}.")
            self._advice = None

    def _print(self, line: str) -> None:
        self._lines.console.print(line, markup=False, highlight=False, soft_wrap=True)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
