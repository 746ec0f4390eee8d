"""The solver beside mdpax 0.2.2, with both stopped by the same bound on the values' span.

Install mdpax with --no-deps, over jax, chex, numpyro, orbax-checkpoint, jaxtyping, loguru and
hydra-core. Give one scenario, demoor/m4-exp2 or demoor/m3-exp6, so that each starts with nothing
compiled. Each side solves it several times, and only the first compiles.
"""

import os
import sys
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
from perish_baselines.solver.convergence import TOLERANCE
from perish_env import load_problem
from timing import race

jax.config.update("jax_enable_x64", True)
problem = load_problem(name := sys.argv[1] if len(sys.argv) > 1 else "demoor/m4-exp2")

began = time.perf_counter()
cost = solve(problem).cost
first = {"ours": time.perf_counter() - began}

began = time.perf_counter()
model = DeMoorSingleProductPerishable(
    max_useful_life=problem.lifetime, lead_time=problem.lead_time, issue_policy=problem.issuing
)
# Our bound is half of the span that mdpax tests, scaled in the same way.
solver = ValueIteration(model, gamma=0.99, epsilon=2 * TOLERANCE * cost, verbose=0)
start = solver.values


def theirs() -> np.ndarray:
    solver.values, solver.iteration = start, 0
    return np.asarray(solver.solve().policy).ravel()


orders = theirs()
first["mdpax"] = time.perf_counter() - began
later = race({"ours": lambda: solve(problem), "mdpax": theirs}, 3)

# Their state is the orders on the way, then the stock with today's delivery, newest first.
states, ages = np.asarray(model.state_space), problem.lifetime - 1
seen = np.column_stack([states[:, -ages:], states[:, :-ages][:, ::-1], np.ones((len(states), 2))])
same = np.mean(make_policy("opt", problem).predict(seen)[0] == orders)
print(f"{name}: {solver.iteration} sweeps in mdpax; the orders agree in {same:.2%} of states")
for label, seconds in (("compiling", first), ("compiled", later)):
    ours, other = seconds["ours"], seconds["mdpax"]
    print(f"  {label:10} ours {ours:7.3f} s, mdpax {other:6.1f} s: {other / ours:6.1f} x")
