"""The exact solver: dynamic programming over every state of a problem.

The state at the start of period t is an inventory x (the stock by age, the units on order and any
backlog) and a signal z, which is all that is known about the coming demand. With discount β, the
optimal cost to go V and the cost Q of each order a satisfy the Bellman equation

    V_t(x, z) = min over a of Q_t(x, z, a)
    Q_t(x, z, a) = ordering cost(a) + E[end-of-period cost + β V_t+1(x', z') | x, z, a]

The expectation is over the ages of the delivery, today's demand and tomorrow's signal z'. Inside
this package V and Q are costs. Only `Solution` negates them into returns.

A *backup* computes V_t from V_t+1 by going through the period in reverse, one expectation at a
time: tomorrow's signal, the end of the period, demand, the delivery's ages, and last the order.
With a horizon, one backup for each period gives the exact optimum (backward induction). In a
continuing task, sweeps over the demand cycle repeat until bounds on the answer meet (value
iteration).

Read the files in this order:

    backup.py       the backup, step by step
    steps.py        the compiled kernels of its steps, with serving.py for the demand
    random_life/    the step for a random life on arrival
    space.py        how inventories and shelves are numbered (grid.py lists the vectors)
    induction.py    backups in sequence, and how far what has no bound is followed
    convergence.py  when value iteration stops
    limits.py       what is refused, for a feature or for its size
    solution.py     `solve`, and the `Solution` that it returns
    tables.py       best orders, Q and regrets for given states (with states.py and q_table.py)
    keeping/        the states and the backup for stock that keeps (with morton_tables.py)
    pair/           all of this for two products

The solver restates `single/transition.py`. It tabulates that module's own functions for issuing
a unit, ageing and the costs. It writes out again the order of events, the pipeline, the cut at
`max_position`, the backlog, the random ages and the salvage. So it refuses any feature that
`limits.SUPPORT` does not list, and test_values.py ties it to the env.
"""

from perish_baselines.solver.convergence import FixedPoint, NotConverged, fixed_point
from perish_baselines.solver.grid import grid_size, runs
from perish_baselines.solver.induction import backward
from perish_baselines.solver.limits import (
    MAX_BYTES,
    UNASKED_BYTES,
    OutOfReach,
    check_solvable,
    need_of,
)
from perish_baselines.solver.pair import Shelves, check_pair, sales_in, sales_work
from perish_baselines.solver.q_table import groups
from perish_baselines.solver.random_life.delivery_splits import splits
from perish_baselines.solver.solution import Solution, solve
from perish_baselines.solver.space import StateSpace
from perish_baselines.solver.states import Shown, check_inventory, check_signal
from perish_baselines.solver.tables import Tables
