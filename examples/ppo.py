"""PPO in one file, in the manner of CleanRL, on a native vector env. Copy it to enter the suite.

    python examples/ppo.py                      # platelets
    python examples/ppo.py --env-id PerishableFamily-v0 --total-steps 1000000
    perish suite core --learner examples/ppo.py:learn --steps 1000000

It learns from the env's own reward, takes at most `--total-steps` env steps, and ends by printing
its gap to the optimum. The number of copies follows the budget, so small budgets get updates too.
`learn` is the suite's entry. Its settings were tuned on problems outside the suite.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from perish_baselines import Run, optimality_gap, suite_tasks
from perish_env import Family, NotApplicable  # importing it registers the env ids

FEW_VALUES = 7  # an entry that is never larger, such as a weekday, can get one-hot inputs
SCORED_SHARES = (0.03, 0.08, 0.2, 0.45, 1)  # of the run, at which `learn` yields


def parse_args(flags: list[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="PPO on a native vector env of perish_env.")
    add = parser.add_argument
    add("--env-id", default="Perishable-v0", help="any id of perish_env with whole orders")
    add("--total-steps", type=int, default=10_000_000, help="the budget, in env steps")
    add("--seed", type=int, default=0)
    add("--iterations", type=int, default=400, help="about how many rollouts share the budget")
    add("--num-steps", type=int, default=28, help="the steps of each copy in one rollout")
    add("--update-epochs", type=int, default=1)
    add("--num-minibatches", type=int, default=20)
    add("--learning-rate", type=float, default=8e-3, help="it falls to 0 over the run")
    add("--gamma", type=float, default=0.98)
    add("--gae-lambda", type=float, default=0.45)
    add("--clip-coef", type=float, default=0.2)
    add("--ent-coef", type=float, default=0.003, help="it falls to 0 over the run")
    add("--max-grad-norm", type=float, default=0.5)
    add("--width", type=int, default=32)
    add("--initial-gain", type=float, default=0.0, help="below 0, the first orders are small")
    add("--one-hot", action="store_true", help="add one-hot inputs for entries with few values")
    args = parser.parse_args(flags)
    if not 2 <= args.num_steps <= args.total_steps:
        parser.error("--num-steps must be at least 2, and at most --total-steps")
    return args


def perceptron(inputs: int, width: int, outputs: int, output_gain: float) -> nn.Sequential:
    layers = [nn.Linear(inputs, width), nn.Linear(width, width), nn.Linear(width, outputs)]
    for layer, gain in zip(layers, (1.0, 1.0, output_gain)):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.ReLU(), layers[1], nn.ReLU(), layers[2])


class Agent(nn.Module):
    """An actor and a critic. It standardises its own inputs, so it takes plain observations."""

    def __init__(self, envs: gym.vector.VectorEnv, width: int, one_hot: bool) -> None:
        super().__init__()
        space = envs.single_action_space
        if isinstance(space, gym.spaces.Discrete):
            choices = torch.tensor([space.n])
        elif isinstance(space, gym.spaces.MultiDiscrete):
            choices = torch.tensor(space.nvec)
        else:
            raise NotApplicable(f"this PPO needs whole orders, not {space}", "use a discrete env")
        self.action_shape = space.shape or ()
        # Scores have the shape (n, products, orders). Those past a product's limit are ruled out.
        self.ruled_out = -1e9 * (torch.arange(int(choices.max())) >= choices[:, None])

        assert isinstance(envs.single_observation_space, gym.spaces.Box)
        high = torch.tensor(envs.single_observation_space.high)[:, None]
        is_input = (high > 1) & (high <= FEW_VALUES) & (torch.arange(FEW_VALUES + 1) <= high)
        self.hot_entries, self.hot_values = (is_input & one_hot).nonzero(as_tuple=True)
        self.mean = nn.Buffer(torch.zeros(len(high)))
        self.deviation = nn.Buffer(torch.ones(len(high)))
        inputs = len(high) + len(self.hot_entries)
        self.actor = perceptron(inputs, width, self.ruled_out.numel(), output_gain=0.01)
        self.critic = perceptron(inputs, width, 1, output_gain=0.1)

    def inputs(self, observations: torch.Tensor) -> torch.Tensor:
        """A value between two whole numbers is shared between their one-hot inputs."""
        one_hot = (1 - (observations[..., self.hot_entries] - self.hot_values).abs()).relu()
        return torch.cat([(observations - self.mean) / self.deviation, one_hot], dim=-1)

    def log_probabilities(self, observations: torch.Tensor) -> torch.Tensor:
        """Each output says whether one more unit is better, so neighbouring orders learn alike."""
        gains = self.actor(self.inputs(observations))
        scores = gains.view(-1, *self.ruled_out.shape).cumsum(dim=2)
        return (scores + self.ruled_out).log_softmax(dim=2)

    def value(self, observations: torch.Tensor) -> torch.Tensor:
        return self.critic(self.inputs(observations)).squeeze(-1)


def most_likely(agent: Agent) -> Callable[[np.ndarray], np.ndarray]:
    """The likeliest action by today's weights. Scoring makes many small calls, which suit NumPy."""
    weights = {name: each.numpy().copy() for name, each in agent.state_dict().items()}
    entries, values = agent.hot_entries.numpy(), agent.hot_values.float().numpy()
    ruled_out, action_shape = agent.ruled_out.numpy(), agent.action_shape

    def layer(number: int, inputs: np.ndarray) -> np.ndarray:
        return inputs @ weights[f"actor.{number}.weight"].T + weights[f"actor.{number}.bias"]

    def act(observations: np.ndarray) -> np.ndarray:
        """For one observation or a batch."""
        standardised = (observations - weights["mean"]) / weights["deviation"]
        one_hot = np.maximum(1 - np.abs(observations[..., entries] - values), 0)
        hidden = np.maximum(layer(0, np.concatenate([standardised, one_hot], axis=-1)), 0)
        gains = layer(4, np.maximum(layer(2, hidden), 0))
        scores = gains.reshape(-1, *ruled_out.shape).cumsum(axis=2) + ruled_out
        return scores.argmax(axis=2).reshape(observations.shape[:-1] + action_shape)

    return act


