"""The env that an SB3 learner steps, from the native vector env outwards:

    native -> Adapter -> FrameStack -> VecNormalize

The last two are there only for `frames` above 1 and `scaling="data"`.
"""

from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from perish_baselines.agents import Features, Frames
from perish_baselines.benchmark.suite import Run
from perish_env.errors import NotApplicable
from perish_env.files import replacing
from perish_env.model import Model, ModelVectorEnv
from perish_train.learners import NORMALISER_FILE, scaling
from perish_train.learners.recipes import Sb3Settings
from perish_train.vec_env.adapter import Adapter
from perish_train.vec_env.stacking import FrameStack, stacked_features

_EPISODE = 200  # periods of a continuing problem, between restarts


class TrainingEnv:
    """The layers around one native vector env, and what an agent needs to do their work itself.

    Args:
        source: a problem, or a run of the suite.

    Attributes:
        outermost: the `VecEnv` that SB3 is given.
        problem, observation_names: the native env's.
        shows_the_state: whether its observation is the plain one of a single problem.
        needs_a_memory_agent: whether the agent cannot be a function of that plain observation.
        gamma: the learner's discount.

    Raises:
        NotApplicable: if the algorithm or a setting does not suit the env.
    """

    def __init__(self, algorithm: str, source: Model | Run, settings: Sb3Settings) -> None:
        native = _native(source, settings.envs)
        self.problem: Model = native.problem
        layout = self.problem.layout
        self.observation_names = native.observation_names
        self.shows_the_state = not self.problem.is_family and self.observation_names == layout.names
        remembers = settings.frames > 1 or algorithm == "recurrent-ppo"
        self.needs_a_memory_agent = remembers or not self.shows_the_state
        self._check(algorithm, settings)

        from_model = settings.scaling == "model"
        gamma = scaling.gamma(self.problem) if from_model else scaling.GAMMA_WITHOUT_A_MODEL
        self.gamma = settings.arguments.get("gamma", gamma)
        envs: VecEnv = Adapter(
            native,
            reward=settings.reward,
            reward_scale=scaling.reward_scale(self.problem) if from_model else 1.0,
            symmetric=algorithm == "sac" or (layout.continuous and not settings.correction),
            correction=settings.correction,
        )
        frames = Frames(settings.frames, len(self.observation_names), np.size(layout.max_order))
        if settings.frames > 1:
            envs = FrameStack(envs, frames)
        self._fixed_features = None
        if from_model:
            plain = Features.of(self.problem)
            self._fixed_features = stacked_features(plain, frames, layout.max_order)
        else:
            envs = VecNormalize(envs, gamma=self.gamma)
        self.outermost = envs

    def features(self) -> Features:
        """What turns a stack of observations into the network's inputs, as of now."""
        if isinstance(self.outermost, VecNormalize):
            return scaling.features_of(self.outermost)
        assert self._fixed_features is not None
        return self._fixed_features

    def save(self, folder: Path) -> None:
        if isinstance(self.outermost, VecNormalize):
            with replacing(folder / NORMALISER_FILE) as scratch:
                self.outermost.save(str(scratch))

    def load(self, folder: Path) -> None:
        if isinstance(self.outermost, VecNormalize):
            self.outermost = VecNormalize.load(str(folder / NORMALISER_FILE), self.outermost.venv)

    def _check(self, algorithm: str, settings: Sb3Settings) -> None:
        layout = self.problem.layout
        needs_whole_orders = algorithm in ("maskable-ppo", "dqn") or self.needs_a_memory_agent
        if layout.continuous and needs_whole_orders and not settings.correction:
            cause = f"{algorithm} needs whole orders, not continuous=True"
            raise NotApplicable(cause, "use ppo or sac, with one frame")
        if algorithm == "dqn" and layout.order_shape:
            raise NotApplicable("dqn needs one list of orders, so one product", "use ppo or fdpg")
        if not self.shows_the_state and (used := settings.uses_of_the_model()):
            raise NotApplicable(
                f"{used[0]} needs one problem with its whole state in view, which this env lacks",
                "leave out that setting",
            )
        if not self.needs_a_memory_agent:
            return
        if algorithm in ("maskable-ppo", "sac"):
            cause = f"{algorithm} needs one plain observation of one problem"
            raise NotApplicable(cause, "use ppo, a2c or dqn")
        if settings.correction:
            cause = "an agent with a memory gives orders, and not corrections to TB"
            raise NotApplicable(cause, "leave out that setting")


def _native(source: Model | Run, copies: int) -> ModelVectorEnv[Any]:
    if isinstance(source, Run):
        envs = source.make_vec(copies, autoreset_mode="disabled")
        assert isinstance(envs, ModelVectorEnv)
        return envs
    return source.vector_env_class()(
        copies, source, None if source.horizon else _EPISODE, "disabled"
    )
