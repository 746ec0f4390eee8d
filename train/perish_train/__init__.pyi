# The public names. lazy_loader, editors and mypy all read this file.
from .runs.run import train as train
from .vec_env import PerishableVecEnv as PerishableVecEnv
from .wrappers import CorrectionToTB as CorrectionToTB
from .wrappers import ExpectedCostReward as ExpectedCostReward
from .wrappers import MarginalCostReward as MarginalCostReward

__version__: str
