"""The one check that decides whether a fit is exact: the Karush-Kuhn-Tucker conditions.

It takes a problem, θ and multipliers from anywhere, and uses nothing from the solver.
"""

from typing import NamedTuple

import numpy as np

from catpen._arrays import Floats, padded
from catpen._forms.reading import excess
from catpen._problem.clique_conditions import is_balanced
from catpen._problem.collinear import allowed_gradient, dependent_slopes
from catpen._problem.loss import Derivatives, Loss
from catpen._problem.problem import ZERO, Problem


class Tolerances(NamedTuple):
    """All are relative."""

    coordinate: float = 1e-9  # of a coordinate's gradient, to its own scale
    overall: float = 1e-7  # of the largest one, to the gradient at the fit without terms
    flow: float = 1e-11  # of a coordinate's gradient, to the flows through its node
    rounding: float = 1e-14  # of a sum, to its terms
    last_bits: float = 1e-15  # of a linear predictor, to the coefficients in it
    multiplier: float = 1e-10  # of a multiplier's distance from its set
    constraint: float = 1e-10  # of a user's expression, to the numbers in its row


_ALLOWED = Tolerances()


class Verdict(NamedTuple):
    """`residual` is the largest entry of the Lagrangian's gradient, over the null fit's."""

    exact: bool
    residual: float


def judge(
    problem: Problem,
    lam: float,
    theta: Floats,
    flow: Floats,
    multipliers: Floats,
    opaque_gradient: Floats | float = 0.0,
    noisy: bool = False,
) -> Verdict:
    """`flow` has the multipliers of the problem's edges, and `multipliers` those of its stack.

    A `noisy` θ, as an interior-point method gives, has no exact zeros, and is never exact.
    """
    loss, n = problem.loss, problem.layout.size
    at = loss.derivatives(theta)
    point = 0 * theta if noisy else theta
    holds, force, gradient, allowed = _edge_conditions(problem, lam, point, flow)
    gradient += opaque_gradient
    gradient[:n] += at.gradient
    checked = ~problem.anchors
    if problem.stack:
        holds &= _are_subgradients(problem, lam, theta, multipliers)
        holds &= _meets_constraints(problem, theta)
        of_rows, sizes = problem.gradient_of(multipliers)
        gradient += of_rows
        allowed += _ALLOWED.rounding * sizes
    largest = float(np.abs(gradient[:n][checked[:n]]).max(initial=0.0))
    holds &= largest <= _ALLOWED.overall * max(loss.gradient_scale, np.abs(at.gradient).max())
    if loss.resolution < 1 and loss.layout.description.intercept is True and not multipliers.any():
        # A huge response drowns the intercept's condition, which is also each reference level's.
        checked[[b.anchor for b in loss.layout.factors if b.multiplier is None]] = True

    curvature = padded(loss.curvatures(at) / loss.unit * loss.spread, len(theta))
    least = np.where(curvature > 0, 1e-5, 0.1) * problem.row_curvature
    allowed += _ALLOWED.coordinate * np.maximum(curvature, least) * problem.resolution
    if len(slopes := dependent_slopes(problem)):
        holds &= bool((np.abs(gradient) <= allowed_gradient(problem, lam, curvature))[slopes].all())
    for clique in problem.edges.cliques:
        # Its chain's flow proves nothing of the other pairs, so the forces are checked as a whole.
        nodes, masses, price = clique.nodes, clique.masses, clique.factor(problem.edges.price(lam))
        forces = np.diff(force[clique.edges], prepend=0.0, append=0.0) - gradient[nodes]
        own = allowed[nodes] + _ALLOWED.flow * price * masses * masses.sum()
        own[~checked[nodes]] = np.inf
        holds &= is_balanced(theta[nodes], forces, masses, price, own)
        checked[nodes] = False
    if not (np.abs(gradient) <= allowed)[checked].all():
        allowed[:n] += _cancellation(loss, at)
        holds &= bool((np.abs(gradient) <= allowed)[checked].all())
    return Verdict(bool(holds and not noisy and not problem.opaque), largest / loss.gradient_scale)


def _edge_conditions(
    problem: Problem, lam: float, theta: Floats, flow: Floats
) -> tuple[bool, Floats, Floats, Floats]:
    """Whether their constraints hold, the nearest valid flow, its subgradient and its allowance."""
    edges, n = problem.edges, len(theta)
    gaps, price = edges.differences(theta), edges.price(lam)
    no_rise, no_fall = edges.walls
    lower, upper = np.where(gaps > 0, price, -price), np.where(gaps < 0, -price, price)
    holds = True
    if len(no_rise) or len(no_fall):
        upper[no_rise[gaps[no_rise] == 0]], lower[no_fall[gaps[no_fall] == 0]] = np.inf, -np.inf
        holds = not ((gaps[no_rise] > 0).any() or (gaps[no_fall] < 0).any())
    force = np.minimum(np.maximum(flow, lower), upper)
    size = np.abs(force)
    for clique in edges.cliques:  # a chain's flow is that of many pairs, and no node's own
        size[clique.edges] *= _ALLOWED.last_bits / _ALLOWED.flow
    return (
        holds,
        force,
        np.bincount(edges.a, force, n) - np.bincount(edges.b, force, n) + 0.0,
        _ALLOWED.flow * (np.bincount(edges.a, size, n) + np.bincount(edges.b, size, n)),
    )


def _are_subgradients(problem: Problem, lam: float, theta: Floats, multipliers: Floats) -> bool:
    """u is a subgradient exactly when it is the projection of u + t · slack, for any t > 0."""
    forms = problem.forms_at(lam)
    slack = forms.residual(theta) - forms.compliances * multipliers
    sizes = problem.row_sizes(theta) + forms.compliances * np.abs(multipliers)
    allowed = _ALLOWED.multiplier * forms.pooled(np.abs(multipliers)) + 1e-100
    # With this t a row passes if its slack is rounding, or else its multiplier is at its limit.
    moved = multipliers + allowed * np.divide(slack, ZERO * sizes, out=0 * slack, where=sizes > 0)
    return bool((np.abs(forms.project(moved) - multipliers) <= allowed).all())


def _meets_constraints(problem: Problem, theta: Floats) -> bool:
    """By the user's own expressions, and not by the forms that were read from them."""
    if not (stated := [part for part in problem.rows_of if part.source is not None]):
        return True
    origin, sizes = problem.loss.origin, problem.row_sizes(theta)
    point = np.append(origin.to_user(theta), theta[problem.layout.size :])
    values = {
        variable.id: point[start : start + variable.size].reshape(variable.shape, order="F")
        for variable, start in problem.variables.columns
    }
    allowed = _ALLOWED.constraint * sizes
    allowed += _ALLOWED.rounding * problem.stack.pooled(problem.absolute @ np.abs(point))
    with np.errstate(all="ignore"):
        for part in stated:
            broken = excess(part.source, values)
            if not (broken <= allowed[problem.rows_of[part]].reshape(-1, len(broken))).any(0).all():
                return False
    return True


def _cancellation(loss: Loss, at: Derivatives) -> Floats:
    """What rounding adds to the loss's gradient, where its terms are large and cancel."""
    slopes = np.abs(loss.on_cells.derivatives(at.z)[0])
    reach = np.abs(at.z) + loss.absolute() @ np.abs(at.theta)
    return loss.column_sums(_ALLOWED.rounding * slopes + _ALLOWED.last_bits * at.weights * reach)
