"""Pictures of a fit and of a backtest."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perish_baselines.history.backtest.result import Backtest
from perish_baselines.history.fitting.fit import Fit, first_fitted
from perish_baselines.history.series import (
    WEEK,
    History,
    Series,
    daily_means,
    recorded_periods,
    residuals,
)
from perish_baselines.reporting import drawing
from perish_env import DemandProcess
from perish_env.demand.summary import sample_paths
from perish_env.model.arrays import Floats, Ints

_DATA: drawing.Style = {"color": drawing.PALE_BLUE, "label": "data"}
_MODEL: drawing.Style = {"color": drawing.VERMILION, "label": "fit"}
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_PERIODS_SHOWN = 2000
_PATHS = 100
_LAGS = 14


def fit_against_data(title: str, history: History, fitted: Fit) -> Figure:
    """The series, and its weekday means, distribution and autocorrelation beside the fit's.

    If the level moves, the fit's are those of draws from each period's own prediction.
    """
    problem = fitted.problem()
    process = problem.process
    end = recorded_periods(history.values)
    first = max(first_fitted(history, end), end - _PERIODS_SHOWN)
    data = Series.of(history).part(slice(first, end))
    periods = first + 1 + np.arange(len(data.values))

    figure, (over_time, by_weekday, distribution, by_lag) = drawing.panels(2, 2, 5.4)
    over_time.plot(periods, data.values, color=drawing.BLUE, linewidth=0.6)
    if fitted.demand.get("level_rate"):
        signals = process.signals_of(data.days, data.values, data.forecasts)
        level = signals[:, list(process.signal_bounds).index("level")]
        over_time.plot(periods[1:], level[1:], color=drawing.VERMILION, label="level")
        over_time.legend(frameon=False)
        sample = _draws_from_predictions(process, data, signals)
    else:
        demand, _ = sample_paths(process, periods=52 * WEEK, count=_PATHS)
        sample = Series(demand.ravel(), np.arange(demand.size), None)  # the paths are whole weeks
    over_time.set(xlabel="Period", ylabel="Demand", ylim=(0, None))

    has_weekdays = history.start is not None and history.period_days == 1
    _draw_weekday_means(by_weekday, data, sample, dated=has_weekdays)
    _draw_distribution(distribution, data, sample, problem.continuous)
    _draw_autocorrelations(by_lag, data, sample)
    figure.suptitle(drawing.label(title))
    return figure


def _draws_from_predictions(process: DemandProcess, data: Series, signals: Floats) -> Series:
    """Many copies of a series, end to end. Each value is drawn given the real ones before it."""
    days = np.tile(data.days, _PATHS)
    noise = np.random.default_rng(0).random((len(days), 1, process.noise_size))
    demand, _ = process.sample(days, np.tile(signals, (_PATHS, 1)), noise)
    is_missing = np.tile(np.isnan(data.values), _PATHS)
    return Series(demand.ravel(), days, None).with_value(np.nan, is_missing)


def _draw_weekday_means(axes: Axes, data: Series, sample: Series, dated: bool) -> None:
    week = np.arange(WEEK)
    axes.bar(week, _weekday_means(data), **_DATA)
    axes.plot(week, _weekday_means(sample), "o", **_MODEL)
    axes.set_xticks(week, _WEEKDAYS if dated else [str(day + 1) for day in week])
    axes.set(xlabel="Day of the week", ylabel="Mean demand")


def _weekday_means(series: Series) -> Floats:
    has_values = series._replace(week=WEEK).values_by_weekday() > 0
    return np.where(has_values, daily_means(series.values, series.days, WEEK), 0.0)


def _draw_distribution(axes: Axes, data: Series, sample: Series, continuous: bool) -> None:
    largest = max(float(np.nanmax(data.values)), 1)
    width = largest / 30 if continuous else np.ceil(largest / 40)
    edges = np.arange(0, largest + 2 * width, width)
    if width % 1 == 0:
        edges -= 0.5  # so that no whole number lies on an edge
    axes.hist(data.values[~np.isnan(data.values)], edges.tolist(), density=True, **_DATA)
    drawn = sample.values[~np.isnan(sample.values)]
    counts, _ = np.histogram(drawn, edges)
    axes.stairs(counts / len(drawn) / width, edges, linewidth=1.5, **_MODEL)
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
