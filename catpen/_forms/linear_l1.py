"""The L1 norm of any linear map, as in trend filtering."""

from dataclasses import dataclass
from typing import Self

import cvxpy as cp
import numpy as np

from catpen import atoms
from catpen._arrays import Floats, Sparse
from catpen._forms.base import Formula, Stated
from catpen._forms.naming import called, difference_order
from catpen._forms.piecewise import Piecewise


@dataclass(frozen=True, eq=False)
class LinearL1(Piecewise):
    """Σ wₖ |D(β − target)|ₖ. An infinite weight holds its row at zero, and adds nothing."""

    target: Floats

    @classmethod
    def of(cls, matrix: Sparse, weights: Floats, target: Floats) -> Self:
        return cls(matrix, matrix @ target, -weights, weights, np.zeros(len(weights)), target)

    def atom(self, beta: cp.Expression) -> Stated:
        held = np.isinf(self.upper)
        weights, moved = np.where(held, 0.0, self.upper), beta
        if self.target.any():
            moved = beta - self.target
        limits = [self.matrix[held] @ moved == 0] if held.any() else []
        if not len(self):
            return cp.Constant(0.0), []
        if order := difference_order(self.matrix):
            return called(atoms.adjacent_l1, moved, weights, order=order), limits
        return cp.norm1(cp.multiply(weights, self.matrix @ moved)), limits

    def formula(self, anchor: int) -> Formula:
        held = np.isinf(self.upper)
        matrix, target = self.matrix[~held], self.target if self.target.any() else None
        text = "Σ wₖ |(Dβ)ₖ|" if target is None else "Σ wₖ |(D(β − m))ₖ|"
        return Formula(
            text,
            "difference",
            self.upper[~held],
            lambda row: np.sort(matrix[[row]].indices),
            matrix,
            target,
            int(held.sum()),
        )
