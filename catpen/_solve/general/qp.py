"""A quadratic plus any forms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from catpen._arrays import Floats, Matrix
from catpen._forms import LocalModel, Stack
from catpen._problem.quadratic import Quadratic
from catpen._solve.augmented import AugmentedSystem, Rows, plus_diagonal

_LARGEST_DENSE = 30_000  # entries of the rows' matrix


class Tolerances(NamedTuple):
    """The general route's. All are relative."""

    gradient: float = 1e-12  # below which the loss's gradient is rounding
    rounding: float = 2e-15  # below which a residual, a step or the rows' gradient is rounding
    slack: float = 2e-14  # a slack that needs no further step
    proximal: float = 1e-10  # the curvature that keeps an undecided direction where it is
    inexact: float = 1e-3  # of a subproblem's gradient, to the change in its multipliers
    softest: float = 1e-3  # the first compliance of the augmented Lagrangian
    stiffest: float = 1e-19  # and its last
    stiffest_cone: float = 1e-5  # a cone's projection loses this factor in digits


GENERAL = Tolerances()


class Point(NamedTuple):
    x: Floats
    multipliers: Floats
    steps: int = 0
    converged: bool = False


class Geometry:
    """What the programs along a path share: the Hessian, the rows, and the scales of both.

    Attributes:
        curvature: The Hessian's diagonal, or `fallback` where that is 0.
        compliance: How far each row would yield to a unit multiplier under that curvature.
        resolution: The size of each unknown to which tolerances refer.
    """

    def __init__(self, hessian: Matrix, forms: Stack, fallback: Floats, resolution: Floats) -> None:
        self.hessian, self.offset, self.resolution = hessian, forms.offset, resolution
        is_small = isinstance(hessian, np.ndarray) and len(forms) * len(hessian) <= _LARGEST_DENSE
        self.matrix = forms.matrix.toarray() if is_small else forms.matrix
        self.transposed, self.absolute = self.matrix.T, abs(self.matrix)
        self.absolute_transposed = self.absolute.T
        self.has_curvature = hessian.diagonal() > 0
        self.curvature = np.where(self.has_curvature, hessian.diagonal(), fallback)
        compliance = forms.pooled(self.matrix**2 @ (1 / self.curvature))
        self.compliance = np.where(compliance > 0, compliance, compliance.max(initial=0.0) or 1.0)
        self.memo: dict[str, Any] = {}


@dataclass(frozen=True, eq=False)
class GeneralQP:
    """minimize model(x) + forms(x)"""

    model: Quadratic
    forms: Stack
    geometry: Geometry

    def slack(self, x: Floats, multipliers: Floats) -> Floats:
        """residual − compliance · multiplier, with exact zeros for rounding."""
        rows, given = self.geometry, self.forms.compliances * multipliers
        rounding = GENERAL.rounding * (self.row_sizes(x) + np.abs(given))
        return self.forms.zeroed(rows.matrix @ x - rows.offset - given, rounding)

    def row_sizes(self, x: Floats) -> Floats:
        rows = self.geometry
        return self.forms.pooled(
            rows.absolute @ (np.abs(x) + rows.resolution) + np.abs(rows.offset)
        )

    def gradient(self, x: Floats, multipliers: Floats) -> Floats:
        """Of the Lagrangian."""
        return self.model.gradient(x) + self.geometry.transposed @ multipliers

    def tolerance(self, x: Floats, sizes: Floats) -> Floats:
        """Below which that gradient is rounding, for multipliers of these sizes."""
        own = self.model.gradient_size(x) + self.least_curvature * self.geometry.resolution
        rows = self.geometry.absolute_transposed @ sizes
        return GENERAL.gradient * own + GENERAL.rounding * rows

    def is_rounding(self, x: Floats, step: Floats) -> bool:
        return bool(
            (np.abs(step) <= GENERAL.rounding * (np.abs(x) + self.geometry.resolution)).all()
        )

    @cached_property
    def least_curvature(self) -> Floats:
        """The geometry's curvature, but where the loss has none, no more than the forms' cost."""
        rows = self.geometry
        if rows.has_curvature.all():
            return rows.curvature
        costs = np.abs(self.forms.costs(rows.absolute @ rows.resolution))
        faint = (costs.sum() / max(np.count_nonzero(costs), 1) or np.inf) / rows.resolution**2
        return np.where(rows.has_curvature, rows.curvature, np.minimum(rows.curvature, faint))

    @cached_property
    def proximal(self) -> Floats:
        return GENERAL.proximal * self.least_curvature

    def system(self, local: LocalModel) -> tuple[AugmentedSystem, Matrix]:
        """Newton's equations under this model of the forms, and the model's selector."""
        rows, height = self.geometry, len(local.compliance)
        dense = isinstance(rows.matrix, np.ndarray)
        selector, free = local.selector.matrix(height, len(self.forms)), local.free
        free_matrix = free.dense(height, free.width) if dense else free.matrix(height, free.width)
        stiffness = Rows(selector @ rows.matrix, free_matrix, local.compliance)
        return AugmentedSystem(self._shifted, stiffness, rows.curvature, 0.0), selector

    @cached_property
    def _shifted(self) -> Matrix:
        return plus_diagonal(self.model.hessian, self.proximal)
