"""A Stable-Baselines3 algorithm as a learner, trained in stages and exported as arrays."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from perish_baselines.agents import Activation, Agent, Head, Lstm, MemoryAgent, Network
from perish_baselines.benchmark.suite import Run
from perish_baselines.core import TRAINING, generator, private_names
from perish_env.errors import PerishError, unknown_name
from perish_env.files import replacing
from perish_env.model import Model
from perish_train.learners import MODEL_FILE, scaling
from perish_train.learners.networks import exported
from perish_train.learners.recipes import Sb3Settings
from perish_train.learners.training_env import TrainingEnv
from perish_train.sb3 import FixedFeatures

# These classes share no constructor and no kind of policy, so they are typed as `Any`.
ALGORITHMS: dict[str, Any] = {
    "ppo": PPO,
    "maskable-ppo": MaskablePPO,
    "stacked-ppo": PPO,
    "recurrent-ppo": RecurrentPPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
}
_STAGES = 10
_LOWEST_RATE = 0.01  # the share of the learning rate that is left at the end
_LOG_STD = -2.0  # of a Gaussian policy at the start; SB3's 0 would span all of [-1, 1]
_ADAM_EPSILON = 1e-5  # SB3's own for its actor-critics
# The constructor's arguments that no setting may change.
_RESERVED = {"policy", "env", "seed", "device", "policy_kwargs", "tensorboard_log", "verbose"}


class _Pace(BaseCallback):
    """Reports progress, and spreads DQN's exploration over the whole run instead of one stage."""

    def __init__(self, steps_in_run: int, report: Callable[[float], None]) -> None:
        super().__init__()
        self._steps_in_run = steps_in_run
        self._report = report

    def _on_training_start(self) -> None:
        self._stage_start = self.model.num_timesteps
        self._stage_end = private_names.stretch_schedules(self.model, self._steps_in_run)

    def _on_step(self) -> bool:
        done = self.num_timesteps - self._stage_start
        self._report(done / (self._stage_end - self._stage_start))
        return True


