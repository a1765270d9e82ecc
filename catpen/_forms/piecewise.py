"""Piecewise linear-quadratic functions of single residuals."""

from dataclasses import dataclass, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np

from catpen._arrays import Bools, Entries, Floats, Ints, Sparse
from catpen._forms.base import Form, LocalModel, Recession, Stated


@dataclass(frozen=True, eq=False)
class Piecewise(Form):
    """Σᵢ max over lowerᵢ ≤ u ≤ upperᵢ of (u rᵢ − ½ complianceᵢ u²)

    | function of r | lower | upper | compliance |
    | ------------- | ----- | ----- | ---------- |
    | w |r|         | −w    | w     | 0          |
    | w max(r, 0)   | 0     | w     | 0          |
    | w r           | w     | w     | 0          |
    | ½ w r²        | −∞    | ∞     | 1/w        |
    | Huber's       | −M    | M     | 1          |
    | r ≤ 0         | 0     | ∞     | 0          |
    | r = 0         | −∞    | ∞     | 0          |
    """

    lower: Floats
    upper: Floats
    compliance: Floats

    @staticmethod
    def of_rows(
        matrix: Sparse, offset: Any, lower: Any, upper: Any, compliance: Any = 0.0
    ) -> "Piecewise":
        """Each array may also be one number for all rows."""
        zeros = np.zeros(matrix.shape[0])
        return Piecewise(matrix, *(zeros + each for each in (offset, lower, upper, compliance)))

    def only(self, rows: Bools | Ints) -> "Piecewise":
        arrays = (self.matrix, self.offset, self.lower, self.upper, self.compliance)
        return Piecewise(*(array[rows] for array in arrays))

    def times(self, factor: Floats | float) -> Self:
        kept = np.greater(factor, 0)
        factor = np.where(kept, factor, 1.0)
        with np.errstate(over="ignore"):
            lower, upper = (np.where(kept, factor * end, 0.0) for end in (self.lower, self.upper))
            compliance = np.minimum(self.compliance / factor, 1e300)
        return replace(self, lower=lower, upper=upper, compliance=compliance)

    def costs(self, residual: Floats) -> Floats:
        slopes = self.subgradient(residual)
        return slopes * (residual - self.compliance * slopes / 2)

    def subgradient(self, residual: Floats) -> Floats:
        with np.errstate(all="ignore"):
            slopes = self.project(np.where(residual == 0, 0.0, residual / self.compliance))
        return np.where(np.isinf(slopes), 0.0, slopes)

    def state(self, residual: cp.Expression, unit: Floats) -> Stated:
        total: Any = cp.Constant(0.0)
        lower, upper, curved = self.lower * unit, self.upper * unit, self.compliance > 0
        if curved.any():  # the function is the least sum of a square and its linear part
            bent = cp.Variable(curved.sum())
            roots = unit[curved] / np.sqrt(2 * self.compliance[curved])
            total += roots.max() ** 2 * cp.sum_squares(cp.multiply(roots / roots.max(), bent))
            residual = residual - _scattering(curved) @ bent
        no_rise, no_fall = np.isinf(upper), np.isinf(lower)
        low = np.where(no_fall, np.where(no_rise, 0.0, upper), lower)
        high = np.where(no_rise, low, upper)
        total += (low + high) / 2 @ residual
        if (kinked := low < high).any():
            total += (high - low)[kinked] / 2 @ cp.abs(residual[kinked])
        limits = [residual[rows] == 0 for rows in [no_rise & no_fall] if rows.any()]
        limits += [residual[rows] <= 0 for rows in [no_rise & ~no_fall] if rows.any()]
        limits += [residual[rows] >= 0 for rows in [no_fall & ~no_rise] if rows.any()]
        return total, limits

    def project(self, multipliers: Floats) -> Floats:
        return np.minimum(np.maximum(multipliers, self.lower), self.upper)

    def local_model(self, slack: Floats, multipliers: Floats) -> LocalModel:
        rows = np.flatnonzero(((slack == 0) & (self.lower < self.upper)) | self.is_square)
        return LocalModel.of_rows(rows, self.compliance[rows])

    def recession(self) -> Recession:
        slope = self.project(np.zeros(len(self)))
        return Recession(self.upper > slope, self.lower < slope, slope)

    def gauge(self, multipliers: Floats) -> Floats:
        ends = np.where(multipliers > 0, self.upper, self.lower)
        return np.divide(multipliers, ends, out=np.zeros(len(self)), where=ends != 0)

    def rises(self, unit: Floats) -> Floats:
        absolute, steepest = abs(self.matrix), np.maximum(-self.lower, self.upper)
        steepest = np.where(np.isinf(steepest), 0.0, steepest)
        # Huber's function counts as linear where a typical residual is far past its bend.
        is_linear = (steepest > 0) & (steepest * self.compliance < absolute @ unit / 10)
        curved = (self.compliance > 0) & ~is_linear
        weights = np.divide(1, self.compliance, out=np.zeros(len(self)), where=curved)
        return (steepest * is_linear) @ absolute * unit + weights @ self.matrix**2 * unit**2

    @property
    def compliances(self) -> Floats:
        return self.compliance

    @property
    def is_square(self) -> Bools:
        return np.isinf(self.lower) & np.isinf(self.upper) & (self.compliance > 0)

    @property
    def is_constraint(self) -> Bools:
        return (np.isinf(self.lower) | np.isinf(self.upper)) & (self.compliance == 0)

    @property
    def is_absolute(self) -> Bools:
        """Whether each row is a multiple of |r|."""
        is_even = (self.lower == -self.upper) & (self.compliance == 0)
        return is_even & (self.upper > 0) & np.isfinite(self.upper)


def _scattering(rows: Bools) -> Sparse:
    """The matrix that puts a shorter vector's entries at these rows."""
    return Entries.picking(np.flatnonzero(rows)).matrix(rows.sum(), len(rows)).T
