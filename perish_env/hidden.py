"""The envs of the suite's `memory` track, whose observations leave out a part of the state."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from perish_env.demand.markov import Modulated
from perish_env.env import PerishableEnv
from perish_env.errors import NotApplicable, unknown_name
from perish_env.features import Support
from perish_env.model.arrays import ArrayLike, Bools, Floats, Observations
from perish_env.model.flows import FLOWS
from perish_env.model.state import EnvState
from perish_env.single.problem import Problem
from perish_env.vector import PerishableVectorEnv

__all__ = ["Hidden", "HiddenEnv", "HiddenVectorEnv", "View"]

Hidden = Literal["ages", "regime", "demand"]

SUPPORT = Support(
    "an env with a hidden state",
    ("lifo", "fixed_order_cost", "continuing", "initial_stock"),
    "wrap Perishable-v0 in an ObservationWrapper of your own",
)


class View:
    """What an agent is shown of a problem. `HiddenEnv` lists the entries for each `hidden`.

    Attributes:
        problem, hidden: as they were given.
        names, low, high: the name and the bounds of each entry of the observation.
    """

    def __init__(self, problem: Problem, hidden: Hidden) -> None:
        if hidden not in get_args(Hidden):
            raise unknown_name("value of hidden", hidden, get_args(Hidden))
        SUPPORT.check(problem)
        self.problem = problem
        self.hidden = hidden
        layout = problem.layout
        ages = layout.ages
        process = problem.process
        if hidden == "ages":
            self.names = ("stock", *layout.names[ages:])
            self.low = np.append(0, layout.low[ages:])
            self.high = np.append(max(layout.high[:ages].sum(), 1), layout.high[ages:])
        elif isinstance(process, Modulated):
            shown = "last_demand" if hidden == "regime" else "last_sales"
            self.names = (*layout.names[:ages], shown, *layout.names[ages + 1 :])
            self.low = layout.low
            self.high = layout.high.copy()
            self.high[ages] = process.pmfs.shape[1]
        else:
            cause = f"hidden={hidden!r} hides a regime, and this demand has none"
            raise NotApplicable(cause, 'give demand of the kind "markov"')
        self._ages = ages

    def space(self) -> spaces.Space[Any]:
        return spaces.Box(self.low.astype(np.float32), self.high.astype(np.float32))

    def evidence(self, info: Mapping[str, Any]) -> Any:
        """What the next observation shows of the period in `info`, for one env or a batch."""
        if self.hidden == "demand":
            return info["demand"] - info["shortage"]
        return info["demand"]

    def observe(self, plain: Observations, evidence: float | Floats) -> Observations:
        """The view of one plain observation, or of a batch."""
        ages = self._ages
        if self.hidden == "ages":
            stock = plain[..., :ages].sum(axis=-1, keepdims=True)
            return np.concatenate([stock, plain[..., ages:]], axis=-1)
        shown = plain.copy()
        shown[..., ages] = evidence  # in the regime's column
        return shown


class HiddenEnv(PerishableEnv):
    """`PerishableEnv` with a part of the state left out of the observation.

    | `hidden` | Left out                   | Shown in its place                        |
    |----------|----------------------------|-------------------------------------------|
    | "ages"   | `stock_age_1`, ...         | `stock`, their sum                        |
    | "regime" | `regime`                   | `last_demand`, which is 0 after a reset   |
    | "demand" | `regime`, and unmet demand | `last_sales`, which is 0 after a reset    |

    The agent's own orders are not shown, so it must remember them. The actions, the dynamics and
    the meaning of a seed are those of `PerishableEnv`.

    So are the reward and `info`, which give away more than the observation does. Both show the
    unmet demand and the units that outdated. `render` and `plain_observation` show the whole state.
    A policy that is scored is given the observations alone.

    Args:
        hidden: what to leave out.
        **keywords: as for `PerishableEnv`.

    Attributes:
        view: the `View` that makes the observations.
    """

    def __init__(self, hidden: Hidden, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.view = View(self.problem, hidden)
        self.observation_names = self.view.names
        self.observation_space = self.view.space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        plain, info = super().reset(seed=seed, options=options)
        return self.view.observe(plain, 0.0), info

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        plain, reward, terminated, truncated, info = super().step(action)
        observation = self.view.observe(plain, self.view.evidence(info))
        return observation, reward, terminated, truncated, info

    def set_state(self, state: EnvState, *, seed: int | None = None) -> Observations:
        plain = super().set_state(state, seed=seed)
        return self.view.observe(plain, self.view.evidence(dict(zip(FLOWS, state.last_flows))))


class HiddenVectorEnv(PerishableVectorEnv):
    """Many copies of `HiddenEnv`, stepped by one kernel call.

    Args:
        num_envs, **keywords: as for `PerishableVectorEnv`.
        hidden: as for `HiddenEnv`.
    """

    def __init__(self, num_envs: int = 1, *, hidden: Hidden, **keywords: Any) -> None:
        super().__init__(num_envs, **keywords)
        self.view = View(self.problem, hidden)
        self.observation_names = self.view.names
        self.single_observation_space = self.view.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._evidence = np.zeros(self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        plain, info = super().reset(seed=seed, options=options)
        was_reset = info["_demand"]
        self._evidence = np.where(was_reset, 0.0, self._evidence)
        return self.view.observe(plain, self._evidence), info

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        plain, rewards, terminated, truncated, info = super().step(actions)
        # The flows in `info` are zero for a copy that has just started a new episode.
        self._evidence = np.array(self.view.evidence(info))
        if self.autoreset_mode is AutoresetMode.SAME_STEP and "final_obs" in info:
            final_evidence = self.view.evidence(info["final_info"])
            info["final_obs"] = self.view.observe(info["final_obs"], final_evidence)
        return self.view.observe(plain, self._evidence), rewards, terminated, truncated, info
