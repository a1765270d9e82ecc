"""Weighted Gram matrices of a design."""

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Ints, Matrix, Sparse
from catpen._compiled import compiled

_LARGEST_DENSE = 400  # nodes; beyond this, Gram matrices are mostly zeros


def gram(matrix: Sparse, weights: Floats) -> Matrix:
    """X'WX, dense if it is small."""
    size = matrix.shape[1]
    rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
    if size <= _LARGEST_DENSE:
        half = np.zeros((size, size))
        _add_products(*rows, matrix.data, weights, half)
        return half + half.T - np.diag(half.diagonal())
    # No row has two levels of one factor. So beside the largest factor, whose own part is diagonal,
    # only a border is left, and that can be summed densely unless it is larger than the design.
    first, stop = _longest_diagonal_run(*rows, size)
    border = np.r_[:first, stop:size]
    if size * len(border) > matrix.nnz:
        return (matrix.T @ (sparse.diags_array(weights) @ matrix)).tocsr()
    columns = np.full(size, len(border), dtype=np.uint32)
    columns[border] = np.arange(len(border))
    sums = np.zeros((size, len(border) + 1))
    _add_bordered_products(*rows, matrix.data, weights, columns, sums)
    half = sparse.csr_array(sums[:, :-1])
    half = sparse.csr_array((half.data, border[half.indices], half.indptr), (size, size))
    return (half + half.T + sparse.diags_array(sums[:, -1] - half.diagonal())).tocsr()


@compiled
def _add_products(starts: Ints, nodes: Ints, values: Floats, weights: Floats, out: Floats) -> None:
    """Add each row's weighted products to `out`, every pair of its entries once."""
    for row in range(len(weights)):
        if weights[row] != 0.0:
            # Unsigned indices spare the test for negative ones.
            first, stop = np.uint64(starts[row]), np.uint64(starts[row + 1])
            for i in range(first, stop):
                node, value = np.uint32(nodes[i]), weights[row] * values[i]
                for j in range(i, stop):
                    out[node, np.uint32(nodes[j])] += value * values[j]


@compiled
def _add_bordered_products(
    starts: Ints, nodes: Ints, values: Floats, weights: Floats, columns: Ints, out: Floats
) -> None:
    """As `_add_products`, with a column for each node of the border and a last for the diagonal."""
    diagonal = out.shape[1] - 1
    for row in range(len(weights)):
        first, stop = np.uint64(starts[row]), np.uint64(starts[row + 1])
        for i in range(first, stop):
            node, value = np.uint32(nodes[i]), weights[row] * values[i]
            in_run = columns[node] == diagonal
            for j in range(first if in_run else i, stop):
                column = columns[np.uint32(nodes[j])]
                if in_run or column != diagonal:
                    out[node, column] += value * values[j]


@compiled
def _longest_diagonal_run(starts: Ints, nodes: Ints, size: int) -> tuple[int, int]:
    """The longest range of columns in which no row has two entries."""
    nearest = np.full(size, size)  # the least later column that shares a row with each
    for row in range(len(starts) - 1):
        for i in range(starts[row] + 1, starts[row + 1]):
            if nodes[i] <= nodes[i - 1]:  # the row is not sorted
                return 0, 0
            nearest[nodes[i - 1]] = min(nearest[nodes[i - 1]], nodes[i])
    best, stop = (0, 0), size
    for first in range(size - 1, -1, -1):
        stop = min(stop, nearest[first])
        if stop - first > best[1] - best[0]:
            best = first, stop
    return best
