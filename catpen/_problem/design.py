"""Design matrices."""

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Sparse
from catpen._data.cells import Predictors
from catpen._problem.gram import gram
from catpen._problem.layout import Block, Layout

__all__ = ["design", "gram", "predictor_map", "term_effects"]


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
