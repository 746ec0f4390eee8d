"""Stable-Baselines3's `VecEnv` for a scenario."""

from typing import Literal

from typing_extensions import Unpack

from perish_env.scenarios import Scenario, model_class
from perish_env.single.problem import ProblemFields
from perish_train.vec_env.adapter import Adapter


class PerishableVecEnv(Adapter):
    """An SB3 `VecEnv` of `num_envs` copies of the env, stepped by one kernel call.

    For speed, an info is empty until its episode ends. Then it has the env's own keys for the last
    period, and SB3's `terminal_observation`, `TimeLimit.truncated` and `episode`. The return in
    `episode` is minus the true cost, whatever `reward` and `reward_scale` are.

    The copies are the rows of one batch. They share a problem and a generator, and none can be
    stepped or reset alone. `get_attr`, `set_attr` and `env_method` refuse what would need that.

    Args:
        num_envs: the number of copies.
        scenario: a built-in name, the path of a TOML or JSON file, or a problem. With several
            products, the copies are of `PerishableMulti-v0`, and `reward` and `correction` must
            keep their defaults.
        max_episode_steps: truncate each episode after this many periods.
        reward: "cost", or the less noisy "expected" or "marginal". See `ExpectedCostReward` and
            `MarginalCostReward`.
        reward_scale: rewards are multiplied by this.
        symmetric: act in `Box(-1, 1)`, as SAC expects. See `SymmetricActions`.
        correction: if positive, an action is a correction to TB of at most this many units. See
            `CorrectionToTB`.
        render_mode: "rgb_array" for `render` and `get_images`, or "ansi" for the text that
            `env_method("render")` returns.
        cost_components: fill every step's infos with the env's keys, and with `ordering_cost`,
            `shortage_cost`, `holding_cost` and `outdating_cost`. That is several times slower.
        **fields: keywords of the problem, which override the scenario's.

    Attributes:
        problem: the immutable problem.
        native: the native vector env that is stepped.
        order: with a correction, the function from plain observations and actions to orders.
            Otherwise None.

    Raises:
        PerishError: if a keyword is unknown or its value is not allowed. From `step`, if an action
            is outside the space.
        NotApplicable: if the reward cannot handle the problem.

    Examples:
        >>> import numpy as np
        >>> from perish_train import PerishableVecEnv
        >>> envs = PerishableVecEnv(2, demand={"kind": "pmf", "pmf": [0, 1]}, horizon=1)
        >>> observations = envs.reset()
        >>> observations, rewards, dones, infos = envs.step(np.array([0, 1]))
        >>> rewards.tolist(), infos[0]["shortage"], infos[0]["episode"]
        ([-1000.0, 0.0], 1.0, {'r': -1000.0, 'l': 1})
    """

    def __init__(
        self,
        num_envs: int,
        scenario: Scenario = "platelets",
        *,
        max_episode_steps: int | None = None,
        reward: Literal["cost", "expected", "marginal"] = "cost",
        reward_scale: float = 1.0,
        symmetric: bool = False,
        correction: int = 0,
        render_mode: Literal["ansi", "rgb_array"] | None = None,
        cost_components: bool = False,
        **fields: Unpack[ProblemFields],
    ) -> None:
        native = model_class(scenario).vector_env_class()(
            num_envs,
            scenario,
            max_episode_steps,
            "disabled",
            render_mode,
            cost_components=cost_components,
            **fields,
        )
        super().__init__(
            native,
            reward=reward,
            reward_scale=reward_scale,
            symmetric=symmetric,
            correction=correction,
            cost_components=cost_components,
        )
