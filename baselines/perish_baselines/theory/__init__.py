"""What is proven about a problem: the guarantees of B and TB, and lower bounds."""

from perish_baselines.theory.bound import LowerBound, lower_bound
from perish_baselines.theory.guarantees import Condition, Guarantee, check, guarantee

__all__ = ["Condition", "Guarantee", "LowerBound", "check", "guarantee", "lower_bound"]
