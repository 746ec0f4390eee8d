# The public names. lazy_loader, editors and mypy all read this file.
from .benchmark import Bench as Bench
from .benchmark import Gap as Gap
from .benchmark import PolicyValues as PolicyValues
from .benchmark import bench as bench
from .benchmark import evaluate as evaluate
from .benchmark import make_policy as make_policy
from .benchmark import optimality_gap as optimality_gap
from .benchmark import policy_values as policy_values
from .benchmark.suite import BudgetSpent as BudgetSpent
from .benchmark.suite import Run as Run
from .benchmark.suite import SuiteResult as SuiteResult
from .benchmark.suite import run_suite as run_suite
from .benchmark.suite import score_suite as score_suite
from .benchmark.suite import suite_tasks as suite_tasks
from .core import Policy as Policy
from .evaluation import MDP as MDP
from .evaluation import Difference as Difference
from .evaluation import Evaluation as Evaluation
from .evaluation import to_mdp as to_mdp
from .history import Fit as Fit
from .history import History as History
from .history import fit as fit
from .history import read_history as read_history
from .history.backtest.result import Backtest as Backtest
from .history.backtest.run import backtest as backtest
from .marginal import MarginalCosts as MarginalCosts
from .marginal import marginal_costs as marginal_costs
from .solver import Solution as Solution
from .solver import solve as solve
from .theory import Condition as Condition
from .theory import Guarantee as Guarantee
from .theory import LowerBound as LowerBound
from .theory import guarantee as guarantee
from .theory import lower_bound as lower_bound

__version__: str
