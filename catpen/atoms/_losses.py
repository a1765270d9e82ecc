"""Losses: half the deviance, summed over rows."""

from collections.abc import Callable
from numbers import Real

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

from catpen._arrays import Bools, Floats, as_floats
from catpen._errors import DataError, SpecError
from catpen.atoms._norms import Operand, as_expression, as_vector, checked, rooted


def gaussian_loss(y: Operand, eta: Operand, weights: Operand = None) -> cp.Expression:
    """½ Σ wᵢ (yᵢ − ηᵢ)²

    Examples:
        >>> float(gaussian_loss([1, 3], [0, 0]).value)
        5.0
    """
    y = as_vector("y", y) if isinstance(y, cp.Expression) else _response(y, np.isfinite, "finite")
    return cp.sum_squares(rooted(y - _predictor(eta, y.size), weights)) / 2


def logistic_loss(y: Operand, eta: Operand, weights: Operand = None) -> cp.Expression:
    """Σ wᵢ (log(1 + exp ηᵢ) − yᵢηᵢ), less its minimum over η; `y` is 0/1 or proportions.

    Examples:
        >>> round(float(logistic_loss([0, 1], [0, 0]).value), 4)
        1.3863
    """
    y = _response(y, lambda y: (y >= 0) & (y <= 1), "between 0 and 1")
    eta = _predictor(eta, y.size)
    entropy = -xlogy(y, y) - xlogy(1 - y, 1 - y)
    weights = checked(weights, y.size)
    return _total(weights, cp.logistic(eta)) - weights @ (cp.multiply(y, eta) + entropy)


def poisson_loss(y: Operand, eta: Operand, weights: Operand = None) -> cp.Expression:
    """Σ wᵢ (yᵢ log(yᵢ/μᵢ) − yᵢ + μᵢ), with μ = exp η.

    Examples:
        >>> float(poisson_loss([0, 1], [0, 0]).value)
        1.0
    """
    y = _response(y, lambda y: y >= 0, "0 or more")
    eta = _predictor(eta, y.size)
    return checked(weights, y.size) @ (_exp(eta, y) - cp.multiply(y, eta) + (xlogy(y, y) - y))


def negative_binomial_loss(
    y: Operand, eta: Operand, theta: float, weights: Operand = None
) -> cp.Expression:
    """Σ wᵢ (yᵢ log(yᵢ/μᵢ) − (yᵢ + θ) log((yᵢ + θ)/(μᵢ + θ))), with μ = exp η.

    Examples:
        >>> round(float(negative_binomial_loss([0, 1], [0, 0], theta=1).value), 4)
        0.6931
    """
    if not isinstance(theta, Real) or not float(theta) > 0:
        raise SpecError(f"theta must be above 0, not {theta!r}.")
    if theta == np.inf:
        return poisson_loss(y, eta, weights)
    y = _response(y, lambda y: y >= 0, "0 or more")
    odds = _predictor(eta, y.size) - np.log(float(theta))
    floor = theta * np.log1p(y / theta) - xlogy(y, y / (y + theta))
    losses = cp.multiply(y + theta, cp.logistic(odds)) - cp.multiply(y, odds) - floor
    return checked(weights, y.size) @ losses


def gamma_loss(y: Operand, eta: Operand, weights: Operand = None) -> cp.Expression:
    """Σ wᵢ (yᵢ/μᵢ − log(yᵢ/μᵢ) − 1), with μ = exp η.

    Examples:
        >>> float(gamma_loss([1, 1], [0, 0]).value)
        0.0
    """
    y = _response(y, lambda y: y > 0, "above 0")
    ratio = np.log(y) - _predictor(eta, y.size)
    return checked(weights, y.size) @ (cp.exp(ratio) - ratio - 1)


def tweedie_loss(y: Operand, eta: Operand, power: float, weights: Operand = None) -> cp.Expression:
    """Σ wᵢ (μᵢ²⁻ᵖ/(2 − p) + yᵢμᵢ¹⁻ᵖ/(p − 1)), less its minimum over η, with μ = exp η.

    It is convex in η for powers p from 1 (Poisson) to 2 (gamma).

    Examples:
        >>> float(tweedie_loss([0, 1], [0, 0], power=1.5).value)
        2.0
    """
    if not isinstance(power, Real) or not 1 <= power <= 2:
        raise SpecError(f"power must be between 1 and 2, where the loss is convex, not {power!r}.")
    if power in (1, 2):
        return (poisson_loss if power == 1 else gamma_loss)(y, eta, weights)
    y = _response(y, lambda y: y >= 0, "0 or more")
    eta = _predictor(eta, y.size)
    up, down = 2 - power, power - 1
    rising = _exp(up * eta, y**up) / up
    falling = cp.multiply(y / down, _exp(-down * eta, np.where(y > 0, y, y.max() or 1) ** -down))
    return checked(weights, y.size) @ (rising + falling - y**up / (up * down))


