"""The env in the form of gymnax 1, which this does not import."""

from typing import Any

import jax

from perish_env.jax.env import JaxEnv, Params, State


class GymnaxAdapter:
    """A `JaxEnv` whose `step` returns six values, for the wrappers of gymnax 1.

    Args:
        env: as `make` returned it. The adapter has its `reset`, spaces and `default_params`.

    Examples:
        >>> import jax
        >>> from perish_env.jax import GymnaxAdapter, make
        >>> env = GymnaxAdapter(make(max_episode_steps=1)[0])
        >>> observation, state = env.reset(jax.random.key(0))
        >>> *_, terminated, truncated, info = env.step(jax.random.key(1), state, 2)
        >>> bool(terminated), bool(truncated)
        (False, True)
    """

    name = "Perishable"

    def __init__(self, env: JaxEnv) -> None:
        self._env = env
        self.default_params = env.default_params
        self.reset = env.reset
        self.observation_space = env.observation_space
        self.action_space = env.action_space

    def step(
        self, key: jax.Array, state: State, action: Any, params: Params | None = None
    ) -> tuple[jax.Array, State, jax.Array, jax.Array, jax.Array, dict[str, jax.Array]]:
        """`JaxEnv.step`, with `terminated` and `truncated` in place of `done`.

        `info` also has `final_observation`, which is gymnax's name for `final_obs`.
        """
        observation, state, reward, _, info = self._env.step(key, state, action, params)
        info["final_observation"] = info["final_obs"]
        return observation, state, reward, info["terminated"], info["truncated"], info
