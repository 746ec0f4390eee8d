"""Train TorchRL's PPO on the native vector env, and score the actor's network.

Usage: python examples/torchrl_ppo.py [STEPS]
"""

import sys

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.envs import GymWrapper, RewardScaling
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from perish_baselines import optimality_gap
from report import report

COPIES = 256
PERIODS = 28  # one whole episode of `platelets`
EPOCHS = 4
BATCH_SIZE = 1024
LEARNING_RATE = 5e-3

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 700_000
torch.manual_seed(0)
native = gym.make_vec("perish_env:Perishable-v0", COPIES, autoreset_mode="same_step")
env = GymWrapper(native, categorical_action_encoding=True)
env = env.append_transform(RewardScaling(loc=0, scale=1e-3))
env.set_seed(0)

bare_env = gym.make("perish_env:Perishable-v0")
assert isinstance(bare_env.action_space, gym.spaces.Discrete)
entries = len(bare_env.get_wrapper_attr("observation_names"))
scores = MLP(entries, int(bare_env.action_space.n), num_cells=[64, 64])  # one for each order
actor = ProbabilisticActor(
    TensorDictModule(scores, in_keys=["observation"], out_keys=["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    return_log_prob=True,
)
critic = ValueOperator(MLP(entries, 1, num_cells=[64, 64]), in_keys=["observation"])
advantages = GAE(gamma=0.95, lmbda=0.6, value_network=critic, average_gae=True)
ppo_loss = ClipPPOLoss(actor, critic, entropy_coeff=0.003)
optimiser = torch.optim.Adam(ppo_loss.parameters(), LEARNING_RATE)

rollouts = max(steps // (COPIES * PERIODS), 1)
for rollout in range(rollouts):
    optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - rollout / rollouts)
    with torch.no_grad():
        data = advantages(env.rollout(PERIODS, actor)).reshape(-1)
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(data)).split(BATCH_SIZE):
            losses = ppo_loss(data[rows])
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]).backward()
            nn.utils.clip_grad_norm_(ppo_loss.parameters(), 0.5)
            optimiser.step()

gap = optimality_gap(scores, bare_env)
report("PPO", gap, lambda observation: int(scores(torch.from_numpy(observation)).argmax()))
