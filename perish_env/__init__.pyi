# The public names. lazy_loader, editors and mypy all read this file.
from .demand import DemandProcess as DemandProcess
from .demand.process import DemandStage as DemandStage
from .env import PerishableEnv as PerishableEnv
from .errors import NotApplicable as NotApplicable
from .errors import PerishError as PerishError
from .family import Family as Family
from .family_env import PerishableFamilyEnv as PerishableFamilyEnv
from .family_env import PerishableFamilyVectorEnv as PerishableFamilyVectorEnv
from .multi import MultiProblem as MultiProblem
from .multi_env import PerishableMultiEnv as PerishableMultiEnv
from .multi_env import PerishableMultiVectorEnv as PerishableMultiVectorEnv
from .scenarios import load_problem as load_problem
from .scenarios import save_problem as save_problem
from .scenarios import scenario_names as scenario_names
from .single.problem import Problem as Problem
from .vector import PerishableVectorEnv as PerishableVectorEnv
from .wrappers import SymmetricActions as SymmetricActions

__version__: str
