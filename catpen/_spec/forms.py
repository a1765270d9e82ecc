"""The shapes that a penalty takes on one term's coefficients.

The solver knows three shapes exactly. Any other penalty is `Opaque`, and goes to cvxpy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from catpen import atoms
from catpen._arrays import Floats, Ints, Sparse

Stated: TypeAlias = tuple[cp.Expression, list[cp.Constraint]]


@dataclass(frozen=True, eq=False)
class Kinks:
    """Σ wₑ |βᵢ − βⱼ|. An infinite weight holds its levels together, and adds nothing."""

    edges: Ints
    weights: Floats

    def state(self, beta: cp.Expression) -> Stated:
        held = np.isinf(self.weights)
        a, b = self.edges[held].T
        total = atoms.neighborhood_l1(beta, self.edges[~held], self.weights[~held])
        return total, [beta[a] == beta[b]] if held.any() else []


@dataclass(frozen=True, eq=False)
class Squares:
    """½ Σ wₖ (D(β − target))ₖ²"""

    matrix: Sparse
    weights: Floats
    target: Floats
    target_is_fitted: bool = False

    def state(self, beta: cp.Expression) -> Stated:
        if not len(self.weights):
            return cp.Constant(0.0), []
        rows = self.matrix @ beta
        return atoms.gaussian_loss(self.matrix @ self.target, rows, self.weights), []


@dataclass(frozen=True, eq=False)
class Norm:
    """√(Σ wₑ (βᵢ − βⱼ)²)"""

    edges: Ints
    weights: Floats

    def state(self, beta: cp.Expression) -> Stated:
        return atoms.neighborhood_l2(beta, self.edges, self.weights), []


@dataclass(frozen=True, eq=False)
class Opaque:
    """Any convex function, known only as a cvxpy expression."""

    function: Callable[[cp.Expression], Any]


Form: TypeAlias = Kinks | Squares | Norm | Opaque
