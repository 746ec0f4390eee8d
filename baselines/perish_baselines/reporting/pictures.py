"""Every picture. Lines differ by dash and marker as well as by colour, so they survive print."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from perish_baselines.reporting.tables import printable
from perish_env.arrays import Array
from perish_env.errors import PerishError
from perish_env.files import replacing

Row = dict[str, Any]
SUFFIXES = (".png", ".pdf", ".svg")
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")


def check_path(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise PerishError(f"--plot {path}: end the name in {', '.join(SUFFIXES)}")


def save(figure: Figure, path: Path) -> None:
    check_path(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(7.5, height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def label(text: str) -> str:
    """A user's text, which must not be read as mathematics or hidden from a legend."""
    return " " * text.startswith("_") + printable(text).replace("$", r"\$")


def styles() -> Iterator[dict[str, Any]]:
    marks = zip(*map(itertools.cycle, (_COLOURS, ("-", "--", "-.", ":"), "os^Dv")))
    return ({"color": c, "linestyle": d, "marker": m, "markersize": 4} for c, d, m in marks)


def intervals(axes: Any, names: Sequence[str], values: Array, ends: Array, style: str) -> None:
    """Labelled bars, top down, with whiskers where `ends` (2, bars) differ from the value."""
    places = np.arange(len(names))
    axes.barh(places, values, 0.6, color="#9CC3DE")
    wide = ends[1] > ends[0]
    whiskers = np.abs(ends - values)[:, wide]
    axes.errorbar(values[wide], places[wide], xerr=whiskers, fmt="none", color="black", capsize=3)
    for place, value, right in zip(places, values, np.maximum(ends[1], 0)):
        text = format(value, style)
        axes.annotate(text, (right, place), (4, 0), textcoords="offset points", va="center")
    axes.set_yticks(places, map(label, names))
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.margins(x=0.14)


def gaps(reports: Sequence[Row]) -> Figure:
    sizes = [len(report["results"]) + 3 for report in reports]
    figure, grid = panels(len(reports), 1, 0.3 * sum(sizes), height_ratios=sizes)
    for axes, report in zip(grid, reports):
        rows = [row for row in report["results"] if row["gap_percent"] is not None]
        table = np.array([[r["gap_percent"], r["gap_low"], r["gap_high"]] for r in rows]).reshape(
            -1, 3
        )
        if rows:
            intervals(axes, [row["policy"] for row in rows], table[:, 0], table.T[1:], ".2f")
        how = "with 95% intervals" if any(row["stderr"] for row in rows) else "exact"
        over = "the optimum" if report["reference"] == "opt" else "TB"
        axes.set(title=label(report["scenario"]), xlabel=f"Cost above {over} (%), {how}")
    return figure


