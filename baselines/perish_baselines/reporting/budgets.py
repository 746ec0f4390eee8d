"""The suite's picture: each entry's gap against the env steps that it was trained for."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from perish_baselines.reporting.drawing import label, panels, scale_for_gaps, styles


class Point(NamedTuple):
    """A gap in percent, and the ends of its interval."""

    steps: int
    gap: float
    low: float
    high: float


class Panel(NamedTuple):
    title: str
    curves: Mapping[str, Sequence[Point]]  # by the entry's name
    levels: Mapping[str, float]  # the gaps of rules, which take no steps


def gap_against_steps(tracks: Sequence[Panel]) -> Figure:
    """A panel for each track, with the rules as level lines. An entry looks the same in all."""
    columns = min(len(tracks), 2)
    rows = -(-len(tracks) // columns)
    figure, grid = panels(rows, columns, 3.4 * rows)
    names = dict.fromkeys(name for track in tracks for name in track.curves)
    looks = dict(zip(names, styles()))
    for axes, track in zip(grid, tracks):
        for name, points in track.curves.items():
            steps, gaps, low, high = np.array(sorted(points)).T
            axes.plot(steps, gaps, label=label(name), **looks[name])
            axes.fill_between(steps, low, high, color=looks[name]["color"], alpha=0.2, linewidth=0)
            axes.vlines(steps[-1], low[-1], high[-1], color=looks[name]["color"])
        for (name, gap), dashes in zip(track.levels.items(), ("-", ":")):
            axes.axhline(gap, color="black", linewidth=1, linestyle=dashes, label=name)
        axes.set_xscale("log")
        scale_for_gaps(axes)
        axes.set(title=track.title, xlabel="Env steps", ylabel="Interquartile mean gap, %")
        axes.legend(frameon=False, fontsize="small")
    for unused in grid[len(tracks) :]:
        unused.remove()
    return figure
