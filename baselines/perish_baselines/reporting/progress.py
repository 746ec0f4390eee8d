"""Progress of long work. It is silent unless a command has asked for `bars`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_display: ContextVar["Progress | None"] = ContextVar("display", default=None)
_QUIET_SECONDS = 10.0  # between lines, where standard error is not a terminal


@contextmanager
def bars() -> Iterator[None]:
    """Show the tasks inside this block on standard error."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    token = _display.set(display)
    try:
        with display:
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
    bar = display.add_task(description, total=1)
    last_printed = display.get_time()

    def report(share: float) -> None:
        nonlocal last_printed
        display.update(bar, completed=share)
        # A log cannot show a bar, so it gets a line now and then.
        if display.disable and display.get_time() - last_printed > _QUIET_SECONDS:
            last_printed = display.get_time()
            display.console.print(f"{description}: {share:.0%}", markup=False, highlight=False)

    try:
        yield report
    finally:
        display.remove_task(bar)
