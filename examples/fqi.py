"""Fitted Q-iteration in one file, in the manner of CleanRL. Copy it to enter the suite.

    perish suite core --learner examples/fqi.py:learn --steps 10000

Each round plays some more steps, computes the targets r + γ max Q(s', a') for the steps so far, and
fits the network to them. Most of a target is demand's noise, so the recipe is built to average
noise away: the order is an input, so that neighbouring orders share their data; the weights decay;
and the policy and the targets use a running average of the weights.

It reads only the spaces, observations and rewards. It was tuned on problems outside the suite.
"""

import copy
from collections.abc import Callable, Iterator
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from perish_baselines import Run
from perish_env import NotApplicable

PLAYING_ROUNDS = 50
ROUNDS = 60  # the last ones only fit, so that the last steps played count in full
SCORED_ROUNDS = (3, 7, 14, 26, ROUNDS)  # after about 3, 8, 19, 43 and 100% of the steps
WIDTH = 64
LEARNING_RATE = 1e-2  # it falls to nearly 0 over the run
PRIOR_PRECISION = 2.0  # of a normal prior on each weight; it sets the weight decay
FEW_VALUES = 7  # an entry that is never larger, such as a weekday, also gets one-hot inputs
COUNT_SCALE = 2.0  # orders and larger entries share a scale, so that their sums are easy to learn
ORDER_NOISE = 2.0  # the standard deviation of exploration around the best order
RANDOM_SHARE = 0.05  # the share of orders that are drawn afresh
CHUNK = 2048  # the pairs of observation and order in one pass; more would overflow the CPU's cache


class Settings(NamedTuple):
    num_envs: int
    updates: int  # in each round
    batch_size: int
    gamma: float


def settings_for(steps: int) -> Settings:
    """More data bear a closer fit and a longer view. The comments give 10,000 and 1,000,000."""
    size = steps / 10_000
    return Settings(
        num_envs=max(round(20 * size**0.5), 1),  # 20 and 200
        updates=max(round(60 * size**0.2), 1),  # 60 and 151
        batch_size=256 if steps < 100_000 else 512,
        # Stock perishes within days, so a short view also suits the long-run average cost.
        gamma=0.9 if steps < 100_000 else 0.95,
    )


