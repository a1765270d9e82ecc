"""Any other convex function or constraint."""

from dataclasses import dataclass, replace
from typing import Self

import cvxpy as cp


@dataclass(frozen=True, eq=False)
class Opaque:
    """A cost and constraints that only cvxpy knows. A fit with one is a solver's, and unproven."""

    cost: cp.Expression
    constraints: tuple[cp.Constraint, ...] = ()
    factor: float = 1.0

    def times(self, factor: float) -> Self:
        return replace(self, factor=factor * self.factor)
