"""A Stable-Baselines3 algorithm as a learner, scaled to the problem and exported as arrays."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from perish_baselines import evaluate, make_policy
from perish_baselines.agents import Agent, Features, Head, Network
from perish_baselines.core import TRAINING, generator, period_weights
from perish_env import Problem
from perish_env.errors import PerishError, unknown_name
from perish_env.files import replacing
from perish_train.curve import CURVE_SEED
from perish_train.folder import MODEL_FILE
from perish_train.recipes import Sb3Settings
from perish_train.vec_env import PerishableVecEnv

ALGORITHMS: dict[str, Any] = {
    "ppo": PPO,
    "maskable-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
}
_STAGES = 10
_EPISODE = 200  # periods of a continuing task, between restarts
_OURS = {"policy", "env", "seed", "device", "policy_kwargs", "tensorboard_log", "verbose"}


class FixedFeatures(BaseFeaturesExtractor):
    """`Features` inside the policy, so the scaling is saved with it. SB3 files name this class."""

    def __init__(self, observation_space: gym.Space[Any], arrays: list[Any]) -> None:
        super().__init__(observation_space, len(arrays[1]))
        self.weight, self.bias, self.low, self.high = (torch.tensor(array) for array in arrays)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        weight, bias, low, high = (
            part.to(observations.device) for part in (self.weight, self.bias, self.low, self.high)
        )
        return torch.addmm(bias, observations, weight).clamp(low, high)


class _Pace(BaseCallback):
    """Reports progress, and spreads DQN's exploration over the whole run instead of one stage."""

    def __init__(self, total: int, report: Callable[[float], None]) -> None:
        super().__init__()
        self.total, self.report = total, report

    def _on_training_start(self) -> None:
        self.first, self.last = self.model.num_timesteps, self.model._total_timesteps
        self.model._total_timesteps = max(self.total, self.last)

    def _on_step(self) -> bool:
        self.report((self.num_timesteps - self.first) / (self.last - self.first))
        return True


class Sb3Learner:
    """The run is cut into stages, between which it is measured and saved."""

    stages = _STAGES

    def __init__(self, algorithm: str, problem: Problem, settings: Sb3Settings, seed: int) -> None:
        self.kind, self.problem, self.settings, self.seed = (
            ALGORITHMS[algorithm],
            problem,
            settings,
            seed,
        )
        known = set(inspect.signature(self.kind).parameters) - _OURS
        for name in settings.arguments.keys() - known:
            raise unknown_name(
                f"setting of {algorithm}", name, [*Sb3Settings.model_fields, *sorted(known)]
            )
        if problem.continuous and not settings.correction and self.kind in (MaskablePPO, DQN):
            raise PerishError(
                f"{algorithm} needs whole orders, not continuous=True; use ppo or sac"
            )
        self.features = Features.of(problem)
        self.env = PerishableVecEnv(
            settings.envs,
            problem,
            max_episode_steps=None if problem.horizon else _EPISODE,
            reward=settings.reward,
            reward_scale=_reward_scale(problem),
            symmetric=self.kind is SAC or (problem.continuous and not settings.correction),
            correction=settings.correction,
        )
        design = {
            "net_arch": [settings.width] * 2,
            "features_extractor_class": FixedFeatures,
            "features_extractor_kwargs": {"arrays": [part.tolist() for part in self.features]},
        }
        if isinstance(self.env.action_space, gym.spaces.Box) and self.kind is not SAC:
            design["log_std_init"] = -2.0
        # An order's effects end with its life, so a short-sighted discount loses almost nothing.
        gamma = min(problem.discount, 1 - 1 / (8 * (problem.layout.unit_columns + 1)))
        arguments = {"gamma": gamma, "learning_rate": settings.learning_rate} | settings.arguments
        try:
            self.model = self.kind(
                "MlpPolicy", self.env, policy_kwargs=design, seed=seed, device="cpu", **arguments
            )
        except (TypeError, AssertionError) as error:
            raise PerishError(
                f"{algorithm} refuses the settings {settings.arguments}: {error}"
            ) from None
        self.model.perish_interface = problem.layout.interface()
        self.model.perish_corrects_tb = bool(settings.correction)

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def train(self, stage: int, report: Callable[[float], None]) -> dict[str, float]:
        """Each stage is seeded afresh, so a resumed run goes on as an unbroken one would."""
        model, total = self.model, self.settings.steps
        model.set_random_seed(int(generator(self.seed, TRAINING, stage).integers(2**31)))
        model.set_logger(Logger(None, []))
        model.lr_schedule = lambda _: (
            self.settings.learning_rate * max(1 - self.steps / total, 0.01)
        )
        model._last_obs = None
        steps = total * (stage + 1) // self.stages - self.steps
        if steps > 0:
            model.learn(steps, _Pace(total, report), log_interval=None, reset_num_timesteps=False)
        values = model.logger.name_to_value
        return {name.removeprefix("train/"): float(value) for name, value in values.items()}

    def agent(self) -> Agent:
        policy, head = self.model.policy, "orders"
        if self.kind is DQN:
            modules = [*policy.q_net.q_net]
        elif self.kind is SAC:
            modules, head = [*policy.actor.latent_pi, policy.actor.mu], "squashed"
        else:
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
            head = (
                "clipped"
                if self.problem.continuous
                else "masked"
                if self.kind is MaskablePPO
                else head
            )
        layers = [
            (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
            for module in modules
            if isinstance(module, torch.nn.Linear)
        ]
        kind: Head = "correction" if self.settings.correction else head  # type: ignore[assignment]
        tanh = isinstance(modules[1], torch.nn.Tanh)
        return Agent(
            self.problem, Network(self.features, layers, "tanh" if tanh else "relu", kind), {}
        )

    def save(self, folder: Path) -> None:
        with replacing(folder / MODEL_FILE) as scratch:
            self.model.save(scratch, exclude=["lr_schedule"])

    def load(self, folder: Path) -> None:
        """An off-policy learner's replay buffer is not kept; it fills again."""
        self.model = self.kind.load(folder / MODEL_FILE, self.env, device="cpu")


def _reward_scale(problem: Problem) -> float:
    """Under TB a period then costs about a quarter, whatever the problem's money."""
    score = evaluate(
        make_policy("tb", problem), problem, method="simulate", episodes=50, seed=CURVE_SEED
    )
    per_period = abs(score.cost) / period_weights(problem).sum()
    return 0.25 / max(per_period, 1e-2 * problem.shortage_cost, 1e-9)
