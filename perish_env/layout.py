"""The entries of a state and of an observation, and the spaces that they live in."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from gymnasium import spaces

from perish_env.compiled import Array, kernel

if TYPE_CHECKING:
    from perish_env.problem import Problem

LARGEST_BACKLOG = 2.0**24  # the observation shows no more: float32 counts exactly up to here


class Situation(NamedTuple):
    """A batch of observations, taken apart."""

    state: Array  # (n, state entries), as the transition kernel reads them
    signal: Array  # (n, signal entries)
    period: Array  # (n,), from 0; in a continuing task, the place in the cycle


class Layout:
    """An observation is the state, the signal, `cycle_day` and `horizon_left`, as float32."""

    def __init__(self, problem: "Problem") -> None:
        self.ages, self.lead_time = problem.lifetime - 1, problem.lead_time
        self.units = self.ages + self.lead_time  # entries that count units
        self.width = self.units + problem.backlog  # entries of a state
        self.horizon, self.cycle = problem.horizon, problem.process.cycle
        self.continuous, self.max_order = problem.continuous, problem.max_order
        self.max_position = problem.max_position or np.inf

        self.initial = self._parse(problem.initial_stock)
        on_order = self.initial[self.ages : self.units]
        self.largest_delivery = int(np.ceil(on_order.max(initial=self.max_order)))
        bounds, most = {}, 0.0
        for age in range(self.ages):
            adds_up = problem.shelf_life is not None or age == 0
            most = max(most + adds_up * self.largest_delivery, np.ceil(self.initial[age]))
            bounds[f"stock_age_{age + 1}"] = (0.0, min(most, self.max_position))
        for due in range(self.lead_time):
            bounds[f"on_order_{due}"] = (0.0, min(self.largest_delivery, self.max_position))
        if problem.backlog:
            bounds["backlog"] = (0.0, LARGEST_BACKLOG)
        self.signals = len(problem.process.signal_bounds)
        clock = {"cycle_day": (0.0, max(self.cycle - 1.0, 1.0)), "horizon_left": (0.0, 1.0)}
        entries = [*bounds.items(), *problem.process.signal_bounds.items(), *clock.items()]
        self.names = tuple(name for name, _ in entries)
        self.low, self.high = np.array([pair for _, pair in entries], np.float32).T.copy()

    def observation_space(self) -> spaces.Box:
        return spaces.Box(self.low, self.high)

    def action_space(self) -> spaces.Space[Any]:
        if self.continuous:
            return spaces.Box(0.0, float(self.max_order), (1,), np.float32)
        return spaces.Discrete(self.max_order + 1)

    def interface(self) -> dict[str, Any]:
        """What fixes the meaning of an observation and an action, as JSON data."""
        aspects = ("cycle", "horizon", "continuous", "max_order")
        return {"observation": list(self.names), **{name: getattr(self, name) for name in aspects}}

    def check_interface(self, made_for: dict[str, Any], who: str) -> None:
        """Refuse a policy that was made for another `interface`. A smaller `max_order` is safe."""
        for aspect, found in self.interface().items():
            expected = made_for[aspect]
            if expected != found and not (aspect == "max_order" and expected < found):
                raise ValueError(
                    f"{who} was made for another observation or action: it needs {aspect}="
                    f"{expected}, and this problem has {found}; make or train one for this problem"
                )

    def _parse(self, stock: Any) -> Array:
        """Turn an `initial_stock`, which lists the youngest units first, into a state."""
        given = f"initial_stock={stock!r:.80}"
        try:
            units = np.array(stock, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"{given}: give a list of numbers") from None
        if units.ndim != 1 or len(units) not in (0, self.ages, self.units):
            also = f", or {self.units} with the units on order first" if self.lead_time else ""
            raise ValueError(f"{given}: give {self.ages} numbers (lifetime - 1){also}")
        if not (units >= 0).all() or not (self.continuous or (units == np.floor(units)).all()):
            raise ValueError(f"{given}: give {'' if self.continuous else 'whole '}numbers from 0")
        if units.sum() > self.max_position:
            raise ValueError(f"{given} is more than max_position={self.max_position}")
        on_order = max(len(units) - self.ages, 0)
        state = np.zeros(self.width)
        state[: len(units)] = np.append(units[on_order:], units[:on_order][::-1])
        return state

    def first_state(self, options: dict[str, Any] | None) -> Array:
        """The state that `reset(options=options)` starts from."""
        for name in options or {}:
            if name != "initial_stock" and not str(name).startswith("minari"):
                raise ValueError(f"unknown reset option {name!r}; the option is 'initial_stock'")
        if not options or options.get("initial_stock") is None:
            return self.initial
        state = self._parse(options["initial_stock"])
        if (state > self.high[: self.width]).any():
            raise ValueError(
                f"initial_stock={options['initial_stock']!r} is outside the observation space; "
                "pass it to gym.make, or raise max_order"
            )
        return state

    def observe(self, state: Array, signal: Array, period: Array) -> Array:
        """Assemble a batch of observations. Hidden entries after the signal are left out."""
        return _observe(state, signal, period, self.signals, self.cycle, self.horizon or 0)

    def batch(self, observation: Any) -> Array:
        """Check one observation or several, and return them as a batch."""
        given = np.asarray(observation)
        if given.dtype.kind not in "iuf" or given.shape[-1:] != self.low.shape:
            raise ValueError(
                f"an observation of shape {given.shape} does not fit this problem, whose "
                f"{len(self.names)} entries are {', '.join(self.names)}"
            )
        if np.isnan(given).any():
            raise ValueError("the observation holds NaN; give numbers")
        return given.reshape(-1, len(self.names))

    def read(self, observations: Array) -> Situation:
        """Take apart a batch of observations, each first moved to the nearest valid one."""
        values = np.clip(observations, self.low, self.high).astype(float)
        state = values[:, : self.width]
        if self.horizon is None:
            period = np.rint(values[:, -2]) % self.cycle
        else:
            period = np.minimum(np.rint(self.horizon * (1 - values[:, -1])), self.horizon - 1)
        return Situation(
            state.copy() if self.continuous else np.rint(state),
            values[:, self.width : -2].copy(),
            period.astype(np.int64),
        )

    def position(self, state: Array) -> Array:
        """Stock plus units on order, less the backlog."""
        return state @ np.where(np.arange(self.width) < self.units, 1.0, -1.0)

    def largest_order(self, state: Array) -> Array:
        """The largest order that would not be cut."""
        return np.clip(self.max_position - self.position(state), 0, self.max_order)

    def action_masks(self, state: Array) -> Array:
        """Which whole orders would not be cut, shape (n, max_order + 1)."""
        return np.arange(self.max_order + 1) <= self.largest_order(state)[:, None]

    def orders(self, actions: Any, count: int) -> Array:
        """Check a batch of actions and return them as floats, shape (count,)."""
        given = np.asarray(actions)
        if given.dtype.kind not in "iuf" or given.shape not in ((count,), (count, 1)):
            raise ValueError(f"action={actions!r:.80}: give {count} number(s), one for each env")
        orders = given.astype(float).ravel()
        wrong = _last_invalid(orders, self.max_order, self.continuous)
        if wrong >= 0:
            raise ValueError(
                f"action={orders[wrong]:g} is outside the action space; order a "
                f"{'' if self.continuous else 'whole '}number from 0 to max_order={self.max_order}"
            )
        return orders


@kernel
def _observe(
    state: Array, signal: Array, period: Array, signals: int, cycle: int, horizon: int
) -> Array:
    width = state.shape[1]
    observations = np.empty((len(state), width + signals + 2), np.float32)
    for entry in range(width):
        for row in range(len(state)):
            observations[row, entry] = min(state[row, entry], LARGEST_BACKLOG)
    for entry in range(signals):
        for row in range(len(state)):
            observations[row, width + entry] = signal[row, entry]
    last, day, left = -1, 0.0, 0.0
    for row in range(len(state)):
        if period[row] != last:  # rows are mostly in step, and division is slow
            last = period[row]
            day, left = float(last % cycle), (horizon - last) / horizon if horizon else 1.0
        observations[row, width + signals], observations[row, width + signals + 1] = day, left
    return observations


@kernel
def _last_invalid(orders: Array, max_order: int, continuous: bool) -> int:
    wrong = -1
    for row in range(len(orders)):
        order = orders[row]
        valid = (order >= 0) & (order <= max_order) & (continuous | (order == np.floor(order)))
        wrong = max(wrong, -1 if valid else row)
    return wrong
