"""Pictures of a fit and of a backtest."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from perish_baselines.history.fitting import WEEK, Fit
from perish_baselines.history.models import daily_means
from perish_baselines.history.reader import History
from perish_baselines.reporting.pictures import intervals, label, panels, styles
from perish_env.arrays import Array
from perish_env.demand.summary import sample_paths

_DATA, _MODEL = {"color": "#9CC3DE", "label": "data"}, {"color": "#D55E00", "label": "fit"}
_SHOWN, _LAGS = 2000, 14


def fit_against_data(title: str, history: History, fitted: Fit) -> Figure:
    figure, (series, weekly, spread, memory) = panels(2, 2, 5.4)
    values, days = history.values, history._days
    sample = sample_paths(fitted.problem().process, 52 * WEEK, 100)[0].ravel()
    sample_days = np.arange(len(sample))

    shown = np.arange(len(values))[-_SHOWN:]
    series.plot(shown + 1, values[shown], color="#0072B2", linewidth=0.6)
    series.set(xlabel="Period", ylabel="Demand", ylim=(0, None))

    week = np.arange(WEEK)
    weekly.bar(week, daily_means(values, days, WEEK), **_DATA)
    weekly.plot(week, daily_means(sample, sample_days, WEEK), "o", **_MODEL)
    names = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"] if history.start else week + 1
    weekly.set_xticks(week, names)
    weekly.set(xlabel="Day of the week", ylabel="Mean demand")

    top = max(np.nanmax(values), 1)
    step = top / 30 if fitted.demand["kind"] == "gamma" else np.ceil(top / 40)
    edges = np.arange(0, top + 2 * step, step) - 0.5 * (step % 1 == 0)
    spread.hist(values[~np.isnan(values)], edges, density=True, **_DATA)
    spread.stairs(
        np.histogram(sample, edges)[0] / len(sample) / step, edges, linewidth=1.5, **_MODEL
    )
    spread.set(xlabel="Demand", ylabel="Density")

    lags = np.arange(1, min(_LAGS, len(values) - 2) + 1)
    memory.bar(lags, _autocorrelations(values, days, lags), **_DATA)
    memory.plot(lags, _autocorrelations(sample, sample_days, lags), "o", **_MODEL)
    memory.set(xlabel="Lag (weekday means removed)", ylabel="Autocorrelation")
    memory.set_xticks(lags[::2])
    spread.legend(frameon=False)
    figure.suptitle(label(title))
    return figure


def _autocorrelations(values: Array, days: Array, lags: Array) -> list[float]:
    surprise = np.nan_to_num(values - daily_means(values, days, WEEK)[days % WEEK])
    return [surprise[lag:] @ surprise[:-lag] / (surprise @ surprise or 1) for lag in lags]


def backtest_costs(title: str, rows: list[dict[str, Any]], daily: dict[str, Array]) -> Figure:
    figure, (running, totals) = panels(2, 1, 4.2 + 0.25 * len(rows), height_ratios=(3, 2))
    for (name, costs), style in zip(daily.items(), styles()):
        style["markevery"] = max(len(costs) // 10, 1)
        running.plot(np.arange(1, len(costs) + 1), costs.cumsum(), label=label(name), **style)
    running.set(title=label(title), xlabel="Held-out period", ylabel="Cost so far")
    running.legend(frameon=False, fontsize=8)
    table = np.array([[row["cost"], row["cost_low"], row["cost_high"]] for row in rows])
    intervals(totals, list(daily), table[:, 0], table.T[1:], ",.0f")
    totals.set_xlabel("Total cost, with 95% block-bootstrap intervals")
    return figure
