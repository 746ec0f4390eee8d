"""Approximate policy iteration by rollouts, after Deep Controlled Learning (Temizoz et al.).

A network first imitates TB. Each round then visits states under the network, rolls out the orders
near its own, and teaches it to rank them by their cost. The loss weighs each pair of orders by the
difference in cost, so noise in the rollouts averages out and near ties matter little.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from perish_baselines.agents import Agent, Features, Network, correction_base
from perish_baselines.core import TRAINING, OrderRule, generator
from perish_env import Problem
from perish_env.demand.summary import sample_paths
from perish_env.errors import NotApplicable
from perish_env.model import Model
from perish_env.model.arrays import Floats, Ints
from perish_env.single.layout import State
from perish_train.learners.networks import exported, load_weights, save_weights
from perish_train.learners.recipes import RolloutSettings
from perish_train.learners.rollouts import ROLLOUTS, advantages, visit

_CAREFUL_STAGES = 2  # the last ones, which use twice the states and twice the paths
_STRIDES_IN_A_SPREAD = 8  # candidate orders are this many to a standard deviation of demand
_ROLLOUT_SHARE = 0.7  # of a stage's time, for the progress bar
_UNTRIED_WEIGHT = 0.1  # of the loss that keeps untried orders below the best one that was tried
_RULED_OUT = -1e9  # a score


class TrainingBatch(NamedTuple):
    """n states, each with candidate orders and what they cost."""

    inputs: torch.Tensor  # (n, features)
    allowed: torch.Tensor  # (n, max_order + 1): the orders that would not be cut
    candidates: torch.Tensor  # (n, candidates)
    extra_costs: torch.Tensor  # (n, candidates): beyond the first's, scaled to a mean size of 1

    def rows(self, chosen: torch.Tensor) -> "TrainingBatch":
        return TrainingBatch(*(part.index_select(0, chosen) for part in self))


class Ranker(nn.Module):
    """Scores every order: free scores, plus a parabola whose peak the network can move.

    With x for an order less the mean demand, and m for the output of `peak` times the spread of
    demand, the parabola is -(x - m)²/2. Its term in m² is the same for every order and is dropped,
    so the whole score is one linear layer.
    """

    def __init__(self, inputs: int, width: int, orders: int, mean: float, spread: float) -> None:
        super().__init__()
        self.hidden = nn.ModuleList([nn.Linear(inputs, width), nn.Linear(width, width)])
        self.free = nn.Linear(width, orders)
        self.peak = nn.Linear(width, 1, bias=False)
        self.offsets = torch.arange(orders) - mean
        self.spread = spread

    def last_layer(self) -> tuple[torch.Tensor, torch.Tensor]:
        """The weight, (orders, width), and the bias, (orders,), that give the scores."""
        weight = self.free.weight + self.spread * self.offsets[:, None] * self.peak.weight
        bias = self.free.bias - self.offsets**2 / 2
        return weight, bias

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        for layer in self.hidden:
            values = layer(values).relu()
        return functional.linear(values, *self.last_layer())


class RolloutLearner:
    """A `Learner` whose first stage imitates TB. Each further stage is a round of improvement."""

    def __init__(self, problem: Model, settings: RolloutSettings, seed: int) -> None:
        if not isinstance(problem, Problem):
            raise NotApplicable("dcl ranks the orders of one product", "use fdpg")
        if problem.continuous:
            cause = "dcl ranks whole orders, so it cannot take continuous=True"
            raise NotApplicable(cause, "use sac")
        ROLLOUTS.check(problem)
        self.problem = problem
        self.settings = settings
        self.seed = seed
        self.stages = settings.rounds + 1
        self.steps = 0  # the states visited
        self.features = Features.of(problem)

        demand, _ = sample_paths(problem.process, min(problem.horizon or 56, 364), 256)
        spread = float(demand.std())
        self.stride = max(round(spread / _STRIDES_IN_A_SPREAD), 1)  # units between candidates
        torch.manual_seed(seed)
        self.ranker = Ranker(
            inputs=len(self.features.bias),
            width=settings.width,
            orders=problem.max_order + 1,
            mean=float(demand.mean()),
            spread=max(spread, 1),
        )

    def agent(self) -> Agent:
        layers = exported(self.ranker.hidden, self.ranker.last_layer())
        return Agent(self.problem, Network(self.features, layers, "relu", "masked"), {})

    def train(self, stage: int, report: Callable[[float], None]) -> dict[str, float]:
        settings = self.settings
        layout = self.problem.layout
        rng = generator(self.seed, TRAINING, stage)
        effort = 2 if stage >= self.stages - _CAREFUL_STAGES else 1
        rule = self._rule(stage)

        count = effort * settings.situations
        states = visit(self.problem, rule, count, settings.reach * self.stride, rng)
        candidates = self._candidates(states, rule(states))
        if stage == 0:  # to imitate TB, an order costs its distance from TB's
            extra_costs = np.abs(candidates - candidates[:, :1]).astype(float)
        else:
            paths = effort * settings.paths
            extra_costs = advantages(self.problem, rule, states, candidates, paths, rng)
        self.steps += count
        report(_ROLLOUT_SHARE)

        scale = np.abs(extra_costs).mean() or 1
        data = TrainingBatch(
            inputs=torch.from_numpy(self.features(layout.observe(states))),
            allowed=torch.from_numpy(layout.action_masks(states.inventory)),
            candidates=torch.from_numpy(candidates),
            extra_costs=torch.from_numpy((extra_costs / scale).astype(np.float32)),
        )
        return {"loss": self._fit(data, rng)}

    def _rule(self, stage: int) -> OrderRule:
        """The policy that a stage starts from: TB at first, and then the network."""
        policy = correction_base(self.problem) if stage == 0 else self.agent()
        visible = self.problem.layout.signal_size  # a replay's signal ends with a hidden entry

        def rule(state: State) -> Floats:
            return policy.orders(state._replace(signal=state.signal[:, :visible]))

        return rule

    def _candidates(self, states: State, own_orders: Floats) -> Ints:
        """The orders to try, (n, candidates): the policy's own first, and then its neighbours."""
        distances = np.arange(1, self.settings.reach + 1) * self.stride
        orders = own_orders[:, None] + np.concatenate([[0], -distances, distances])
        if self.problem.fixed_order_cost:  # ordering nothing and ordering a lot are far apart
            does_order = own_orders > 0
            if does_order.any():
                usual_order = float(np.median(own_orders[does_order]))
            else:
                usual_order = self.problem.max_order
            orders = np.column_stack([orders, np.where(does_order, 0, usual_order)])
        largest = self.problem.layout.largest_order(states.inventory)
        return np.clip(orders, 0, largest[:, None]).astype(int)

    def _fit(self, data: TrainingBatch, rng: np.random.Generator) -> float:
        """Train the ranker on `data`, and return the mean loss of the last epoch."""
        settings = self.settings
        count = len(data.inputs)
        batches = max(count // settings.batch_size, 1)
        optimiser = torch.optim.Adam(self.ranker.parameters(), fused=True)
        for epoch in range(settings.epochs):
            mean_loss = 0.0
            shuffled = torch.from_numpy(rng.permutation(count))
            for number, rows in enumerate(shuffled.chunk(batches)):
                progress = (epoch + number / batches) / settings.epochs
                optimiser.param_groups[0]["lr"] = settings.learning_rate * _schedule(progress)
                loss = self._loss(data.rows(rows))
                optimiser.zero_grad()
                loss.backward()
                optimiser.step()
                mean_loss += loss.item() / batches
        return mean_loss

    def _loss(self, batch: TrainingBatch) -> torch.Tensor:
        scores = self.ranker(batch.inputs)  # (n, max_order + 1)
        tried = scores.gather(1, batch.candidates)  # (n, candidates)

        # Entry (i, j) of each is how far candidate i is above candidate j.
        regret = (batch.extra_costs[:, :, None] - batch.extra_costs[:, None, :]).relu()
        preference = functional.softplus(tried[:, :, None] - tried[:, None, :])
        ranking_loss = (regret * preference).mean()

        allowed_scores = scores.masked_fill(~batch.allowed, _RULED_OUT)
        best_untried = allowed_scores.scatter(1, batch.candidates, _RULED_OUT).amax(dim=1)
        untried_loss = functional.softplus(best_untried - tried.amax(dim=1)).mean()
        return ranking_loss + _UNTRIED_WEIGHT * untried_loss

    def save(self, folder: Path) -> None:
        save_weights(self.ranker, self.steps, folder)

    def load(self, folder: Path) -> None:
        self.steps = load_weights(self.ranker, folder)


def _schedule(progress: float) -> float:
    """The share of the learning rate to use: it rises over the first 5% of a fit, then falls."""
    return min(20 * progress + 0.01, 1 - progress)
