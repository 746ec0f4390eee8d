"""The built-in policies for several products."""

from perish_baselines.policies.multi.levels import Hendrix, MultiBaseStock
from perish_baselines.policies.multi.separate import SeparateTruncated
from perish_baselines.policies.multi.tuned import Tuned
