"""Names for array types, and the checks and matrices that every layer shares."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from catpen._errors import SpecError

Floats: TypeAlias = NDArray[Any]  # of float64, which NumPy's own annotations lose track of
Ints: TypeAlias = NDArray[np.integer]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sparse.csr_array
Matrix: TypeAlias = Any  # dense or sparse: both take `@`, `abs` and `diagonal()`


class Entries(NamedTuple):
    """A sparse matrix as triplets. Unlike SciPy's, it costs next to nothing to make."""

    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def picking(cls, columns: Ints, value: float = 1.0) -> "Entries":
        """The matrix whose rows pick these entries of a vector."""
        return cls(np.arange(len(columns)), columns, np.full(len(columns), value))

    @classmethod
    def join(cls, parts: list["Entries"]) -> "Entries":
        """The sum."""
        parts = parts or [cls.picking(np.empty(0, dtype=int))]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def height(self) -> int:
        return int(self.rows.max(initial=-1)) + 1

    @property
    def width(self) -> int:
        return int(self.columns.max(initial=-1)) + 1

    def shifted(self, down: int, right: int) -> "Entries":
        return Entries(self.rows + down, self.columns + right, self.values)

    def nonzero(self) -> "Entries":
        return Entries(*(array[self.values != 0] for array in self))

    def matrix(self, height: int, width: int) -> Sparse:
        return sparse.csr_array((self.values, (self.rows, self.columns)), (height, width))

    def compressed(self, height: int, width: int) -> Sparse:
        """As `matrix`, without zeros. For a few entries it is several times as quick."""
        keys, which = np.unique(self.rows.astype(int) * width + self.columns, return_inverse=True)
        values = np.bincount(which, self.values, len(keys)).astype(float)
        rows, columns = np.divmod(keys[values != 0], width)
        starts = np.searchsorted(rows, np.arange(height + 1))
        return sparse.csr_array((values[values != 0], columns, starts), (height, width))

    def dense(self, height: int, width: int) -> Floats:
        flat = np.bincount(self.rows * width + self.columns, self.values, height * width)
        return flat.reshape(height, width) + 0.0

    def times(self, matrix: Any) -> "Entries":
        product = (self.matrix(self.height, matrix.shape[0]) @ matrix).tocoo()
        return Entries(product.row, product.col, product.data)


def as_floats(name: str, values: ArrayLike) -> Floats:
    """The argument `name` as an array of finite numbers."""
    try:
        if np.asarray(values).dtype.kind in "mM":  # NumPy would count their ticks
            raise TypeError
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise SpecError(f"{name} must be numbers, not {values!r}.") from None
    if not np.isfinite(array).all():
        raise SpecError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}.")
    return array


def as_weights(name: str, values: ArrayLike) -> Floats:
    """The argument `name` as an array of finite, non-negative numbers."""
    array = as_floats(name, values)
    if (array < 0).any():
        raise SpecError(f"{name} must not be negative, but holds {array.min()}.")
    return array


def as_amount(name: str, value: object, *, most: float = float(np.finfo(float).max)) -> float:
    """The argument `name` as one number between 0 and `most`, which is finite by default."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
        limits = f"between 0 and {most:g}" if most < 1e300 else "that is not negative"
        raise SpecError(f"{name} must be a number {limits}, not {value!r}.")
    return float(value)


def as_count(name: str, value: object, *, least: int) -> int:
    """The argument `name` as a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SpecError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_edges(edges: Any, n_levels: int) -> Ints:
    """Index pairs as an array with two columns."""
    listed = isinstance(edges, Iterable) and not isinstance(edges, np.ndarray)
    array = as_floats("edges", list(edges) if listed else edges)
    if array.size == 0:
        return np.empty((0, 2), dtype=int)
    if array.ndim != 2 or array.shape[1] != 2 or (array % 1).any():
        raise SpecError("edges must be pairs of whole numbers, such as [(0, 1), (1, 2)].")
    if array.min() < 0 or array.max() >= n_levels:
        raise SpecError(f"edges must hold indices from 0 to {n_levels - 1}.")
    return array.astype(int)


def all_pairs(n_levels: int) -> Ints:
    """Every pair i < j, in the order of `scipy.spatial.distance.pdist`."""
    return np.column_stack(np.triu_indices(n_levels, 1))


def incidence(edges: Ints, n_levels: int) -> Sparse:
    """The matrix that maps β to βᵢ − βⱼ for each edge (i, j)."""
    signs = np.tile([1.0, -1.0], len(edges))
    starts = np.arange(0, edges.size + 1, 2)
    return sparse.csr_array((signs, edges.flatten(), starts), shape=(len(edges), n_levels))


def padded(array: Matrix, size: int) -> Matrix:
    """A vector or a square matrix, extended with zeros to this size."""
    if (extra := size - array.shape[0]) == 0:
        return array
    if isinstance(array, np.ndarray) and (array.ndim == 1 or extra <= len(array) + 100):
        return np.pad(array, (0, extra))
    array = sparse.csr_array(array)
    starts = np.pad(array.indptr, (0, extra), "edge")
    return sparse.csr_array((array.data, array.indices, starts), (size, size))


def components(pairs: Ints, size: int) -> Ints:
    """The connected component of each of `size` nodes, numbered in order of their first node."""
    graph = sparse.coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), (size, size))
    return connected_components(graph, directed=False)[1]


def difference_matrix(n_levels: int, order: int) -> Sparse:
    """The matrix that maps β to `np.diff(β, order)`."""
    matrix = sparse.eye_array(n_levels, format="csr")
    for _ in range(min(order, n_levels)):
        matrix = matrix[1:] - matrix[:-1]
    return matrix
