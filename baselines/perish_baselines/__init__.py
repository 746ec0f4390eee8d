"""Ground truth for `Perishable-v0`: the exact optimum, the proven policies, and any agent's score.

- `evaluate`, `optimality_gap` and `bench` score policies.
- `run_suite` and `score_suite` put a learner on the scoreboard.
- `make_policy` gives the baselines, and `solve` the optimal cost and values.
- `to_mdp` gives the model as matrices, and `policy_values` the true values of any policy.
- `guarantee`, `lower_bound` and `marginal_costs` give what theory says about a problem.
- `read_history` and `fit` turn your own sales into a problem.

Examples:
    >>> from perish_baselines import evaluate
    >>> round(evaluate("tb", "platelets").cost, 1)
    6613.0
"""

import lazy_loader

from perish_env.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
