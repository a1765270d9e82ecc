"""The loss on cells as a function of θ, and its quadratic models."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Matrix, Sparse
from catpen._data.cells import Cells
from catpen._problem.design import gram, predictor_map
from catpen._problem.layout import Layout


@dataclass(frozen=True, eq=False)
class Quadratic:
    """½ θ'Hθ − linear'θ.

    `magnitude` is the size of the numbers that were summed into each entry of `linear`. It tells
    a real gradient from rounding. `sizes` does so for H, where that is not simply |H|.
    """

    hessian: Matrix
    linear: Floats
    magnitude: Floats
    sizes: Matrix = None

    def gradient(self, theta: Floats) -> Floats:
        return self.hessian @ theta - self.linear

    def gradient_size(self, theta: Floats) -> Floats:
        """The size of the numbers that are summed into each entry of the gradient."""
        return self._absolute @ np.abs(theta) + self.magnitude

    def plus(self, hessian: Sparse, linear: Floats | float = 0.0) -> "Quadratic":
        """With a penalty added. It is no sum over rows, so it carries far less rounding."""
        magnitude, sizes = (
            self.magnitude + np.abs(linear) / 200,
            self._absolute + abs(hessian) / 200,
        )
        return Quadratic(self.hessian + hessian, self.linear + linear, magnitude, sizes)

    @cached_property
    def diagonal(self) -> Floats:
        return np.array(self.hessian.diagonal())

    @cached_property
    def _absolute(self) -> Matrix:
        return abs(self.hessian) if self.sizes is None else self.sizes


@dataclass(frozen=True, eq=False)
class Origin:
    """The shift from θ to the coefficients that users see.

    Where the intercept is free, θ's intercept belongs to centred slopes and a centred Gaussian
    response. That keeps the digits of a column or a response whose mean dwarfs its spread.
    """

    centres: Floats  # by node
    base: float
    matrix: Sparse
    shift: Floats

    @classmethod
    def of(cls, layout: Layout, cells: Cells) -> "Origin":
        centres, base, shift = np.zeros(layout.size), 0.0, np.zeros(layout.size)
        entries = []
        if layout.description.intercept is True:
            if layout.family._is_quadratic:
                shift[layout.intercepts] = base = _mean(cells.y, cells.weight)
            # No intercept can make up for a shift of slopes that differ by level.
            for block in (b for b in layout.blocks if b.multiplier is not None and not b.axes):
                centre = _mean(block.multipliers(cells.predictors), cells.weight)
                centres[block.start], signed = centre, centre if layout.n_thresholds else -centre
                intercepts = [head for r, head in enumerate(layout.intercepts) if block.serves(r)]
                entries += [(head, block.start, signed) for head in intercepts]
        rows, columns, data = np.array(entries).reshape(-1, 3).T
        moves = sparse.csr_array(
            (data, (rows.astype(int), columns.astype(int))), (layout.size,) * 2
        )
        return cls(centres, base, sparse.eye_array(layout.size, format="csr") + moves, shift)

    def to_user(self, theta: Floats) -> Floats:
        return self.matrix @ theta + self.shift

    def from_user(self, coefficients: Any) -> Any:
        """The inverse, for an array or a cvxpy expression."""
        unshifted = coefficients - self.shift
        return (2 * sparse.eye_array(len(self.shift)) - self.matrix) @ unshifted


def _mean(values: Floats, weights: Floats) -> float:
    """A weighted mean that is exact for a constant."""
    return float(values[0] + (values - values[0]) @ weights / weights.sum())


class Loss:
    """Half the deviance of some cells. Held-out cells take the training cells' `origin`."""

    def __init__(self, layout: Layout, cells: Cells, origin: Origin | None = None) -> None:
        self.layout, self.family, self.cells = layout, layout.family, cells
        self.origin = origin or Origin.of(layout, cells)
        self.y = cells.y - self.origin.base
        self.matrix, self._offset = predictor_map(layout, cells.predictors, self.origin.centres)
        self.constant = self.family._constant(cells.floor, cells.scatter)

    def linear_predictors(self, theta: Floats) -> Floats:
        """The family's z: one per cell, or for the cumulative family a row of them."""
        flat = self.matrix @ theta
        flat += self._offset
        return flat.reshape(-1, len(self.y)).T if self.layout.n_thresholds else flat

    def flatten(self, values: Floats) -> Floats:
        """Values shaped as z, in the order of the matrix's rows and times the cells' weights."""
        return (values.T * self.cells.weight).ravel()

    def kernel(self, z: Floats) -> float:
        """The loss without its constant; infinite outside its domain."""
        with np.errstate(over="ignore", invalid="ignore"):
            total = float(self.cells.weight @ self.family._kernel(self.y, z))
        return total if np.isfinite(total) else np.inf

    def value(self, theta: Floats) -> float:
        """The loss, as a sum of non-negative terms: `kernel + constant` would cancel."""
        with np.errstate(over="ignore", invalid="ignore"):
            between = self.family._half_deviance(self.y, self.linear_predictors(theta))
            total = float(self.cells.weight @ between + self.cells.within.sum())
        return max(total, 0.0) if np.isfinite(total) else np.inf

    def derivatives(self, z: Floats) -> tuple[Floats, Floats]:
        """The gradient in θ, and the weights of the Hessian's Gram matrix."""
        slope, curvature = self.family._derivatives(self.y, z)
        return self.matrix.T @ self.flatten(slope), self.flatten(curvature)

    def model(self, theta: Floats, gradient: Floats, weights: Floats) -> Quadratic:
        """The quadratic with these derivatives at θ."""
        hessian = gram(self.matrix, weights)
        linear = hessian @ theta - gradient
        return Quadratic(hessian, linear, hessian.diagonal() * self.unit + np.abs(linear))

    def model_at(self, theta: Floats) -> Quadratic:
        if self.family._is_quadratic:
            return self.at_null
        return self.model(theta, *self.derivatives(self.linear_predictors(theta)))

    def information_weights(self, theta: Floats) -> Floats:
        return self.flatten(self.family._information(self.linear_predictors(theta)))

    def information(self, theta: Floats) -> Matrix:
        """F, the expected information at dispersion 1."""
        if self.family._is_quadratic:
            return self.at_null.hessian
        return gram(self.matrix, self.information_weights(theta))

    @cached_property
    def null(self) -> Floats:
        """θ of the fit without terms."""
        theta, intercepts = np.zeros(self.layout.size), self.layout.intercepts
        if len(intercepts):
            cells = self.cells
            theta[intercepts] = self.family._start(
                self.y, cells.weight, cells.predictors.offset, len(intercepts)
            )
        return theta

    @cached_property
    def null_predictors(self) -> Floats:
        return self.linear_predictors(self.null)

    @cached_property
    def at_null(self) -> Quadratic:
        """The quadratic model at the fit without terms. For the Gaussian it is the loss."""
        return self.model(self.null, *self.derivatives(self.null_predictors))

    @cached_property
    def spread(self) -> float:
        """A typical size of the linear predictor."""
        if not self.family._is_quadratic:
            return 1.0
        total = self.cells.weight @ self.y**2 + self.cells.scatter.sum()
        return float(np.sqrt(total / self.cells.weight.sum())) or 1.0

    @cached_property
    def unit(self) -> Floats:
        """A typical size of each node, by which tolerances hold in any units."""
        unit, weight = np.full(self.layout.size, self.spread), self.cells.weight
        for block in self.layout.blocks:
            if block.multiplier is not None:
                values = block.multipliers(self.cells.predictors) - self.origin.centres[block.start]
                unit[block.span] /= np.sqrt(values**2 @ weight / weight.sum()) or 1.0
        return unit

    @cached_property
    def energy(self) -> float:
        """How much the loss rises when every cell's predictor moves by `spread`, times two."""
        rises = np.bincount(self.layout.block_of, self.at_null.diagonal * self.unit**2)
        return float(rises.max()) or 1.0

    @cached_property
    def row_curvature(self) -> Floats:
        """The curvature that one typical cell gives each node."""
        return self.energy / len(self.y) / self.unit**2

    @cached_property
    def gradient_scale(self) -> float:
        """The gradient's largest entry at the fit without terms, kept above its rounding."""
        largest = np.abs(self.at_null.gradient(self.null)).max()
        return float(max(largest, 1e-6 * self.at_null.magnitude.max())) or 1.0

    @cached_property
    def gaps(self) -> Sparse:
        """The distinct differences between successive logits, which must not be negative."""
        n_cells, layout = len(self.y), self.layout
        if layout.n_thresholds < 2:
            return self.matrix[:0]
        rows, copies = (
            self.cells.predictors,
            [b for b in layout.by_predictor[0] if b.threshold == 0],
        )
        varying = [key for block in copies for key in (block.codes(rows), block.multipliers(rows))]
        distinct = np.unique(varying, axis=1, return_index=True)[1] if varying else np.zeros(1, int)
        runs = np.arange(layout.n_thresholds, 2 * layout.n_thresholds - 1)
        return self.matrix[(runs[:, None] * n_cells + distinct).ravel()]
