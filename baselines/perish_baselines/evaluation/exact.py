"""Whether exact evaluation applies, and which kind."""

from perish_baselines.core import signal_count
from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.continuing import iterate
from perish_baselines.evaluation.finite import push_forward
from perish_baselines.evaluation.result import Evaluation
from perish_baselines.evaluation.transitions import Budget
from perish_env import Problem
from perish_env.errors import NotApplicable

BUDGET = 6e7  # outcomes and situations: some seconds
_MAX_SIGNALS = 2_000_000


def exactly(actor: Actor, problem: Problem, budget: float = BUDGET) -> Evaluation:
    """Evaluate without sampling, or raise `NotApplicable`."""
    process, instead = problem.process, "use method='simulate'"
    if not actor.memoryless:
        raise NotApplicable(
            "exact evaluation needs a policy without memory, which does not randomise or has "
            f"action_probabilities(); {instead}"
        )
    if problem.continuous or process.signal_shape(0) is None:
        raise NotApplicable(f"exact evaluation needs whole units and finite signals; {instead}")
    if max(signal_count(problem, day) for day in range(process.cycle)) > _MAX_SIGNALS:
        raise NotApplicable(f"there are too many signals for exact evaluation; {instead}")
    if problem.horizon is None:  # every period's moves are held at once
        return iterate(actor, problem, Budget(budget))
    return push_forward(actor, problem, problem.horizon, Budget(4 * budget))
