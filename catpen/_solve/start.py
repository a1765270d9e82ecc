"""A feasible point to start from."""

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, incidence
from catpen._errors import InfeasibleError
from catpen._problem.problem import Problem
from catpen._problem.rows import Rows
from catpen._solve.balance import solve_lp
from catpen._solve.stage import Stage

# Between successive logits of a start, so that every class has some probability.
MARGINS = (0.1, 1e-3, 1e-6)


def feasible(problem: Problem, theta: Floats, reach: float = 0.0) -> Floats:
    """A point near θ that meets all constraints and has a finite loss.

    Neighbours within `reach`, in their typical size, are tried as one group.
    """
    loss = problem.loss
    theta = snapped(problem, theta, reach)
    if _holds(problem.rows, theta, loss.unit) and (
        not problem.layout.n_thresholds or np.isfinite(loss.kernel(loss.linear_predictors(theta)))
    ):
        return theta
    for margin in (*MARGINS, 0.0) if loss.gaps.shape[0] else (0.0,):
        rows = problem.rows.plus(-loss.gaps, -margin, equal=False)
        if (nearest := _nearest(problem, rows, theta)) is not None:
            nearest = snapped(problem, nearest, 1e-13)
            if margin or np.isfinite(loss.kernel(loss.linear_predictors(nearest))):
                return nearest
    raise infeasible(problem)


def snapped(problem: Problem, theta: Floats, reach: float = 0.0) -> Floats:
    """θ with the edges closed that have passed a wall, or are within `reach` of closing."""
    stage = Stage(problem, problem.loss.at_null, problem.edges.fixed)
    return stage.snapped(theta, reach=reach * problem.loss.unit)


def infeasible(problem: Problem) -> InfeasibleError:
    causes = [
        f"the constraints {list(problem.rows.named)}" if problem.rows.named else "the constraints"
    ]
    causes += ["monotone="] * bool(problem.edges.sign.any())
    causes += ["the levels that are held together"] * bool(problem.edges.held.any())
    causes += ["the order of the thresholds"] * bool(problem.layout.n_thresholds)
    return InfeasibleError(f"No coefficients satisfy {' and '.join(causes)}. Loosen or drop one.")


def _holds(rows: Rows, theta: Floats, unit: Floats) -> bool:
    if not len(rows):
        return True
    slack = rows.slack(theta, unit)
    return bool((np.where(rows.equal, -np.abs(slack), slack) >= -1e-12).all())


def _nearest(problem: Problem, rows: Rows, theta: Floats) -> Floats | None:
    """The feasible point at the least L1 distance, so that few nodes leave their groups."""
    edges, unit, size = problem.edges, problem.loss.unit, len(theta)
    for walls, sign in zip(edges.walls, (1, -1), strict=True):
        rows = rows.plus(sign * incidence(edges.pairs(walls), size), 0.0, equal=False)
    free = np.flatnonzero(~problem.layout.anchors)
    matrix = rows.matrix[:, free] @ sparse.diags_array(unit[free])
    sizes = abs(matrix).max(axis=1).toarray()
    sizes[sizes == 0] = problem.loss.spread
    matrix = sparse.diags_array(1 / sizes) @ sparse.hstack([matrix, -matrix], format="csr")
    slack, equal = (rows.bound - rows.matrix @ theta) / sizes, rows.equal
    result = solve_lp(
        np.ones(2 * len(free)),
        A_ub=matrix[~equal],
        b_ub=slack[~equal],
        A_eq=matrix[equal],
        b_eq=slack[equal],
    )
    if result is None:
        return None
    moved = theta.copy()
    moved[free] += unit[free] * np.subtract(*np.split(result.x, 2))
    return moved
