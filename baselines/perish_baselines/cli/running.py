"""Running a command, with one plain message for a user's mistake."""

import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from perish_baselines.cli.output import say
from perish_baselines.reporting import is_interrupt
from perish_env import __version__
from perish_env.errors import PerishError, arguments_as_flags
from perish_env.extras import MissingExtra

_REFUSED = 2  # the exit code that typer also gives to a mistake in the flags
_INTERRUPTED = 130  # the one that it gives to Ctrl-C
_OBJECTS_BETWEEN_GC_RUNS = 50_000


def application(about: str) -> typer.Typer:
    """A program with no commands yet, whose help and tracebacks are plain text."""
    app = typer.Typer(
        help=about,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback()
    def options(
        version: Annotated[
            bool,
            typer.Option(
                "--version", callback=_show_version, is_eager=True, help="Show the version."
            ),
        ] = False,
    ) -> None:
        pass

    return app


def _show_version(is_asked_for: bool) -> None:
    if is_asked_for:
        print(f"perish-env {__version__}")
        raise typer.Exit


def run(app: typer.Typer) -> None:
    """Run the command that the command line names.

    A `PerishError` or a `MissingExtra` is the user's to fix, so it is shown as one line, unless
    the environment sets `PERISH_TRACEBACK`. Any other exception is a bug, and keeps its traceback.
    """
    if hasattr(sys.stdout, "reconfigure"):  # a console may lack the letters of a user's column
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), arguments_as_flags(), _notice_of_compiling(), _few_gc_runs():
        warnings.showwarning = _show_warning
        try:
            app()
        except (PerishError, MissingExtra) as error:
            if os.environ.get("PERISH_TRACEBACK"):
                raise
            say(f"Error: {error}")
            sys.exit(_REFUSED)
        except SystemError as error:
            if not is_interrupt(error):
                raise
            sys.exit(_INTERRUPTED)


@contextmanager
def _few_gc_runs() -> Iterator[None]:
    """Importing and compiling make many lasting objects, which Python would scan repeatedly."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_GC_RUNS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class _SayOnce(logging.Handler):
    """Tells the user why the command is slow, when the first kernel is compiled."""

    _has_said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self._has_said:
            self._has_said = True
            say("Compiling, which takes some seconds. The result is kept for later runs.")


@contextmanager
def _notice_of_compiling() -> Iterator[None]:
    # This listens to a log, since importing numba for its own events would slow `--help`.
    log = logging.getLogger("perish_env.model.compiled")
    level = log.level
    handler = _SayOnce()
    log.setLevel(logging.DEBUG)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _show_warning(message: Warning | str, *source: object, **more_source: object) -> None:
    """Leave out the line of our code that warned, which means nothing to the user."""
    say(f"Warning: {message}")