class QNetwork(nn.Module):
    """The value of an order, given an observation. It scales its own inputs."""

    def __init__(self, space: gym.spaces.Box, num_orders: int) -> None:
        super().__init__()
        high = torch.tensor(space.high)
        self.orders = torch.arange(num_orders)
        self.scale = torch.where(high > FEW_VALUES, COUNT_SCALE, high.clamp(min=1))
        self.mean = nn.Buffer(torch.zeros(len(high)))
        self.mean_order = nn.Buffer(torch.zeros(()))

        values = torch.arange(FEW_VALUES + 1)
        has_few_values = (high > 1) & (high <= FEW_VALUES)
        is_input = has_few_values[:, None] & (values <= high[:, None])
        self.hot_entries, self.hot_values = is_input.nonzero(as_tuple=True)

        # The first layer has two parts, so that an observation passes once for all its orders.
        inputs = len(high) + len(self.hot_entries)
        self.observation_layer = nn.Linear(inputs, WIDTH)
        self.order_layer = nn.Linear(2, WIDTH, bias=False)
        nn.init.uniform_(self.order_layer.weight, -(inputs**-0.5), inputs**-0.5)
        self.layers = nn.Sequential(
            nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, 1)
        )

    def forward(self, observations: torch.Tensor, orders: torch.Tensor) -> torch.Tensor:
        """Values of shape (n, k), for observations (n, entries) and orders (n, k) or (1, k)."""
        # A value between two whole numbers is shared between their one-hot inputs.
        distances = (observations[:, self.hot_entries] - self.hot_values).abs()
        one_hot = COUNT_SCALE * (1 - distances).relu()
        seen = torch.cat([(observations - self.mean) / self.scale, one_hot], dim=1)
        hidden = self.observation_layer(seen)[:, None] + self.embed(orders)
        return self.layers(hidden).squeeze(2)

    def embed(self, orders: torch.Tensor) -> torch.Tensor:
        """Ordering nothing has an input of its own, since a fixed cost makes the value jump."""
        inputs = torch.stack([(orders - self.mean_order) / COUNT_SCALE, orders == 0], dim=-1)
        return self.order_layer(inputs)

    @torch.no_grad()
    def best_of(
        self, observations: torch.Tensor, candidates: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The best value and the best order among each observation's candidates."""
        candidates = candidates.clamp(0, len(self.orders) - 1)
        rows = max(CHUNK // candidates.shape[1], 1)
        chunks = zip(observations.split(rows), candidates.split(rows))
        values, columns = torch.cat([self(*chunk) for chunk in chunks]).max(dim=1)
        return values, candidates.gather(1, columns[:, None]).squeeze(1)


@torch.no_grad()
def greedy(network: QNetwork) -> Callable[[np.ndarray], np.ndarray]:
    """The best order by today's weights. Scoring makes many small calls, which suit NumPy."""
    weights = {name: each.numpy().copy() for name, each in network.state_dict().items()}
    entries, values = network.hot_entries.numpy(), network.hot_values.float().numpy()
    scale = network.scale.numpy()
    embedded = network.embed(network.orders).numpy() + weights["observation_layer.bias"]
    rows = max(CHUNK // len(embedded), 1)

    def silu(inputs: np.ndarray) -> np.ndarray:
        """It overwrites its inputs, to spare the CPU's cache."""
        inputs *= 0.5
        outputs = np.tanh(inputs)
        outputs += 1
        outputs *= inputs
        return outputs

    def best(batch: np.ndarray) -> np.ndarray:
        one_hot = COUNT_SCALE * np.maximum(1 - np.abs(batch[:, entries] - values), 0)
        seen = np.concatenate([(batch - weights["mean"]) / scale, one_hot], axis=1)
        hidden = silu((seen @ weights["observation_layer.weight"].T)[:, None] + embedded)
        hidden = hidden.reshape(-1, WIDTH) @ weights["layers.1.weight"].T
        q_values = silu(hidden + weights["layers.1.bias"]) @ weights["layers.3.weight"][0]
        return q_values.reshape(len(batch), -1).argmax(axis=1)

    def act(observations: np.ndarray) -> np.ndarray:
        """For one observation or a batch."""
        batch = observations.reshape(-1, len(scale))
        orders = [best(batch[start : start + rows]) for start in range(0, len(batch), rows)]
        return np.concatenate(orders).reshape(observations.shape[:-1])

    return act


def random_orders(count: int, num_orders: int, rng: np.random.Generator) -> torch.Tensor:
    """Small orders are the likelier, since one that is far too large spoils several periods."""
    return torch.from_numpy(num_orders * rng.random(count) ** 2).long()


def learn(run: Run) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """Train within the run's budget, and yield policies on the way."""
    torch.set_num_threads(1)  # the network is too small to gain from more
    torch.set_flush_denormal(True)  # weights that have decayed would slow the arithmetic
    num_envs, updates, batch_size, gamma = settings_for(run.steps)
    # In same-step mode every step is a real period.
    envs = run.make_vec(num_envs, autoreset_mode="same_step")
    space = envs.single_observation_space
    if not isinstance(envs.single_action_space, gym.spaces.Discrete):
        raise NotApplicable(
            f"fitted Q-iteration needs Discrete actions, not {envs.single_action_space}",
            "use examples/ppo.py, which also takes MultiDiscrete actions",
        )
    assert isinstance(space, gym.spaces.Box)
    num_orders = int(envs.single_action_space.n)

    rng = np.random.default_rng(run.seed)
    torch.manual_seed(run.seed)
    network = QNetwork(space, num_orders)
    averaged = copy.deepcopy(network).requires_grad_(False)
    weights = {"params": [each for each in network.parameters() if each.ndim == 2]}
    biases = {"params": [each for each in network.parameters() if each.ndim == 1]}
    optimizer = torch.optim.Adam([weights, biases], betas=(0.9, 0.99), fused=True)

    capacity = run.steps // num_envs * num_envs
    observations = torch.zeros(capacity, *space.shape)
    next_observations = torch.zeros_like(observations)  # before any reset
    orders = torch.zeros(capacity, dtype=torch.int64)
    next_orders = torch.zeros_like(orders)  # the best found so far for each next observation
    rewards = torch.zeros(capacity)
    terminations = torch.zeros(capacity)

    played = 0
    noise_variance = 1.0  # of the targets, about the fitted values
    observation, _ = envs.reset(seed=run.seed)
    best = torch.zeros(num_envs, dtype=torch.int64)
    for round_ in range(1, ROUNDS + 1):
        # Play. The early rounds are short, because their policies are poor.
        random_share = 1.0 if round_ == 1 else RANDOM_SHARE
        while played < capacity * min(round_ / PLAYING_ROUNDS, 1) ** 1.3:
            noise = torch.from_numpy(rng.normal(0, ORDER_NOISE, num_envs)).round().long()
            order = torch.where(
                torch.from_numpy(rng.random(num_envs) < random_share),
                random_orders(num_envs, num_orders, rng),
                (best + noise).clamp(0, num_orders - 1),
            )
            new = slice(played, played + num_envs)
            observations[new] = torch.from_numpy(observation)
            orders[new] = order
            observation, reward, terminated, _, info = envs.step(order.numpy())
            next_observations[new] = torch.from_numpy(info.get("final_obs", observation))
            rewards[new] = torch.from_numpy(reward)
            terminations[new] = torch.from_numpy(terminated)
            played += num_envs

            # Noise will blur the best order anyway, so it is enough to try every third one.
            grid = torch.arange(-int(rng.integers(3)), num_orders + 2, 3).expand(num_envs, -1)
            _, best = averaged.best_of(torch.from_numpy(observation), grid)
            next_orders[new] = best

        # Centre the inputs on recent play. Later on, a shift would only disturb the fit.
        recent = slice(played // 2, played)
        if round_ <= 10:
            for each in (network, averaged):
                each.mean.copy_(observations[recent].mean(dim=0))
                each.mean_order.copy_(orders[recent].float().mean())

        # Find max Q(s', a') by a local search, which goes on from where the last round left it.
        rows = torch.from_numpy(rng.permutation(played)[: updates * batch_size])
        found = next_orders[rows]
        candidates = [found, found - 1, found + 1, random_orders(len(rows), num_orders, rng)]
        next_values, next_orders[rows] = averaged.best_of(
            next_observations[rows], torch.stack(candidates, dim=1)
        )

        # Centring changes no order's rank, and spares the network a large constant. A truncated
        # episode would have gone on, so it keeps its value.
        reward_scale = rewards[recent].std(correction=0).item() or 1.0
        targets = (rewards[rows] - rewards[recent].mean()) / reward_scale
        targets += gamma * (next_values - next_values.mean()) * (1 - terminations[rows])

        # As in Bayesian regression, the prior counts for more where data are few or noisy.
        optimizer.param_groups[0]["weight_decay"] = 2 * PRIOR_PRECISION * noise_variance / played
        for group in optimizer.param_groups:
            group["lr"] = LEARNING_RATE * (1 - 0.95 * round_ / ROUNDS)

        # Fit. Whole passes through the rows are less noisy than independent draws.
        rounds_averaged = 1 if round_ <= PLAYING_ROUNDS else 3
        averaging_rate = max(1 / (rounds_averaged * updates), 0.2 / round_**2)
        passes = [rng.permutation(len(rows)) for _ in range(updates * batch_size // len(rows) + 1)]
        for batch in torch.from_numpy(np.concatenate(passes)).split(batch_size)[:updates]:
            values = network(observations[rows[batch]], orders[rows[batch], None])
            loss = nn.functional.mse_loss(values.squeeze(1), targets[batch])
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            noise_variance += (loss.item() - noise_variance) / updates
            for average, weight in zip(averaged.parameters(), network.parameters()):
                average.lerp_(weight.detach(), averaging_rate)

        if round_ in SCORED_ROUNDS:
            yield greedy(averaged)
