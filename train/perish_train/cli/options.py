"""The options that several commands of `perish-train` share."""

from collections.abc import Mapping
from typing import Annotated

import typer

from perish_baselines.cli import shell
from perish_env.errors import PerishError

Algorithms = Annotated[str, typer.Option(help="Comma-separated.")]
Cluster = Annotated[str | None, typer.Option(help="A Dask scheduler's address.")]
Seeds = Annotated[str, typer.Option(help="A count, such as 5, or a list: 0,1 or 10-14.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--setting", metavar="KEY=VALUE", help="Change the recipe, as in width=128."),
]
Workers = Annotated[int | None, typer.Option(min=1, help="Default: one a core.")]


def listed_seeds(text: str) -> list[int]:
    """The seeds that `--seeds` names: a count from 0, or a list of seeds and ranges."""
    if text.strip().isdecimal() and int(text) > 0:
        return list(range(int(text)))
    seeds: list[int] = []
    for part in shell.listed(text):
        ends = [end.strip() for end in part.split("-", 1)]
        if not all(end.isdecimal() for end in ends) or int(ends[0]) > int(ends[-1]):
            raise PerishError(
                f"--seeds {text}: {part!r} is not a seed or a rising range",
                "give a count, such as 5, or a list, such as 0,1 or 10-14",
            )
        seeds.extend(range(int(ends[0]), int(ends[-1]) + 1))
    return seeds


def raise_failures(failures: Mapping[str, str], runs: int) -> None:
    """End a command in which some runs failed, given the reason for each one's folder."""
    if failures:
        place, reason = next(iter(failures.items()))
        raise PerishError(
            f"{len(failures)} of {runs} runs failed, and the first was {place}: {reason}",
            "mend that and run the command again, which skips the finished runs",
        )
