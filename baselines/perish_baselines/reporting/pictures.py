"""Pictures of gaps, orders, marginal costs, episodes and learning curves."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from perish_baselines.reporting.drawing import (
    GREY,
    VERMILION,
    Bar,
    Style,
    intervals,
    label,
    panels,
    scale_for_gaps,
    styles,
)
from perish_env.errors import PerishError
from perish_env.files import replacing
from perish_env.model.arrays import Floats

Record = Mapping[str, Any]
"""A result as its JSON file holds it."""

SUFFIXES = (".png", ".pdf", ".svg")
_OPTIMUM_BAND: Style = {"color": "#BBBBBB", "linewidth": 6, "zorder": 1}
_HOLLOW_POINT: Style = {"color": "black", "fillstyle": "none", "linestyle": ""}
_AGE_BANDS = 6  # the most shades that can be told apart


class OrderLines(NamedTuple):
    """How the policies' orders move with one entry of the observation."""

    entry: str  # its name
    values: Floats  # (points,)
    orders: dict[str, Floats]  # by policy, shape (points,)


def check_path(path: Path) -> None:
    """Refuse a file whose suffix names no format that we draw."""
    if path.suffix.lower() not in SUFFIXES:
        raise PerishError(f"cannot draw into {path}", f"end the name in {', '.join(SUFFIXES)}")


def save(figure: Figure, path: Path) -> None:
    """Write a picture atomically, in the format of the suffix."""
    check_path(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)


def gaps(reports: Sequence[Record]) -> Figure:
    """A panel for each scenario of `perish bench`, with a bar for each policy's gap."""
    heights = [len(report["results"]) + 3 for report in reports]  # in bars, with the axis and title
    figure, grid = panels(len(reports), 1, 0.3 * sum(heights), height_ratios=heights)
    for axes, report in zip(grid, reports):
        rows = [row for row in report["results"] if row["gap_percent"] is not None]
        bars = [
            Bar(row["policy"], row["gap_percent"], row["gap_low"], row["gap_high"]) for row in rows
        ]
        if bars:
            intervals(axes, bars, ".2f")
        precision = "with 95% intervals" if any(row["stderr"] for row in rows) else "exact"
        reference = "the optimum" if report["reference"] == "opt" else "TB"
        axes.set(title=label(report["scenario"]), xlabel=f"Cost above {reference} (%), {precision}")
    return figure


