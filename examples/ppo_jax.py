"""PPO in one file of JAX, in the manner of PureJaxRL. One compiled program trains several seeds.

    python examples/ppo_jax.py                  # platelets, four seeds
    python examples/ppo_jax.py --env-id PerishableLifo-v0 --seeds 8

The settings are those that `learn` in examples/ppo.py has for 100,000 steps or more. It ends by
printing each seed's true gap to the optimum.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
from jax.example_libraries.optimizers import adam, clip_grads

from perish_baselines import optimality_gap, suite_tasks
from perish_env import PerishError
from perish_env.jax import JaxEnv, make

ITERATIONS = 400  # about how many rollouts share the budget
NUM_STEPS = 28  # of each copy in one rollout
MINIBATCH_SIZE = 64  # at least
MOST_MINIBATCHES = 10
LEARNING_RATE = 4e-3  # it falls to 0 over the run, as does ENT_COEF
ENT_COEF = 0.06
GAMMA = 0.93
GAE_LAMBDA = 0.3
CLIP_COEF = 0.2
MAX_GRAD_NORM = 0.5
WIDTH = 64
FEW_VALUES = 7  # an entry that is never larger, such as a weekday, also gets one-hot inputs

Layers = list[tuple[jax.Array, jax.Array]]


class Scales(NamedTuple):
    """Running estimates, by which observations and rewards are standardised."""

    mean: jax.Array
    deviation: jax.Array
    reward: jax.Array


class Rollout(NamedTuple):
    """Each array starts with the axes (steps, copies)."""

    observation: jax.Array
    action: jax.Array
    log_probability: jax.Array
    reward: jax.Array
    next_observation: jax.Array  # before any reset
    terminated: jax.Array
    done: jax.Array


def perceptron(key: jax.Array, inputs: int, outputs: int, output_gain: float) -> Layers:
    shapes = [(inputs, WIDTH), (WIDTH, WIDTH), (WIDTH, outputs)]
    return [
        (jax.nn.initializers.orthogonal(gain)(each, shape), jnp.zeros(shape[1]))
        for each, shape, gain in zip(jax.random.split(key, 3), shapes, (1.0, 1.0, output_gain))
    ]


def features(env: JaxEnv, scales: Scales, observations: Any) -> Any:
    """The networks' inputs. Like `forward`, it takes NumPy's arrays as well as JAX's."""
    high = np.asarray(env.observation_space().high)[:, None]
    is_input = (high > 1) & (high <= FEW_VALUES) & (np.arange(FEW_VALUES + 1) <= high)
    entries, values = is_input.nonzero()
    standardised = (observations - scales.mean) / scales.deviation
    one_hot = observations[..., entries] == values
    concatenate = np.concatenate if isinstance(observations, np.ndarray) else jnp.concatenate
    return concatenate([standardised, one_hot], axis=-1)


def forward(layers: Layers, values: Any) -> Any:
    for weight, bias in layers[:-1]:
        values = values @ weight + bias
        values = values * (values > 0)
    weight, bias = layers[-1]
    return values @ weight + bias


def scores(actor: Layers, inputs: Any) -> Any:
    """Each output says whether one more unit is better, so neighbouring orders learn alike."""
    weight, bias = actor[-1]
    return forward([*actor[:-1], (weight.cumsum(axis=1), bias.cumsum())], inputs)


def log_probability_of(log_probabilities: jax.Array, actions: jax.Array) -> jax.Array:
    return (log_probabilities * jax.nn.one_hot(actions, log_probabilities.shape[-1])).sum(axis=-1)


def collect(
    env: JaxEnv, actor: Layers, scales: Scales, envs: Any, key: jax.Array
) -> tuple[Any, Rollout]:
    """Play one rollout. `envs` is the copies' observations and states."""

    def step(envs: Any, key: jax.Array) -> tuple[Any, Rollout]:
        observation, state = envs
        action_key, env_key = jax.random.split(key)
        every_order = jax.nn.log_softmax(scores(actor, features(env, scales, observation)))
        cumulative = jnp.exp(every_order).cumsum(axis=1)  # inversion needs one number for a draw
        uniform = jax.random.uniform(action_key, (len(observation), 1))
        action = (cumulative[:, :-1] < uniform).sum(axis=1)
        keys = jax.random.split(env_key, len(action))
        after, state, reward, done, info = jax.vmap(env.step)(keys, state, action)
        chosen = log_probability_of(every_order, action)
        ending = info["final_obs"], info["terminated"], done
        return (after, state), Rollout(observation, action, chosen, reward, *ending)

    return jax.lax.scan(step, envs, jax.random.split(key, NUM_STEPS))


