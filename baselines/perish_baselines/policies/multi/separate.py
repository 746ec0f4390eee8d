"""TB for each product by itself."""

import numpy as np

from perish_baselines.core import Policy, product_alone
from perish_baselines.policies.balancing import Rounding, Truncated
from perish_env import MultiProblem
from perish_env.model.arrays import Floats
from perish_env.single.layout import State


class SeparateTruncated(Policy[MultiProblem]):
    """Each product orders as TB would for it alone, with no thought of substitutes.

    It has no guarantee. `product_alone` says what problem each product plans for.
    """

    def __init__(
        self, problem: MultiProblem, seed: int | None = None, *, rounding: Rounding = "random"
    ) -> None:
        super().__init__(problem, seed)
        self._alone = [
            Truncated(product_alone(problem, product), rounding=rounding)
            for product in range(len(problem.products))
        ]

    def orders(self, state: State) -> Floats:
        orders = []
        for policy, columns in zip(self._alone, self.problem.layout.columns):
            inventory = np.ascontiguousarray(state.inventory[:, columns])
            orders.append(policy.orders(state._replace(inventory=inventory)))
        return np.column_stack(orders)
