"""The exact solver for one stage.

It alternates three moves, each of which lowers the objective:

1. `_settle` takes Newton steps with the groups held, and merges groups that meet.
2. `balance` proves the groups optimal by a flow, or finds where they must split.
3. `_sweep` regroups whole terms at once by minimum cuts. Where linear constraints forbid that,
   a step along the direction from 2 splits the groups instead.
"""

from collections import Counter

import numpy as np

from catpen._arrays import Floats
from catpen._solve.balance import balance
from catpen._solve.flow import divide, network
from catpen._solve.optimum import EXACT
from catpen._solve.stage import Point, Position, Stage


def descend(stage: Stage, theta: Floats, flow: Floats) -> Point:
    """The optimum, from a feasible start. Its `imbalance` shows whether it was reached."""
    problem = stage.problem
    block_of = problem.layout.block_of
    theta, sweeping = stage.snapped(theta), True
    visits: Counter[tuple[bytes, ...]] = Counter()
    for turn in range(100 + 10 * len(theta)):
        # A Newton step merges one pair at most, so many merges are left to the sweep.
        at, settled = _settle(stage, theta, 3 + 2 * turn if sweeping else 10 + 2 * len(theta))
        if not settled and sweeping:
            theta, flow = _sweep(stage, at.theta, flow, list(problem.sweepable))
            continue
        point, direction = balance(stage, at, flow)
        if direction is None and settled:
            return point
        # Only rounding brings a face back. A plain split then gets one chance, as does a nudge.
        face = (
            np.argsort(at.theta, kind="stable").tobytes(),
            at.face.labels.tobytes(),
            at.active.tobytes(),
        )
        if visits[face] and sweeping:
            visits, sweeping = Counter(), False
        visits[face] += 1
        if visits[face] > 2:
            return point
        theta, flow = at.theta, point.flow
        if direction is not None:
            blocks = [
                k for k in np.unique(block_of[direction != 0]).tolist() if k in problem.sweepable
            ]
            if sweeping and blocks:
                theta, flow = _sweep(stage, theta, flow, blocks)
            else:
                theta = (stage.advance if visits[face] == 1 else stage.nudge)(at, direction)
    return balance(stage, stage.position(theta), flow)[0]


def _settle(stage: Stage, theta: Floats, budget: int) -> tuple[Position, bool]:
    """Move to the optimum of the present face or of a smaller one, within a budget of steps."""
    at = _restored(stage, stage.position(theta))
    for count in range(budget):
        if at.is_stationary:
            return _refined(stage, at), True
        # A long step down a nearly flat direction overshoots in the others, which the next mends.
        longest = 1.0 if count % 2 else np.inf
        theta = stage.advance(at, at.face.newton_step(at.gradient, at.tolerance), longest)
        last, at = at, _restored(stage, stage.position(theta))
        is_rounding = np.abs(theta - last.theta) <= 1e-14 * (np.abs(theta) + stage.unit)
        if is_rounding.all() and at.face is last.face:
            return at, True
    return at, at.is_stationary


def _refined(stage: Stage, at: Position) -> Position:
    """One more step under a very stiff penalty, as the tolerance grows with that stiffness."""
    steepest = np.abs(at.face.slopes(at.gradient)).max(initial=0.0)
    if steepest <= EXACT / 100 * stage.problem.loss.gradient_scale:
        return at
    closer = stage.position(stage.advance(at, at.face.newton_step(at.gradient, at.tolerance)))
    return closer if closer.face is at.face and closer.is_stationary else at


def _restored(stage: Stage, at: Position) -> Position:
    """Put θ back on its active rows, so that rounding does not add up along a path."""
    if (
        not len(at.active)
        or np.abs(stage.rows.slack(at.theta, stage.unit)[at.active]).max() < 1e-14
    ):
        return at
    shortfall = (stage.rows.bound - stage.rows.matrix @ at.theta)[at.active]
    return stage.position(stage.snapped(at.theta + at.face.restore(shortfall)))


def _sweep(stage: Stage, theta: Floats, flow: Floats, blocks: list[int]) -> tuple[Floats, Floats]:
    """Solve for each block in turn with the others held.

    A factor's levels share no rows, so its loss is diagonal and its partition comes exactly. A
    quadratic penalty on the same block is bounded from above by a diagonal one.
    """
    problem, model = stage.problem, stage.model
    flow, size = stage.open_flow(theta, flow), model.gradient_size(theta)
    curvature = problem.coupling * model.diagonal
    if (curvature <= 0).any():
        curvature = np.where(curvature > 0, curvature, _faint_curvature(stage))
    for k in blocks:
        span = problem.layout.blocks[k].span
        net = network((stage.a, stage.b), problem.sweepable[k], stage.up, stage.down, flow, size)
        net.excess[span] += (curvature * theta - model.gradient(theta))[span]
        theta = theta.copy()
        divide(net, np.arange(span.start, span.stop), stage.anchors, curvature, theta)
    return stage.snapped(theta), flow


def _faint_curvature(stage: Stage) -> Floats:
    """A curvature for levels without rows, too small to hold one against its edges."""
    n, per_row = len(stage.unit), stage.problem.loss.row_curvature
    load = np.bincount(stage.a, stage.price, n) + np.bincount(stage.b, stage.price, n)
    return 1e-9 * np.where(load > 0, np.minimum(per_row, 0.01 * load / stage.unit), per_row)
