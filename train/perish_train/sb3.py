"""A Stable-Baselines3 algorithm as a learner, scaled to the problem and exported as arrays."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from perish_baselines import evaluate, make_policy
from perish_baselines.agents import Agent, Features, Head, Network
from perish_baselines.core import TRAINING, generator, period_weights
from perish_env import MultiProblem, Problem
from perish_env.errors import NotApplicable, PerishError, unknown_name
from perish_env.files import replacing
from perish_env.model import Model
from perish_train.curve import CURVE_SEED
from perish_train.folder import MODEL_FILE
from perish_train.recipes import Sb3Settings
from perish_train.vec_env import PerishableVecEnv

# These classes share no constructor and no kind of policy, so they are typed as `Any`.
ALGORITHMS: dict[str, Any] = {
    "ppo": PPO,
    "maskable-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
}
_STAGES = 10
_EPISODE = 200  # periods of a continuing task, between restarts
_LOWEST_RATE = 0.01  # the share of the learning rate that is left at the end
_LOG_STD = -2.0  # of a Gaussian policy at the start; SB3's 0 would span all of [-1, 1]
_COST_OF_A_PERIOD = 0.25  # under TB, once rewards are scaled
# The constructor's arguments that no setting may change.
_RESERVED = {"policy", "env", "seed", "device", "policy_kwargs", "tensorboard_log", "verbose"}


class FixedFeatures(BaseFeaturesExtractor):
    """`Features` inside the policy, so that the scaling is saved with it.

    Users' SB3 files name this class and its arguments, so neither may move or change.

    Args:
        observation_space: the env's.
        arrays: the `weight`, `bias`, `low` and `high` of `Features`, as lists.
    """

    def __init__(self, observation_space: gym.Space[Any], arrays: list[list[Any]]) -> None:
        weight, bias, low, high = arrays
        super().__init__(observation_space, features_dim=len(bias))
        self.weight = torch.tensor(weight)
        self.bias = torch.tensor(bias)
        self.low = torch.tensor(low)
        self.high = torch.tensor(high)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        device = observations.device
        features = torch.addmm(self.bias.to(device), observations, self.weight.to(device))
        return features.clamp(self.low.to(device), self.high.to(device))


class _Pace(BaseCallback):
    """Reports progress, and spreads DQN's exploration over the whole run instead of one stage."""

    def __init__(self, steps_in_run: int, report: Callable[[float], None]) -> None:
        super().__init__()
        self._steps_in_run = steps_in_run
        self._report = report

    def _on_training_start(self) -> None:
        self._stage_start = self.model.num_timesteps
        self._stage_end = self.model._total_timesteps
        self.model._total_timesteps = max(self._steps_in_run, self._stage_end)

    def _on_step(self) -> bool:
        done = self.num_timesteps - self._stage_start
        self._report(done / (self._stage_end - self._stage_start))
        return True


