"""Losses for several classes, whose codes `y` count from 0: minus the log-likelihood."""

import cvxpy as cp
import numpy as np

from catpen._arrays import Ints
from catpen._errors import SpecError
from catpen.atoms._losses import _predictor, _response
from catpen.atoms._norms import Operand, as_expression, checked


def multinomial_loss(y: Operand, eta: Operand, weights: Operand = None) -> cp.Expression:
    """Σ wᵢ (log Σₖ exp ηᵢₖ − the η of row i's class), where `eta` has a column for each class.

    Examples:
        >>> round(float(multinomial_loss([0, 2], [[0, 0, 0], [0, 0, 0]]).value), 4)
        2.1972
    """
    eta = as_expression("eta", eta if isinstance(eta, cp.Expression) else np.asarray(eta))
    if eta.ndim != 2 or eta.shape[0] != np.size(y):
        raise SpecError(f"eta must have a row per row and a column per class, not {eta.shape}.")
    codes = _codes(y, eta.shape[1] - 1)
    own = eta[np.arange(len(codes)), codes]
    return checked(weights, len(codes)) @ (cp.log_sum_exp(eta, axis=1) - own)


def adjacent_category_loss(
    y: Operand, thresholds: Operand, eta: Operand, weights: Operand = None
) -> cp.Expression:
    """That of log(P(Y = r)/P(Y = r + 1)) = thresholdᵣ − η.

    `eta` has one column per threshold where effects are not proportional.

    Examples:
        >>> round(float(adjacent_category_loss([0, 2], [0, 0], [0, 0]).value), 4)
        2.1972
    """
    _, logits = _logits(y, thresholds, eta)
    last = logits.shape[1]
    return multinomial_loss(y, logits @ np.tril(np.ones((last, last + 1))), weights)


def stopping_ratio_loss(
    y: Operand, thresholds: Operand, eta: Operand, weights: Operand = None
) -> cp.Expression:
    """That of P(Y = r | Y ≥ r) = σ(thresholdᵣ − η): a logistic loss for each class that is reached.

    `eta` has one column per threshold where effects are not proportional.

    Examples:
        >>> round(float(stopping_ratio_loss([0, 2], [0, 0], [0, 0]).value), 4)
        2.0794
    """
    codes, logits = _logits(y, thresholds, eta)
    rows, columns = np.nonzero(codes[:, None] >= np.arange(logits.shape[1]))
    signs = np.where(codes[rows] == columns, -1.0, 1.0)
    losses = cp.logistic(cp.multiply(signs, logits[rows, columns]))
    return checked(weights, len(codes))[rows] @ losses


def _codes(y: Operand, last: int) -> Ints:
    codes = _response(y, lambda y: np.isin(y, np.arange(last + 1)), f"a code from 0 to {last}")
    return codes.astype(int)


def _logits(y: Operand, thresholds: Operand, eta: Operand) -> tuple[Ints, cp.Expression]:
    """The codes, and thresholdᵣ − η with a column for each threshold."""
    thresholds, eta = as_expression("thresholds", thresholds), as_expression("eta", eta)
    codes, last = _codes(y, thresholds.size), thresholds.size
    if eta.shape != (len(codes), last):
        eta = cp.reshape(_predictor(eta, len(codes)), (len(codes), 1), order="F") @ np.ones(
            (1, last)
        )
    return codes, np.ones((len(codes), 1)) @ cp.reshape(thresholds, (1, last), order="F") - eta
