"""`make`, and the env that it returns."""

from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
from typing_extensions import Self

from perish_env.errors import NotApplicable, PerishError, unknown_name
from perish_env.features import Support
from perish_env.jax import spaces
from perish_env.jax.chain import Chain
from perish_env.jax.draws import Draws, look_up, random_words
from perish_env.jax.transition import play_period
from perish_env.model.layout import LARGEST_SHOWN
from perish_env.model.validation import whole_number
from perish_env.scenarios import catalogue, model_class, problem_for_env
from perish_env.single.problem import Problem

SUPPORT = Support(
    "the JAX env",
    (
        *("lead_time", "lifo", "two_streams", "fixed_order_cost", "max_position", "shelf_life"),
        *("continuing", "initial_stock", "backlog", "continuous", "keeps"),
    ),
    "use gym.make_vec",
)

_NO_LIMIT = 2**31 - 1  # steps
_OTHER_ENVS = {  # by the module of the entry point
    "perish_env.multi_env": "several products",
    "perish_env.hidden": "a hidden state",
    "perish_env.family_env": "the observation of a family of problems",
}


class Params(NamedTuple):
    """What one compiled program can vary: the problem's unit costs, and the time limit.

    They are not checked, since they may be traced.

    Attributes:
        order_cost, fixed_order_cost, shortage_cost, holding_cost, outdating_cost: as in `Problem`.
        max_steps_in_episode: the time limit, or else the horizon, or else 2**31 - 1.

    Examples:
        >>> from perish_env.jax import make
        >>> env, params = make("PerishableLifo-v0")
        >>> params.replace(shortage_cost=50.0).max_steps_in_episode
        364
    """

    order_cost: float
    fixed_order_cost: float
    shortage_cost: float
    holding_cost: float
    outdating_cost: float
    max_steps_in_episode: int

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return self._replace(**changes)


class State(NamedTuple):
    """One episode at the start of a period."""

    inventory: jax.Array  # (inventory_size,)
    signal: jax.Array  # its number in the demand's chain
    time: jax.Array  # the periods played
    one_or_nan: jax.Array  # NaN after a NaN order, which the inventory would lose as units outdate


