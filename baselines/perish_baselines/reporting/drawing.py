"""The look that all pictures share.

Lines differ by dash and marker as well as by colour, so they survive print.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from perish_baselines.reporting.tables import formatted, printable

Style = dict[str, Any]
"""Keywords of matplotlib's `plot` or `bar`."""

BLUE = "#0072B2"
PALE_BLUE = "#9CC3DE"
VERMILION = "#D55E00"
GREY = "#555555"
_COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", GREY)
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv"
_WIDTH = 7.5  # inches


class Bar(NamedTuple):
    """A named value and the ends of its interval, which coincide if the value is exact."""

    name: str
    value: float
    low: float
    high: float


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure of `height` inches, and its panels row by row. `options` go to `subplots`."""
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def label(text: str) -> str:
    """A user's text, which must not be read as mathematics or hidden from a legend."""
    escaped = printable(text).replace("$", r"\$")
    if text.startswith("_"):  # a legend leaves such labels out
        return " " + escaped
    return escaped


def styles() -> Iterator[Style]:
    """A different style for each line, without end."""
    looks = zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES), itertools.cycle(_MARKERS))
    for colour, dashes, marker in looks:
        yield {"color": colour, "linestyle": dashes, "marker": marker, "markersize": 4}


def intervals(axes: Axes, bars: Sequence[Bar], number_format: str) -> None:
    """Draw labelled bars from the top down, with whiskers on those that have an interval."""
    places = np.arange(len(bars))
    values = np.array([bar.value for bar in bars])
    ends = np.array([(bar.low, bar.high) for bar in bars]).T  # (2, bars)
    has_interval = np.array([bar.high > bar.low for bar in bars])

    axes.barh(places, values, 0.6, color=PALE_BLUE)
    axes.errorbar(
        values[has_interval],
        places[has_interval],
        xerr=np.abs(ends - values)[:, has_interval],
        fmt="none",
        color="black",
        capsize=3,
    )
    for place, bar in enumerate(bars):
        text = formatted(bar.value, number_format)
        right_end = max(bar.high, 0)
        axes.annotate(text, (right_end, place), (4, 0), textcoords="offset points", va="center")
    axes.set_yticks(places, [label(bar.name) for bar in bars])
    axes.set_ylim(len(bars) - 0.5, -0.5)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.margins(x=0.14)


def scale_for_gaps(axes: Axes) -> None:
    """Make the vertical axis logarithmic beyond 1, as gaps fall from hundreds to about zero."""
    axes.set_yscale("symlog", linthresh=1)
    positive = [0.5, *(step * 10**power for power in range(9) for step in (1, 2, 5))]
    negative = [-tick for tick in positive]
    axes.yaxis.set_major_locator(FixedLocator([*negative, 0, *positive]))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(min(axes.dataLim.y0, 0) * 1.2 - 0.2, 1.4 * max(axes.dataLim.y1, 1))
