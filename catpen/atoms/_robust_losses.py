"""Losses of the residual that grow only linearly."""

from numbers import Real

import cvxpy as cp
import numpy as np

from catpen._errors import SpecError
from catpen.atoms._losses import _predictor, _response
from catpen.atoms._norms import Operand, checked


def quantile_loss(
    y: Operand, eta: Operand, tau: float = 0.5, weights: Operand = None
) -> cp.Expression:
    """Σ wᵢ rᵢ (τ − [rᵢ < 0]), with r = y − η.

    Examples:
        >>> float(quantile_loss([4, -4], [0, 0], tau=0.75).value)
        4.0
    """
    if not isinstance(tau, Real) or not 0 < tau < 1:
        raise SpecError(f"tau must lie strictly between 0 and 1, not {tau!r}.")
    residuals = _residuals(y, eta)
    return checked(weights, residuals.size) @ (cp.abs(residuals) / 2 + (tau - 0.5) * residuals)


def huber_loss(y: Operand, eta: Operand, delta: float, weights: Operand = None) -> cp.Expression:
    """Σ wᵢ h(yᵢ − ηᵢ), where h(r) is r²/2 up to |r| = δ, and δ |r| − δ²/2 beyond.

    Examples:
        >>> float(huber_loss([1, 3], [0, 0], delta=1).value)
        3.0
    """
    if not isinstance(delta, Real) or not 0 < delta < np.inf:
        raise SpecError(f"delta must be a finite number above 0, not {delta!r}.")
    residuals = _residuals(y, eta)
    return checked(weights, residuals.size) @ cp.huber(residuals, delta) / 2


def _residuals(y: Operand, eta: Operand) -> cp.Expression:
    y = _response(y, np.isfinite, "finite")
    return y - _predictor(eta, y.size)
