"""Design matrices, and their weighted Gram matrices."""

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Ints, Matrix, Sparse
from catpen._compiled import compiled
from catpen._data.cells import Predictors
from catpen._problem.layout import Block, Layout

_LARGEST_DENSE = 400  # nodes; beyond this, Gram matrices are mostly zeros


def design(
    layout: Layout, blocks: list[Block], predictors: Predictors, centres: Floats | None = None
) -> Sparse:
    """The matrix that maps θ to the sum of these blocks' effects on each row."""
    shape = (len(predictors), len(blocks))
    nodes, values = np.empty(shape, dtype=np.int32), np.empty(shape)
    for column, block in enumerate(blocks):
        centre = 0.0 if centres is None else centres[block.start]
        np.add(block.codes(predictors), np.int32(block.start), out=nodes[:, column])
        np.subtract(block.multipliers(predictors), centre, out=values[:, column])
    starts = np.arange(shape[0] + 1, dtype=np.int32 if nodes.size < 2**31 else int) * shape[1]
    return sparse.csr_array((values.ravel(), nodes.ravel(), starts), (shape[0], layout.size))


def term_effects(
    layout: Layout, predictors: Predictors, centres: Floats | None = None
) -> list[Sparse]:
    """The matrices of x'β: one, or one per threshold where a term is not proportional."""
    return [design(layout, blocks, predictors, centres) for blocks in layout.by_predictor]


def predictor_map(layout: Layout, predictors: Predictors, centres: Floats) -> tuple[Sparse, Floats]:
    """The matrix and the offset that give the family's z, with each kind of z in one run."""
    if not layout.n_thresholds:
        return design(layout, layout.blocks, predictors, centres), predictors.offset
    effects = term_effects(layout, predictors, centres)
    logits = [
        design(layout, [layout.blocks[r]], predictors) - effects[r % len(effects)]
        for r in range(layout.n_thresholds)
    ]
    gaps = [logits[r + 1] - logits[r] for r in range(len(logits) - 1)]
    offset = np.append(
        np.tile(-predictors.offset, len(logits)), np.zeros(len(gaps) * len(predictors))
    )
    return sparse.vstack(logits + gaps, format="csr"), offset


def gram(matrix: Sparse, weights: Floats) -> Matrix:
    """X'WX, dense if it is small."""
    size = matrix.shape[1]
    if size > _LARGEST_DENSE:
        return (matrix.T @ (sparse.diags_array(weights) @ matrix)).tocsr()
    half = np.zeros((size, size))
    _add_products(
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int32, copy=False),
        matrix.data,
        weights,
        half,
    )
    return half + half.T - np.diag(half.diagonal())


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
