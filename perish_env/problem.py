"""`Problem`, under the path that users' programs and pickles name. It lives in `single/`."""

import sys

from perish_env.single import history_end, layout, problem, shelf_life
from perish_env.single.problem import DEFAULT_DEMAND, MAX_PERIODS, Problem, ProblemFields

__all__ = ["DEFAULT_DEMAND", "MAX_PERIODS", "Problem", "ProblemFields"]

# A pickled problem names these modules too, after this one.
for _module in (history_end, layout, shelf_life):
    sys.modules[_module.__name__.replace(".single", "")] = _module
_Derived = vars(problem)["_Derived"]
