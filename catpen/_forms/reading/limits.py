"""cvxpy's constraints as expressions that must not be positive."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from catpen._arrays import Floats, Ints
from catpen._forms.reading.affine import flat, numbered, value_of

ELEMENTWISE = (Equality, Inequality, NonNeg, NonPos, Zero)


def is_equality(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, Equality | Zero)


def sign(constraint: cp.Constraint) -> float:
    """The factor that turns an elementwise constraint's `expr` into what is kept ≤ 0."""
    return -1.0 if isinstance(constraint, NonNeg) else 1.0


def cone_entries(cone: cp.SOC) -> Ints:
    """A row for each cone: the numbers of its entries, with those of the heads counted first."""
    heads, tails = cone.args
    runs = numbered(tails.shape, heads.size)
    runs = runs.reshape(1, -1) if tails.ndim < 2 else runs.T if cone.axis == 0 else runs
    return np.column_stack([np.arange(heads.size), runs])


def excess(constraint: Any, values: Mapping[int, Floats]) -> Floats:
    """By how much these values break a constraint, for each of its form's rows."""
    if isinstance(constraint, cp.SOC):
        entries = np.concatenate([flat(value_of(each, values)) for each in constraint.args])
        runs = entries[cone_entries(constraint)]
        return np.repeat(np.linalg.norm(runs[:, 1:], axis=1) - runs[:, 0], runs.shape[1])
    value = sign(constraint) * flat(value_of(constraint.expr, values))
    return np.abs(value) if is_equality(constraint) else value


def shaped_dual(constraint: Any, multipliers: Floats) -> Any:
    """The multipliers of a constraint's rows, as cvxpy would give its dual value."""
    if not isinstance(constraint, cp.SOC):
        return multipliers.reshape(constraint.shape, order="F")[()] + 0.0
    (heads, tails), entries = constraint.args, np.empty(len(multipliers))
    entries[cone_entries(constraint).ravel()] = multipliers
    return [entries[: heads.size], entries[heads.size :].reshape(tails.shape, order="F")]
