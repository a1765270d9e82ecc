"""Merges rows, or smaller cells, that share their predictors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from catpen._arrays import Floats, Ints
from catpen._data.cells import Cells, Predictors

_PROBE = 8192  # rows
_FEWEST_TWINS = 0.5  # other rows in the average row's cell, below which merging does not pay
_LARGEST_ID = 2**62


@dataclass(frozen=True, eq=False)
class Grouping:
    """The cell of each row, and each cell's predictors. Cells are sorted by their keys."""

    ids: Ints
    predictors: Predictors


def group(rows: Cells, *, by_class: bool) -> Grouping | None:
    """The rows' cells, or `None` where a continuous column leaves too little to merge."""
    predictors = rows.predictors
    continuous = [*predictors.numbers.values()]
    if predictors.offset.any():
        continuous.append(predictors.offset)
    keys = [*predictors.codes.values(), *continuous, *[rows.y.astype(np.intp)] * by_class]
    if continuous and _hardly_repeat(keys, len(rows)):
        return None
    ids, n_cells = _rank_rows(keys, len(rows))
    members = np.empty(n_cells, dtype=np.intp)
    members[ids] = np.arange(len(rows))
    return Grouping(ids, predictors.take(members))


def merge(rows: Cells, grouping: Grouping | None, shares: Floats | None = None) -> Cells:
    """The cells of rows whose frequencies are multiplied by `shares`."""
    if grouping is None:
        return rows if shares is None else _scaled(rows, shares)
    ids, n_cells = grouping.ids, len(grouping.predictors)

    def total(values: Floats) -> Floats:
        if not values.any():
            return np.zeros(n_cells)
        weights = values if shares is None else values * shares
        return np.bincount(ids, weights, n_cells).astype(float, copy=False)

    weight = total(rows.weight)
    divisor = np.where(weight > 0, weight, 1.0)
    # A second pass recovers the digits that the first mean lost, and makes a constant exact.
    rough = total(rows.weight * rows.y) / divisor
    deviation = rows.y - rough.take(ids)
    pull = rows.weight * deviation
    shift = total(pull) / divisor
    spread = np.maximum(total(pull * deviation) - weight * shift**2, 0)
    sums = map(total, (rows.floor, rows.saturated, rows.n, rows.count))
    cells = Cells(grouping.predictors, rough + shift, weight, spread + total(rows.scatter), *sums)
    return cells if weight.all() else _scaled(cells, np.sign(weight))


def _scaled(cells: Cells, shares: Floats) -> Cells:
    kept = np.flatnonzero(shares)
    factor = shares[kept]
    sums = cells.weight, cells.scatter, cells.floor, cells.saturated, cells.n, cells.count
    return Cells(cells.predictors.take(kept), cells.y[kept], *(s[kept] * factor for s in sums))


def _hardly_repeat(keys: Sequence[NDArray[Any]], n_rows: int) -> bool:
    """Judges by the birthday problem: m rows hold about m²/2n repeats for each twin a row has."""
    if n_rows <= 2 * _PROBE:
        return False
    size = max(_PROBE, int(8 * n_rows**0.5))
    probe = np.random.default_rng(0).choice(n_rows, size, replace=False)
    repeats = size - _rank_rows([key[probe] for key in keys], size)[1]
    return 2 * repeats * n_rows / size**2 < _FEWEST_TWINS


def _rank_rows(keys: Sequence[NDArray[Any]], n_rows: int) -> tuple[Ints, int]:
    """Each row's rank among the distinct rows, and their number. Keys are codes or floats."""
    ids: Ints = np.zeros(n_rows, dtype=np.int64)
    n_ids = 1
    for key in keys:
        codes = pd.factorize(key, sort=True)[0] if key.dtype.kind == "f" else key
        n_codes = int(codes.max()) + 1
        if n_ids * n_codes > _LARGEST_ID:
            ids, n_ids = _close_gaps(ids, n_ids)
        ids *= n_codes
        ids += codes
        n_ids *= n_codes
    return _close_gaps(ids, n_ids)


def _close_gaps(ids: Ints, n_ids: int) -> tuple[Ints, int]:
    if n_ids > 4 * len(ids):
        ranks, distinct = pd.factorize(ids, sort=True)
        return ranks, len(distinct)
    found = np.zeros(n_ids, dtype=bool)
    found[ids] = True
    ends = found.cumsum()
    return (ends - 1).take(ids), int(ends[-1])
