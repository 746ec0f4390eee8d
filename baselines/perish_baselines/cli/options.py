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
Cluster = Annotated[str | None, typer.Option(help="A Dask scheduler's address.")]
Seeds = Annotated[str, typer.Option(help="A count, such as 5, or a list: 0,1 or 10-14.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Default: one a core.")]


def listed(text: str) -> list[str]:
    """The parts of a comma-separated option."""
    parts = [part.strip() for part in text.split(",") if part.strip()]
    if not parts:
        raise PerishError(f"{text!r} names nothing", "give a comma-separated list")
    return parts


def listed_seeds(text: str) -> list[int]:
    """The seeds that `--seeds` names: a count from 0, or a list of seeds and ranges."""
    if text.strip().isdecimal() and int(text) > 0:
        return list(range(int(text)))
    seeds: list[int] = []
    for part in listed(text):
        ends = [end.strip() for end in part.split("-", 1)]
        if not all(end.isdecimal() for end in ends) or int(ends[0]) > int(ends[-1]):
            raise PerishError(
                f"--seeds {text}: {part!r} is not a seed or a rising range",
                "give a count, such as 5, or a list, such as 0,1 or 10-14",
            )
        seeds.extend(range(int(ends[0]), int(ends[-1]) + 1))
    return seeds
