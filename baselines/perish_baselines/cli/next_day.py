"""What `perish order` says about a scenario that was fitted to a history."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from perish_env.errors import PerishError

if TYPE_CHECKING:
    import datetime

    from perish_env import Problem

_SAMPLED_PATHS = 2000


def check_not_a_history(scenario: str) -> None:
    """Given sales in place of a scenario, say how to get from the one to the other."""
    from perish_env.scenarios import catalogue
    from perish_env.scenarios.storage import read_fields

    path = Path(scenario)
    is_file = scenario not in catalogue() and os.path.isfile(path)
    if not is_file or path.suffix.lower() in (".toml", ".json"):
        return
    try:
        read_fields(path)
    except PerishError:
        raise PerishError(
            f"{scenario} is not a scenario",
            f"if it is a history of demand, run `perish fit {shlex.quote(scenario)} -o "
            "fitted.toml`, and then `perish order fitted.toml --stock ...`",
        ) from None


def next_period(problem: "Problem") -> int:
    """The period that follows the problem's history, or the first if it has none."""
    if problem.history_end is None:
        return 1
    return problem.history_end.next_period(problem.layout.cycle)


def default_period(problem: "Problem") -> int:
    """As `next_period`, but refused if the episode ends before it."""
    period = next_period(problem)
    if problem.horizon is not None and period > problem.horizon:
        raise PerishError(
            f"the day after the history is period {period} of an episode, which starts on a "
            f"Monday, and the horizon is {problem.horizon}",
            "add --set horizon=28, or choose a --period",
        )
    return period


def date_of(problem: "Problem", period: int) -> "datetime.date | None":
    """The date for which a period stands, if it is after the end of a dated history."""
    ahead = period - next_period(problem)
    if problem.history_end is None or ahead < 0:
        return None
    return problem.history_end.date_after(ahead)


def name_of(problem: "Problem", period: int) -> str:
    """A period, for a title."""
    end = problem.history_end
    date = date_of(problem, period)
    if end is None:
        return f"period {period}"
    if date is not None:
        return f"{date:%A} {date}" if end.period_days == 1 else f"the period of {date}"
    if period == next_period(problem):
        return f"period {end.periods + 1} of the history"
    return f"period {period}"


def notes(problem: "Problem", period: int, has_forecast: bool) -> list[str]:
    """What to know about the orders for a period. `has_forecast` says that the user gave one."""
    end = problem.history_end
    if problem.is_replayed:
        return ["To order for the day after the data, fit it without --replay."]
    if end is None or period != next_period(problem):
        return []
    found = [f"The history ends just before {name_of(problem, period)}. Fit again as it grows."]
    if len(end.forecasts or ()) < problem.forecast_horizon and not has_forecast:
        found.append("A typical forecast stands in for those not in the history: see --forecast.")
    if problem.horizon is not None and problem.lifetime is not None:
        periods_left = problem.horizon - period + 1
        if periods_left < problem.lead_time + problem.lifetime:
            found.append("The horizon ends before this order expires, so its waste is ignored.")
    return found + _closure_notes(problem, period)


def _closure_notes(problem: "Problem", period: int) -> list[str]:
    from perish_env.demand.summary import sample_paths

    arrival = period - 1 + problem.lead_time  # counted from 0
    cycle = problem.layout.cycle
    demand, _ = sample_paths(problem.process, arrival + cycle, _SAMPLED_PATHS)
    is_open = demand[:, arrival:].max(axis=0) > 0
    if is_open[0] or not is_open.any():
        return []
    reopening = period + int(is_open.argmax())
    return [
        f"No demand is expected when this order arrives. --period {reopening} orders on "
        f"{name_of(problem, reopening)}."
    ]