def order_lines(title: str, sweeps: Sequence[OrderLines]) -> Figure:
    """A panel for each swept entry, with a line for each policy. The optimum is a wide band."""
    figure, grid = panels(1, len(sweeps), 3.6, sharey=True)
    for axes, sweep in zip(grid, sweeps):
        for (name, orders), style in zip(sweep.orders.items(), styles()):
            style["markevery"] = max(len(sweep.values) // 12, 1)
            look = _OPTIMUM_BAND if name == "opt" else style
            axes.plot(sweep.values, orders, label=label(name), **look)
        axes.set_xlabel(label(sweep.entry))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    grid[0].set_ylabel("Mean order (units)")
    grid[0].legend(frameon=False)
    figure.suptitle(label(title))
    return figure


def marginal_curves(
    title: str, costs: Mapping[str, Sequence[float]], orders: Mapping[str, float]
) -> Figure:
    """The curves P, H and W, and their sum with each policy's order marked on it.

    `costs` holds the fields of `MarginalCosts` for one observation.
    """
    figure, (axes,) = panels(1, 1, 3.8)
    total = np.array(costs["shortage"]) + costs["holding"] + costs["outdating"]
    curves = {
        "P, shortage": costs["shortage"],
        "H, holding": costs["holding"],
        "W, outdating": costs["outdating"],
        "P + H + W": total.tolist(),
    }
    for (name, curve), style in zip(curves.items(), styles()):
        style["marker"] = ""
        axes.plot(costs["orders"], curve, label=name, **style)
    for (name, order), marker in zip(orders.items(), itertools.cycle("osD^v<>p")):
        cost = np.interp(order, costs["orders"], total)
        text = f"{label(name)} orders {order:.3g}"
        axes.plot(order, cost, label=text, marker=marker, **_HOLLOW_POINT)
    axes.set(title=label(title), xlabel="Order (units)", ylabel="Expected marginal cost")
    figure.legend(frameon=False, loc="outside right center")
    return figure


def episode(title: str, stock: Floats, flows: Mapping[str, Floats]) -> Figure:
    """The stock by age and the demand, above the units short and outdated.

    `stock` is that after each day's delivery, shape (periods, ages). Each flow is (periods,).
    """
    figure, (top, bottom) = panels(2, 1, 4.8, sharex=True, height_ratios=(3, 1))
    periods = np.arange(1, len(stock) + 1)

    _stack_ages(top, stock)
    top.plot(periods, flows["demand"], "o", color=VERMILION, mec="white", ms=5, label="demand")
    top.set(title=label(title), ylabel="Stock (units)")
    _cut_off_last_orders(top, stock, flows["demand"])

    bottom.bar(periods - 0.2, flows["shortage"], 0.4, color=VERMILION, label="short")
    bottom.bar(periods + 0.2, flows["outdated"], 0.4, color="#222222", label="outdated")
    _, highest = bottom.get_ylim()
    bottom.set(xlabel="Period", ylabel="Units", ylim=(0, max(highest, 1)))
    for axes in (top, bottom):
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure


def _stack_ages(axes: Axes, stock: Floats) -> None:
    """Stack each period's stock, with the oldest units darkest and at the bottom."""
    periods, ages = stock.shape
    stacked = np.zeros(periods)
    bands = np.array_split(np.arange(ages), min(ages, _AGE_BANDS))
    for band in reversed(bands):
        name = f"age {band[0]}" if len(band) == 1 else f"ages {band[0]}-{band[-1]}"
        name = "stock" if ages == 1 else name
        units = stock[:, band].sum(axis=1)
        colour = colormaps["Blues"](0.25 + 0.7 * band[0] / max(ages - 1, 1))
        axes.bar(np.arange(1, periods + 1), units, bottom=stacked, color=colour, label=name)
        stacked += units


def _cut_off_last_orders(axes: Axes, stock: Floats, demand: Floats) -> None:
    """Scale the axis to the usual stock. The last orders never expire, so they can be huge."""
    periods, ages = stock.shape
    on_hand = stock.sum(axis=1)
    usual_periods = max(periods - ages + 1, 1)
    ceiling = 1.25 * max(on_hand[:usual_periods].max(), demand.max(), 1)
    axes.set_ylim(0, ceiling)
    cut_off = np.flatnonzero(on_hand > ceiling) + 1  # periods, from 1
    if len(cut_off):
        left_edge = cut_off[-1] - len(cut_off) + 0.5
        note = f"up to {on_hand.max():.0f} at the end "
        axes.text(left_edge, 0.98 * ceiling, note, ha="right", va="top")


def learning_curves(records: Sequence[Record]) -> Figure:
    """Runs on one problem, against training time, with the baselines as level lines."""
    figure, (axes,) = panels(1, 1, 4.2)
    baselines: dict[str, float] = records[0]["baselines"]
    best = min(baselines, key=lambda name: baselines[name], default="")
    best_cost = baselines.get(best)

    def height(cost: float) -> float:
        if not best_cost:  # there is nothing to take a percentage of
            return cost
        return 100 * (cost - best_cost) / abs(best_cost)

    unused_styles = styles()
    style_of: dict[str, Style] = {}
    for record in records:
        algorithm = record["algorithm"]
        in_legend = None  # the seeds of one algorithm share a style and an entry
        if algorithm not in style_of:
            style_of[algorithm] = next(unused_styles)
            in_legend = algorithm
        points = [point for point in record["curve"] if point["cost"] is not None]
        seconds = [point["seconds"] for point in points]
        heights = [height(point["cost"]) for point in points]
        axes.plot(seconds, heights, label=in_legend, **style_of[algorithm])
    for (name, cost), dashes in zip(baselines.items(), (":", "-.", "--", "-")):
        axes.axhline(height(cost), color=GREY, linewidth=1, linestyle=dashes, label=name)

    scale_for_gaps(axes)
    measure = f"Cost above {best} (%)" if best_cost else "Cost"
    axes.set(xlabel="Training time (s)", ylabel=f"{measure}, on common demand", xlim=(0, None))
    figure.legend(frameon=False, loc="outside right center")
    return figure