def order_lines(title: str, sweeps: dict[str, tuple[Array, dict[str, Array]]]) -> Figure:
    """A panel for each swept quantity, with a line for each policy. The optimum is a wide band."""
    figure, grid = panels(1, len(sweeps), 3.6, sharey=True)
    for axes, (quantity, (values, orders)) in zip(grid, sweeps.items()):
        band = {"color": "#BBBBBB", "linewidth": 6, "zorder": 1}
        for (name, line), style in zip(orders.items(), styles()):
            style["markevery"] = max(len(values) // 12, 1)
            axes.plot(values, line, label=label(name), **(band if name == "opt" else style))
        axes.set_xlabel(label(quantity))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    grid[0].set_ylabel("Mean order (units)")
    grid[0].legend(frameon=False)
    figure.suptitle(label(title))
    return figure


def marginal_curves(title: str, costs: Row, orders: dict[str, float]) -> Figure:
    figure, (axes,) = panels(1, 1, 3.8)
    p, h, w = (np.array(costs[name]) for name in ("shortage", "holding", "outdating"))
    curves = {"P, shortage": p, "H, holding": h, "W, outdating": w, "P + H + W": p + h + w}
    for (name, curve), style in zip(curves.items(), styles()):
        axes.plot(costs["orders"], curve, label=name, **style | {"marker": ""})
    for (name, order), marker in zip(orders.items(), itertools.cycle("osD^v<>p")):
        look = {"marker": marker, "color": "black", "fillstyle": "none", "linestyle": ""}
        cost = np.interp(order, costs["orders"], p + h + w)
        axes.plot(order, cost, label=f"{label(name)} orders {order:.3g}", **look)
    axes.set(title=label(title), xlabel="Order (units)", ylabel="Expected marginal cost")
    figure.legend(frameon=False, loc="outside right center")
    return figure


def episode(title: str, shelves: Array, flows: dict[str, Array]) -> Figure:
    """`shelves` is (periods, ages), after the day's delivery."""
    from matplotlib import colormaps

    figure, (top, bottom) = panels(2, 1, 4.8, sharex=True, height_ratios=(3, 1))
    periods, ages = np.arange(1, len(shelves) + 1), shelves.shape[1]
    base = np.zeros(len(shelves))
    for band in reversed(np.array_split(np.arange(ages), min(ages, 6))):
        name = f"age {band[0]}" if len(band) == 1 else f"ages {band[0]}-{band[-1]}"
        units, shade = shelves[:, band].sum(axis=1), 0.25 + 0.7 * band[0] / max(ages - 1, 1)
        top.bar(periods, units, bottom=base, color=colormaps["Blues"](shade), label=name)
        base += units
    top.plot(periods, flows["demand"], "o", color="#D55E00", mec="white", ms=5, label="demand")
    usual = 1.25 * max(base[: max(len(base) - ages + 1, 1)].max(), flows["demand"].max(), 1)
    top.set(title=label(title), ylabel="Stock (units)", ylim=(0, usual))
    for period in periods[base > usual][-1:]:  # the last orders can be free, and so very large
        note = f"up to {base.max():.0f} at the end "
        top.text(period - (base > usual).sum() + 0.5, 0.98 * usual, note, ha="right", va="top")
    bottom.bar(periods - 0.2, flows["shortage"], 0.4, color="#D55E00", label="short")
    bottom.bar(periods + 0.2, flows["outdated"], 0.4, color="#222222", label="outdated")
    bottom.set(xlabel="Period", ylabel="Units", ylim=(0, max(bottom.get_ylim()[1], 1)))
    for axes in (top, bottom):
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure


def learning_curves(records: Sequence[Row]) -> Figure:
    """Runs on one problem, against training time, with the baselines as level lines."""
    figure, (axes,) = panels(1, 1, 4.2)
    lines = records[0]["baselines"]
    best = min(lines, key=lines.__getitem__, default="")

    def gap(cost: Any) -> Any:
        return 100 * (cost - lines[best]) / abs(lines[best]) if lines.get(best) else cost

    looks = dict(zip(dict.fromkeys(record["algorithm"] for record in records), styles()))
    for record in records:
        seconds, costs = ([point[key] for point in record["curve"]] for key in ("seconds", "cost"))
        look = looks[record["algorithm"]]
        axes.plot(
            seconds, gap(np.array(costs)), label=look.pop("label", record["algorithm"]), **look
        )
        look["label"] = None
    for (name, cost), dashes in zip(lines.items(), (":", "-.", "--", "-")):
        axes.axhline(gap(cost), color="#555555", linewidth=1, linestyle=dashes, label=name)
    axes.set_yscale("symlog", linthresh=1)
    marks = [0, 0.5, *(step * 10**power for power in range(9) for step in (1, 2, 5))]
    axes.yaxis.set_major_locator(FixedLocator([*(-mark for mark in marks[1:]), *marks]))
    axes.yaxis.set_major_formatter("{x:g}")
    measure = f"Cost above {best} (%)" if lines.get(best) else "Cost"
    axes.set(xlabel="Training time (s)", ylabel=f"{measure}, on common demand", xlim=(0, None))
    axes.set_ylim(min(axes.dataLim.y0, 0) * 1.2 - 0.2, 1.4 * max(axes.dataLim.y1, 1))
    figure.legend(frameon=False, loc="outside right center")
    return figure
