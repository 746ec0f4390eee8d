"""A policy gradient by finite differences, for several products.

The network gives a real number for each product, and its order is the nearest whole one. It first
imitates the rule `tuned`. Then, in each state that it visits, it tries one unit more or less of
each product, and rolls that out beside its own orders on the same demand. The difference in cost is
the slope of Q in that product's order, and the network descends it. So one state gives a slope for
every product, where a ranking of joint orders would need exponentially many rollouts.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import nn

from perish_baselines.agents import Agent, Features, Network
from perish_baselines.core import TRAINING, generator
from perish_baselines.policies import Tuned
from perish_env import MultiProblem, NotApplicable
from perish_env.model import Model
from perish_env.model.arrays import Floats
from perish_env.single.layout import State
from perish_train.learners.networks import exported, load_weights, save_weights
from perish_train.learners.recipes import GradientSettings
from perish_train.learners.rollouts import ROLLOUTS, advantages, visit

_STATES_AT_ONCE = 2048  # rolled out under one version of the policy
_STRAY = 2  # the most units by which an exploring order differs
_IMITATED_STATES = 50_000
_IMITATION_STEPS = 3000
_IMITATION_RATE = 3e-3
_PULL = 0.1  # the share of the mean slope that draws a number back into the action space


class Orderer(nn.Module):
    """Two hidden layers, whose outputs count from the mean demand in units of its spread."""

    def __init__(self, inputs: int, width: int, means: Floats) -> None:
        super().__init__()
        self.hidden = nn.ModuleList([nn.Linear(inputs, width), nn.Linear(width, width)])
        self.last = nn.Linear(width, len(means))
        self.centre = torch.tensor(means, dtype=torch.float32)
        self.spread = (self.centre + 1).sqrt()

    def last_layer(self) -> tuple[torch.Tensor, torch.Tensor]:
        """The weight, (products, width), and the bias, (products,), that give the orders."""
        return self.spread[:, None] * self.last.weight, self.centre + self.spread * self.last.bias

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        for layer in self.hidden:
            values = layer(values).relu()
        return nn.functional.linear(values, *self.last_layer())


class GradientLearner:
    """A `Learner` whose first stage imitates `tuned`. Each further stage descends the slopes."""

    def __init__(self, problem: Model, settings: GradientSettings, seed: int) -> None:
        if not isinstance(problem, MultiProblem):
            raise NotApplicable("fdpg is for several products", "use dcl")
        ROLLOUTS.check(problem)
        self.problem = problem
        self.settings = settings
        self.seed = seed
        self.stages = settings.rounds + 1
        self.steps = 0  # the states visited
        self.features = Features.of(problem)
        torch.manual_seed(seed)
        means = problem.demands.means().mean(axis=0)
        self.orderer = Orderer(len(self.features.bias), settings.width, means)

    def agent(self) -> Agent:
        layers = exported(self.orderer.hidden, self.orderer.last_layer())
        return Agent(self.problem, Network(self.features, layers, "relu", "rounded"), {})

    def train(self, stage: int, report: Callable[[float], None]) -> dict[str, float]:
        rng = generator(self.seed, TRAINING, stage)
        if stage == 0:
            return {"loss": self._imitate(rng)}

        settings = self.settings
        states = visit(self.problem, self.agent().orders, settings.situations, _STRAY, rng)
        optimiser = torch.optim.Adam(self.orderer.parameters(), fused=True)
        for first in range(0, settings.situations, _STATES_AT_ONCE):
            share = first / settings.situations
            progress = (stage - 1 + share) / settings.rounds
            warmed_up = min(20 * share + 0.1, 1)  # Adam starts afresh in each stage
            optimiser.param_groups[0]["lr"] = settings.learning_rate * (1 - progress) * warmed_up
            self._descend(states.rows(slice(first, first + _STATES_AT_ONCE)), optimiser, rng)
            report(share)
        self.steps += settings.situations
        return {}

    def _imitate(self, rng: np.random.Generator) -> float:
        """Fit the network to the rule's unrounded orders, and return the last loss."""
        rule = Tuned(self.problem)
        count = min(self.settings.situations, _IMITATED_STATES)
        states = visit(self.problem, rule.orders, count, _STRAY, rng)
        inputs = self._inputs(states)
        targets = torch.tensor(rule.unrounded_orders(states), dtype=torch.float32)
        optimiser = torch.optim.Adam(self.orderer.parameters(), fused=True)
        steps = max(_IMITATION_STEPS * count // _IMITATED_STATES, 1)
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = _IMITATION_RATE * (1 - step / steps)
            rows = torch.from_numpy(rng.integers(count, size=self.settings.batch_size))
            loss = nn.functional.mse_loss(self.orderer(inputs[rows]), targets[rows])
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        self.steps += count
        return loss.item()

    def _descend(
        self, states: State, optimiser: torch.optim.Optimizer, rng: np.random.Generator
    ) -> None:
        inputs = self._inputs(states)
        with torch.no_grad():
            numbers = self.orderer(inputs).numpy().astype(float)
        slopes = self._slopes(states, numbers, rng)
        scaled = torch.tensor(slopes / (np.abs(slopes).mean() or 1), dtype=torch.float32)
        size = self.settings.batch_size
        for batch_inputs, batch_slopes in zip(inputs.split(size), scaled.split(size)):
            optimiser.zero_grad()
            (self.orderer(batch_inputs) * batch_slopes).mean().backward()
            optimiser.step()

    def _slopes(self, states: State, numbers: Floats, rng: np.random.Generator) -> Floats:
        """A sample of the slope of Q at each number, shape (n, products).

        Between the orders k and k + 1, the slope is known at k + 1/2. Trying one unit more or one
        less, with the right probabilities, interpolates those slopes. The number at which that
        crosses zero then rounds to the best order.
        """
        largest = self.problem.layout.max_order
        orders = np.rint(numbers).clip(0, largest)
        step = np.where(rng.random(numbers.shape) < numbers - orders + 0.5, 1.0, -1.0)
        is_allowed = (orders + step >= 0) & (orders + step <= largest)
        products = orders.shape[1]
        changes = np.vstack([np.zeros(products), np.eye(products)])
        candidates = orders[:, None] + changes * (step * is_allowed)[:, None]
        extra_costs = advantages(self.problem, self.agent().orders, states, candidates, 1, rng)
        slopes = extra_costs[:, 1:] * step
        # Outside the action space the cost is flat, and a number that went far out would be stuck.
        return np.where(is_allowed, slopes, _PULL * np.abs(slopes).mean() * step)

    def _inputs(self, states: State) -> torch.Tensor:
        return torch.from_numpy(self.features(self.problem.layout.observe(states)))

    def save(self, folder: Path) -> None:
        save_weights(self.orderer, self.steps, folder)

    def load(self, folder: Path) -> None:
        self.steps = load_weights(self.orderer, folder)
