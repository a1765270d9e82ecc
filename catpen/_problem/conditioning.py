"""A user's constraint in a spelling that general solvers take, with the same dual values."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from catpen._forms.reading.affine import flat, kind, value_of
from catpen._forms.reading.vocabulary import is_square

_ORDINARY = 100.0  # sizes within this factor of 1 trouble no solver


def conditioned(constraint: Any) -> Any:
    """Without infinite bounds, which SCS refuses, and with squares in the units of their bound."""
    if not isinstance(constraint, Inequality) or constraint.parameters():
        return constraint
    ends = [side for side in constraint.args if side.is_constant()]
    if len(ends) != 1:
        return constraint
    bound = np.broadcast_to(value_of(ends[0], {}), constraint.shape)
    if np.isinf(bound).any():
        finite, (low, high) = np.isfinite(bound), constraint.args
        limit = np.where(finite, bound, 1.0 if ends[0] is high else -1.0)
        if ends[0] is high:
            return cp.multiply(finite * 1.0, low) <= limit
        return cp.multiply(finite * 1.0, high) >= limit
    size = np.sqrt(np.abs(flat(bound)).max())
    if not size or 1 / _ORDINARY < size < _ORDINARY or ends[0] is not constraint.args[1]:
        return constraint
    scaled = _in_units(constraint.args[0], size)
    return constraint if scaled is constraint.args[0] else scaled <= ends[0]


def _in_units(node: Any, size: float) -> Any:
    """x² as size² · (x/size)², whose cone has entries near 1."""
    if not node.args or not hasattr(node, "numeric") or node.is_affine():
        return node
    if is_square(node):
        return size**2 * node.copy([node.args[0] / size, *node.args[1:]])
    if kind(node) == "quadform":
        return size**2 * cp.quad_form(node.args[0] / size, node.args[1])
    args = [_in_units(argument, size) for argument in node.args]
    is_same = all(new is old for new, old in zip(args, node.args, strict=True))
    return node if is_same else node.copy(args)
