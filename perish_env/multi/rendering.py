"""One moment of an episode of several products, as text or as a picture."""

from collections.abc import Sequence

import numpy as np

from perish_env.model.arrays import Array, Floats, Observations
from perish_env.model.flows import COST
from perish_env.multi.arrays import block
from perish_env.multi.layout import MultiLayout
from perish_env.single.rendering import pixels, title

_SHOWN = ("ordered", "demand", "substituted", "shortage", "outdated")
_MOST_AGES = 4  # in the picture; longer lives share the last colour


def render(
    mode: str,
    layout: MultiLayout,
    lifetimes: Sequence[int],
    observation: Observations,
    flows: Floats,
) -> str | Array:
    """Show each product's stock, what it has on order, and its flows in the last period.

    Returns:
        Text for "ansi", and otherwise a uint8 array of shape (320, 800, 3).
    """
    products = len(layout.products)
    stock = np.zeros((products, max(lifetimes) - 1))  # by the periods left, from 1
    on_order = np.zeros(products)
    for product, (columns, lifetime) in enumerate(zip(layout.columns, lifetimes)):
        units = observation[columns]
        stock[product, : lifetime - 1] = units[: lifetime - 1][::-1]
        on_order[product] = units[lifetime - 1 :].sum()
    last_period = {name: flows[block(name, products)] for name in _SHOWN}
    heading = title(layout, observation, float(flows[COST]))
    if mode == "ansi":
        columns_shown = {"stock": stock.sum(axis=1), "on order": on_order, **last_period}
        return _text(heading, layout.products, columns_shown)
    return _picture(heading, layout.products, _layers(stock, on_order), last_period)


def _text(heading: str, products: Sequence[str], columns: dict[str, Floats]) -> str:
    width = max(map(len, products))
    lines = [heading, " " * width + "".join(f"  {name}" for name in columns)]
    for place, product in enumerate(products):
        cells = (f"  {values[place]:>{len(name)}.0f}" for name, values in columns.items())
        lines.append(product.ljust(width) + "".join(cells))
    return "\n".join(lines) + "\n"


def _layers(stock: Floats, on_order: Floats) -> dict[str, Floats]:
    """The parts of each product's bar, from the bottom up."""
    layers = {f"{life + 1} left": units for life, units in enumerate(stock.T[: _MOST_AGES - 1])}
    if stock.shape[1] >= _MOST_AGES:
        layers[f"{_MOST_AGES}+ left"] = stock[:, _MOST_AGES - 1 :].sum(axis=1)
    if on_order.any() or not layers:
        layers["on order"] = on_order
    return layers


def _picture(
    heading: str, products: Sequence[str], layers: dict[str, Floats], flows: dict[str, Floats]
) -> Array:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(8, 3.2), dpi=100, layout="constrained")
    figure.suptitle(heading)
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[2, 3])
    places = np.arange(len(products))
    bottom = np.zeros(len(products))
    for number, (label, units) in enumerate(layers.items()):
        shade = str(0.2 + 0.15 * number)
        left.bar(places, units, bottom=bottom, label=label, color=shade)
        bottom = bottom + units
    width = 0.85 / len(flows)
    for number, (label, units) in enumerate(flows.items()):
        right.bar(places + (number - (len(flows) - 1) / 2) * width, units, width, label=label)

    tallest = max(bottom.max(), *(units.max() for units in flows.values()), 1)
    rotation = 0 if len("".join(products)) <= 24 else 60
    labels = [name[:12] for name in products]
    for axes, name in ((left, "Stock, by periods of life"), (right, "Last period")):
        axes.set_xticks(places, labels, rotation=rotation, fontsize=8, parse_math=False)
        axes.set(title=name, ylim=(0, 1.35 * tallest))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(ncols=3, fontsize=7, frameon=False, loc="upper center")
    return pixels(figure)
