"""The Cartesian product of two level graphs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from catpen._arrays import Ints
from catpen._errors import SpecError
from catpen._spec.graph import MOST_NOMINAL_LEVELS, LevelGraph

_MOST_EDGES = MOST_NOMINAL_LEVELS**2 // 2


def _product_edges(graph: "ProductGraph") -> Ints:
    """The first factor's edges within each column of the table, then the second's in each row."""
    first, second = graph._factors
    rows, columns = len(first.levels), len(second.levels)
    if (count := len(first.edges) * columns + rows * len(second.edges)) > _MOST_EDGES:
        raise SpecError(
            f"{graph.name!r} has {count:,} edges, too many for a penalty on them (at most "
            f"{_MOST_EDGES:,}). Give its factors fewer levels or neighbours, or use Ridge."
        )
    table = np.arange(rows * columns).reshape(rows, columns)
    return np.concatenate(
        [table.T[:, first.edges].reshape(-1, 2), table[:, second.edges].reshape(-1, 2)]
    )


@dataclass(frozen=True, eq=False, repr=False)
class ProductGraph(LevelGraph):
    """Joins (a, b) to (a′, b) where a is joined to a′, and to (a, b′) likewise."""

    _factors: tuple[LevelGraph, LevelGraph] = field(kw_only=True)
    # Listed only if a penalty asks, as a nominal factor brings all its pairs for each row.
    _listed: Ints = field(init=False, default=cached_property(_product_edges))  # type: ignore
