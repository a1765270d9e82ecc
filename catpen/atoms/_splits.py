"""Split coding, in which an ordinal factor's parameters are the steps between its levels."""

import cvxpy as cp
import numpy as np

from catpen._arrays import Floats, as_count, as_floats
from catpen._errors import SpecError
from catpen.atoms._norms import Operand, as_vector, checked, l1, zero


def split_lasso(delta: Operand, weights: Operand = None) -> cp.Expression:
    """Σ wₖ |δₖ| on the K − 1 steps, which equals `adjacent_l1(from_splits(delta))`.

    Examples:
        >>> float(split_lasso([1, -2]).value)
        3.0
    """
    if not isinstance(delta, cp.Expression) and np.size(delta) == 0:
        checked(weights, 0)
        return zero()
    return l1(as_vector("delta", delta), weights)


def split_design(codes: Operand, n_levels: int) -> Floats:
    """The design matrix of the steps: column k is 1 where the code, counted from 0, is above k.

    Examples:
        >>> split_design([0, 2, 1], n_levels=3)
        array([[0., 0.],
               [1., 1.],
               [1., 0.]])
    """
    n_levels = as_count("n_levels", n_levels, least=1)
    values = as_floats("codes", codes)
    if values.ndim != 1 or not np.isin(values, np.arange(n_levels)).all():
        raise SpecError(f"codes must be a vector of whole numbers from 0 to {n_levels - 1}.")
    return (values[:, None] > np.arange(n_levels - 1)).astype(float)


def from_splits(delta: Operand) -> cp.Expression:
    """β = (0, δ₁, δ₁ + δ₂, …), the levels' coefficients.

    Examples:
        >>> from_splits([1, -2]).value
        array([ 0.,  1., -1.])
    """
    if not isinstance(delta, cp.Expression) and np.size(delta) == 0:
        return cp.Constant(np.zeros(1))
    return cp.hstack([np.zeros(1), cp.cumsum(as_vector("delta", delta))])
