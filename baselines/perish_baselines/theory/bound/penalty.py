"""The charge for foresight, which makes a relaxation that reveals the signals tight.

Let φ(z) be some features of a signal, and W(x, z) = θ(x)·φ(z) a guess at the cost to go from the
model's state x. A period that ends in x, and is followed by the signal z', is charged

    θ(x)·(E[φ(z') | today's signal] - φ(z')).

A policy that cannot see z' pays nothing on average, whatever θ is, as long as θ comes from other
paths. That holds too when the expectation is replaced by an unbiased sample, as it is here. If W
were the true cost to go, foresight would be worth nothing, and every path would give the optimum.
"""

import itertools
import math

import numpy as np

from perish_baselines.theory.bound.sampling import stratified
from perish_env import Problem
from perish_env.demand.summary import sample_paths
from perish_env.model.arrays import Floats

_MAX_ENTRIES = 6  # of the signal: the nearest ones
_MAX_FEATURES = 28
_MAX_DEGREE = 4
_DRAWS = 32  # of tomorrow's signal, for each path
_SQUASH = 3.0  # standard deviations. A polynomial would be wild far beyond the fitted signals.
_RIDGE = 1e-4


class Features:
    """Polynomials in the entries of the signal that bear on today's order.

    Attributes:
        count: the number of features. The first is the constant 1.
    """

    def __init__(self, problem: Problem) -> None:
        self._process = problem.process
        life = problem.layout.order_life + 1
        self._entries = min(problem.layout.signal_size, life + 1, _MAX_ENTRIES)
        periods = min(self._process.cycle, 64) + 8
        signals = sample_paths(self._process, periods, 64).signals[..., : self._entries]
        self._centre = signals.mean(axis=(0, 1))
        self._scale = _SQUASH * signals.std(axis=(0, 1)) + 1e-9

        degree = _MAX_DEGREE
        while math.comb(self._entries + degree, degree) > _MAX_FEATURES:
            degree -= 1
        self._terms = [
            term
            for size in range(degree + 1)
            for term in itertools.combinations_with_replacement(range(self._entries), size)
        ]
        self.count = len(self._terms)

    def __call__(self, signal: Floats) -> Floats:
        """The features of signals (n, entries), shape (features, n)."""
        standard = (signal[:, : self._entries] - self._centre) / self._scale
        squashed = np.ascontiguousarray(_SQUASH * np.tanh(standard).T)
        features = np.ones((self.count, len(signal)))
        for number, term in enumerate(self._terms[1:], start=1):
            shorter = self._terms.index(term[:-1])
            features[number] = features[shorter] * squashed[term[-1]]
        return features

    def expected(self, period: int, signal: Floats, rng: np.random.Generator) -> Floats:
        """An unbiased estimate of the features of tomorrow's signal, shape (features, n)."""
        paths = len(signal)
        noise_size = self._process.noise_size
        # Antithetic pairs take out the noise of whatever is odd in the uniform numbers.
        half = stratified(rng, _DRAWS // 2, paths, noise_size) / 2
        half = np.where(rng.random(half.shape) < 0.5, half, 1 - half)
        noise = np.concatenate([half, 1 - half]).reshape(_DRAWS * paths, 1, noise_size)
        return self.mean_tomorrow(period, signal, noise)

    def mean_tomorrow(self, period: int, signal: Floats, noise: Floats) -> Floats:
        """As `expected`, on given noise: (draws * n, 1, noise_size), one draw after another."""
        draws = len(noise) // len(signal)
        periods = np.full(len(noise), period)
        _, tomorrow = self._process.sample(periods, np.tile(signal, (draws, 1)), noise)
        return self(tomorrow[:, 0]).reshape(self.count, draws, len(signal)).mean(axis=1)

    def least_squares(self, signal: Floats) -> Floats:
        """The matrix, shape (n, features), that takes values at n signals to the best θ."""
        features = self(signal)
        ridge = np.full(self.count, _RIDGE * len(signal))
        ridge[0] = 0.0
        return np.linalg.solve(features @ features.T + np.diag(ridge), features).T
