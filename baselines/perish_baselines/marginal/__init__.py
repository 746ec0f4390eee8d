"""The marginal costs of an order: all the cost that it will cause (the paper's section 3.2).

- P is the expected cost of the shortage that the order leaves in the period of its arrival.
- H is the expected cost of holding its units, over their whole life.
- W is the expected cost of those of its units that outdate.

`curves` gives these in money. It takes the expected numbers of units from `recursion`, which is
exact, or from `sampling`. Both restate the transition, in the form that `line` describes.
`window` spares a decision the parts of the curves that it does not need. `keeping` gives stock
that keeps a life for them to follow.
"""

from perish_baselines.marginal.curves import DRAWS, Curves, MarginalCosts, Method
from perish_baselines.marginal.moments import Moments
from perish_baselines.marginal.observed import marginal_costs
from perish_baselines.marginal.paths import Draws, distinct_rows
from perish_baselines.marginal.projection import ExactProjection
