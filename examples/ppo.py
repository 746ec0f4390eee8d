"""PPO in one file, in the manner of CleanRL, on a native vector env. Copy it to enter the suite.

    python examples/ppo.py                      # platelets
    python examples/ppo.py --env-id PerishableFamily-v0 --total-steps 1000000

It learns from the env's own reward, takes at most `--total-steps` env steps, and ends by printing
its gap to the optimum. The number of copies follows the budget, so small budgets get updates too.
"""

import argparse
import time
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from perish_baselines import optimality_gap, suite_tasks
from perish_env import Family  # importing it registers the env ids


def parse_args() -> argparse.Namespace:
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
    args = parser.parse_args()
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

    def __init__(self, envs: gym.vector.VectorEnv, width: int) -> None:
        super().__init__()
        space = envs.single_action_space
        if isinstance(space, gym.spaces.Discrete):
            choices = torch.tensor([space.n])
        elif isinstance(space, gym.spaces.MultiDiscrete):
            choices = torch.tensor(space.nvec)
        else:
            raise SystemExit(f"this PPO needs whole orders, and the env's actions are {space}")
        self.action_shape = space.shape or ()
        # Scores have the shape (n, products, orders). Those past a product's limit are ruled out.
        self.ruled_out = -1e9 * (torch.arange(int(choices.max())) >= choices[:, None])

        inputs = gym.spaces.flatdim(envs.single_observation_space)
        self.mean = nn.Buffer(torch.zeros(inputs))
        self.deviation = nn.Buffer(torch.ones(inputs))
        self.actor = perceptron(inputs, width, self.ruled_out.numel(), output_gain=0.01)
        self.critic = perceptron(inputs, width, 1, output_gain=0.1)

    def log_probabilities(self, observations: torch.Tensor) -> torch.Tensor:
        """Each output says whether one more unit is better, so neighbouring orders learn alike."""
        gains = self.actor((observations - self.mean) / self.deviation)
        scores = gains.view(-1, *self.ruled_out.shape).cumsum(dim=2)
        return (scores + self.ruled_out).log_softmax(dim=2)

    def value(self, observations: torch.Tensor) -> torch.Tensor:
        return self.critic((observations - self.mean) / self.deviation).squeeze(-1)

    @torch.no_grad()
    def act(self, observations: np.ndarray) -> np.ndarray:
        """The most likely action, for one observation or a batch. This is what is scored."""
        best = self.log_probabilities(torch.as_tensor(observations)).argmax(dim=2)
        return best.numpy().reshape(observations.shape[:-1] + self.action_shape)


def train(args: argparse.Namespace) -> Agent:
    num_envs = max(args.total_steps // (args.iterations * args.num_steps), 1)
    batch_size = num_envs * args.num_steps
    iterations = args.total_steps // batch_size
    minibatch_size = max(batch_size // args.num_minibatches, 64)

    # In same-step mode every step is a real period, and no step of the budget goes to a reset.
    envs = gym.make_vec(args.env_id, num_envs, "vector_entry_point", autoreset_mode="same_step")
    torch.manual_seed(args.seed)
    agent = Agent(envs, args.width)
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
    started = time.process_time()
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

        if iteration % max(iterations // 10, 1) == 0:
            print(f"{env_steps:>12,} env steps, cost a period {-rewards.mean():,.3f}")

    print(f"Trained on {env_steps:,} env steps in {time.process_time() - started:.0f} s of CPU.")
    return agent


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
        gap = optimality_gap(agent.act, env)
        print(f"{name}: {gap.percent:.2f}% ± {gap.stderr:.2f} above {gap.reference} ({gap.method})")


if __name__ == "__main__":
    torch.set_num_threads(1)  # the networks are too small to gain from more
    torch.set_flush_denormal(True)  # tiny probabilities would slow the arithmetic
    arguments = parse_args()
    print_gap(train(arguments), arguments.env_id)
