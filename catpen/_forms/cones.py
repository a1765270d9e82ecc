"""Second-order cone constraints, which bound a norm or a sum of squares."""

from dataclasses import dataclass, replace
from typing import Self

import cvxpy as cp
import numpy as np

from catpen._arrays import Bools, Entries, Floats
from catpen._forms.base import Grouped, LocalModel, Recession, Stated


@dataclass(frozen=True, eq=False)
class Cones(Grouped):
    """‖tail‖₂ ≤ −head for each run (head, tail) of residuals. Its multipliers: ‖tail‖₂ ≤ head."""

    enforced: Bools  # the same on all rows of a run

    def times(self, factor: Floats | float) -> Self:
        return replace(self, enforced=self.enforced & np.greater(factor, 0))

    def costs(self, residual: Floats) -> Floats:
        return np.zeros(len(self))

    def state(self, residual: cp.Expression, unit: Floats) -> Stated:
        limits: list[cp.Constraint] = []
        for at, runs in self.by_width(residual):
            if (chosen := np.flatnonzero(self.enforced[at])).size:
                limits.append(cp.SOC(-runs[0, chosen], runs[1:, chosen], axis=0))
        return cp.Constant(0.0), limits

    def project(self, multipliers: Floats) -> Floats:
        head, tail = self._split(multipliers)
        edge = np.maximum(head + tail, 0.0) / 2
        shares = np.divide(edge, tail, out=np.zeros(len(self)), where=tail > 0)
        nearest = np.where(self.first, edge, shares * multipliers)
        return np.where(tail <= head, multipliers, nearest) * self.enforced

    def local_model(self, slack: Floats, multipliers: Floats) -> LocalModel:
        # At the apex all rows are held. Elsewhere on the surface one row holds the normal, and the
        # tail has the curvature of a norm whose price is the multiplier's head.
        (_, length), (price, _) = self._split(slack), self._split(multipliers)
        apex = self.enforced & (self.pooled(np.abs(slack)) == 0)
        surface = self.enforced & (price > 0) & (length > 0)
        place = np.cumsum(apex | surface) - 1
        rows, tails = np.flatnonzero(apex | surface), np.flatnonzero(surface & ~self.first)
        heads, half = self.starts[self.group[tails]], np.sqrt(0.5)
        selector = Entries(
            np.append(place[rows], place[heads]),
            np.append(rows, tails),
            np.append(
                np.where(surface & self.first, half, 1.0)[rows], half * slack[tails] / length[tails]
            ),
        )
        along = Entries(place[tails], np.cumsum(surface & self.first)[tails] - 1, slack[tails])
        compliance = np.zeros(len(rows))
        compliance[place[tails]] = length[tails] / price[tails]
        return LocalModel(selector, along, compliance)

    def recession(self) -> Recession:
        """Of the directions that stay in the cone, this has only its axis."""
        return Recession(self.enforced, self.enforced & ~self.first, np.zeros(len(self)))

    def _split(self, values: Floats) -> tuple[Floats, Floats]:
        """For each row, its run's head and the length of its run's tail."""
        return values[self.starts][self.group], self.lengths(np.where(self.first, 0.0, values))
