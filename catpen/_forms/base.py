"""What every form states.

A form is a convex function of the residuals r = matrix · x − offset, written by its conjugate:

    f(r) = max over u in K of  u'r − ½ Σ complianceᵢ uᵢ²

K is a box, a ball or a cone, and a row's *compliance* is the inverse of its curvature. The
multipliers u are a subgradient of f exactly when u lies in K and the *slack* r − compliance · u
lies in K's normal cone at u. These are the piecewise linear-quadratic functions of Rockafellar
and Wets (Variational Analysis, 11.18), with round sets added.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from catpen._arrays import Bools, Entries, Floats, Ints, Sparse

Stated: TypeAlias = tuple[cp.Expression, list[cp.Constraint]]


class LocalModel(NamedTuple):
    """A form's second-order model: the least ½ Σ (selector · dr − free · s)ₖ² / complianceₖ over s.

    A row of compliance 0 is an equality. Those rows together define the active face.
    """

    selector: Entries
    free: Entries
    compliance: Floats

    @classmethod
    def of_rows(cls, rows: Ints, compliance: Floats) -> "LocalModel":
        return cls(Entries.picking(rows), Entries.picking(rows[:0]), compliance)


class Recession(NamedTuple):
    """Where the residuals can go for ever at a cost that is linear, with these slopes."""

    no_rise: Bools
    no_fall: Bools
    slope: Floats


class Formula(NamedTuple):
    """A form in mathematics: a sum over some `noun`, each with a weight and some nodes."""

    text: str
    noun: str
    weights: Floats
    nodes: Callable[[int], Ints]
    differences: Sparse | None = None  # the matrix that the text calls D
    target: Floats | None = None  # the vector that the text calls m
    n_held: int = 0


@dataclass(frozen=True, eq=False)
class Form:
    """The base of forms. A subclass adds the arrays, one entry per row, that describe its K."""

    matrix: Sparse
    offset: Floats

    def __len__(self) -> int:
        return len(self.offset)

    def residual(self, x: Floats) -> Floats:
        return self.matrix @ x - self.offset

    def placed(self, start: int, width: int) -> Self:
        """The same function of the entries from `start` on, in a vector of this width."""
        if (start, width) == (0, self.matrix.shape[1]):
            return self
        arrays = (self.matrix.data, self.matrix.indices + start, self.matrix.indptr)
        return replace(self, matrix=sparse.csr_array(arrays, (len(self), width)))

    def composed(self, matrix: Sparse, constant: Floats) -> Self:
        """The same function of x = matrix · y + constant, as one of y."""
        return replace(self, matrix=self.matrix @ matrix, offset=-self.residual(constant))

    def times(self, factor: Floats | float) -> Self:
        """A multiple of the function, by row. A factor of 0 also lifts a constraint."""
        raise NotImplementedError

    def costs(self, residual: Floats) -> Floats:
        """The function's value, as a sum over the rows. Constraints are taken to hold."""
        raise NotImplementedError

    def state(self, residual: cp.Expression, unit: Floats) -> Stated:
        """The function in cvxpy, of residuals that are measured in multiples of `unit`."""
        raise NotImplementedError

    def project(self, multipliers: Floats) -> Floats:
        """The nearest point of K."""
        raise NotImplementedError

    def subgradient(self, residual: Floats) -> Floats:
        """Multipliers that go with these residuals. Those of constraints are 0."""
        return np.zeros(len(self))

    def local_model(self, slack: Floats, multipliers: Floats) -> LocalModel:
        """The curvature and the active face, where the multipliers are a subgradient."""
        raise NotImplementedError

    def recession(self) -> Recession:
        raise NotImplementedError

    def gauge(self, multipliers: Floats) -> Floats:
        """For each row, the least multiple of K that holds its multiplier."""
        return np.zeros(len(self))

    def rises(self, unit: Floats) -> Floats:
        """Roughly what it costs to move each entry of x alone, by its `unit`."""
        return np.zeros(len(unit))

    def pooled(self, values: Floats) -> Floats:
        """For each row, the largest value among the rows that K couples with it."""
        return values

    @property
    def compliances(self) -> Floats:
        return np.zeros(len(self))


@dataclass(frozen=True, eq=False)
class Grouped(Form):
    """A form whose rows come in runs. `first` marks the row at which each run starts."""

    first: Bools

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(self.first)

    @cached_property
    def group(self) -> Ints:
        return np.cumsum(self.first) - 1

    def lengths(self, values: Floats) -> Floats:
        """For each row, the Euclidean length of its run."""
        return np.sqrt(np.add.reduceat(values**2, self.starts))[self.group]

    def pooled(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self.starts)[self.group]

    def by_width(self, rows: Any) -> list[tuple[Ints, Any]]:
        """The runs of each width: their first rows, and a matrix with one run to a column."""
        widths = np.bincount(self.group)
        found = [(self.starts[widths == width], width) for width in np.unique(widths)]
        return [(at, rows[at + np.arange(width)[:, None]]) for at, width in found]
