"""Pictures of a fit and of a backtest."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perish_baselines.history.result import Backtest
from perish_baselines.history.fitting import Fit
from perish_baselines.history.series import WEEK, History, Series, daily_means, residuals
from perish_baselines.reporting import drawing
from perish_env.arrays import Floats, Ints
from perish_env.demand.summary import sample_paths

_DATA: drawing.Style = {"color": drawing.PALE_BLUE, "label": "data"}
_MODEL: drawing.Style = {"color": drawing.VERMILION, "label": "fit"}
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_PERIODS_SHOWN = 2000
_LAGS = 14


def fit_against_data(title: str, history: History, fitted: Fit) -> Figure:
    """The series, and its weekday means, distribution and autocorrelation beside the fit's."""
    demand, _ = sample_paths(fitted.problem().process, periods=52 * WEEK, count=100)
    sample = Series(demand.ravel(), np.arange(demand.size), None)  # the paths are whole weeks
    data = Series.of(history)

    figure, (over_time, by_weekday, distribution, by_lag) = drawing.panels(2, 2, 5.4)
    _draw_series(over_time, data.values)
    _draw_weekday_means(by_weekday, data, sample, dated=history.start is not None)
    _draw_distribution(distribution, data, sample, continuous=fitted.demand["kind"] == "gamma")
    _draw_autocorrelations(by_lag, data, sample)
    figure.suptitle(drawing.label(title))
    return figure


def _draw_series(axes: Axes, values: Floats) -> None:
    shown = np.arange(len(values))[-_PERIODS_SHOWN:]
    axes.plot(shown + 1, values[shown], color=drawing.BLUE, linewidth=0.6)
    axes.set(xlabel="Period", ylabel="Demand", ylim=(0, None))


def _draw_weekday_means(axes: Axes, data: Series, sample: Series, dated: bool) -> None:
    week = np.arange(WEEK)
    axes.bar(week, daily_means(data.values, data.days, WEEK), **_DATA)
    axes.plot(week, daily_means(sample.values, sample.days, WEEK), "o", **_MODEL)
    axes.set_xticks(week, _WEEKDAYS if dated else [str(day + 1) for day in week])
    axes.set(xlabel="Day of the week", ylabel="Mean demand")


def _draw_distribution(axes: Axes, data: Series, sample: Series, continuous: bool) -> None:
    largest = max(float(np.nanmax(data.values)), 1)
    width = largest / 30 if continuous else np.ceil(largest / 40)
    edges = np.arange(0, largest + 2 * width, width)
    if width % 1 == 0:
        edges -= 0.5  # so that no whole number lies on an edge
    axes.hist(data.values[~np.isnan(data.values)], edges.tolist(), density=True, **_DATA)
    counts, _ = np.histogram(sample.values, edges)
    axes.stairs(counts / len(sample.values) / width, edges, linewidth=1.5, **_MODEL)
    axes.set(xlabel="Demand", ylabel="Density")
    axes.legend(frameon=False)


def _draw_autocorrelations(axes: Axes, data: Series, sample: Series) -> None:
    lags = np.arange(1, min(_LAGS, len(data.values) - 2) + 1)
    axes.bar(lags, _autocorrelations(data, lags), **_DATA)
    axes.plot(lags, _autocorrelations(sample, lags), "o", **_MODEL)
    axes.set(xlabel="Lag (weekday means removed)", ylabel="Autocorrelation")
    axes.set_xticks(lags[::2])


def _autocorrelations(series: Series, lags: Ints) -> Floats:
    deviations = np.nan_to_num(residuals(series.values, series.days, WEEK))
    sum_of_squares = deviations @ deviations
    if not sum_of_squares:
        return np.zeros(len(lags))
    return np.array([deviations[lag:] @ deviations[:-lag] for lag in lags]) / sum_of_squares


def backtest_costs(title: str, result: Backtest) -> Figure:
    """Each policy's cost so far through the test part, above its total."""
    rows = result.results
    height = 4.2 + 0.25 * len(rows)
    figure, (running, totals) = drawing.panels(2, 1, height, height_ratios=(3, 2))
    for (name, costs), style in zip(result.daily_costs.items(), drawing.styles()):
        style["markevery"] = max(len(costs) // 10, 1)
        periods = np.arange(1, len(costs) + 1)
        running.plot(periods, costs.cumsum(), label=drawing.label(name), **style)
    running.set(title=drawing.label(title), xlabel="Held-out period", ylabel="Cost so far")
    running.legend(frameon=False, fontsize=8)

    bars = [
        drawing.Bar(row["policy"], row["cost"], row["cost_low"], row["cost_high"]) for row in rows
    ]
    drawing.intervals(totals, bars, ",.0f")
    totals.set_xlabel("Total cost, with 95% block-bootstrap intervals")
    return figure
