"""The problem as one would write it in cvxpy, built for each lam and solved by Clarabel."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from tests.benchmarks.harness import Run, timed
from tests.benchmarks.problem import Problem


def on_rows(workload, lams):
    problem = Problem.of(workload)
    seconds, coefs = timed(lambda: [_solve(problem, lam) for lam in lams])
    return Run(seconds, np.array(lams), np.array(coefs))


def on_cells(workload, lams):
    """The same with a row for each combination of levels. The group-by is not timed."""
    keys = [factor.column for factor in workload.factors]
    cells = workload.data.groupby(keys).y.agg(y="mean", n="size").reset_index()
    return on_rows(replace(workload, data=cells, frequency="n"), lams)


def _solve(problem, lam):
    coef = cp.Variable(problem.design.shape[1])
    eta = problem.design @ coef
    if problem.family == "gaussian":
        loss = cp.sum_squares(cp.multiply(np.sqrt(problem.frequency), problem.y - eta)) / 2
    else:
        loss = problem.frequency @ (cp.logistic(eta) - cp.multiply(problem.y, eta))
    penalty = cp.norm1(cp.multiply(problem.weights, problem.differences @ coef))
    # Cells of many rows each would otherwise give the solver badly scaled costs.
    objective = (loss + lam * penalty) / problem.frequency.mean()
    cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL", max_threads=1)
    return coef.value
