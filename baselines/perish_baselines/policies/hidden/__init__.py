"""Baselines for the envs with a hidden state. They know the model, and see what any agent sees."""

from perish_baselines.policies.hidden.base import HiddenStatePolicy
from perish_baselines.policies.hidden.filtering import BayesFilter
from perish_baselines.policies.hidden.memoryless import Memoryless
