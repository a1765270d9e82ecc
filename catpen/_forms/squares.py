"""Sums of squares, as in smoothing and ridge regression."""

from dataclasses import dataclass
from typing import Self

import cvxpy as cp
import numpy as np

from catpen import atoms
from catpen._arrays import Floats, Sparse
from catpen._forms.base import Formula, Stated
from catpen._forms.naming import called, difference_order, edges_of
from catpen._forms.piecewise import Piecewise

# By the number of levels in a square: its formula without and with a prior mean, and its name.
_FORMULAS = {
    1: ("½ Σ wₖ βₖ²", "½ Σ wₖ (βₖ − mₖ)²", "coefficient"),
    2: ("½ Σ wₑ (βᵢ − βⱼ)²", "½ Σ wₑ ((βᵢ − mᵢ) − (βⱼ − mⱼ))²", "edge"),
    3: ("½ Σ wₖ (Dβ)ₖ²", "½ Σ wₖ (D(β − m))ₖ²", "difference"),
}


@dataclass(frozen=True, eq=False)
class Squares(Piecewise):
    """½ Σ wₖ (D(β − target))ₖ²"""

    target: Floats

    @classmethod
    def of(cls, matrix: Sparse, weights: Floats, target: Floats) -> Self:
        unbounded = np.full(len(weights), np.inf)
        return cls(matrix, matrix @ target, -unbounded, unbounded, 1 / weights, target)

    def atom(self, beta: cp.Expression) -> Stated:
        weights, moved = 1 / self.compliance, beta - self.target if self.target.any() else beta
        if not len(self):
            return cp.Constant(0.0), []
        if order := difference_order(self.matrix):
            return called(atoms.adjacent_quadratic, moved, weights, order=order) / 2, []
        if (edges := edges_of(self.matrix)) is not None:
            return called(atoms.neighborhood_quadratic, moved, edges, weights) / 2, []
        return atoms.gaussian_loss(self.offset, self.matrix @ beta, weights), []

    def formula(self, anchor: int) -> Formula:
        width = min(np.diff(self.matrix.indptr).max(initial=1), 3)
        around_zero, around_mean, noun = _FORMULAS[width]
        target = self.target if self.target.any() else None
        return Formula(
            around_zero if target is None else around_mean,
            noun,
            1 / self.compliance,
            lambda row: np.sort(self.matrix[[row]].indices),
            self.matrix if width == 3 else None,
            target,
        )
