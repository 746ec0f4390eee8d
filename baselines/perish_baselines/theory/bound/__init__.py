"""A lower bound on the optimal cost, for problems too large to solve.

Each relaxation is in a file of its own, which opens with its proof. Read them in this order:

    accounting.py   the cost of hindsight, and unit costs for the rest that are never negative
    sampling.py     estimates, samples of the demand, and the weight of each period
    windows.py      any problem: each period chooses its stock freely (with coming.py)
    position.py     fixed costs: the windows, joined by the cost of ordering
    stock.py        the problem itself below a cap on the stock (with inventories.py)
    revealed.py     that model on revealed paths of signals (with penalty.py and backup.py)
    lagged.py       that model solved outright, where the signal is yesterday's demand
    several.py      several products: a newsvendor with substitutes in each period
    choice.py       `lower_bound`, which takes the best that it can afford
    decisions.py    no bound, but the orders that the values of `revealed` and `lagged` suggest
"""

from perish_baselines.theory.bound.choice import LowerBound, lower_bound
from perish_baselines.theory.bound.decisions import Decisions
from perish_baselines.theory.bound.windows import window_bound