class JaxEnv:
    """`PerishableEnv` as pure functions, for `jit`, `vmap`, `scan` and `grad`. `make` builds it.

    The observations, the rewards and the time limit are the Gymnasium env's. Its seeds are not:
    a key gives other demands, from the same distribution. They never depend on the actions.

    Args:
        problem: the problem to play.
        max_episode_steps: the time limit, or None.

    Attributes:
        default_params: the problem's own `Params`.
        observation_names: the name of each entry of the observation.

    Examples:
        >>> import jax
        >>> from perish_env.jax import make
        >>> env, params = make("Perishable-v0", demand={"kind": "pmf", "pmf": [0, 0, 1]})
        >>> def cost(order):
        ...     observation, state = env.reset(jax.random.key(0), params)
        ...     return -env.step(jax.random.key(1), state, order, params)[2]
        >>> float(cost(1.5)), float(jax.grad(cost)(1.5))  # demand is always 2
        (500.0, -1000.0)
    """

    def __init__(self, problem: Problem, max_episode_steps: int | None = None) -> None:
        SUPPORT.check(problem)
        if problem.process.signal_shape(0) is None:
            cause = "the JAX env needs a finite chain, and this demand has no signal_shape()"
            raise NotApplicable(cause, SUPPORT.instead)
        self.problem = problem
        self.observation_names = problem.layout.names
        costs = {name: getattr(problem, name) for name in Params._fields[:-1]}
        steps = min(max_episode_steps or problem.horizon or _NO_LIMIT, _NO_LIMIT)
        self.default_params = Params(**costs, max_steps_in_episode=steps)
        self._has_time_limit = max_episode_steps is not None
        self._chain = Chain(problem)
        self._age = None if problem.shelf_life is None else Draws(problem.ages_on_arrival)

    def observation_space(self, params: Params | None = None) -> Any:
        """A `Box` with the Gymnasium env's bounds."""
        layout = self.problem.layout
        return spaces.in_use().Box(layout.low, layout.high, layout.low.shape)

    def action_space(self, params: Params | None = None) -> Any:
        """`Discrete(max_order + 1)`, or a `Box` of shape (1,) if the problem is continuous."""
        if self.problem.continuous:
            return spaces.in_use().Box(0.0, float(self.problem.max_order), (1,))
        return spaces.in_use().Discrete(self.problem.max_order + 1)

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: Params | None = None) -> tuple[jax.Array, State]:
        """The first observation of an episode, and its state."""
        state = self._first_state(*random_words(key, 1))
        return self._observe(state), state

    @partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: State, action: Any, params: Params | None = None
    ) -> tuple[jax.Array, State, jax.Array, jax.Array, dict[str, jax.Array]]:
        """Play one period. If that ends the episode, the next one starts.

        With a fixed life the order may be fractional, and the reward has a gradient in it. A
        compiled program cannot refuse an action. So one outside 0 to `max_order` is clipped, with
        a random life a fraction is dropped, and `info["invalid_action"]` says so. NaN is
        marked too, and makes the rest of the episode NaN: its rewards, its inventory, and every
        amount in `info` but the demand.

        Args:
            key: for this period's demand, and for the next episode's start.
            state: as `reset` or `step` returned it.
            action: the order, of shape () or (1,).
            params: by default `default_params`.

        Returns:
            The observation, the state, the reward, `done` and `info`. Where `done` is true, the
            first two are of the next episode. `info` has the Gymnasium env's entries, and also
            `terminated`, `truncated`, `invalid_action`, and `final_obs`: the observation before
            any reset.

        Raises:
            PerishError: if the action is not one number.
        """
        problem = self.problem
        params = self.default_params if params is None else params
        words = random_words(key, self._chain.words)
        demands, signal = self._chain.step(self._day(state.time), state.signal, words)

        wanted = _one_number(action, state.inventory.dtype)
        order = jnp.where(wanted > problem.max_order, problem.max_order, wanted)
        order = jnp.where(order < 0, 0, order)
        arrivals = None
        if self._age is not None:
            order = _whole(order)
            arrivals = partial(self._by_age, jax.random.fold_in(key, len(words)))
        time = state.time + 1
        terminated = jnp.asarray(problem.horizon is not None) & (time >= (problem.horizon or 0))
        demands = [demand.astype(order.dtype) for demand in demands]
        played = play_period(problem, params, state.inventory, order, demands, terminated, arrivals)

        truncated = time >= params.max_steps_in_episode
        if not self._has_time_limit:  # then the limit is only the horizon
            truncated &= ~terminated
        done = terminated | truncated
        # As a factor, NaN reaches the gradients too.
        one_or_nan = jnp.where(jnp.isnan(wanted), wanted, state.one_or_nan)
        inventory, flows = jax.tree.map(lambda amount: amount * one_or_nan, played)
        final = State(inventory, signal, time, one_or_nan)
        first = self._first_state(words[-1])  # a new episode has no other use for that signal
        state = jax.tree.map(partial(jnp.where, done), first, final)
        info = flows | {
            "demand": played.flows["demand"],  # no order changes it
            "terminated": terminated,
            "truncated": truncated,
            "invalid_action": order != wanted,
            "final_obs": self._observe(final),
        }
        return self._observe(state), state, 0.0 - flows["cost"], done, info

    def _first_state(self, word: jax.Array) -> State:
        inventory = jnp.asarray(self.problem.layout.initial_inventory, float)
        return State(inventory, self._chain.first_signal(word), jnp.int32(0), jnp.ones((), float))

    def _day(self, time: jax.Array) -> jax.Array:
        return time if self.problem.horizon else self._cycle_day(time)

    def _cycle_day(self, time: jax.Array) -> jax.Array:
        return jax.lax.rem(time, jnp.int32(self.problem.layout.cycle))

    def _observe(self, state: State) -> jax.Array:
        horizon = self.problem.horizon
        horizon_left: Any = 1.0
        if horizon:  # a table, since a compiled division can be one bit away from NumPy's
            shares = (horizon - np.arange(horizon + 1)) / horizon
            horizon_left = look_up(shares.astype(np.float32), state.time)
        signal = self._chain.entries(self._day(state.time), state.signal)
        rest = jnp.array([*signal, self._cycle_day(state.time), horizon_left], jnp.float32)
        inventory = jnp.minimum(state.inventory, LARGEST_SHOWN).astype(jnp.float32)
        return jnp.concatenate([inventory, rest])

    def _by_age(self, key: jax.Array, delivery: jax.Array) -> jax.Array:
        """Draw an age for each unit of the largest delivery, and count those of this one."""
        assert self._age is not None
        words = jax.random.bits(key, (self.problem.layout.largest_delivery,), jnp.uint32)
        ages = self._age(delivery.astype(jnp.int32), words)
        is_delivered = jnp.arange(len(words)) < delivery
        every_age = jnp.arange(self.problem.layout.ages + 1)

        def count(units: jax.Array, age: jax.Array) -> tuple[jax.Array, None]:
            return units + (every_age == age), None

        # On a CPU this is quicker than `bincount`, or a sum over a table of units and ages.
        no_units = jnp.zeros(len(every_age), delivery.dtype)
        return jax.lax.scan(count, no_units, jnp.where(is_delivered, ages, -1), unroll=32)[0]


