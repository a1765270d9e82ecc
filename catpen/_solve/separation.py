"""Separation: a direction in which the loss falls for ever, at no cost to the penalties."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from catpen._arrays import Bools, Floats, Sparse, incidence
from catpen._errors import NoOptimumError
from catpen._problem.problem import Problem
from catpen._solve.balance import solve_lp
from catpen._solve.custom import Evaluator
from catpen._solve.directions import describe, unpenalized_groups
from catpen._solve.face import Face


class Separation:
    """Checks one problem for separation. The linear program behind it runs once, when needed."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self._problem = evaluator, evaluator.problem
        self._rays: dict[tuple[bool, bytes], Floats | None] = {}

    def check(self, penalized: bool, theta: Floats) -> None:
        """Raise a `NoOptimumError` if the loss falls for ever from θ, with J or without it."""
        problem = self._problem if penalized else self._problem.without_j()
        for free in _freed(problem, theta):
            still = problem.custom_nodes & ~free
            if (key := (penalized, still.tobytes())) not in self._rays:
                self._rays[key] = _ray(problem, still)
            if (ray := self._rays[key]) is None:
                continue
            is_known = not (problem.custom_nodes & free).any()
            if is_known or self._allows(penalized, theta, theta + 1e3 * ray):
                raise NoOptimumError(
                    "The fit has no finite optimum, because the response is separated by "
                    f"{describe(problem, ray)}: the likelihood rises for ever as they go to "
                    "infinity. Merge those levels with others, or penalize them with lam above 0."
                )

    def _allows(self, penalized: bool, here: Floats, there: Floats) -> bool:
        """Whether the user's own functions let θ go that far at no cost."""
        before, after = (
            fixed + (penalty if penalized else 0.0)
            for penalty, fixed in map(self.evaluator.penalties, (here, there))
        )
        return after <= before + 1e-5 * (1 + before) and self.evaluator.violation(there) <= 1e-6


def _freed(problem: Problem, theta: Floats) -> Iterator[Bools]:
    """Which nodes to let move, of those that the user's own functions may hold.

    First none; then those that have run off, a block at a time and together; then all.
    """
    layout, distance = problem.layout, np.abs(theta - problem.loss.null) / problem.loss.unit
    yield np.zeros(layout.size, dtype=bool)
    if problem.needs_cvxpy:
        far = distance > max(5, distance.max() / 3)
        for block in np.unique(layout.block_of[far]):
            yield far & np.isin(layout.block_of, [block, *layout.block_of[layout.intercepts]])
        yield far
        yield np.ones(layout.size, dtype=bool)


def _ray(problem: Problem, still: Bools) -> Floats | None:
    """A direction in which the objective falls for ever, if there is one."""
    loss, layout, rows = problem.loss, problem.layout, problem.rows
    labels, count = unpenalized_groups(problem, still)
    if not count:
        return None
    basis = Face(loss.at_null.hessian, labels, count, None, loss.unit).membership
    basis = sparse.diags_array(loss.unit) @ basis
    forms = loss.matrix @ basis
    rises, falls = (free.T.ravel() for free in loss.family._escapes(loss.y, len(layout.intercepts)))
    felt = loss.derivatives(loss.null_predictors)[1] > 0
    gain = forms.T @ (felt * (rises * 1.0 - falls))
    no_rise, no_fall = (incidence(problem.edges.pairs(w), layout.size) for w in problem.edges.walls)
    kept = sparse.vstack(
        [rows.matrix[rows.equal], problem.squares.matrix, problem.fixed_squares.matrix]
    )
    limits = sparse.vstack([rows.matrix, kept, -kept, no_rise, -no_fall]) @ basis
    sizes = abs(limits).max(axis=1).toarray() if limits.shape[0] else np.empty(0)
    limits = sparse.diags_array(1 / np.where(sizes > 0, sizes, 1)) @ limits
    direction = _steepest_ray(gain, sparse.vstack([forms[~rises], -forms[~falls], limits], "csr"))
    return None if direction is None else basis @ direction


def _steepest_ray(gain: Floats, limits: Sparse) -> Floats | None:
    """Maximize gain'd over limits · d ≤ 0 in a box. Few limits bind, so they join as needed."""
    if not gain.any():
        return None
    taken = np.arange(0, limits.shape[0], 1 + limits.shape[0] // 2000)
    while True:
        cost = -gain / np.abs(gain).max()
        result = solve_lp(cost, A_ub=limits[taken], b_ub=np.zeros(len(taken)), bounds=(-1, 1))
        if gain @ result.x < 1e-6:
            return None
        excess = limits @ result.x
        excess[taken] = 0.0
        if not (broken := np.flatnonzero(excess > 1e-9)).size:
            return result.x
        taken = np.append(taken, broken[np.argsort(-excess[broken])[:1000]])
