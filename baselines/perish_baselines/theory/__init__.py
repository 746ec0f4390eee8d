"""What is proven about a problem: the guarantees of the balancing policies, and a lower bound."""

from perish_baselines.theory.bound import Decisions, LowerBound, lower_bound
from perish_baselines.theory.conditions import Condition
from perish_baselines.theory.guarantees import Guarantee, check, guarantee
