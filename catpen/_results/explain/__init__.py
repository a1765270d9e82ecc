"""A problem written out in mathematics, as text and as LaTeX."""

import cvxpy as cp

from catpen._problem.problem import Problem
from catpen._results.explain.constraints import constraint_lines
from catpen._results.explain.model import coding_lines, loss_lines, objective_lines
from catpen._results.explain.penalties import penalty_lines
from catpen._results.explain.program import program_lines
from catpen._results.explain.typeset import Explanation, typeset

__all__ = ["Explanation", "explain"]


def explain(
    problem: Problem, coding: str, penalized: cp.Problem, bounded: cp.Problem | None
) -> Explanation:
    """Write out `problem`. `penalized` and `bounded` are its two forms in cvxpy."""
    return typeset(
        {
            "Problem": objective_lines(problem),
            "Loss": loss_lines(problem.loss),
            "J, the sum of": penalty_lines(problem, fixed=False),
            "F, the sum of": penalty_lines(problem, fixed=True),
            "Constraints": constraint_lines(problem),
            "Coding": coding_lines(problem.layout, coding),
            "Program": program_lines(penalized, bounded),
        }
    )
