"""The commands that show what policies do: `order` and `episode`."""

from pathlib import Path
from typing import Annotated

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import Changes, Json, Plot, Policies, Scenario, Seed
from perish_baselines.reporting import Column, Table
from perish_env.errors import PerishError

_CURVE_ROWS = 25


def order(
    scenario: Scenario = "platelets",
    stock: Annotated[str | None, typer.Option(help="Units by age, youngest first: 2,1.")] = None,
    forecast: Annotated[
        str | None, typer.Option(help="The signal, today first: 3,5,2. Default: a typical one.")
    ] = None,
    period: Annotated[int, typer.Option(min=1)] = 1,
    changes: Changes = None,
    policies: Policies = None,
    as_json: Json = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw orders against stock and forecast.")
    ] = None,
    plot_costs: Annotated[Path | None, typer.Option(help="Draw the P, H and W curves.")] = None,
) -> None:
    """Show each policy's order in one situation, and the marginal costs behind it."""
    from perish_baselines.benchmark import FORMAT, default_policies, inspection, make_policy
    from perish_baselines.marginal import marginal_costs
    from perish_baselines.reporting import reports
    from perish_env.errors import NotApplicable

    for path in (plot, plot_costs):
        shell.check_plot(path)
    problem = shell.problem(scenario, changes)
    given = _numbers("--stock", stock), _numbers("--forecast", forecast)
    seen = inspection.observation_at(problem, *given, period)
    made, notes = {}, ["A fractional order is rounded at random."] * (not problem.continuous)
    with shell.working():
        for name in default_policies(problem) if policies is None else shell.listed(policies):
            try:
                made[name] = make_policy(name, problem)
            except NotApplicable as reason:
                notes.append(f"Skipped {name}: {reason}.")
    orders = {
        n: inspection.mean_orders(policy, problem, seen[None]).item() for n, policy in made.items()
    }
    costs = {
        name: curve.tolist() for name, curve in marginal_costs(problem, seen)._asdict().items()
    }
    entries = dict(zip(problem.layout.names, seen.tolist()))
    data = {"format": FORMAT, "observation": entries, "orders": orders, "marginal_costs": costs}

    most = 2 * max(orders.values(), default=0) + 2
    points = [dict(zip(costs, row)) for row in zip(*costs.values()) if row[0] <= most]
    points = [p | {"total": p["shortage"] + p["holding"] + p["outdating"]} for p in points]
    headings = {"shortage": "P", "holding": "H", "outdating": "W", "total": "P+H+W"}
    style = reports.money(points, "total")
    shown = ", ".join(f"{name} {value:.4g}" for name, value in list(entries.items())[:-2])
    title = f"{scenario}, period {period}"
    tables = [
        Table(
            f"{title}: {shown}".rstrip(": "),
            [Column("policy", "Policy"), Column("order", "Order", ".2f")],
            [{"policy": name, "order": units} for name, units in orders.items()],
            notes,
        ),
        Table(
            "Marginal costs: shortage P, holding H and outdating W",
            [
                Column("orders", "Order", ".4g"),
                *(Column(*pair, style) for pair in headings.items()),
            ],
            points[:: -(-len(points) // _CURVE_ROWS)],
        ),
    ]
    shell.emit(data, tables, "json" if as_json else None)
    if plot or plot_costs:
        from perish_baselines.reporting import pictures
    if plot_costs:
        near = {name: curve[: len(points)] for name, curve in costs.items()}
        pictures.save(pictures.marginal_curves(title, near, orders), plot_costs)
    if plot:
        lines = {
            name: (values, {n: inspection.mean_orders(p, problem, rows) for n, p in made.items()})
            for name, (values, rows) in inspection.sweeps(problem, seen, most).items()
        }
        pictures.save(pictures.order_lines(title, lines), plot)


def _numbers(option: str, text: str | None) -> list[float] | None:
    try:
        return (
            None if text is None else [float(n) for n in text.strip("[]").replace(",", " ").split()]
        )
    except ValueError:
        raise PerishError(f"{option} {text}: give numbers with commas between them") from None


def episode(
    scenario: Scenario = "platelets",
    policy: Annotated[str, typer.Option(help="A name or an agent's path.")] = "tb",
    changes: Changes = None,
    periods: Annotated[int, typer.Option(min=1, max=10_000, help="At most this many.")] = 56,
    seed: Seed = 0,
    plot: Plot = None,
) -> None:
    """Play one episode, and show the stock by age and what became of it."""
    from perish_baselines.benchmark import inspection, make_policy

    shell.check_plot(plot)
    problem = shell.problem(scenario, changes)
    with shell.working():
        shelves, flows = inspection.play_episode(
            make_policy(policy, problem), problem, seed, periods
        )
    rows = [
        {"period": at + 1, "shelf": " ".join(f"{units:.4g}" for units in shelf)}
        | {name: values[at] for name, values in flows.items()}
        for at, shelf in enumerate(shelves)
    ]
    columns = [Column(name, name.capitalize(), ".6g") for name in ("period", *flows)]
    title = f"{scenario} under {policy}, seed {seed}"
    shell.emit(None, Table(title, [*columns, Column("shelf", "Stock, youngest first")], rows), None)
    if plot:
        from perish_baselines.reporting import pictures

        pictures.save(pictures.episode(title, shelves, flows), plot)