class Progress(NamedTuple):
    agent: Agent
    iteration: int
    iterations: int
    env_steps: int
    cost: float  # of a period, in the last rollout


def train(
    args: argparse.Namespace, make_vec: Callable[..., gym.vector.VectorEnv]
) -> Iterator[Progress]:
    """Yield after each rollout and its update."""
    num_envs = max(args.total_steps // (args.iterations * args.num_steps), 1)
    batch_size = num_envs * args.num_steps
    iterations = args.total_steps // batch_size
    minibatch_size = max(batch_size // args.num_minibatches, 64)

    # In same-step mode every step is a real period, and no step of the budget goes to a reset.
    envs = make_vec(num_envs, autoreset_mode="same_step")
    torch.manual_seed(args.seed)
    agent = Agent(envs, args.width, args.one_hot)
    nn.init.constant_(agent.actor[-1].get_parameter("bias"), args.initial_gain)
    optimizer = torch.optim.Adam(agent.parameters(), eps=1e-5, fused=True)

    shape = (args.num_steps, num_envs)
    observations = torch.zeros(*shape, len(agent.mean))
    next_observations = torch.zeros_like(observations)  # before any reset
    actions = torch.zeros(*shape, len(agent.ruled_out), 1, dtype=torch.int64)
    old_log_probabilities = torch.zeros(shape)
    rewards = torch.zeros(shape)
    terminations = torch.zeros(shape)
    ends = torch.zeros(shape)

    env_steps = 0
    reward_scale = 1.0
    observation, _ = envs.reset(seed=args.seed)
    for iteration in range(1, iterations + 1):
        share_left = 1 - (iteration - 1) / iterations
        optimizer.param_groups[0]["lr"] = args.learning_rate * share_left

        # Collect a rollout.
        for step in range(args.num_steps):
            observations[step] = torch.from_numpy(observation)
            with torch.no_grad():
                every_order = agent.log_probabilities(observations[step])
            cumulative = every_order.exp().cumsum(dim=2)  # inversion is quicker than `multinomial`
            uniform = torch.rand(actions[step].shape) * cumulative[..., -1:]
            actions[step] = torch.searchsorted(cumulative, uniform)
            old_log_probabilities[step] = every_order.gather(2, actions[step]).sum(dim=(1, 2))

            orders = actions[step].numpy().reshape(num_envs, *agent.action_shape)
            observation, reward, terminated, truncated, info = envs.step(orders)
            env_steps += num_envs
            next_observations[step] = torch.from_numpy(info.get("final_obs", observation))
            rewards[step] = torch.from_numpy(reward)
            terminations[step] = torch.from_numpy(terminated)
            ends[step] = torch.from_numpy(terminated | truncated)

        # Follow the scale of observations and rewards. Later rollouts count for more.
        weight = 2 / (iteration + 1)
        agent.mean.lerp_(observations.mean(dim=(0, 1)), weight)
        agent.deviation.lerp_(observations.std(dim=(0, 1)) + 0.05, weight)
        reward_scale += weight * (float(rewards.square().mean().sqrt()) + 1e-8 - reward_scale)

        # Estimate the advantages. A truncated episode would have gone on, so it keeps its value.
        with torch.no_grad():
            values = agent.value(observations)
            next_values = agent.value(next_observations) * (1 - terminations)
        advantages = rewards / reward_scale + args.gamma * next_values - values
        for step in reversed(range(args.num_steps - 1)):
            decay = args.gamma * args.gae_lambda * (1 - ends[step])
            advantages[step] += decay * advantages[step + 1]
        returns = advantages + values
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

        # Update the actor and the critic.
        rollout = (observations, actions, old_log_probabilities, advantages, returns)
        for _ in range(args.update_epochs):
            for rows in torch.randperm(batch_size).split(minibatch_size):
                seen, taken, old, advantage, target = (part.flatten(0, 1)[rows] for part in rollout)
                every_order = agent.log_probabilities(seen)
                ratio = (every_order.gather(2, taken).sum(dim=(1, 2)) - old).exp()
                clipped = ratio.clamp(1 - args.clip_coef, 1 + args.clip_coef)
                policy_loss = -torch.min(ratio * advantage, clipped * advantage).mean()
                entropy = -(every_order.exp() * every_order).sum(dim=(1, 2)).mean()
                value_loss = (agent.value(seen) - target).square().mean()

                optimizer.zero_grad()
                (policy_loss - args.ent_coef * share_left * entropy + value_loss).backward()
                nn.utils.clip_grad_norm_(agent.actor.parameters(), args.max_grad_norm)
                optimizer.step()

        yield Progress(agent, iteration, iterations, env_steps, -float(rewards.mean()))


def learn(run: Run) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """Train within the run's budget, and yield policies on the way."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    args = parse_args(["--one-hot", "--width=64", "--learning-rate=4e-3", "--gae-lambda=0.3"])
    args.total_steps, args.seed = run.steps, run.seed
    if run.steps < 100_000:  # few data: use each rollout often, look less far, and explore more
        args.iterations, args.num_steps = 100, min(14, run.steps)
        args.update_epochs, args.num_minibatches = 8, 1
        args.gamma, args.ent_coef = 0.85, 0.15
    else:
        args.num_minibatches, args.gamma, args.ent_coef = 10, 0.93, 0.06
    space = run.make_vec(1).single_action_space
    if isinstance(space, gym.spaces.MultiDiscrete):
        args.ent_coef /= len(space.nvec)  # the entropy is a sum over the products
        args.initial_gain = -10 / space.nvec.max()  # one cost is slow to tell which order is large

    for agent, iteration, iterations, _, _ in train(args, run.make_vec):
        if iteration in [int(iterations * share) for share in SCORED_SHARES]:
            yield most_likely(agent)


def print_gap(agent: Agent, env_id: str) -> None:
    """A task's id gets the suite's gap. A family's agent is scored on each task of `general`."""
    scored: dict[str, str | gym.Env[Any, Any]]
    if env_id.removeprefix("perish_env:") in [task.id for task in suite_tasks()]:
        scored = {env_id: env_id}
    elif isinstance(gym.make(env_id).get_wrapper_attr("problem"), Family):
        scored = {task.name: task.id for task in suite_tasks("general")}
    else:
        scored = {env_id: gym.make(env_id)}
    for name, env in scored.items():
        gap = optimality_gap(most_likely(agent), env)
        print(f"{name}: {gap.percent:.2f}% ± {gap.stderr:.2f} above {gap.reference} ({gap.method})")


def main() -> None:
    torch.set_num_threads(1)  # the networks are too small to gain from more
    torch.set_flush_denormal(True)  # tiny probabilities would slow the arithmetic
    args = parse_args()
    make_vec = partial(gym.make_vec, args.env_id, vectorization_mode="vector_entry_point")
    started = time.process_time()
    try:
        for last in train(args, make_vec):
            if last.iteration % max(last.iterations // 10, 1) == 0:
                print(f"{last.env_steps:>12,} env steps, cost a period {last.cost:,.3f}")
    except NotApplicable as refusal:
        raise SystemExit(str(refusal)) from None
    seconds = time.process_time() - started
    print(f"Trained on {last.env_steps:,} env steps in {seconds:.0f} s of CPU.")
    print_gap(last.agent, args.env_id)


if __name__ == "__main__":
    main()