class Sb3Learner:
    """A `Learner` that cuts an SB3 run into stages, between which it is measured and saved.

    Args:
        source: a problem, whose run ends with the rollout that reaches `steps`. Or a run of the
            suite, which ends with the last rollout that fits within them.
    """

    stages = _STAGES

    def __init__(
        self, algorithm: str, source: Model | Run, settings: Sb3Settings, seed: int
    ) -> None:
        self.algorithm = algorithm
        self.settings = settings
        self.seed = seed
        self._check_arguments()
        self._has_a_budget = isinstance(source, Run)
        self.env = TrainingEnv(algorithm, source, settings)
        self.problem = self.env.problem
        self.model = self._new_model()
        if self._has_a_budget and self._rollout_steps() > settings.steps:
            raise PerishError(
                f"one rollout takes {self._rollout_steps():,} env steps, and the budget is "
                f"{settings.steps:,}",
                "give fewer envs or a shorter rollout",
            )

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
        private_names.reset_env_on_next_learn(model)  # which applies the seed
        steps = steps_in_run * (stage + 1) // self.stages - self.steps
        if self._has_a_budget:
            steps -= steps % self._rollout_steps()
        if steps > 0:  # an earlier stage's last rollout may have covered this one
            pace = _Pace(steps_in_run, report)
            model.learn(steps, pace, log_interval=None, reset_num_timesteps=False)
        logged = model.logger.name_to_value
        return {name.removeprefix("train/"): float(value) for name, value in logged.items()}

    def agent(self) -> Agent | MemoryAgent:
        modules = self._actor_modules()
        activation: Activation = "relu"
        if any(isinstance(module, torch.nn.Tanh) for module in modules):
            activation = "tanh"
        network = Network(self.env.features(), exported(modules), activation, self._head())
        if not self.env.needs_a_memory_agent:
            return Agent(self.problem, network, {})
        names = self.env.observation_names
        return MemoryAgent(self.problem, names, self.settings.frames, network, self._lstm(), {})

    def save(self, folder: Path) -> None:
        self.env.save(folder)
        with replacing(folder / MODEL_FILE) as scratch:
            self.model.save(scratch, exclude=["lr_schedule"])

    def load(self, folder: Path) -> None:
        """An off-policy learner's replay buffer is not kept; it fills again."""
        self.env.load(folder)
        kind = ALGORITHMS[self.algorithm]
        self.model = kind.load(folder / MODEL_FILE, self.env.outermost, device="cpu")

    def _check_arguments(self) -> None:
        known = set(inspect.signature(ALGORITHMS[self.algorithm]).parameters) - _RESERVED
        for name in self.settings.arguments:
            if name not in known:
                choices = [*Sb3Settings.model_fields, *sorted(known)]
                raise unknown_name(f"setting of {self.algorithm}", name, choices)

    def _new_model(self) -> Any:
        settings = self.settings
        defaults = {"gamma": self.env.gamma, "learning_rate": settings.learning_rate}
        try:
            model = ALGORITHMS[self.algorithm](
                "MlpLstmPolicy" if self.algorithm == "recurrent-ppo" else "MlpPolicy",
                self.env.outermost,
                policy_kwargs=self._policy_keywords(),
                seed=self.seed,
                device="cpu",
                **defaults | settings.arguments,
            )
        except (TypeError, AssertionError) as error:  # SB3 checks its arguments with `assert`
            raise PerishError(
                f"{self.algorithm} refuses the settings {settings.arguments}: {error}",
                "see its arguments in Stable-Baselines3's manual",
            ) from None
        has_several = isinstance(model.action_space, gym.spaces.MultiDiscrete)
        if has_several and settings.scaling == "model":
            logits = torch.from_numpy(scaling.logits_near_the_demand(self.problem))
            with torch.no_grad():
                model.policy.action_net.bias.copy_(logits)
        # SB3 saves these with the model, and `make_policy` checks them when it loads one.
        model.perish_interface = self.problem.layout.interface()
        model.perish_corrects_tb = bool(settings.correction)
        model.perish_has_own_view = settings.frames > 1 or not self.env.shows_the_state
        return model

    def _policy_keywords(self) -> dict[str, object]:
        width = self.settings.width
        keywords: dict[str, object] = {"net_arch": [width, width]}
        if self.settings.scaling == "model":
            arrays = [part.tolist() for part in self.env.features()]
            keywords["features_extractor_class"] = FixedFeatures
            keywords["features_extractor_kwargs"] = {"arrays": arrays}
        elif self.algorithm != "a2c":  # which may use RMSprop
            # This is quicker on small networks, but would change the digits of stored runs.
            keywords["optimizer_kwargs"] = {"fused": True, "eps": _ADAM_EPSILON}
        if self.algorithm == "recurrent-ppo":  # the LSTM takes the first hidden layer's place
            keywords |= {"lstm_hidden_size": width, "net_arch": [width]}
        if isinstance(self.env.outermost.action_space, gym.spaces.Box) and self.algorithm != "sac":
            keywords["log_std_init"] = _LOG_STD
        return keywords

    def _rollout_steps(self) -> int:
        """The env steps from one update to the next."""
        is_off_policy = hasattr(self.model, "train_freq")
        periods = self.model.train_freq.frequency if is_off_policy else self.model.n_steps
        return int(periods * self.settings.envs)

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

    def _lstm(self) -> Lstm | None:
        if self.algorithm != "recurrent-ppo":
            return None
        lstm = self.model.policy.lstm_actor
        weight = torch.cat([lstm.weight_ih_l0, lstm.weight_hh_l0], dim=1)
        bias = lstm.bias_ih_l0 + lstm.bias_hh_l0
        return Lstm(weight.detach().numpy().T.copy(), bias.detach().numpy())

    def _head(self) -> Head:
        if self.settings.correction:
            return "correction"
        if self.algorithm == "sac":
            return "squashed"
        if self.problem.layout.continuous:
            return "clipped"
        return "masked" if self.algorithm == "maskable-ppo" else "orders"
