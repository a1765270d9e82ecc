"""cvxpy's constraints as expressions that must not be positive."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from catpen._arrays import Floats, Ints
from catpen._forms.reading.affine import flat, kind, numbered, value_of

ELEMENTWISE = (Equality, Inequality, NonNeg, NonPos, Zero)


def is_equality(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, Equality | Zero)


def sign(constraint: cp.Constraint) -> float:
    """The factor that turns an elementwise constraint's `expr` into what is kept ≤ 0."""
    return -1.0 if isinstance(constraint, NonNeg) else 1.0


def linear_rows(constraint: Any) -> Any:
    """What an elementwise constraint keeps ≤ 0, or = 0.

    A bound on a maximum is one on each of its pieces, and needs no further variables. The rows
    then hold the constraint's entries once for each piece.
    """
    if isinstance(constraint, Inequality) and not constraint.expr.is_affine():
        low, high = constraint.args
        for curved, other, side in ((low, high, 1), (high, low, -1)):
            if other.is_affine() and (pieces := _pieces(curved, side, constraint.size == 1)):
                zeros = np.zeros(constraint.shape if constraint.size > 1 else ())
                return cp.hstack(
                    [cp.vec(each - side * other + zeros, order="F") for each in pieces]
                )
    return -constraint.expr if sign(constraint) < 0 else constraint.expr


def _pieces(node: Any, side: int, is_scalar: bool) -> list[Any] | None:
    """Affine expressions of which side · node is the largest, if it plainly is."""
    name, extreme = kind(node), "max" if side > 0 else "min"
    if node.is_affine():
        return [side * node]
    if side > 0 and (name == "abs" or (name == "norm_inf" and is_scalar)):
        return [node.args[0], -node.args[0]] if node.args[0].is_affine() else None
    if name == f"{extreme}imum" or (name == extreme and is_scalar):
        found = [_pieces(argument, side, is_scalar) for argument in node.args]
        return [piece for each in found if each for piece in each] if all(found) else None
    return None


def cone_entries(cone: cp.SOC) -> Ints:
    """A row for each cone: the numbers of its entries, with those of the heads counted first."""
    heads, tails = cone.args
    runs = numbered(tails.shape, heads.size)
    runs = runs.reshape(1, -1) if tails.ndim < 2 else runs.T if cone.axis == 0 else runs
    return np.column_stack([np.arange(heads.size), runs])


def excess(constraint: Any, values: Mapping[int, Floats]) -> Floats:
    """By how much these values break a constraint, for each of its entries or its cones' rows."""
    if isinstance(constraint, cp.SOC):
        entries = np.concatenate([flat(value_of(each, values)) for each in constraint.args])
        runs = entries[cone_entries(constraint)]
        return np.repeat(np.linalg.norm(runs[:, 1:], axis=1) - runs[:, 0], runs.shape[1])
    value = sign(constraint) * flat(value_of(constraint.expr, values))
    return np.abs(value) if is_equality(constraint) else value


def shaped_dual(constraint: Any, multipliers: Floats) -> Any:
    """The multipliers of a constraint's rows, as cvxpy would give its dual value."""
    if not isinstance(constraint, cp.SOC):
        return (
            multipliers.reshape(-1, constraint.size)
            .sum(axis=0)
            .reshape(constraint.shape, order="F")[()]
            + 0.0
        )
    (heads, tails), entries = constraint.args, np.empty(len(multipliers))
    entries[cone_entries(constraint).ravel()] = multipliers
    return [entries[: heads.size], entries[heads.size :].reshape(tails.shape, order="F")]
