"""Scoring by name: the registry of policies, `evaluate`, gaps, `bench` and `reproduce`."""

from perish_baselines.benchmark.comparison import FORMAT, bench, default_policies, versions
from perish_baselines.benchmark.registry import canonical, make_policy
from perish_baselines.benchmark.scoring import evaluate

__all__ = [
    "FORMAT",
    "bench",
    "canonical",
    "default_policies",
    "evaluate",
    "make_policy",
    "versions",
]
