"""Training on `Perishable-v0`: an SB3 adapter, wrappers, tuned recipes and a rollout learner."""

from typing import TYPE_CHECKING

from perish_env.lazy import exports

if TYPE_CHECKING:
    from perish_train.run import train
    from perish_train.vec_env import PerishableVecEnv
    from perish_train.wrappers import CorrectionToTB, ExpectedCostReward, MarginalCostReward

__all__ = [
    "CorrectionToTB",
    "ExpectedCostReward",
    "MarginalCostReward",
    "PerishableVecEnv",
    "train",
]

__getattr__ = exports(
    __name__,
    {
        "CorrectionToTB": "wrappers",
        "ExpectedCostReward": "wrappers",
        "MarginalCostReward": "wrappers",
        "PerishableVecEnv": "vec_env",
        "train": "run",
    },
    extra="train",
)