class Sb3Learner:
    """A `Learner` that cuts an SB3 run into stages, between which it is measured and saved."""

    stages = _STAGES

    def __init__(self, algorithm: str, problem: Model, settings: Sb3Settings, seed: int) -> None:
        self.algorithm = algorithm
        self.problem = problem
        self.settings = settings
        self.seed = seed
        self._check_arguments()
        fractional_actions = problem.layout.continuous and not settings.correction
        if fractional_actions and algorithm in ("maskable-ppo", "dqn"):
            cause = f"{algorithm} needs whole orders, not continuous=True"
            raise NotApplicable(cause, "use ppo or sac")
        if algorithm == "dqn" and problem.layout.order_shape:
            raise NotApplicable("dqn needs one list of orders, so one product", "use ppo or fdpg")
        self.features = Features.of(problem)
        self.env = PerishableVecEnv(
            settings.envs,
            problem,
            max_episode_steps=None if problem.horizon else _EPISODE,
            reward=settings.reward,
            reward_scale=_reward_scale(problem),
            symmetric=algorithm == "sac" or fractional_actions,
            correction=settings.correction,
        )
        self.model = self._new_model()

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def train(self, stage: int, report: Callable[[float], None]) -> dict[str, float]:
        """Each stage is seeded afresh, so a resumed run goes on as an unbroken one would."""
        model = self.model
        steps_in_run = self.settings.steps
        model.set_random_seed(int(generator(self.seed, TRAINING, stage).integers(2**31)))
        model.set_logger(Logger(None, []))
        model.lr_schedule = lambda _: self._learning_rate()
        model._last_obs = None  # makes SB3 reset the env, which applies the seed
        steps = steps_in_run * (stage + 1) // self.stages - self.steps
        if steps > 0:  # an earlier stage's last rollout may have covered this one
            pace = _Pace(steps_in_run, report)
            model.learn(steps, pace, log_interval=None, reset_num_timesteps=False)
        logged = model.logger.name_to_value
        return {name.removeprefix("train/"): float(value) for name, value in logged.items()}

    def agent(self) -> Agent:
        modules = self._actor_modules()
        layers = [
            (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
            for module in modules
            if isinstance(module, torch.nn.Linear)
        ]
        uses_tanh = any(isinstance(module, torch.nn.Tanh) for module in modules)
        network = Network(self.features, layers, "tanh" if uses_tanh else "relu", self._head())
        return Agent(self.problem, network, {})

    def save(self, folder: Path) -> None:
        with replacing(folder / MODEL_FILE) as scratch:
            self.model.save(scratch, exclude=["lr_schedule"])

    def load(self, folder: Path) -> None:
        """An off-policy learner's replay buffer is not kept; it fills again."""
        self.model = ALGORITHMS[self.algorithm].load(folder / MODEL_FILE, self.env, device="cpu")

    def _check_arguments(self) -> None:
        known = set(inspect.signature(ALGORITHMS[self.algorithm]).parameters) - _RESERVED
        for name in self.settings.arguments:
            if name not in known:
                choices = [*Sb3Settings.model_fields, *sorted(known)]
                raise unknown_name(f"setting of {self.algorithm}", name, choices)

    def _new_model(self) -> Any:
        settings = self.settings
        policy_kwargs: dict[str, object] = {
            "net_arch": [settings.width, settings.width],
            "features_extractor_class": FixedFeatures,
            "features_extractor_kwargs": {"arrays": [part.tolist() for part in self.features]},
        }
        if isinstance(self.env.action_space, gym.spaces.Box) and self.algorithm != "sac":
            policy_kwargs["log_std_init"] = _LOG_STD
        defaults = {"gamma": _gamma(self.problem), "learning_rate": settings.learning_rate}
        try:
            model = ALGORITHMS[self.algorithm](
                "MlpPolicy",
                self.env,
                policy_kwargs=policy_kwargs,
                seed=self.seed,
                device="cpu",
                **defaults | settings.arguments,
            )
        except (TypeError, AssertionError) as error:  # SB3 checks its arguments with `assert`
            raise PerishError(
                f"{self.algorithm} refuses the settings {settings.arguments}: {error}",
                "see its arguments in Stable-Baselines3's manual",
            ) from None
        if isinstance(self.env.action_space, gym.spaces.MultiDiscrete):
            _start_near_the_demand(model.policy.action_net, self.problem)
        # SB3 saves these two with the model, and `make_policy` checks them when it loads one.
        model.perish_interface = self.problem.layout.interface()
        model.perish_corrects_tb = bool(settings.correction)
        return model

    def _learning_rate(self) -> float:
        """It falls linearly over the whole run."""
        share_left = 1 - self.steps / self.settings.steps
        return self.settings.learning_rate * max(share_left, _LOWEST_RATE)

    def _actor_modules(self) -> list[torch.nn.Module]:
        """The layers and activations that lead from the features to the action."""
        policy = self.model.policy
        if self.algorithm == "dqn":
            return [*policy.q_net.q_net]
        if self.algorithm == "sac":
            return [*policy.actor.latent_pi, policy.actor.mu]
        return [*policy.mlp_extractor.policy_net, policy.action_net]

    def _head(self) -> Head:
        if self.settings.correction:
            return "correction"
        if self.algorithm == "sac":
            return "squashed"
        if self.problem.layout.continuous:
            return "clipped"
        return "masked" if self.algorithm == "maskable-ppo" else "orders"


def _start_near_the_demand(action_net: torch.nn.Linear, problem: Model) -> None:
    """Make each product's first orders about its mean demand.

    Uniform orders of several products cost so much that they would take most of a run to unlearn.
    """
    assert isinstance(problem, MultiProblem)
    logits = []
    for mean, largest in zip(problem.demands.means().mean(axis=0), problem.max_order):
        logits.append(-((np.arange(largest + 1) - mean) ** 2) / (2 * (mean + 1)))
    with torch.no_grad():
        action_net.bias.copy_(torch.from_numpy(np.concatenate(logits)))


def _gamma(problem: Model) -> float:
    """An order's effects end with its life, so a short-sighted discount loses almost nothing."""
    periods_of_effect = problem.layout.order_life + 1
    return min(problem.discount, 1 - 1 / (8 * periods_of_effect))


def _reward_scale(problem: Model) -> float:
    """The factor that makes rewards of one size, whatever the problem's money."""
    tb = make_policy("tb", problem)
    score = evaluate(tb, problem, method="simulate", episodes=50, seed=CURVE_SEED)
    per_period = abs(score.cost) / period_weights(problem).sum()
    assert isinstance(problem, Problem | MultiProblem)
    floor = max(1e-2 * float(np.max(problem.shortage_cost)), 1e-9)  # TB may cost next to nothing
    return _COST_OF_A_PERIOD / max(per_period, floor)
