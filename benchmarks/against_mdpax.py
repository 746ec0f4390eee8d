"""The solver beside mdpax 0.2.2, with both stopped by the same bound on the values' span.

Install mdpax with --no-deps, over jax, chex, numpyro, orbax-checkpoint, jaxtyping, loguru and
hydra-core. Give one scenario, demoor/m4-exp2 or demoor/m3-exp6, so that each starts with nothing
compiled. Each side solves it several times, and only the first compiles. The targets are 4 times
mdpax's speed on the first run, and 100 times after it.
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
name = sys.argv[1] if len(sys.argv) > 1 else "demoor/m4-exp2"
problem = load_problem(name)

began = time.perf_counter()
cost = solve(problem).cost
first_run = {"ours": time.perf_counter() - began}

began = time.perf_counter()
model = DeMoorSingleProductPerishable(
    max_useful_life=problem.lifetime, lead_time=problem.lead_time, issue_policy=problem.issuing
)
# Our bound is half of the span that mdpax tests, scaled in the same way.
solver = ValueIteration(model, gamma=problem.discount, epsilon=2 * TOLERANCE * cost, verbose=0)
initial_values = solver.values


def solve_with_mdpax() -> np.ndarray:
    solver.values = initial_values
    solver.iteration = 0
    return np.asarray(solver.solve().policy).ravel()


their_orders = solve_with_mdpax()
first_run["mdpax"] = time.perf_counter() - began
compiled = race({"ours": lambda: solve(problem), "mdpax": solve_with_mdpax}, 3)

# Their state is the orders on the way, then the stock with today's delivery, newest first.
states = np.asarray(model.state_space)
ages = problem.layout.ages
stock = states[:, -ages:]
on_order = states[:, :-ages][:, ::-1]
cycle_day = np.zeros(len(states))
horizon_left = np.ones(len(states))
observations = np.column_stack([stock, on_order, cycle_day, horizon_left])
our_orders, _ = make_policy("opt", problem).predict(observations)
agreement = np.mean(our_orders == their_orders)
print(f"{name}: {solver.iteration} sweeps in mdpax; the orders agree in {agreement:.2%} of states")
for label, seconds in {"first run": first_run, "compiled": compiled}.items():
    ours = seconds["ours"]
    theirs = seconds["mdpax"]
    print(f"  {label:10} ours {ours:7.3f} s, mdpax {theirs:6.1f} s: {theirs / ours:6.1f} x")
