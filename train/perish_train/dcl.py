"""Approximate policy iteration by rollouts, after Deep Controlled Learning (Temizoz et al.).

A network first imitates TB. Each round then visits situations under the network, rolls out the
orders near its own, and teaches it to rank them by their cost. The loss weighs each pair of orders
by the difference in cost, so noise in the rollouts averages out and near ties matter little.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from perish_baselines.agents import Agent, Features, Network, correction_base
from perish_baselines.core import TRAINING, generator
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.demand.summary import sample_paths
from perish_env.errors import PerishError
from perish_env.files import replacing
from perish_env.layout import State
from perish_train.recipes import RolloutSettings
from perish_train.rollouts import advantages, visit

Lesson = tuple[torch.Tensor, ...]  # inputs, allowed orders, candidates, their extra costs


class Ranker(nn.Module):
    """Scores every order: free scores, plus a parabola whose peak the network can move."""

    def __init__(self, inputs: int, width: int, orders: int, mean: float, spread: float) -> None:
        super().__init__()
        self.hidden = nn.ModuleList([nn.Linear(inputs, width), nn.Linear(width, width)])
        self.free, self.peak = nn.Linear(width, orders), nn.Linear(width, 1, bias=False)
        self.offsets = torch.arange(orders) - mean
        self.spread = spread

    def last_layer(self) -> tuple[torch.Tensor, torch.Tensor]:
        weight = self.free.weight + self.spread * self.offsets[:, None] * self.peak.weight
        return weight, self.free.bias - self.offsets**2 / 2

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        for layer in self.hidden:
            values = layer(values).relu()
        return functional.linear(values, *self.last_layer())


class RolloutLearner:
    """One stage imitates TB, and each further stage is a round of improvement."""

    def __init__(self, problem: Problem, settings: RolloutSettings, seed: int) -> None:
        if problem.continuous:
            raise PerishError("dcl ranks whole orders, so it cannot take continuous=True; use sac")
        self.problem, self.settings, self.seed = problem, settings, seed
        self.stages, self.steps = settings.rounds + 1, 0
        self.features = Features.of(problem)
        demand, _ = sample_paths(problem.process, min(problem.horizon or 56, 364), 256)
        self.stride = max(round(float(demand.std()) / 8), 1)
        torch.manual_seed(seed)
        sizes = len(self.features.bias), settings.width, problem.max_order + 1
        self.ranker = Ranker(*sizes, float(demand.mean()), max(float(demand.std()), 1))

    def agent(self) -> Agent:
        pairs: list[Any] = [(layer.weight, layer.bias) for layer in self.ranker.hidden]
        layers = [
            (weight.detach().numpy().T.copy(), bias.detach().numpy().copy())
            for weight, bias in [*pairs, self.ranker.last_layer()]
        ]
        return Agent(self.problem, Network(self.features, layers, "relu", "masked"), {})

    def train(self, stage: int, report: Callable[[float], None]) -> dict[str, float]:
        settings, rng = self.settings, generator(self.seed, TRAINING, stage)
        policy, layout = (
            self.agent() if stage else correction_base(self.problem),
            self.problem.layout,
        )

        def rule(now: State) -> Array:  # a replay's signal ends with an entry that is hidden
            return policy.orders(now._replace(signal=now.signal[:, : layout.signal_size]))

        late = stage > settings.rounds - 2  # the last rounds take more care
        count = settings.situations * (2 if late else 1)
        now = visit(self.problem, rule, count, settings.reach * self.stride, rng)
        orders = self._candidates(now, rule(now))
        if stage:
            paths = settings.paths * (2 if late else 1)
            extra = advantages(self.problem, rule, now, orders, paths, rng)
        else:
            extra = np.abs(orders - orders[:, :1])
        self.steps += count
        report(0.7)
        parts = self.features(layout.observe(now)), layout.action_masks(now.inventory), orders
        scaled = (extra / (np.abs(extra).mean() or 1)).astype(np.float32)
        return {"loss": self._fit(tuple(map(torch.from_numpy, (*parts, scaled))), rng)}

    def _candidates(self, now: State, own: Array) -> Array:
        """The policy's own order first, then its neighbours, and 0 if ordering has a fixed cost."""
        steps = np.arange(1, self.settings.reach + 1) * self.stride
        orders = own[:, None] + np.concatenate([[0], -steps, steps])
        if self.problem.fixed_order_cost:  # ordering nothing and ordering a batch are far apart
            batch = np.median(own[own > 0]) if own.any() else self.problem.max_order
            orders = np.column_stack([orders, np.where(own > 0, 0, batch)])
        return np.clip(orders, 0, self.problem.layout.largest_order(now.inventory)[:, None]).astype(
            int
        )

    def _fit(self, lesson: Lesson, rng: np.random.Generator) -> float:
        settings, count = self.settings, len(lesson[0])
        batches = max(count // settings.batch_size, 1)
        optimiser = torch.optim.Adam(self.ranker.parameters(), fused=True)
        total = 0.0
        for epoch in range(settings.epochs):
            total = 0.0
            for number, rows in enumerate(torch.from_numpy(rng.permutation(count)).chunk(batches)):
                done = (epoch + number / batches) / settings.epochs
                optimiser.param_groups[0]["lr"] = settings.learning_rate * min(
                    20 * done + 0.01, 1 - done
                )
                loss = self._loss(*(part.index_select(0, rows) for part in lesson))
                optimiser.zero_grad()
                loss.backward()
                optimiser.step()
                total += loss.item() / batches
        return total

    def _loss(
        self, inputs: torch.Tensor, allowed: torch.Tensor, orders: torch.Tensor, extra: torch.Tensor
    ) -> torch.Tensor:
        scores = self.ranker(inputs)
        tried = scores.gather(1, orders)
        regret = (extra[:, :, None] - extra[:, None, :]).relu()
        ranking = (regret * functional.softplus(tried[:, :, None] - tried[:, None, :])).mean()
        untried = scores.masked_fill(~allowed, -1e9).scatter(1, orders, -1e9).amax(dim=1)
        return ranking + 0.1 * functional.softplus(untried - tried.amax(dim=1)).mean()

    def save(self, folder: Path) -> None:
        arrays = {name: tensor.numpy() for name, tensor in self.ranker.state_dict().items()}
        with replacing(folder / "ranker.npz") as scratch:
            np.savez(scratch, steps=self.steps, **arrays)

    def load(self, folder: Path) -> None:
        with np.load(folder / "ranker.npz") as file:
            arrays = dict(file)
        self.steps = int(arrays.pop("steps"))
        self.ranker.load_state_dict({name: torch.from_numpy(a) for name, a in arrays.items()})
