"""The native vector env of one product, which `gym.make_vec` builds."""

from gymnasium.vector import AutoresetMode
from typing_extensions import Unpack

from perish_env.model import ModelVectorEnv
from perish_env.model.env import RenderMode
from perish_env.scenarios import Scenario, problem_for_env
from perish_env.single.problem import Problem, ProblemFields

__all__ = ["PerishableVectorEnv"]


class PerishableVectorEnv(ModelVectorEnv[Problem]):
    """Many copies of `PerishableEnv`, stepped by one kernel call: `gym.make_vec("Perishable-v0")`.

    After `reset(seed=n)` all copies draw from one generator, so different seeds share no episodes.
    After a list of seeds each copy plays exactly as a single env with its own seed would, which
    is many times slower.

    Args:
        num_envs: the number of copies.
        scenario: as for `PerishableEnv`.
        max_episode_steps: truncate each episode after this many periods.
        autoreset_mode: an `AutoresetMode`, or "next_step", "same_step" or "disabled". In same-step
            mode `info["final_obs"]` is a float32 array, valid where `info["_final_obs"]` is true.
        render_mode: as for `PerishableEnv`.
        cost_components: as for `PerishableEnv`.
        **fields: as for `PerishableEnv`.

    Attributes:
        problem: the immutable `Problem`.
        max_episode_steps: the limit that was given, or None.

    Raises:
        PerishError: if a keyword is unknown or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("perish_env:Perishable-v0", 1024)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step([2] * 1024)
        >>> observations.shape, info["cost"].shape
        ((1024, 7), (1024,))
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario = "platelets",
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: RenderMode | None = None,
        *,
        cost_components: bool = False,
        **fields: Unpack[ProblemFields],
    ) -> None:
        problem = problem_for_env(Problem, scenario, fields)
        super().__init__(
            problem, num_envs, max_episode_steps, autoreset_mode, render_mode, cost_components
        )