def _one_number(action: Any, dtype: Any) -> jax.Array:
    action = jnp.asarray(action)
    if jnp.shape(action) not in ((), (1,)):
        raise PerishError(
            f"an action of shape {jnp.shape(action)} is not one order",
            "give one number, and use jax.vmap for several copies",
        )
    return jnp.reshape(action, ()).astype(dtype)


@jax.custom_jvp
def _whole(order: jax.Array) -> jax.Array:
    return jnp.floor(order)


@_whole.defjvp
def _no_gradient(primals: object, tangents: object) -> Any:
    raise NotApplicable(
        "with a random life, units are whole, so the cost has no gradient in the order",
        "give a fixed life, or wrap the order in jax.lax.stop_gradient",
    )


def make(id: str = "Perishable-v0", **keywords: Any) -> tuple[JaxEnv, Params]:
    """Build the JAX env for the id of a one-product env whose demand is a finite chain.

    Args:
        id: "Perishable-v0", or a task of the tracks `core` and `delay`.
        **keywords: as `gym.make` takes them: `scenario`, `max_episode_steps`, and the keywords of
            `Problem`.

    Returns:
        The env, and its `default_params`.

    Raises:
        NotApplicable: if the env has several products, a hidden state or a family's observation,
            or its demand is no finite chain.
        PerishError: if the id or a keyword is unknown, or a value is not allowed.

    Examples:
        >>> import jax
        >>> from perish_env.jax import make
        >>> env, params = make("PerishablePlatelets-v0")
        >>> keys = jax.random.split(jax.random.key(0), 8)
        >>> observations, states = jax.vmap(env.reset, (0, None))(keys, params)
        >>> observations.shape
        (8, 7)
    """
    spec = _spec_of(id)
    fields = {**spec.kwargs, **keywords}
    limit = fields.pop("max_episode_steps", None)
    limit = spec.max_episode_steps if limit is None else limit
    if limit is not None:  # -1 is Gymnasium's word for no limit
        limit = None if limit == -1 else whole_number("max_episode_steps", limit, 1)
    scenario = fields.pop("scenario", "platelets")
    if model_class(scenario).has_several_products:
        raise NotApplicable("the JAX env cannot handle several products", SUPPORT.instead)
    env = JaxEnv(problem_for_env(Problem, scenario, fields), limit)
    return env, env.default_params


def _spec_of(id: object) -> gym.envs.registration.EnvSpec:
    name = id.removeprefix("perish_env:") if isinstance(id, str) else None
    ours = {
        known: spec
        for known, spec in gym.registry.items()
        if str(spec.entry_point).startswith("perish_env.")
    }
    if name not in ours:
        if name is None or name in catalogue():
            cause = f"{id!r:.80} is not an env's id"
            raise PerishError(cause, "give it as make('Perishable-v0', scenario=...)")
        raise unknown_name("id", id, ours)
    module, _, _ = str(ours[name].entry_point).partition(":")
    if module in _OTHER_ENVS:
        cause = f"the JAX env cannot handle {_OTHER_ENVS[module]}, which {name} has"
        raise NotApplicable(cause, SUPPORT.instead)
    return ours[name]
