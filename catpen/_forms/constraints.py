"""Linear constraints."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from catpen._arrays import Sparse
from catpen._forms.piecewise import Piecewise


@dataclass(frozen=True, eq=False)
class LinearConstraints(Piecewise):
    """matrix · x ≤ offset, or equality. The multipliers are the dual values, with cvxpy's signs."""

    @classmethod
    def of(cls, matrix: Sparse, bound: Any = 0.0, *, equal: Any = False) -> Self:
        """A row with an infinite bound is left free."""
        zeros = np.zeros(matrix.shape[0])
        finite = np.isfinite(zeros + bound)
        lower, upper = np.where(finite & equal, -np.inf, 0.0), np.where(finite, np.inf, 0.0)
        return cls(matrix, np.where(finite, bound, 0.0), lower, upper, zeros)
