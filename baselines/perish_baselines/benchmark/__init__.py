"""Scoring by name: the registry of policies, `evaluate`, gaps, `bench` and `reproduce`."""

from perish_baselines.benchmark.comparison import Interrupted, bench
from perish_baselines.benchmark.defaults import default_policies
from perish_baselines.benchmark.gaps import Gap
from perish_baselines.benchmark.registry import POLICIES, canonical, make_policy
from perish_baselines.benchmark.scoring import evaluate, optimality_gap
from perish_baselines.benchmark.table import FORMAT, Bench, versions

__all__ = [
    "FORMAT",
    "POLICIES",
    "Bench",
    "Gap",
    "Interrupted",
    "bench",
    "canonical",
    "default_policies",
    "evaluate",
    "inspection",
    "make_policy",
    "optimality_gap",
    "reproduce",
    "versions",
]
