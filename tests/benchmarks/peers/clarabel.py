"""Clarabel, called directly on the Gram matrix. Only its set-up and its solves are timed."""

import clarabel
import numpy as np
from scipy import sparse

from tests.benchmarks.harness import Run, timed
from tests.benchmarks.problem import Problem


def on_gram(workload, lams):
    """Minimize ½ b'Gb − m'b + lam · w't subject to −t ≤ Db ≤ t, for a Gaussian workload."""
    problem = Problem.of(workload)
    gram, moment = problem.normal_equations()
    # Centring y keeps its mean out of the objective, to which the tolerance is relative.
    mean = np.average(problem.y, weights=problem.frequency)
    centre = mean * np.eye(1, len(moment))[0]
    moment = moment - gram @ centre
    differences, n_edges = problem.differences, len(problem.weights)
    bounds = -sparse.eye_array(n_edges)
    quadratic = sparse.block_diag([sparse.triu(gram), sparse.csc_array((n_edges, n_edges))], "csc")
    rows = sparse.block_array([[differences, bounds], [-differences, bounds]], format="csc")
    limits, cones = np.zeros(2 * n_edges), [clarabel.NonnegativeConeT(2 * n_edges)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1

    def solve(lam):
        linear = np.concatenate([-moment, lam * problem.weights])
        solution = clarabel.DefaultSolver(quadratic, linear, rows, limits, cones, settings).solve()
        return centre + solution.x[: len(moment)]

    seconds, coefs = timed(lambda: [solve(lam) for lam in lams])
    return Run(seconds, np.array(lams), np.array(coefs))
