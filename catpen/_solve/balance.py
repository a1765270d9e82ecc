"""The optimality test: balance the forces inside each group, or find where it must split."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from catpen._arrays import Bools, Floats, incidence
from catpen._errors import SolverError
from catpen._solve.flow import ROUNDING, find_cuts, network
from catpen._solve.groups import snap
from catpen._solve.stage import Point, Position, Stage


def balance(stage: Stage, at: Position, flow: Floats) -> tuple[Point, Floats | None]:
    """The best multipliers at a stationary position, and a direction of descent if there is one."""
    duals, gradient, size = np.zeros(len(stage.rows)), at.gradient, at.size
    if len(at.active):
        duals[at.active] = at.face.multipliers(gradient)
        gradient = gradient + stage.rows.matrix.T @ duals
        size = size + stage.rows.absolute.T @ np.abs(duals)
    labels = at.face.labels
    # The anchored groups share the label −1, so their blocks tell them apart.
    group = np.where(labels < 0, -1 - stage.problem.layout.block_of, labels)
    inside = np.flatnonzero(group[stage.a] == group[stage.b])
    flow = stage.open_flow(at.theta, flow)
    net = network((stage.a, stage.b), inside, stage.up, stage.down, flow, size)
    net.excess[:] -= gradient
    order = np.argsort(group, kind="stable")
    ranked = group[order]
    bounds = np.flatnonzero(np.concatenate([[True], ranked[1:] != ranked[:-1], [True]]))
    direction = np.zeros(len(labels))
    find_cuts(net, order, bounds, stage.anchors, direction)

    if len(at.active):
        # A face's multipliers say nothing about a row that lies inside a group.
        touched = np.isin(group, group[stage.rows.matrix[at.active].indices])
        doubtful = direction[touched].any() or (duals[~stage.rows.equal] < 0).any()
        direction[touched] = 0.0
        if doubtful and stage.slope(at, direction) >= -4 * at.tolerance @ np.abs(direction):
            direction[:] = 0.0  # a split that only rounding asks for must not hide the doubt
        if doubtful and not direction.any():
            chosen = inside[touched[stage.a[inside]]]
            flow[chosen], duals[at.active], direction = _by_program(stage, at, touched, chosen)
    elif direction.any():
        direction *= stage.unit

    n = len(labels)
    imbalance = stage.model.gradient(at.theta)
    imbalance += np.bincount(stage.a, flow, n) - np.bincount(stage.b, flow, n)
    if len(at.active):
        # An inequality cannot pull, so a negative multiplier proves nothing.
        duals = np.where(stage.rows.equal, duals, np.maximum(duals, 0.0))
        imbalance += stage.rows.matrix.T @ duals
    return Point(at.theta, flow, duals, imbalance), direction if direction.any() else None


def _by_program(
    stage: Stage, at: Position, touched: Bools, edges: Any
) -> tuple[Floats, Floats, Floats]:
    """Find the flow and the rows' multipliers together, so that the least force is left over.

    The linear program's own multipliers are the direction of steepest descent.
    """
    nodes = np.flatnonzero(touched & ~stage.anchors)
    direction, unit = np.zeros(len(touched)), stage.unit[nodes]
    # HiGHS works to 1e-10 absolute, which this scale turns into rounding.
    scale = 1e-3 * (at.size[nodes] * unit).max(initial=0.0)
    if not scale:
        return np.zeros(len(edges)), np.zeros(len(at.active)), direction
    pairs = np.column_stack([stage.a[edges], stage.b[edges]])
    rows = stage.rows.matrix[at.active][:, nodes] @ sparse.diags_array(unit)
    row_size = abs(rows).max(axis=1).toarray()
    row_size[row_size == 0] = 1.0
    edge_size = stage.unit[pairs[:, 0]] / scale
    identity = sparse.eye_array(len(nodes))
    forces = [incidence(pairs, len(touched))[:, nodes], sparse.diags_array(1 / row_size) @ rows]
    matrix = sparse.vstack([*forces, identity, -identity]).T
    equal, n_forces = stage.rows.equal[at.active], len(edges) + len(at.active)
    bounds = np.tile([0.0, np.inf], (matrix.shape[1], 1))
    bounds[: len(edges)] = (
        np.column_stack([-stage.down[edges], stage.up[edges]]) * edge_size[:, None]
    )
    bounds[len(edges) : n_forces][equal, 0] = -np.inf
    cost = (np.arange(len(bounds)) >= n_forces) * 1.0
    result = solve_lp(cost, A_eq=matrix, b_eq=-at.gradient[nodes] * unit / scale, bounds=bounds)
    if result is None:
        raise SolverError("The linear program for the constraints' multipliers has no solution.")

    direction[nodes] = result.eqlin.marginals * unit
    direction = _tidied(stage, direction, edges)
    if stage.slope(at, direction) >= -ROUNDING * (at.size @ np.abs(direction)):
        direction[:] = 0.0
        # Of all valid multipliers the least are the shadow prices: what a looser row would gain.
        bounds[n_forces:, 1] = np.maximum(result.x[n_forces:], 0)
        cost[:], cost[len(edges) : n_forces] = 0.0, ~equal
        target = -at.gradient[nodes] * unit / scale
        result = solve_lp(cost, A_eq=matrix, b_eq=target, bounds=bounds) or result
    x = np.clip(result.x, *bounds.T)
    return x[: len(edges)] / edge_size, x[len(edges) : n_forces] * scale / row_size, direction


def _tidied(stage: Stage, direction: Floats, edges: Any) -> Floats:
    """The direction, bit-identical on the fused nodes that it moves alike."""
    direction = np.where(np.abs(direction) > 1e-9 * stage.unit, direction, 0.0)
    inside = [array[edges] for array in stage.arrays]
    snap(direction, *inside, stage.anchors, 1e-9 * stage.unit, -1)
    return direction


def solve_lp(cost: Floats, **program: Any) -> Any:
    """A vertex that solves a bounded linear program, or `None` if it is infeasible."""
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for options in (tight, tight | {"presolve": False}, {}):
        result = linprog(cost, **program, method="highs-ds", options=options)
        if result.status in (0, 2):
            return result if result.status == 0 else None
    raise SolverError(f"A linear program for the constraints failed: {result.message}")
