"""One moment of an episode of one product, as text or as a picture."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from perish_env.model import Flows, ModelLayout
from perish_env.model.arrays import Array, Observations
from perish_env.single.transition import FLOWS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_BAR = 40  # characters
_MOST_LABELS = 6  # under one panel of the picture
_COLOURS = ("C0", "C2", "C1")


class _Chart(NamedTuple):
    """What both modes show: panels of labelled bars, on one scale."""

    title: str
    panels: dict[str, dict[str, float]]  # by heading, then by each bar's label
    top: float  # of the scale


def render(
    mode: str,
    layout: ModelLayout,
    observation: Observations,
    flows: Flows,
    signal_heading: str = "Forecast",
) -> str | Array:
    """Show the stock by age, the signal, and the last period's `FLOWS`.

    Returns:
        Text for "ansi", and otherwise a uint8 array of shape (320, 800, 3).
    """
    chart = _chart(layout, observation, flows, signal_heading)
    return _text(chart) if mode == "ansi" else _picture(chart)


def title(layout: ModelLayout, observation: Observations, cost: float) -> str:
    """Where the episode stands, and what its last period cost."""
    cycle_day, horizon_left = observation[-2:].tolist()
    if layout.horizon is None:
        moment = f"Day {cycle_day + 1:.0f} of the cycle"
    else:
        moment = f"After {layout.horizon * (1 - horizon_left):.0f} of {layout.horizon} periods"
    return f"{moment}, last cost {cost:,.6g}"


def pixels(figure: "Figure") -> Array:
    """A figure as a uint8 array of shape (height, width, 3)."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    rgba = np.asarray(canvas.buffer_rgba())
    return rgba[..., :3].copy()


def _chart(
    layout: ModelLayout, observation: Observations, flows: Flows, signal_heading: str
) -> _Chart:
    labels = [name.replace("_", " ") for name in layout.names]
    bars = list(zip(labels, observation.tolist()))[:-2]  # without the clock
    last_period = dict(zip(FLOWS, map(float, flows)))
    cost = last_period.pop("cost")
    panels = {
        "Stock": dict(bars[: layout.inventory_size]),
        signal_heading: dict(bars[layout.inventory_size :]),
        "Last period": last_period,
    }
    panels = {heading: panel for heading, panel in panels.items() if panel}
    tallest = max(max(panel.values()) for panel in panels.values())
    return _Chart(title(layout, observation, cost), panels, max(float(layout.max_order), tallest))


def _text(chart: _Chart) -> str:
    characters_per_unit = min(_LONGEST_BAR / chart.top, 1)
    lines = [chart.title]
    for heading, panel in chart.panels.items():
        lines.append(heading)
        for label, value in panel.items():
            bar = "#" * round(value * characters_per_unit)
            lines.append(f"  {label:<14}{value:>7.4g} {bar}".rstrip())
    return "\n".join(lines) + "\n"


def _picture(chart: _Chart) -> Array:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), dpi=100)
    figure.subplots_adjust(left=0.06, right=0.98, top=0.8, bottom=0.27, wspace=0.08)
    figure.suptitle(chart.title)
    row = figure.subplots(1, len(chart.panels), sharey=True, squeeze=False)[0]
    for axes, (heading, panel), colour in zip(row, chart.panels.items(), _COLOURS):
        places = range(len(panel))
        bars = axes.bar(places, list(panel.values()), color=colour)
        stride = math.ceil(len(panel) / _MOST_LABELS)
        axes.set_xticks(places[::stride], list(panel)[::stride], rotation=35, ha="right")
        if stride == 1:
            axes.bar_label(bars, fmt="%.3g")
        bottom_so_far, _ = axes.get_ylim()  # the panels share it, and a signal can be negative
        bottom = min(0, bottom_so_far, *panel.values())
        axes.set(title=heading, ylim=(bottom, 1.1 * chart.top))
    return pixels(figure)
