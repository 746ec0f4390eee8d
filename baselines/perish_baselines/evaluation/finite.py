"""Exact evaluation over a finite horizon: push the law of the situation through the policy."""

import numpy as np
import scipy.sparse

from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.result import TALLIES, Evaluation
from perish_baselines.evaluation.transitions import Budget, step
from perish_baselines.reporting import task
from perish_env import Problem

NEGLIGIBLE = 1e-13  # a situation less likely than this is dropped


def push_forward(actor: Actor, problem: Problem, horizon: int, budget: Budget) -> Evaluation:
    process, states = problem.process, problem.layout.initial_inventory[None].astype(np.int32)
    mass = scipy.sparse.coo_matrix(process.first_signals()[None])  # (states, signals)
    priced, counted = np.zeros(len(TALLIES)), np.zeros(len(TALLIES))
    with task("Evaluating exactly") as report:
        for period in range(horizon):
            likely, budget.repeats = mass.data > NEGLIGIBLE, horizon - period
            state, signal = mass.row[likely].astype(np.int64), mass.col[likely].astype(np.int64)
            today = step(problem, actor, period, states, state, signal, budget)
            chance = mass.data[likely][today.situation] * today.chance
            tally = np.bincount(today.move, chance) @ today.tallies
            priced += problem.discount**period * tally
            counted += tally

            onward = process.stage(period).transition_matrix
            tail = signal[today.situation] % onward.shape[0]
            shape = today.leads.shape[0], onward.shape[0]
            by_tail = today.leads.T @ scipy.sparse.csr_matrix((chance, (today.move, tail)), shape)
            by_tail.data[by_tail.data <= NEGLIGIBLE] = 0
            by_tail.eliminate_zeros()
            budget.check(by_tail.nnz * onward.nnz / onward.shape[0] / 4)
            mass, states = (by_tail.tocsr() @ onward).tocoo(), today.states
            report((period + 1) / horizon)
    return Evaluation._of(problem, priced, counted)
