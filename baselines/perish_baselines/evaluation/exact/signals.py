"""The chain of signals, for any model. One without a signal has a single state of it."""

import numpy as np
import scipy.sparse

from perish_env import Problem
from perish_env.arrays import Floats
from perish_env.model import Model


def signal_shape(problem: Model, period: int) -> tuple[int, ...]:
    """How many values each entry of the signal can take in a period."""
    if not isinstance(problem, Problem):
        return ()
    return problem.process.signal_shape(period) or ()


def first_signals(problem: Model) -> Floats:
    """The probability that an episode starts with each signal."""
    return problem.process.first_signals() if isinstance(problem, Problem) else np.ones(1)


def signal_matrix(problem: Model, period: int) -> scipy.sparse.csr_matrix:
    """The transition matrix, shape (tails, next signals). `DemandStage` says what a tail is."""
    if not isinstance(problem, Problem):
        return scipy.sparse.identity(1, format="csr")
    return problem.process.stage(period).transition_matrix
