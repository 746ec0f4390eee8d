"""Scoring by name: the registry, `evaluate`, gaps, `bench`, the suite and `reproduce`."""

from perish_baselines.benchmark.built_in import BUILT_IN, POLICIES, built_in_name, default_policies
from perish_baselines.benchmark.comparison import Interrupted, bench, labelled
from perish_baselines.benchmark.gaps import Gap
from perish_baselines.benchmark.registry import PolicyLike, canonical, load_policy, make_policy
from perish_baselines.benchmark.scoring import evaluate, optimality_gap
from perish_baselines.benchmark.table import FORMAT, Bench, versions
from perish_baselines.benchmark.values import PolicyValues, policy_values
