"""The exact route: any family, with L1, quadratic and `Select` penalties and linear constraints."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from catpen._arrays import Floats
from catpen._errors import InfeasibleError
from catpen._problem.loss import Quadratic
from catpen._problem.problem import Problem
from catpen._problem.statement import monotone_edges
from catpen._solve.newton import newton
from catpen._solve.norms import descend_with_norms
from catpen._solve.optimum import EXACT, Optimum
from catpen._solve.separation import Separation
from catpen._solve.stage import Point
from catpen._solve.start import feasible


def solve_exactly(
    problem: Problem, lam: float, start: Optimum | Floats, singular: bool, separation: Separation
) -> Optimum:
    """The optimum at `lam`. Where several tie, the choice does not depend on the start."""
    if isinstance(start, Optimum) and start.problem is problem and start.exact:
        theta, flow = start.theta, start.flow * (lam / start.lam if start.lam else 1.0)
    else:
        theta = feasible(problem, start.theta if isinstance(start, Optimum) else start)
        flow = np.zeros(len(problem.edges))
    price = problem.edges.price(lam)
    if singular and problem.empty_joins.any():
        # From here an empty level leaves its neighbour only where that gains something.
        with suppress(InfeasibleError):
            joined = problem.holding(problem.empty_joins)
            point, _ = _minimize(joined, lam, price, feasible(joined, theta), flow, separation)
            theta = point.theta
    if singular and price.any():
        tilted, _ = _minimize(problem, lam, price * problem.tilt, theta, flow, separation)
        theta, flow = tilted.theta, tilted.flow
    point, converged = _minimize(problem, lam, price, theta, flow, separation)
    if problem.squares or problem.fixed_squares:
        # A stiff penalty turns θ's last bit into a force, which is no sign of a worse fit.
        last_bit = 2 * np.spacing(abs(problem.square_curvature(lam)) @ np.abs(point.theta))
        point = replace(point, imbalance=np.maximum(np.abs(point.imbalance) - last_bit, 0.0))
    residual = point.residual(problem.loss)
    exact = bool(converged and residual < EXACT)

    def nearby(**changes: Any) -> Point:
        other = replace(problem, **changes)
        return _minimize(other, lam, price, point.theta, point.flow, separation)[0]

    unit, rows = problem.loss.unit, problem.rows
    if lam > problem.stiffest_lam:
        # A softer penalty stood in. That is the optimum only if softer still makes no difference.
        moved = nearby(stiffness=problem.stiffness / 10).theta - point.theta
        exact &= bool((np.abs(moved) <= 1e-4 * unit).all())
    if _may_overstate(problem, point):
        bound = rows.bound + 1e-7 * ~rows.equal * (rows.absolute @ unit)
        point = replace(point, duals=nearby(rows=replace(rows, bound=bound)).duals)
    penalties, duals = problem.known_penalties(point.theta), _duals(problem, point, price)
    return Optimum(problem, point.theta, lam, *penalties, point.flow, residual, exact, duals)


def _minimize(
    problem: Problem, lam: float, price: Floats, theta: Floats, flow: Floats, separation: Separation
) -> tuple[Point, bool]:
    def solve(model: Quadratic, start: Floats) -> Point:
        nonlocal flow
        smooth = problem.with_squares(model, lam)
        point = descend_with_norms(problem, smooth, price, lam, start, flow)
        flow = point.flow
        return point

    if problem.loss.family._is_quadratic:
        return solve(problem.loss.at_null, theta), True
    surcharge = price - problem.edges.price(lam)

    def cost(theta: Floats) -> float:
        penalty, fixed = problem.known_penalties(theta)
        return lam * penalty + fixed + float(surcharge @ np.abs(problem.edges.differences(theta)))

    def step(model: Quadratic, start: Floats) -> Point:
        point = solve(model, start)
        return replace(point, cost=cost(point.theta))

    check = partial(separation.check, lam > 0)
    return newton(problem.loss, step, theta, cost(theta), precision=1e-12, check_separation=check)


def _may_overstate(problem: Problem, point: Point) -> bool:
    """Whether an inequality carries force that a `Select` term, which is out, could carry."""
    if not problem.norms or not len(problem.rows):
        return False
    loaded = problem.rows.matrix[(point.duals > 0) & ~problem.rows.equal].indices
    return any(np.isin(loaded, n.pairs).any() for n in problem.norms if not n.length(point.theta))


def _duals(problem: Problem, point: Point, price: Floats) -> dict[Hashable, Any]:
    duals: dict[Hashable, Any] = {
        name: point.duals[rows] + 0.0 if rows.ndim else float(point.duals[rows]) + 0.0
        for name, rows in problem.rows.named.items()
    }
    # A monotone edge's dual is the force that neither its penalty nor a tie can carry.
    edges = problem.edges
    for name, steps in monotone_edges(problem).items():
        excess = np.maximum(-edges.sign[steps] * point.flow[steps] - price[steps], 0.0)
        duals[name] = excess * (problem.tied[edges.a[steps]] != problem.tied[edges.b[steps]])
    return duals
