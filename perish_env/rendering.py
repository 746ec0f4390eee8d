"""One moment of an episode, as text or as a picture."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from perish_env.arrays import Array, Floats, Observations
from perish_env.errors import unknown_name
from perish_env.layout import Layout
from perish_env.transition import FLOWS

MODES = ("ansi", "rgb_array")
_LONGEST_BAR = 40  # characters
_MOST_LABELS = 6  # under one panel of the picture
_COLOURS = ("C0", "C2", "C1")


class _Chart(NamedTuple):
    """What both modes show: panels of labelled bars, on one scale."""

    title: str
    panels: dict[str, dict[str, float]]  # by heading, then by each bar's label
    top: float  # of the scale


def checked_mode(mode: str | None) -> str | None:
    """Refuse a `render_mode` that the envs do not have."""
    if mode is not None and str(mode) not in MODES:
        raise unknown_name("render_mode", mode, MODES)
    return mode


def render(
    mode: str | None, layout: Layout, observation: Observations, flows: Sequence[float] | Floats
) -> str | Array | None:
    """Show the stock by age, the signal, and the last period's `FLOWS`.

    Returns:
        Text for "ansi", a uint8 array of shape (320, 800, 3) for "rgb_array", and otherwise None.
    """
    if mode is None:
        return None
    chart = _chart(layout, observation, flows)
    return _text(chart) if mode == "ansi" else _picture(chart)


def _chart(layout: Layout, observation: Observations, flows: Sequence[float] | Floats) -> _Chart:
    labels = [name.replace("_", " ") for name in layout.names]
    *bars, (_, cycle_day), (_, horizon_left) = zip(labels, observation.tolist())
    last_period = dict(zip(FLOWS, map(float, flows)))
    cost = last_period.pop("cost")
    panels = {
        "Stock": dict(bars[: layout.inventory_size]),
        "Forecast": dict(bars[layout.inventory_size :]),
        "Last period": last_period,
    }
    panels = {heading: panel for heading, panel in panels.items() if panel}
    tallest = max(max(panel.values()) for panel in panels.values())

    if layout.horizon is None:
        moment = f"Day {cycle_day + 1:.0f} of the cycle"
    else:
        moment = f"After {layout.horizon * (1 - horizon_left):.0f} of {layout.horizon} periods"
    return _Chart(f"{moment}, last cost {cost:,.6g}", panels, max(layout.max_order, tallest))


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
    from matplotlib.backends.backend_agg import FigureCanvasAgg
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
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    rgba = np.asarray(canvas.buffer_rgba())
    return rgba[..., :3].copy()
