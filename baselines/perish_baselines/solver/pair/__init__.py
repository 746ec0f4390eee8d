"""The exact solver for two products.

A state is an inventory of each product, and an action is a pair of orders. Each product hands out
its oldest units first. So once both deliveries are on the shelf, all that matters about the demand
is how many units of each product are *issued*: i of the first and j of the second. Their
distribution depends only on the units that are *on hand*, a and b. The Bellman equation is

    Q(x, y, q, r) = ordering cost(q, r) + E[the period's cost | shelves]
                    + β Σ_ij P(i, j | a, b) V(x after i units, y after j units)

Read the files in this order:

    shelves.py   one product's shelf, and how its inventories are numbered
    sales.py     P(i, j | a, b), and the period's expected flows
    backup.py    the equation above for all states, one product at a time
    limits.py    what is refused, for a feature or for its size
    tables.py    backups in sequence, and the best orders, Q and regrets of given states

This restates `perish_env.multi.transition`, and so does the exact evaluation of two products, which
uses the first two files. Both refuse any feature that `limits.FEATURES` does not list, and
tests/perish_baselines/solver/test_pair.py ties them to a naive model and to the env.
"""

from perish_baselines.solver.pair.limits import check_pair
from perish_baselines.solver.pair.sales import sales_in, sales_work
from perish_baselines.solver.pair.shelves import Shelves
from perish_baselines.solver.pair.tables import PairTables
