"""One moment of an episode, as text or as a picture."""

from collections.abc import Sequence

import numpy as np

from perish_env.arrays import Array
from perish_env.errors import unknown_name
from perish_env.layout import Layout
from perish_env.transition import FLOWS

MODES = ("ansi", "rgb_array")
_BAR = 40  # characters

Panels = dict[str, dict[str, float]]


def checked_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in MODES:
        raise unknown_name("render_mode", mode, MODES)
    return mode


def render(
    mode: str | None, layout: Layout, observation: Array, flows: Sequence[float] | Array
) -> str | Array | None:
    """Show the stock by age, the signal, and the last period's order and demand."""
    if mode is None:
        return None
    entries = [(name.replace("_", " "), float(v)) for name, v in zip(layout.names, observation)]
    last = dict(zip(FLOWS, map(float, flows)))
    cost = last.pop("cost")
    panels = {
        "Stock": dict(entries[: layout.inventory_size]),
        "Forecast": dict(entries[layout.inventory_size : -2]),
        "Last period": last,
    }
    if layout.horizon is None:
        title = f"Day {observation[-2] + 1:.0f} of the cycle"
    else:
        title = f"After {layout.horizon * (1 - observation[-1]):.0f} of {layout.horizon} periods"
    title += f", last cost {cost:,.6g}"
    shown = {name: bars for name, bars in panels.items() if bars}
    top = max(layout.max_order, *(value for bars in shown.values() for value in bars.values()))
    return _text(title, shown, top) if mode == "ansi" else _picture(title, shown, top)


def _text(title: str, panels: Panels, top: float) -> str:
    lines = [title]
    for heading, bars in panels.items():
        lines.append(heading)
        for name, value in bars.items():
            bar = "#" * round(value * min(_BAR / top, 1))
            lines.append(f"  {name:<14}{value:>7.4g} {bar}".rstrip())
    return "\n".join(lines) + "\n"


def _picture(title: str, panels: Panels, top: float) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), dpi=100)
    figure.subplots_adjust(left=0.06, right=0.98, top=0.8, bottom=0.27, wspace=0.08)
    figure.suptitle(title)
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (heading, bars), colour in zip(row, panels.items(), ("C0", "C2", "C1")):
        drawn = axes.bar(range(len(bars)), list(bars.values()), color=colour)
        every = -(-len(bars) // 6)
        axes.set_xticks(range(0, len(bars), every), list(bars)[::every], rotation=35, ha="right")
        if every == 1:
            axes.bar_label(drawn, fmt="%.3g")
        axes.set(title=heading, ylim=(min(0, *bars.values(), axes.get_ylim()[0]), 1.1 * top))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
