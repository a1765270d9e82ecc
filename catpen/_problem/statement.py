"""A problem's penalties and constraints as cvxpy expressions."""

from collections.abc import Hashable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from catpen import atoms
from catpen._data.statistics import NUMPY
from catpen._problem.coefficients import Coefficients
from catpen._problem.design import term_effects
from catpen._problem.functions import user_constraints, user_penalty
from catpen._problem.problem import Problem
from catpen._spec.forms import Opaque, Stated


@dataclass(frozen=True, eq=False)
class Statement:
    """Everything but the loss.

    Attributes:
        penalty: J.
        fixed: The penalties with their own multiplier.
        named: The user's constraints and the monotone ones, whose duals are reported.
        others: Ties, the order of the logits, and the constraints of custom penalties.
    """

    penalty: cp.Expression
    fixed: cp.Expression
    named: dict[Hashable, cp.Constraint]
    others: list[cp.Constraint]

    @property
    def constraints(self) -> list[cp.Constraint]:
        return [*self.named.values(), *self.others]


def monotone_edges(problem: Problem) -> dict[Hashable, np.ndarray]:
    """Each monotone term's edges in level order, under the name that its duals get."""
    layout, edges = problem.layout, problem.edges
    if not (signed := np.flatnonzero(edges.sign)).size:
        return {}
    signed = signed[np.argsort(np.minimum(edges.a, edges.b)[signed])]
    names = np.array([f"monotone {block.graph.name}" for block in layout.blocks])
    owners = names[layout.block_of[edges.a[signed]]]
    return {name: signed[owners == name] for name in dict.fromkeys(owners.tolist())}


def state(problem: Problem, theta: cp.Expression, user: cp.Expression, scale: float) -> Statement:
    """State the problem in `theta`, whose image as the user's coefficients is `user`.

    Known penalties are written in θ/scale, so that a solver's own variables stay near 1.
    """
    edges, rows, b = problem.edges, problem.rows, Coefficients(problem.layout, user)
    scaled = theta / scale if scale != 1 else theta
    totals: list[list[cp.Expression]] = [[], []]  # J, and the fixed penalties
    for total, weights, squares in (
        (totals[0], edges.weight, problem.squares),
        (totals[1], edges.fixed, problem.fixed_squares),
    ):
        if (priced := (weights > 0) & ~edges.held).any():
            typical = np.median(weights[priced])
            kinks = atoms.neighborhood_l1(scaled, edges.pairs(priced), weights[priced] / typical)
            total.append(scale * typical * kinks)
        if squares:
            total.append(
                scale**2 * atoms.gaussian_loss(squares.target / scale, squares.matrix @ scaled)
            )
    for norm in problem.norms:
        length = atoms.neighborhood_l2(scaled, norm.pairs, norm.weights)
        totals[norm.fixed].append(scale * norm.scale * length)
    others = []
    for fixed, (expression, own) in custom_parts(problem, b):
        totals[fixed].append(expression)
        others += own

    function = problem.layout.description.constraints
    named = user_constraints(function, b) if function and problem.constrained else {}
    for name, steps in monotone_edges(problem).items():
        rises = theta[edges.a[steps]] - theta[edges.b[steps]]
        named[name] = cp.multiply(edges.sign[steps], rises) >= 0
    if edges.held.any():
        others.append(scaled[edges.a[edges.held]] == scaled[edges.b[edges.held]])
    for equal in (False, True):
        own_rows = rows.n_named + np.flatnonzero(rows.equal[rows.n_named :] == equal)
        if len(own_rows):
            excess = rows.matrix[own_rows] @ scaled - rows.bound[own_rows] / scale
            others.append(excess == 0 if equal else excess <= 0)
    penalty, fixed_total = (sum(total, start=cp.Constant(0.0)) for total in totals)
    return Statement(penalty, fixed_total, named, others)


def custom_parts(problem: Problem, b: Coefficients) -> list[tuple[bool, Stated]]:
    """The penalties that users wrote, each with whether it is fixed."""
    parts = []
    for piece in problem.opaque:
        assert isinstance(piece.form, Opaque)
        name = f"The penalty {piece.summand.penalty!r} on {piece.block.graph.name!r}"
        expression, own = user_penalty(name, piece.form.function, b._of(piece.block))
        parts.append((piece.summand.fixed, (piece.summand.scale * expression, own)))
    if problem.joint and (function := problem.layout.description.joint_penalty):
        parts.append((False, user_penalty("joint_penalty", function, b)))
    return parts


def state_loss(problem: Problem, theta: cp.Expression) -> cp.Expression:
    """The literal loss on the cells, with the constant that makes it the loss on the rows."""
    loss, layout, cells = problem.loss, problem.layout, problem.loss.cells
    effects = term_effects(layout, cells.predictors, loss.origin.centres)
    columns = [matrix @ theta + cells.predictors.offset for matrix in effects]
    eta = columns[0] if len(columns) == 1 else cp.vstack(columns).T
    head = (
        theta[layout.intercepts]
        if layout.n_thresholds
        else cp.sum(theta[:1]) * len(layout.intercepts)
    )
    between = loss.family._atom(loss.y, head, eta, cells.weight)
    return between + loss.constant + cells.weight @ loss.family._floor(loss.y, NUMPY)
