"""Differences that vanish in several copies of a term at once."""

from dataclasses import dataclass
from typing import Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Sparse
from catpen._forms.base import Formula, Stated
from catpen._forms.norms import Norms


@dataclass(frozen=True, eq=False)
class JointNorms(Norms):
    """Σ wₑ ‖L dₑ‖₂, where dₑ has row e of `differences` · (β − target) for each copy of β."""

    differences: Sparse
    is_centred: bool

    @classmethod
    def of(
        cls, differences: Sparse, weights: Floats, target: Floats, count: int, *, centred: bool
    ) -> Self:
        """With `centred`, L centres the `count` differences and one more, which is 0."""
        root = np.linalg.cholesky(np.eye(count) - centred / (count + 1)).T
        by_edge = np.arange(count * len(weights)).reshape(count, -1).T.ravel()
        matrix = sparse.csr_array(sparse.kron(sparse.csr_array(root), differences, "csr"))[by_edge]
        first, prices = np.arange(len(by_edge)) % count == 0, np.repeat(weights, count)
        return cls(matrix, matrix @ target, first, prices, differences, centred)

    def atom(self, beta: cp.Expression) -> Stated:
        if not len(self):
            return cp.Constant(0.0), []
        runs = cp.reshape(self.matrix @ beta - self.offset, self._shape, order="F")
        return self.price[self.first] @ cp.norm(runs, 2, axis=0), []

    def formula(self, anchor: int) -> Formula:
        text = "Σ wₑ ‖dₑ − mean(dₑ)‖₂" if self.is_centred else "Σ wₑ ‖dₑ‖₂"
        weights, matrix = self.price[self.first], self.differences
        return Formula(text, "difference", weights, lambda row: np.sort(matrix[[row]].indices))

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self) // len(self.starts), len(self.starts)
