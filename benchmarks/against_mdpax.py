"""The solver beside mdpax 0.2.2, with both stopped by the same bound on the values' span.

Install mdpax with --no-deps, over jax, chex, numpyro, orbax-checkpoint, jaxtyping, loguru and
hydra-core. Each scenario is solved twice by each side: the first time compiles, the second not.
"""

import os
import tempfile
import time

os.environ["NUMBA_CACHE_DIR"] = (cache := tempfile.TemporaryDirectory()).name

import jax
import numpy as np
from mdpax.problems.perishable_inventory.de_moor_single_product import (
    DeMoorSingleProductPerishable,
)
from mdpax.solvers.value_iteration import ValueIteration

from perish_baselines import make_policy, solve
from perish_baselines.convergence import TOLERANCE
from perish_env import load_problem

jax.config.update("jax_enable_x64", True)
for name in ("demoor/m4-exp2", "demoor/m3-exp6"):
    problem, ours, theirs = load_problem(name), [], []
    for _ in range(2):
        began = time.perf_counter()
        solution = solve(problem)
        ours.append(time.perf_counter() - began)

    began = time.perf_counter()
    model = DeMoorSingleProductPerishable(
        max_useful_life=problem.lifetime, lead_time=problem.lead_time, issue_policy="fifo"
    )
    # Our bound is half of the span that mdpax tests, scaled in the same way.
    solver = ValueIteration(model, gamma=0.99, epsilon=2 * TOLERANCE * solution.cost, verbose=0)
    start = solver.values
    for _ in range(2):
        solver.values, solver.iteration = start, 0
        orders = np.asarray(solver.solve().policy).ravel()
        theirs.append(time.perf_counter() - began)
        began = time.perf_counter()

    # Their state is the orders on the way, then the stock with today's delivery, newest first.
    states, ages = np.asarray(model.state_space), problem.lifetime - 1
    seen = np.column_stack(
        [states[:, -ages:], states[:, :-ages][:, ::-1], np.ones((len(states), 2))]
    )
    same = np.mean(make_policy("opt", problem).predict(seen)[0] == orders)
    print(f"{name}: {solver.iteration} sweeps in mdpax; the orders agree in {same:.2%} of states")
    for label, mine, other in zip(("first solve", "second solve"), ours, theirs):
        print(f"  {label:13} ours {mine:7.3f} s, mdpax {other:6.1f} s: {other / mine:6.0f} x")