def advantages_and_returns(
    env: JaxEnv, critic: Layers, scales: Scales, rollout: Rollout
) -> tuple[jax.Array, jax.Array]:
    """A truncated episode would have gone on, so it keeps its value."""
    values = forward(critic, features(env, scales, rollout.observation))[..., 0]
    next_values = forward(critic, features(env, scales, rollout.next_observation))[..., 0]
    next_values *= ~rollout.terminated
    errors = rollout.reward / scales.reward + GAMMA * next_values - values

    def step(later: jax.Array, period: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        error, done = period
        advantage = error + GAMMA * GAE_LAMBDA * later * ~done
        return advantage, advantage

    _, advantages = jax.lax.scan(step, 0 * errors[0], (errors, rollout.done), reverse=True)
    return (advantages - advantages.mean()) / (advantages.std() + 1e-8), advantages + values


def loss(networks: Any, batch: Any, ent_coef: jax.Array) -> jax.Array:
    actor, critic = networks
    inputs, action, old, advantage, target = batch
    every_order = jax.nn.log_softmax(scores(actor, inputs))
    ratio = jnp.exp(log_probability_of(every_order, action) - old)
    clipped = ratio.clip(1 - CLIP_COEF, 1 + CLIP_COEF)
    policy_loss = -jnp.minimum(ratio * advantage, clipped * advantage).mean()
    entropy = -(jnp.exp(every_order) * every_order).sum(axis=1).mean()
    value_loss = jnp.square(forward(critic, inputs)[:, 0] - target).mean()
    return policy_loss - ent_coef * entropy + value_loss


def train(env: JaxEnv, total_steps: int, key: jax.Array) -> tuple[Layers, Scales]:
    """One seed's whole run, as a pure function. It returns the actor."""
    num_envs = max(total_steps // (ITERATIONS * NUM_STEPS), 1)
    iterations = total_steps // (num_envs * NUM_STEPS)
    minibatches = min(max(num_envs * NUM_STEPS // MINIBATCH_SIZE, 1), MOST_MINIBATCHES)
    minibatch_size = num_envs * NUM_STEPS // minibatches
    start, update, networks_of = adam(
        lambda number: LEARNING_RATE * (1 - number // minibatches / iterations), eps=1e-5
    )

    def iterate(carry: Any, inputs: tuple[jax.Array, jax.Array]) -> tuple[Any, None]:
        optimiser, scales, envs = carry
        iteration, key = inputs
        rollout_key, shuffle_key = jax.random.split(key)
        actor, critic = networks_of(optimiser)
        envs, rollout = collect(env, actor, scales, envs, rollout_key)

        # Follow the scale of observations and rewards. Later rollouts count for more.
        seen = rollout.observation
        size = jnp.sqrt(jnp.square(rollout.reward).mean()) + 1e-8
        latest = Scales(seen.mean(axis=(0, 1)), seen.std(axis=(0, 1)) + 0.05, size)
        scales = jax.tree.map(lambda a, b: a + 2 / (iteration + 2) * (b - a), scales, latest)

        targets = advantages_and_returns(env, critic, scales, rollout)
        data = (features(env, scales, seen), rollout.action, rollout.log_probability, *targets)
        rows = jax.random.permutation(shuffle_key, num_envs * NUM_STEPS)
        rows = rows[: minibatches * minibatch_size].reshape(minibatches, -1)
        batches = [part.reshape(-1, *part.shape[2:])[rows] for part in data]
        ent_coef = ENT_COEF * (1 - iteration / iterations)

        def learn(optimiser: Any, inputs: Any) -> tuple[Any, None]:
            number, batch = inputs
            of_actor, of_critic = jax.grad(loss)(networks_of(optimiser), batch, ent_coef)
            return update(number, (clip_grads(of_actor, MAX_GRAD_NORM), of_critic), optimiser), None

        numbers = iteration * minibatches + jnp.arange(minibatches)
        optimiser, _ = jax.lax.scan(learn, optimiser, (numbers, batches))
        return (optimiser, scales, envs), None

    actor_key, critic_key, env_key, key = jax.random.split(key, 4)
    entries = len(env.observation_names)
    scales = Scales(jnp.zeros(entries), jnp.ones(entries), jnp.ones(()))
    feature_count = len(features(env, scales, jnp.zeros(entries)))
    actor = perceptron(actor_key, feature_count, env.action_space().n, output_gain=0.01)
    critic = perceptron(critic_key, feature_count, 1, output_gain=0.1)
    envs = jax.vmap(env.reset)(jax.random.split(env_key, num_envs))
    inputs = jnp.arange(iterations), jax.random.split(key, iterations)
    (optimiser, scales, _), _ = jax.lax.scan(
        iterate, (start((actor, critic)), scales, envs), inputs
    )
    return networks_of(optimiser)[0], scales


def most_likely(
    env: JaxEnv, agents: tuple[Layers, Scales], seed: int
) -> Callable[[np.ndarray], np.ndarray]:
    """One seed's likeliest order. Scoring makes calls of many sizes, which suit NumPy."""
    actor, scales = jax.tree.map(lambda each: np.asarray(each[seed]), agents)
    return lambda observations: scores(actor, features(env, scales, observations)).argmax(axis=-1)


def main() -> None:
    parser = argparse.ArgumentParser(description="PPO on the JAX env, several seeds at once.")
    add = parser.add_argument
    add("--env-id", default="PerishablePlatelets-v0", help="an id of one product")
    add("--total-steps", type=int, default=2_000_000, help="the budget of each seed, in env steps")
    add("--seeds", type=int, default=4, help="how many to train")
    args = parser.parse_args()
    if args.total_steps < NUM_STEPS or args.seeds < 1:
        parser.error(f"give at least one seed, and {NUM_STEPS} steps")
    try:
        env, _ = make(args.env_id)
    except PerishError as refusal:
        raise SystemExit(str(refusal)) from None

    keys = jax.vmap(jax.random.key)(jnp.arange(args.seeds))
    started = time.perf_counter()
    program = jax.jit(jax.vmap(partial(train, env, args.total_steps))).lower(keys).compile()
    compiled = time.perf_counter()
    agents = jax.block_until_ready(program(keys))
    seconds = time.perf_counter() - compiled
    print(f"Compiled in {compiled - started:.0f} s. Trained {args.seeds} seeds in {seconds:.0f} s.")

    is_task = args.env_id.removeprefix("perish_env:") in [task.id for task in suite_tasks()]
    scored = args.env_id if is_task else gym.make(args.env_id)  # a task's id gets the suite's gap
    for seed in range(args.seeds):
        gap = optimality_gap(most_likely(env, agents, seed), scored)
        above = f"{gap.percent:.2f}% ± {gap.stderr:.2f} above {gap.reference}"
        print(f"seed {seed}: {above} ({gap.method})")


if __name__ == "__main__":
    main()
