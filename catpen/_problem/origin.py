"""The shift between the solver's θ and the coefficients that users see."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Sparse
from catpen._data.cells import Cells
from catpen._problem.layout import Layout


@dataclass(frozen=True, eq=False)
class Origin:
    """The shift from θ to the coefficients that users see.

    Where the intercept is free, θ's intercept belongs to centred slopes, and to a Gaussian response
    less its value nearest to 0. That keeps the digits of a column or a response whose mean dwarfs
    its spread, and of small responses beside a huge one.
    """

    centres: Floats  # by node
    base: float
    matrix: Sparse
    shift: Floats

    @classmethod
    def of(cls, layout: Layout, cells: Cells) -> "Origin":
        centres, base, shift = np.zeros(layout.size), 0.0, np.zeros(layout.size)
        entries = []
        if layout.description.intercept is True or not layout.family._has_intercept:
            if layout.family._is_quadratic:
                shift[layout.intercepts] = base = float(cells.y[np.abs(cells.y).argmin()])
            # No intercept can make up for a shift of slopes that differ by level.
            for block in (b for b in layout.blocks if b.multiplier is not None and not b.axes):
                centre = _mean(block.multipliers(cells.predictors), cells.weight)
                centres[block.start], signed = centre, -layout.sign * centre
                intercepts = [head for r, head in enumerate(layout.intercepts) if block.serves(r)]
                entries += [(head, block.start, signed) for head in intercepts]
        rows, columns, data = np.array(entries).reshape(-1, 3).T
        moves = sparse.csr_array(
            (data, (rows.astype(int), columns.astype(int))), (layout.size,) * 2
        )
        return cls(centres, base, sparse.eye_array(layout.size, format="csr") + moves, shift)

    def to_user(self, theta: Floats) -> Floats:
        return self.matrix @ theta[: len(self.shift)] + self.shift

    def from_user(self, coefficients: Any) -> Any:
        """The inverse, for an array or a cvxpy expression."""
        unshifted = coefficients - self.shift
        return (2 * sparse.eye_array(len(self.shift)) - self.matrix) @ unshifted


def _mean(values: Floats, weights: Floats) -> float:
    """A weighted mean that is exact for a constant."""
    return float(values[0] + (values - values[0]) @ weights / weights.sum())
