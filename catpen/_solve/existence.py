"""Problems with no answer: aliasing and separation that no penalty or constraint resolves.

Both are directions in which θ can move for ever at no cost. Aliasing leaves the loss as it is,
and separation lowers it.
"""

import numpy as np
from scipy import sparse

from catpen._arrays import Bools, Floats, Ints, Sparse, incidence
from catpen._errors import NoOptimumError, few
from catpen._problem.loss import Loss
from catpen._problem.problem import Problem, components
from catpen._solve.balance import solve_lp
from catpen._solve.face import Face
from catpen._solve.groups import label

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
    loss, rows = problem.loss, problem.rows
    labels, count = _unpenalized_groups(problem, _custom_nodes(problem))
    hessian = loss.at_null.hessian
    for squares in (problem.squares, problem.fixed_squares):
        if squares:  # each row at the data's strength, as only its direction matters here
            sizes = np.sqrt(squares.matrix**2 @ (1 / (loss.at_null.diagonal + loss.row_curvature)))
            matrix = sparse.diags_array(1 / np.where(sizes > 0, sizes, 1)) @ squares.matrix
            hessian = hessian + matrix.T @ matrix
    decided = problem.layout.empty & problem.spoken_for
    hessian = hessian + sparse.diags_array(decided * loss.row_curvature)
    equalities = rows.matrix[rows.equal] if rows.equal.any() else None
    face = Face(hessian, labels, count, equalities, loss.row_curvature)
    if face.dimension:
        direction, curvature = face.flattest()
        if curvature < _FLAT:
            raise NoOptimumError(
                f"The data cannot tell apart {_describe(problem, direction)}: their columns are "
                "aliased, and no penalty decides between them. Drop one, or give them a penalty "
                "with lam above 0."
            )


def separation(problem: Problem, *, custom_resolves: bool) -> Floats | None:
    """A direction in which the objective falls for ever, if there is one."""
    loss, layout, rows = problem.loss, problem.layout, problem.rows
    still = _custom_nodes(problem) if custom_resolves else np.zeros(layout.size, dtype=bool)
    labels, count = _unpenalized_groups(problem, still)
    if not count:
        return None
    basis = Face(None, labels, count, None, loss.unit).membership
    basis = sparse.diags_array(loss.unit) @ basis
    forms = loss.matrix @ basis
    rises, falls = (free.T.ravel() for free in loss.family.escapes(loss.y, len(layout.heads)))
    felt = loss.derivatives(loss.null_forms)[1] > 0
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


def separated(problem: Problem, direction: Floats) -> NoOptimumError:
    return NoOptimumError(
        f"The fit has no finite optimum, because the response is separated by "
        f"{_describe(problem, direction)}: the likelihood keeps rising as they go to infinity. "
        "Merge those levels with others, or keep a penalty on them with lam above 0."
    )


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


def _custom_nodes(problem: Problem) -> Bools:
    """The nodes on which a function acts that only cvxpy knows."""
    layout = problem.layout
    nodes = np.full(layout.size, problem.joint or problem.nonlinear)
    for piece in problem.opaque:
        nodes[piece.block.span] = True
    return nodes


def _unpenalized_groups(problem: Problem, still: Bools) -> tuple[Ints, int]:
    """The groups that can move at no cost to the L1 and `Select` penalties."""
    tied = problem
    for norm in problem.norms:
        tied = tied.tying(norm.pairs)
    edges, anchors = tied.edges, problem.layout.anchors
    glue = edges.price(1.0) + edges.held
    labels, _, _, _ = label(np.zeros(len(anchors)), edges.a, edges.b, glue, glue, anchors)
    labels[np.isin(labels, labels[still])] = -1
    kept, labels = np.unique(np.append(labels, -1), return_inverse=True)
    return labels[:-1] - 1, len(kept) - 1


def _describe(problem: Problem, direction: Floats) -> str:
    """The terms, and the levels or groups, that move in a direction."""
    layout = problem.layout
    moves = direction / problem.loss.unit
    moves = moves / np.abs(moves).max()
    held = components(problem.edges.pairs(problem.edges.held), layout.size)
    parts = []
    for block in layout.blocks:
        own, name = moves[block.nodes], block.graph.name
        if block.is_slope:
            parts += [f"{name!r}"] * bool(block.term is not None and abs(own[0]) > 1e-5)
            continue
        # Measured from the level with the median row, as the reference may be the one that moves.
        order = np.argsort(own, kind="stable")
        rows_below = np.cumsum(block.graph.counts[order])
        middle = own[order[np.searchsorted(rows_below, rows_below[-1] / 2)]]
        if (moving := np.flatnonzero(np.abs(own - middle) > 1e-5)).size:
            groups: dict[int, list[object]] = {}
            for at in moving:
                groups.setdefault(held[block.start + at], []).append(block.graph.levels[at])
            if len(groups) == len(moving):
                parts.append(f"{name!r} (levels {few(group[0] for group in groups.values())})")
            else:
                parts.append(f"{name!r} (groups {few(groups.values())})")
    return " and ".join(dict.fromkeys(parts)) or "the intercept"
