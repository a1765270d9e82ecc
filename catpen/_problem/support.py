"""What the rows of each level supply: events, and limits to its coefficient."""

import numpy as np

from catpen._arrays import Floats
from catpen._errors import SpecError
from catpen._problem.loss import Loss


def events(loss: Loss) -> Floats:
    """By node, the sum of a count response, or in two rows of each outcome of a 0/1 response."""
    family, cells, layout = loss.family, loss.cells, loss.layout
    if family._has_classes and not family._has_thresholds:
        outcomes = [cells.actual, cells.weight - cells.actual]
    elif family._link == "log" and family._admits(np.zeros(1)).all():
        outcomes = [cells.actual]
    else:
        raise SpecError(
            f"min_events needs a count or a 0/1 response, which the {family._name} family has not. "
            "Use min_count."
        )
    totals = np.zeros((len(outcomes), layout.size))
    for block in layout.factors:
        codes, size = block.codes(cells.predictors), len(block.graph.levels)
        totals[:, block.nodes] = [np.bincount(codes, outcome, size) for outcome in outcomes]
    return totals


def stops(loss: Loss) -> Floats:
    """By node: how many cells keep it from rising for ever, and in a second row from falling.

    A group of levels that has rows, but no such cell in one direction, is separated.
    """
    matrix, escapes = loss.matrix, loss.family._escapes(loss.y, len(loss.layout.intercepts))
    rises, falls = (np.repeat(free.T.ravel(), np.diff(matrix.indptr)) for free in escapes)
    with_z, against_z = matrix.data > 0, matrix.data < 0
    stopped = (with_z & ~rises) | (against_z & ~falls), (with_z & ~falls) | (against_z & ~rises)
    return np.array([np.bincount(matrix.indices[s], minlength=matrix.shape[1]) for s in stopped])
