"""Covariances as linear operators, so that a large model needs no matrix of levels × levels."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Sparse
from catpen._errors import SpecError
from catpen._estimate.estimate import Estimate
from catpen._results.source import Source

_COLUMNS, _ENTRIES = 256, 100_000  # how many are in memory at a time


class Covariance(NamedTuple):
    """That of a vector θ, where the coefficients that users see are `basis` · θ plus a constant."""

    basis: Sparse
    times: Callable[[Floats], Floats]

    @classmethod
    def of_matrix(cls, matrix: Floats) -> "Covariance":
        return cls(sparse.eye_array(len(matrix), format="csr"), matrix.__matmul__)

    @classmethod
    def of_kind(cls, source: Source, kind: str) -> "Covariance":
        if not isinstance(source, Estimate):
            return cls.of_matrix(source.covariance(kind))
        source._require_df("A covariance")
        times = partial(source.inference.covariance_times, kind)
        return cls(source.problem.loss.origin.matrix, times)

    def variances(self, rows: Sparse) -> Floats:
        """The variance of each row's sum of weights times coefficients."""
        rows = sparse.csr_array(rows @ self.basis)
        if rows.shape[0] <= _COLUMNS:
            dense = rows.toarray().T
            return np.sum(dense * self.times(dense), axis=0)
        used, total = np.unique(rows.indices), np.zeros(rows.shape[0])
        for start in range(0, len(used), _COLUMNS):
            nodes = used[start : start + _COLUMNS]
            picks = np.zeros((rows.shape[1], len(nodes)))
            picks[nodes, np.arange(len(nodes))] = 1.0
            total += _through(rows, rows[:, nodes].tocoo(), self.times(picks))
        return total


def _through(rows: Sparse, entries: sparse.coo_array, columns: Floats) -> Floats:
    """Σₐ Σᵦ xₐ Cₐᵦ xᵦ for each row x, where b runs over `entries`, and `columns` has those of C."""
    total = np.zeros(rows.shape[0])
    for start in range(0, entries.nnz, _ENTRIES):
        at, column, value = (x[start : start + _ENTRIES] for x in (*entries.coords, entries.data))
        own = rows[at].tocoo()
        products = own.data * columns[own.col, column[own.row]] * value[own.row]
        total += np.bincount(at[own.row], products, len(total))
    return total


def check_semidefinite(matrix: Floats) -> None:
    """Rounding to a few digits, as in a file, is forgiven."""
    variances = matrix.diagonal()
    if not np.isfinite(matrix).all() or variances.min() < -1e-12 * variances.max():
        raise SpecError("cov must be finite, with no negative variance.")
    bounds = np.sqrt(np.abs(np.outer(variances, variances)))
    slack = 1e-4 * bounds + 1e-12 * variances.max()
    if (np.abs(matrix - matrix.T) > slack).any() or (np.abs(matrix) > bounds + slack).any():
        raise SpecError("cov must be symmetric, with correlations between −1 and 1.")
