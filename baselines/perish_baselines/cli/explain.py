"""The commands that show what policies do: `order` and `episode`."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from perish_baselines.cli import next_day, shell
from perish_baselines.cli.shell import Changes, Json, Plot, Policies, Scenario, Seed
from perish_baselines.reporting import Column, Table, reports
from perish_env.errors import NotApplicable, PerishError

if TYPE_CHECKING:
    from perish_env import Problem
    from perish_env.model.arrays import Observations

Curves = dict[str, list[float]]
"""The fields of `MarginalCosts`, as JSON data. Each has one entry for each order."""

_CURVE_ROWS = 25  # the most that the table of marginal costs shows
# A title gives the period in place of the clock. Of a smoothed signal it gives the main entries.
_UNTITLED = re.compile(r"cycle_day|horizon_left|surprise|pause|pattern_[1-9]\d*|streak_\d+")


def order(
    scenario: Scenario = "platelets",
    stock: Annotated[str | None, typer.Option(help="Units by age, youngest first: 2,1.")] = None,
    forecast: Annotated[
        str | None, typer.Option(help="The signal, today first: 3,5,2. Default: a typical one.")
    ] = None,
    period: Annotated[
        int | None, typer.Option(min=1, help="Default: 1, or the one after a fitted history.")
    ] = None,
    changes: Changes = None,
    policies: Policies = None,
    as_json: Json = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw orders against stock and forecast.")
    ] = None,
    plot_costs: Annotated[Path | None, typer.Option(help="Draw the P, H and W curves.")] = None,
) -> None:
    """Show each policy's order in one situation, and the marginal costs behind it."""
    from perish_baselines.benchmark import FORMAT, inspection
    from perish_baselines.marginal import marginal_costs

    shell.check_plot(plot)
    shell.check_plot(plot_costs)
    next_day.check_not_a_history(scenario)
    problem = shell.one_product(scenario, changes, "order")
    if period is None:
        period = next_day.default_period(problem)
    observation = inspection.observation_at(
        problem, _numbers("--stock", stock), _numbers("--forecast", forecast), period
    )
    made, notes = _make_policies(problem, policies)
    notes += next_day.notes(problem, period, has_forecast=forecast is not None)
    orders = {
        name: inspection.mean_orders(policy, problem, observation[None]).item()
        for name, policy in made.items()
    }
    costs = marginal_costs(problem, observation)
    curves = {name: curve.tolist() for name, curve in costs._asdict().items()}
    entries = dict(zip(problem.layout.names, observation.tolist()))

    # Far beyond any policy's order the curves say nothing new, so only the JSON goes on.
    largest_shown = 2 * max(orders.values(), default=0) + 2
    points_shown = int((costs.orders <= largest_shown).sum())
    shown_curves = {name: curve[:points_shown] for name, curve in curves.items()}

    title = f"{scenario}, {next_day.name_of(problem, period)}"
    date = next_day.date_of(problem, period)
    data = {"format": FORMAT, "observation": entries, "orders": orders, "marginal_costs": curves}
    if date is not None:
        data["date"] = date.isoformat()
    tables = [_orders_table(title, entries, orders, notes), _costs_table(shown_curves)]
    shell.emit(data, tables, "json" if as_json else None)
    if plot_costs:
        from perish_baselines.reporting import pictures

        pictures.save(pictures.marginal_curves(title, shown_curves, orders), plot_costs)
    if plot:
        _draw_orders(title, made, problem, observation, largest_shown, plot)


def _numbers(flag: str, text: str | None) -> list[float] | None:
    """Read a list such as `2,1`, `2 1` or `[2, 1]`."""
    if text is None:
        return None
    parts = text.strip("[]").replace(",", " ").split()
    try:
        return [float(part) for part in parts]
    except ValueError:
        cause = f"{flag} {text} is not a list of numbers"
        raise PerishError(cause, "give numbers with commas between them") from None


def _make_policies(problem: "Problem", policies: str | None) -> tuple[dict[str, object], list[str]]:
    """The policies that apply to a problem, by name, and the notes that go under their orders."""
    from perish_baselines.benchmark import default_policies, make_policy

    made = {}
    notes = [] if problem.continuous else ["A fractional order is rounded at random."]
    with shell.working():
        names = default_policies(problem) if policies is None else shell.listed(policies)
        for name in names:
            try:
                made[name] = make_policy(name, problem)
            except NotApplicable as reason:
                notes.append(f"Skipped {name}: {reason}.")
    return made, notes


def _orders_table(
    title: str, entries: Mapping[str, float], orders: Mapping[str, float], notes: list[str]
) -> Table:
    state = [
        f"{name} {value:.4g}" for name, value in entries.items() if not _UNTITLED.fullmatch(name)
    ]
    if state:
        title += f": {', '.join(state)}"
    columns = [Column("policy", "Policy"), Column("order", "Order", ".2f")]
    rows = [{"policy": name, "order": units} for name, units in orders.items()]
    return Table(title, columns, rows, notes)


def _costs_table(curves: Curves) -> Table:
    rows = [dict(zip(curves, point)) for point in zip(*curves.values())]
    for row in rows:
        row["total"] = row["shortage"] + row["holding"] + row["outdating"]
    style = reports.money(rows, "total")
    columns = [
        Column("orders", "Order", ".4g"),
        Column("shortage", "P", style),
        Column("holding", "H", style),
        Column("outdating", "W", style),
        Column("total", "P+H+W", style),
    ]
    stride = math.ceil(len(rows) / _CURVE_ROWS)
    return Table("Marginal costs: shortage P, holding H and outdating W", columns, rows[::stride])


def _draw_orders(
    title: str,
    policies: Mapping[str, object],
    problem: "Problem",
    observation: "Observations",
    most_stock: float,
    path: Path,
) -> None:
    """Draw how each policy's order moves with the stock, and with the forecast."""
    from perish_baselines.benchmark import inspection
    from perish_baselines.reporting import pictures

    if not policies:
        raise NotApplicable("no policy applies, so there are no orders to draw", "name another")
    panels = []
    for sweep in inspection.sweeps(problem, observation, most_stock):
        orders = {
            name: inspection.mean_orders(policy, problem, sweep.observations)
            for name, policy in policies.items()
        }
        panels.append(pictures.OrderLines(sweep.entry, sweep.values, orders))
    pictures.save(pictures.order_lines(title, panels), path)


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
    problem = shell.one_product(scenario, changes, "episode")
    with shell.working():
        played = inspection.play_episode(make_policy(policy, problem), problem, seed, periods)

    rows = []
    for period, stock in enumerate(played.stock):
        flows = {name: values[period] for name, values in played.flows.items()}
        by_age = " ".join(f"{units:.4g}" for units in stock)
        rows.append({"period": period + 1, **flows, "stock": by_age})
    columns = [Column(name, name.capitalize(), ".6g") for name in ("period", *played.flows)]
    columns.append(Column("stock", "Stock, youngest first"))
    title = f"{scenario} under {policy}, seed {seed}"
    shell.emit(None, Table(title, columns, rows), "text")
    if plot:
        from perish_baselines.reporting import pictures

        pictures.save(pictures.episode(title, played.stock, played.flows), plot)
