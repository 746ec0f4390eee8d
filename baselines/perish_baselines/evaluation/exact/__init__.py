"""Exact evaluation: a policy's expected cost, with no sampling.

A *state* is an inventory and a signal. A policy without memory makes the states a Markov chain, and
its cost is a sum over the states that it reaches:

    cost = Σ_t βᵗ Σ_s P(state s in period t) Σ_q π(q | s) E[cost of the period | s, q]

- `period.py` takes the states of one period, asks the policy for π, and gives the expected costs
  and the distribution of tomorrow's inventory. `outcomes.py` does that last part, by running the
  env's own transition kernel on every possible demand.
- `finite.py` starts from the first period's states, and pushes P forward to the horizon.
- `continuing.py` lists all the states that the policy can reach, and then iterates on their values.
- With two products, `pair.py` takes the place of `outcomes.py`, and each choice is its own move.
- `values.py` keeps the cost to go of each state. `matrices.py` lists what every order leads to.

The same sum is taken of six *tallies* at once: the cost, and the units that are short, held,
outdated, demanded and unmet. The steps of a period have these names:

    choice   a state, and an order that the policy may place there
    pair     an inventory and an order
    move     a pair, and the pmf of today's demand
    branch   a pair, with the ages of its delivery decided; a fixed life gives each pair one
    term     a move, with one branch of its pair

"Exact" has two limits. With a horizon, states less likely than 1e-13 are dropped. A continuing task
is iterated until its error bound is 1e-7 of the cost. There a backlog, or stock that keeps, is
followed up to a ceiling, and a policy that passes it in over 1e-9 of the periods is refused.

Unlike the solver, this never lists the whole state space, so it reaches larger problems.
"""

from perish_baselines.core import problem_of, signal_count
from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.episodes import Score
from perish_baselines.evaluation.exact.budget import Budget, simulate_instead
from perish_baselines.evaluation.exact.continuing import continuing_score
from perish_baselines.evaluation.exact.finite import finite_score
from perish_baselines.evaluation.result import Evaluation, Measure
from perish_baselines.solver import check_pair, sales_work
from perish_env import MultiProblem, NotApplicable
from perish_env.features import Support
from perish_env.model import Model

BUDGET = 6e7
"""The work that exact evaluation may do unasked, in states and outcomes. It takes some seconds."""

_MAX_SIGNALS = 2_000_000
_TABLE_WORK = 300  # multiplications in the tables of two products, to one unit of the budget
_FEATURES = (
    *("lead_time", "lifo", "two_streams", "fixed_order_cost", "max_position", "shelf_life"),
    *("continuing", "initial_stock", "backlog", "replay", "keeps"),
)


def needs_a_function() -> NotApplicable:
    """The refusal of a policy whose orders do not follow from the observation alone."""
    return NotApplicable(
        "exact evaluation needs a policy without memory, which does not read its env, and is "
        "deterministic or else has action_probabilities()",
        simulate_instead(),
    )


def check_chain(problem: Model, method: str, instead: str) -> None:
    """Refuse a problem whose outcomes cannot be listed. A refusal calls the caller `method`."""
    if isinstance(problem, MultiProblem):
        check_pair(problem, method, instead)
        return
    problem = problem_of(problem, method)
    if problem.continuous or problem.process.signal_shape(0) is None:
        raise NotApplicable(f"{method} needs whole units and finite signals", instead)
    Support(method, _FEATURES, instead).check(problem)


def checked_budget(actor: Actor, problem: Model, work: float) -> Budget:
    """The budget of one evaluation, unless it is plain at once that none is possible."""
    if not actor.memoryless:
        raise needs_a_function()
    check_chain(problem, "exact evaluation", simulate_instead())
    if isinstance(problem, MultiProblem):
        Budget(work).check(sales_work(problem) / _TABLE_WORK)
    days = range(problem.layout.cycle)
    if max(signal_count(problem, day) for day in days) > _MAX_SIGNALS:
        raise NotApplicable("there are too many signals for exact evaluation", simulate_instead())
    # A finite horizon holds only one period in memory at a time, so it may do more in all.
    return Budget(work if problem.horizon is None else 4 * work)


def exact_score(
    actor: Actor, problem: Model, budget: float = BUDGET, measure: Measure | None = None
) -> Score:
    """The actor's expected cost, and the expected sums of `measure` if one is given.

    Raises:
        NotApplicable: if the actor has a memory, or the work would pass the budget.
    """
    allowed = checked_budget(actor, problem, budget)
    if problem.horizon is None:
        return continuing_score(actor, problem, allowed, measure)
    return finite_score(actor, problem, problem.horizon, allowed, measure)


def exactly(actor: Actor, problem: Model, budget: float = BUDGET) -> Evaluation:
    """As `exact_score`, for the cost alone."""
    return exact_score(actor, problem, budget).evaluation