def cumulative_logit_loss(
    y: Operand, thresholds: Operand, eta: Operand, weights: Operand = None
) -> cp.Expression:
    """Minus the log-likelihood of P(Y ≤ r) = σ(thresholdᵣ − η); `y` holds class codes from 0.

    `eta` has one column per threshold where effects are not proportional. With u and l the logits
    above and below a row's class, −log(σ(u) − σ(l)) is the sum of three convex terms:
    log(1 + e⁻ᵘ) + log(1 + eˡ) − log(1 − eˡ⁻ᵘ).

    Examples:
        >>> round(float(cumulative_logit_loss([0, 1, 2], [-1, 1], [0, 0, 0]).value), 4)
        3.3985
    """
    thresholds = as_expression("thresholds", thresholds).flatten(order="C")
    last = thresholds.size
    codes = _response(y, lambda y: np.isin(y, np.arange(last + 1)), f"a code from 0 to {last}")
    y, eta = codes.astype(int), as_expression("eta", eta)
    if eta.shape != (y.size, last):
        eta = _predictor(eta, y.size)
    weights = checked(weights, y.size)

    def logit(rows: Bools, shift: int) -> cp.Expression:
        at, cut = np.flatnonzero(rows), y[rows] + shift
        return thresholds[cut] - (eta[at] if eta.ndim == 1 else eta[at, cut])

    def gap(rows: Bools) -> cp.Expression:
        if eta.ndim == 1:  # η cancels in u − l, but cvxpy does not simplify expressions
            return thresholds[y[rows]] - thresholds[y[rows] - 1]
        return logit(rows, 0) - logit(rows, -1)

    parts: list[tuple[Bools, Callable[[Bools], cp.Expression]]] = [
        (y < last, lambda rows: cp.logistic(-logit(rows, 0))),
        (y > 0, lambda rows: cp.logistic(logit(rows, -1))),
        ((y > 0) & (y < last), lambda rows: -cp.log(1 - cp.exp(-gap(rows)))),
    ]
    used = weights > 0 if isinstance(weights, np.ndarray) else True
    terms = [(rows & used, term) for rows, term in parts if (rows & used).any()]
    return sum((_total(weights[rows], term(rows)) for rows, term in terms), start=cp.Constant(0.0))


def _total(weights: Operand, rows: cp.Expression) -> cp.Expression:
    """Σ wᵢ · rowᵢ, for rows that are not negative.

    Among thousands of exponential cones, a few heavy ones stall an interior-point method. `pos`
    changes no value, and moves the weights into constraints, which the solver equilibrates.
    """
    is_uneven = isinstance(weights, np.ndarray) and len(weights) > 1000 and np.ptp(weights) > 0
    return cp.sum(cp.pos(cp.multiply(weights, rows))) if is_uneven else weights @ rows


def _exp(x: cp.Expression, typical: Floats) -> cp.Expression:
    """exp x as c · exp(x − log c), with c the `typical` value of exp x.

    The exponential cone's entries are then near 1, so the solver's problem is well scaled.
    """
    scale = np.where(typical > 0, typical, typical.mean() or 1.0)
    return cp.multiply(scale, cp.exp(x - np.log(scale)))


def _response(y: Operand, admits: Callable[[Floats], Bools], support: str) -> Floats:
    try:
        values = as_floats("y", y)
    except SpecError as error:
        raise DataError(str(error)) from None
    if values.ndim != 1 or not values.size:
        raise DataError(f"y must be a vector, but has shape {values.shape}.")
    if not admits(values).all():
        row = int(np.argmin(admits(values)))
        raise DataError(f"y must be {support}, but row {row} holds {values[row]}.")
    return values


def _predictor(eta: Operand, size: int) -> cp.Expression:
    expression = as_expression("eta", eta)
    if expression.shape == ():
        return expression * np.ones(size)
    if expression.shape != (size,):
        raise SpecError(f"eta must have one entry per row, {size}, not shape {expression.shape}.")
    return expression
