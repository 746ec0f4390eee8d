"""The options that several commands of `perish-train` share."""

from typing import Annotated

import typer

Algorithms = Annotated[str, typer.Option(help="Comma-separated.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--setting", metavar="KEY=VALUE", help="Change the recipe, as in width=128."),
]
