"""Running a command, with one plain message for a user's mistake."""

import os
import sys
import warnings

import typer

from perish_baselines.cli.output import say
from perish_env.errors import PerishError, arguments_as_flags
from perish_env.extras import MissingExtra

_REFUSED = 2  # the exit code that typer also gives to a mistake in the flags


def application(about: str) -> typer.Typer:
    """A program with no commands yet, whose help and tracebacks are plain text."""
    return typer.Typer(
        help=about,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def run(app: typer.Typer) -> None:
    """Run the command that the command line names.

    A `PerishError` or a `MissingExtra` is the user's to fix, so it is shown as one line, unless
    the environment sets `PERISH_TRACEBACK`. Any other exception is a bug, and keeps its traceback.
    """
    if hasattr(sys.stdout, "reconfigure"):  # a console may lack the letters of a user's column
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), arguments_as_flags():
        warnings.showwarning = _show_warning
        try:
            app()
        except (PerishError, MissingExtra) as error:
            if os.environ.get("PERISH_TRACEBACK"):
                raise
            say(f"Error: {error}")
            sys.exit(_REFUSED)


def _show_warning(message: Warning | str, *source: object, **more_source: object) -> None:
    """Leave out the line of our code that warned, which means nothing to the user."""
    say(f"Warning: {message}")
