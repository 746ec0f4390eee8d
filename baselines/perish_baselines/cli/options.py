"""The arguments and flags that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from perish_env.errors import PerishError

Scenario = Annotated[str, typer.Argument(help="A name from `perish scenarios`, or a file.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a field, as in lifetime=4."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Format = Annotated[str | None, typer.Option("--format", help="text, json, csv, markdown or latex.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write here, in the format of the suffix.")
]
Plot = Annotated[Path | None, typer.Option(help="Draw into a PNG, PDF or SVG file.")]
Policies = Annotated[str | None, typer.Option(help="Names or agents' paths, comma-separated.")]
Seed = Annotated[int, typer.Option(min=0, help="Of the simulated demand.")]


def listed(text: str) -> list[str]:
    """The parts of a comma-separated option."""
    parts = [part.strip() for part in text.split(",") if part.strip()]
    if not parts:
        raise PerishError(f"{text!r} names nothing", "give a comma-separated list")
    return parts
