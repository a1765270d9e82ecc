"""The loss on cells as a function of θ. Entries of θ past the layout's do not affect it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Matrix, Sparse
from catpen._data.cells import Cells
from catpen._problem.design import gram, predictor_map
from catpen._problem.layout import Layout
from catpen._problem.origin import Origin
from catpen._problem.quadratic import Quadratic


class Derivatives(NamedTuple):
    """The gradient at θ, and the weights of the Hessian's Gram matrix."""

    theta: Floats
    z: Floats
    gradient: Floats
    weights: Floats


class Loss:
    """Half the deviance of some cells. Held-out cells take the training cells' `origin`."""

    def __init__(self, layout: Layout, cells: Cells, origin: Origin | None = None) -> None:
        self.layout, self.family, self.cells = layout, layout.family, cells
        self.origin = origin or Origin.of(layout, cells)
        self.y = cells.y - self.origin.base
        self.matrix, self._offset = predictor_map(layout, cells.predictors, self.origin.centres)
        self.constant = self.family._constant(cells.floor, cells.scatter)
        self._latest: Derivatives | None = None

    def linear_predictors(self, theta: Floats) -> Floats:
        """The family's z: one per cell, or for the cumulative family a row of them."""
        flat = self.matrix @ theta[: self.layout.size]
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

    def derivatives(self, theta: Floats, z: Floats | None = None) -> Derivatives:
        """At θ, whose linear predictors may be given. The latest are kept, for the next fit."""
        theta, last = theta[: self.layout.size], self._latest
        if last is not None and np.array_equal(last.theta, theta):
            return last
        self._latest = last = None
        z = self.linear_predictors(theta) if z is None else z
        slopes, weights = map(self.flatten, self.family._derivatives(self.y, z))
        self._latest = last = Derivatives(theta.copy(), z, self._transposed @ slopes, weights)
        return last

    def scores(self, theta: Floats) -> Sparse:
        """A row for each cell, with the gradient of its loss."""
        slopes = self.flatten(self.family._derivatives(self.y, self.linear_predictors(theta))[0])
        forms = np.arange(len(slopes))
        return sparse.csr_array((slopes, (forms % len(self.y), forms))) @ self.matrix

    def model(self, theta: Floats) -> Quadratic:
        """The second-order expansion at θ."""
        at = self.derivatives(theta)
        if "at_null" in vars(self) and (self.family._is_quadratic or (at.theta == self.null).all()):
            hessian = self.at_null.hessian
        else:
            hessian = gram(self.matrix, at.weights)
        magnitude = hessian.diagonal() * self.unit * self.resolution + np.abs(at.gradient)
        return Quadratic(hessian, at.theta, at.gradient, magnitude)

    def model_at(self, theta: Floats) -> Quadratic:
        """A quadratic with the loss's derivatives at θ. For the Gaussian it is always the same."""
        return self.at_null if self.family._is_quadratic else self.model(theta)

    def column_sums(self, values: Floats) -> Floats:
        """|X|'values, for one value per row of the matrix."""
        return self.absolute().T @ values if self._has_negatives else self._transposed @ values

    def absolute(self) -> Sparse:
        matrix = self.matrix
        return sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)

    @cached_property
    def _has_negatives(self) -> bool:
        return bool(self.matrix.data.min(initial=0.0) < 0)

    @cached_property
    def _transposed(self) -> Matrix:
        return self.matrix.T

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
        return self.model(self.null)

    @cached_property
    def spread(self) -> float:
        """A typical size of the linear predictor."""
        if not self.family._is_quadratic:
            return 1.0
        is_free = self.layout.description.intercept is True
        centred = self.y - self.null[0] if is_free else self.y
        total = self.cells.weight @ centred**2 + self.cells.scatter.sum()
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
    def resolution(self) -> float:
        """The share of `unit` at which tolerances apply: 1, unless a few responses dwarf the rest.

        It comes from the small gaps between the sorted responses, which outliers do not move.
        """
        if not self.family._is_quadratic:
            return 1.0
        values = np.sort(self.cells.y[:: 1 + len(self.y) // 2000])
        gaps = np.sort((steps := np.diff(values))[steps > 1e-14 * np.abs(values[1:])])
        typical = 1e4 * len(gaps) * gaps[len(gaps) // 10] if len(gaps) else np.inf
        return float(np.clip(typical / self.spread, 1e-16, 1.0))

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
        largest = np.abs(self.at_null.slope).max()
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
