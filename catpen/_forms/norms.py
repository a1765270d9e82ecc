"""Euclidean norms of runs of residuals, as in the group lasso."""

from dataclasses import dataclass, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from catpen import atoms
from catpen._arrays import Entries, Floats, Ints, incidence
from catpen._forms.base import Formula, Grouped, LocalModel, Recession, Stated
from catpen._forms.naming import called


@dataclass(frozen=True, eq=False)
class Norms(Grouped):
    """Σ priceᵍ ‖rᵍ‖₂ over the runs g. A run's multipliers lie in the ball of radius `price`."""

    price: Floats  # the same on all rows of a run

    def times(self, factor: Floats | float) -> Self:
        return replace(self, price=factor * self.price)

    def costs(self, residual: Floats) -> Floats:
        return self.first * self.price * self.lengths(residual)

    def state(self, residual: cp.Expression, unit: Floats) -> Stated:
        prices = self.price * unit
        priced = [(prices[at], runs) for at, runs in self.by_width(residual) if prices[at].any()]
        norms = [price @ cp.norm(runs, 2, axis=0) for price, runs in priced]
        return sum(norms, start=cp.Constant(0.0)), []

    def project(self, multipliers: Floats) -> Floats:
        lengths = self.lengths(multipliers)
        shares = np.divide(self.price, lengths, out=np.ones(len(self)), where=lengths > self.price)
        return shares * multipliers

    def subgradient(self, residual: Floats) -> Floats:
        lengths = self.lengths(residual)
        return self.price * np.divide(residual, lengths, out=np.zeros(len(self)), where=lengths > 0)

    def local_model(self, slack: Floats, multipliers: Floats) -> LocalModel:
        # A norm has the curvature price/‖r‖ across r and none along it. At r = 0 it has a kink.
        rows = np.flatnonzero(self.price > 0)
        lengths = self.lengths(slack)[rows]
        away = np.flatnonzero(lengths > 0)
        along = Entries(away, np.cumsum(self.first[rows[away]]) - 1, slack[rows[away]])
        return LocalModel(Entries.picking(rows), along, lengths / self.price[rows])

    def recession(self) -> Recession:
        return Recession(self.price > 0, self.price > 0, np.zeros(len(self)))

    def gauge(self, multipliers: Floats) -> Floats:
        lengths = self.lengths(multipliers)
        return np.divide(lengths, self.price, out=np.zeros(len(self)), where=self.price > 0)

    def rises(self, unit: Floats) -> Floats:
        return np.sqrt(self.price**2 @ self.matrix**2) * unit


@dataclass(frozen=True, eq=False)
class EdgeNorm(Norms):
    """√(Σ wₑ (βᵢ − βⱼ)²)"""

    edges: Ints
    weights: Floats

    @classmethod
    def of(cls, edges: Ints, weights: Floats, size: int) -> Self:
        matrix = sparse.diags_array(np.sqrt(weights), shape=(len(edges),) * 2)
        first, ones = np.arange(len(edges)) == 0, np.ones(len(edges))
        return cls((matrix @ incidence(edges, size)).tocsr(), 0 * ones, first, ones, edges, weights)

    def atom(self, beta: cp.Expression) -> Stated:
        return called(atoms.neighborhood_l2, beta, self.edges, self.weights), []

    def formula(self, anchor: int) -> Formula:
        nodes: Any = self.edges.__getitem__
        return Formula("√(Σ wₑ (βᵢ − βⱼ)²)", "edge", self.weights, nodes)
