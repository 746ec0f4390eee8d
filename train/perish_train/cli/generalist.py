"""`perish-train generalist`. Heavy imports wait inside the command, so `--help` is quick."""

from pathlib import Path
from typing import Annotated

import typer

from perish_baselines.cli import shell
from perish_env.errors import PerishError

Ranges = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a range, as in demand_mean=[2,8]."),
]


def generalist(
    out: Annotated[Path, typer.Option(help="The agent's .npz file.")] = Path("generalist.npz"),
    ranges: Ranges = None,
    problems: Annotated[int, typer.Option(min=1, help="How many to solve.")] = 6000,
    updates: Annotated[int, typer.Option(min=1, help="Gradient steps.")] = 100_000,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1)] = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Train one agent for a whole family of problems, by imitating the solver."""
    if out.suffix != ".npz":
        raise PerishError(f"--out {out} is not an agent's file", "give a name that ends in .npz")
    if out.exists() and not overwrite:
        raise PerishError(f"{out} exists", "give another --out, or --overwrite")
    shell.check_writable(out)

    from perish_baselines.agents import save_agent
    from perish_env import Family
    from perish_train.learners.generalist import train_generalist

    family = Family().replace(**shell.assignments(ranges))
    with shell.working():
        agent = train_generalist(family, problems, updates, seed)
    save_agent(agent, out)
    shell.say(f"Wrote {out}, after {agent.about['cpu_seconds']} s of CPU time.")
