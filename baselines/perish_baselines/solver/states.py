"""Checks that what a caller gives is a state of the solved problem. Nothing is clipped to fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from perish_env import Problem
from perish_env.errors import NotApplicable
from perish_env.family import Member
from perish_env.hidden import View
from perish_env.model import Model
from perish_env.model.arrays import Array, ArrayLike, Bools, Floats, Ints
from perish_env.single.layout import State

_CLOCK_ROUNDING = 2e-7  # of `horizon_left` in float32
_FIX = "give what the env itself shows, before any wrapper scales or changes it"


class Shown(NamedTuple):
    """How the env that was solved shows its state, if not by the problem's plain observation."""

    view: View | None = None
    member: Member | None = None

    def plain_batch(self, problem: Model, observations: ArrayLike) -> Array:
        """The plain observations, (n, columns), for some that the env gave, or for plain ones."""
        given = np.asarray(observations)
        if self.view is not None and given.shape[-1:] == (len(self.view.names),):
            raise NotApplicable(
                f"this env hides the {self.view.hidden}, so its observation is no state",
                "solve env.unwrapped.problem, and give env.unwrapped.plain_observation()",
            )
        if self.member is not None and given.shape[-1:] == (self.member.entries,):
            plain = self.member.plain(given)
            if not np.allclose(self.member.observe(plain), given, rtol=1e-6, equal_nan=True):
                cause = "this is no state of the solved problem: it shows another of the family"
                raise NotApplicable(cause, _FIX)
            given = plain
        return problem.layout.as_batch(given)

    def returns(
        self,
        problem: Model,
        observations: ArrayLike,
        costs_of: Callable[[State], Floats],
        axes: list[int],
        rows_at_once: int,
    ) -> Floats:
        """Minus some costs to go, which have `axes` for each observation. A terminal one has 0."""
        batch = self.plain_batch(problem, observations)
        costs = np.zeros((len(batch), *axes))
        for start in range(0, len(batch), rows_at_once):
            rows = slice(start, start + rows_at_once)
            state = exact_state(problem, batch[rows])
            running = state.period < (problem.horizon or np.inf)
            costs[rows][running] = costs_of(state.rows(running))
        returns = np.subtract(0.0, costs, out=costs)  # negating would give -0.0
        return returns.reshape((*np.shape(observations)[:-1], *axes))


def exact_state(problem: Model, observations: Array) -> State:
    """Take apart observations (n, columns), and check all that does not depend on the period.

    A terminal observation gets the period `horizon`.
    """
    layout = problem.layout
    columns = observations.astype(float)
    cycle_day = columns[:, -2]
    horizon_left = columns[:, -1]

    if problem.horizon is None:
        _require(horizon_left == 1, "horizon_left", horizon_left, "is not 1, with no horizon")
        _require_count(cycle_day, layout.cycle - 1, "cycle_day")
        period = cycle_day
    else:
        period = np.rint(problem.horizon * (1 - np.clip(horizon_left, 0, 1)))
        on_the_clock = np.abs(horizon_left - (1 - period / problem.horizon)) <= _CLOCK_ROUNDING
        _require(
            on_the_clock,
            "horizon_left",
            horizon_left,
            f"fits none of the {problem.horizon} periods",
        )
        same_day = cycle_day == period % layout.cycle
        _require(same_day, "cycle_day", cycle_day, "is not the day that horizon_left gives")

    inventory = columns[:, : layout.inventory_size]
    signal = columns[:, layout.inventory_size : -2]
    check_inventory(problem, inventory)
    check_signal(problem, signal, layout.high[None, layout.inventory_size : -2])
    return State(inventory, signal, period.astype(np.int64))


def check_period(problem: Model, period: Ints) -> None:
    """Refuse a period in which no order is placed."""
    _require_count(period, (problem.horizon or np.inf) - 1, "period")


def check_inventory(problem: Model, inventory: Floats) -> None:
    """Refuse an inventory that is not whole, within its bounds and under `max_position`."""
    for column in range(problem.layout.inventory_size):
        name = problem.layout.names[column]
        _require_count(inventory[:, column], problem.layout.high[column], name)
    if not isinstance(problem, Problem):
        return
    layout = problem.layout
    if problem.max_position is not None:
        position = layout.position(inventory)
        fits = position <= problem.max_position
        _require(fits, "the position", position, f"is over max_position={problem.max_position}")
    if problem.backlog:
        owed = layout.backlog(inventory)
        has_stock = inventory[:, : layout.ages].any(axis=1)
        _require((owed == 0) | ~has_stock, "backlog", owed, "cannot occur beside units in stock")


def check_signal(problem: Model, signal: Floats, largest: Array) -> None:
    """Refuse a signal (n, entries) that is not whole, or is above `largest` (1 or n, entries)."""
    layout = problem.layout
    for entry, name in enumerate(layout.names[layout.inventory_size : -2]):
        _require_count(signal[:, entry], largest[:, entry], name)


def _require_count(values: Array, largest: Array | float, name: str) -> None:
    valid = (values >= 0) & (values <= largest) & (values == np.floor(values))
    if not valid.all():
        limit = np.broadcast_to(largest, values.shape)[np.argmin(valid)]
        _require(valid, name, values, f"is not a whole number from 0 to {limit:g}")


def _require(valid: Bools, name: str, values: Array, complaint: str) -> None:
    if not valid.all():
        wrong = values[np.argmin(valid)]
        cause = f"this is no state of the solved problem: {name}={wrong:.8g} {complaint}"
        raise NotApplicable(cause, _FIX)
