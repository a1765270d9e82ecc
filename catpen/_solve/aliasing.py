"""Aliasing: a direction that changes neither the loss nor any penalty."""

import numpy as np
from scipy import sparse

from catpen._errors import NoOptimumError
from catpen._problem.loss import Loss
from catpen._problem.problem import Problem
from catpen._solve.directions import describe, unpenalized_groups
from catpen._solve.face import Face

_FLAT = 1e-12  # a curvature below this, on a unit diagonal, is rounding


def is_singular(loss: Loss) -> bool:
    """Whether the data alone leave some coefficients undecided."""
    if loss.layout.empty.any():
        return True
    free = ~loss.layout.anchors
    labels = np.where(free, np.cumsum(free) - 1, -1)
    face = Face(loss.at_null.hessian, labels, int(free.sum()), None, loss.row_curvature)
    return face.count > 0 and face.flattest()[1] < _FLAT


def check_aliasing(problem: Problem) -> None:
    """Raise a `NoOptimumError` if the optimum is not unique for want of a penalty."""
    if problem.joint or problem.nonlinear:
        return
    # An empty level that a constraint may decide stays with its neighbour where it does not.
    problem = problem.holding(problem.empty_joins)
    loss, rows = problem.loss, problem.rows
    labels, count = unpenalized_groups(problem, problem.custom_nodes)
    hessian = loss.at_null.hessian
    for squares in (problem.squares, problem.fixed_squares):
        if squares:  # each row at the data's strength, as only its direction matters here
            sizes = np.sqrt(squares.matrix**2 @ (1 / (loss.at_null.diagonal + loss.row_curvature)))
            matrix = sparse.diags_array(1 / np.where(sizes > 0, sizes, 1)) @ squares.matrix
            hessian = hessian + matrix.T @ matrix
    equalities = rows.matrix[rows.equal] if rows.equal.any() else None
    face = Face(hessian, labels, count, equalities, loss.row_curvature)
    if face.dimension:
        direction, curvature = face.flattest()
        if curvature < _FLAT:
            raise NoOptimumError(
                f"The data cannot tell apart {describe(problem, direction)}: their columns are "
                "aliased, and no penalty decides between them. Drop one, or give them a penalty "
                "with lam above 0."
            )
