"""`policy_values`, and the `PolicyValues` that it returns."""

import math
from dataclasses import dataclass, field

from perish_baselines.benchmark.registry import PolicyLike
from perish_baselines.benchmark.scoring import as_evaluated
from perish_baselines.core import EnvLike, env_if_task, family_member_of, model_of
from perish_baselines.evaluation import Settings, ValueFinder
from perish_baselines.solver import Shown
from perish_env.model import Model
from perish_env.model.arrays import ArrayLike, Floats

_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class PolicyValues:
    """A policy's true V and Q, as `policy_values` returns them. The conventions are `Solution`'s.

    They are returns: minus the cost to go, and 0 for a terminal observation. With an average cost
    they are relative values, whose mean over an episode's first observations is 0.

    Any state can be asked about. For one that the policy rarely or never reaches, the policy is
    evaluated again from there, so ask about many at once, and do not train it in between.

    Attributes:
        cost: the policy's cost from the start, as `evaluate` gives it.
        problem: the problem that it plays.

    Examples:
        >>> from perish_baselines import policy_values
        >>> values = policy_values(lambda observation: 4, "demoor/m2-exp2")
        >>> q_values = values.q_values([0, 0, 0, 1.0])
        >>> round(float(q_values[4]), 2) == round(-values.cost, 2)
        True
    """

    cost: float
    problem: Model = field(repr=False)
    _finder: ValueFinder = field(repr=False, compare=False)
    _shown: Shown = field(repr=False, compare=False)

    def value(self, observations: ArrayLike) -> Floats:
        """V: the policy's expected return from each observation.

        Args:
            observations: one observation or a batch, as the env's id gives them.

        Returns:
            Shape () for one observation, and (n,) for a batch.

        Raises:
            NotApplicable: if an observation is no state of the problem, as when it is normalised,
                or if too many states follow from them.
            PerishError: if the observations have the wrong shape, or the policy has changed.
        """
        find = self._finder.values
        return self._shown.returns(self.problem, observations, find, [], _ROWS_AT_ONCE)

    def q_values(self, observations: ArrayLike) -> Floats:
        """Q: the expected return of each order, when the policy takes over after it.

        Args:
            observations: as for `value`.

        Returns:
            Shape (max_order + 1,) for one observation, and (n, max_order + 1) for a batch. With two
            products there is such an axis for each.

        Raises:
            PerishError: as `value` does.
        """
        finder = self._finder
        rows = max(10 * _ROWS_AT_ONCE // math.prod(finder.actions), 1)
        return self._shown.returns(
            self.problem, observations, finder.q_values, finder.actions, rows
        )


def policy_values(
    policy: PolicyLike, env: EnvLike, *, deterministic: bool = True, vec_normalize: object = None
) -> PolicyValues:
    """The true V and Q of a policy, to measure a critic or an off-policy estimate against.

    The policy must be one that `evaluate` can score exactly: a function of the observation, or a
    random one that has `action_probabilities`. As with `solve`, the values are those of the
    problem's own rewards and discount, and a time limit is ignored.

    Args:
        policy, env, deterministic, vec_normalize: as for `evaluate`.

    Returns:
        The values, which are computed for the observations that are asked about.

    Raises:
        NotApplicable: if the policy has a memory, or exact evaluation does not apply.
        PerishError: if the policy does not fit the env.

    Examples:
        >>> from perish_baselines import policy_values, solve
        >>> start = [0, 0, 0, 1.0]
        >>> value = policy_values("tb", "demoor/m2-exp2").value(start)
        >>> bool(value < solve("demoor/m2-exp2").value(start))
        True
    """
    settings = Settings("exact", deterministic=deterministic, vec_normalize=vec_normalize)
    shown = Shown(member=family_member_of(env_if_task(env)))
    agent, env = as_evaluated(policy, env)
    finder = ValueFinder(agent, env, settings)
    return PolicyValues(finder.cost, model_of(env), finder, shown)
