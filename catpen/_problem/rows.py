"""Linear constraints, as the rows of a matrix over θ."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero
from scipy import sparse

from catpen._arrays import Bools, Floats, Ints, Sparse
from catpen._errors import InfeasibleError
from catpen._problem.coefficients import Coefficients
from catpen._problem.functions import user_constraints
from catpen._problem.loss import Loss


@dataclass(frozen=True, eq=False)
class Rows:
    """matrix · θ ≤ bound, with equality where `equal` says so.

    The users' rows come first. `named` gives each of their constraints' rows, in its shape.
    """

    matrix: Sparse
    bound: Floats
    equal: Bools
    named: dict[Hashable, Ints] = field(default_factory=dict)

    @classmethod
    def none(cls, size: int) -> "Rows":
        return cls(sparse.csr_array((0, size)), np.empty(0), np.empty(0, dtype=bool))

    def __len__(self) -> int:
        return len(self.bound)

    @property
    def n_named(self) -> int:
        return sum(rows.size for rows in self.named.values())

    def plus(self, matrix: Sparse, bound: Floats | float, *, equal: bool) -> "Rows":
        if not (count := matrix.shape[0]):
            return self
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            bound=np.append(self.bound, np.broadcast_to(bound, count)),
            equal=np.append(self.equal, np.full(count, equal)),
        )

    def slack(self, theta: Floats, unit: Floats) -> Floats:
        """Each row's slack, relative to the size of the numbers in it."""
        size = self.absolute @ (np.abs(theta) + unit) + np.abs(self.bound)
        return (self.bound - self.matrix @ theta) / np.where(size > 0, size, 1.0)

    def active(self, theta: Floats, unit: Floats) -> Ints:
        """The rows that hold with equality, up to rounding."""
        if not len(self):
            return np.empty(0, dtype=int)
        return np.flatnonzero(self.equal | (self.slack(theta, unit) <= 1e-12))

    @cached_property
    def absolute(self) -> Sparse:
        return abs(self.matrix)


def user_rows(loss: Loss) -> tuple[Rows, bool]:
    """The user's linear constraints, and whether there are others."""
    layout, rows = loss.layout, Rows.none(loss.layout.size)
    if layout.description.constraints is None:
        return rows, False
    variable = cp.Variable(layout.size, name="b", value=np.zeros(layout.size))
    constraints = user_constraints(layout.description.constraints, Coefficients(layout, variable))
    named, nonlinear = {}, False
    for name, constraint in constraints.items():
        if not _is_linear(constraint, variable):
            nonlinear = True
            continue
        matrix, constant = linearized(constraint, variable)
        equal = isinstance(constraint, Equality | Zero)
        if np.isposinf(constant).any() or (equal and np.isinf(constant).any()):
            raise InfeasibleError(f"The constraint {name!r} asks for an infinite coefficient.")
        finite = np.isfinite(constant)  # an infinite bound leaves its row free
        matrix = sparse.diags_array(finite * 1.0) @ matrix
        bound = np.where(finite, -constant, 1.0) - matrix @ loss.origin.shift
        named[name] = len(rows) + np.arange(len(bound)).reshape(constraint.shape, order="F")
        rows = rows.plus(matrix @ loss.origin.matrix, bound, equal=equal)
    return replace(rows, named=named), nonlinear


def _is_linear(constraint: cp.Constraint, variable: cp.Variable) -> bool:
    return (
        isinstance(constraint, Equality | Inequality | NonNeg | Zero)
        and constraint.expr.is_affine()
        and all(other is variable for other in constraint.variables())
    )


def linearized(constraint: Any, variable: cp.Variable) -> tuple[Sparse, Floats]:
    """The Jacobian and the value, at the variable's value, of what a constraint keeps ≤ 0."""
    expression = -constraint.expr if isinstance(constraint, NonNeg) else constraint.expr
    jacobian = expression.grad.get(variable)
    if jacobian is None:
        jacobian = sparse.csr_array((variable.size, expression.size))
    elif not sparse.issparse(jacobian):
        jacobian = np.reshape(jacobian, (variable.size, expression.size))
    return sparse.csr_array(jacobian.T), np.ravel(expression.value, order="F").astype(float)


def as_pairs(matrix: Sparse, loss: Loss) -> tuple[Bools, Ints]:
    """Which rows are a multiple of one difference within a block, and those pairs of nodes."""
    layout = loss.layout
    matrix = matrix @ sparse.diags_array(~layout.anchors * 1.0)
    matrix.eliminate_zeros()
    sizes = np.diff(matrix.indptr)
    if not matrix.nnz:
        return sizes > 0, np.empty((0, 2), dtype=int)
    first = np.minimum(matrix.indptr[:-1], matrix.nnz - 1)
    a, b = matrix.indices[first], matrix.indices[np.maximum(matrix.indptr[1:] - 1, 0)]
    b = np.where(sizes == 1, np.flatnonzero(layout.anchors)[layout.block_of[a]], b)
    balanced = (sizes == 2) & (matrix.sum(axis=1) == 0)
    simple = ((sizes == 1) | balanced) & (layout.block_of[a] == layout.block_of[b])
    return simple, np.column_stack([a, b])[simple]
