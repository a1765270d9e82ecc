"""Names for array types, and the checks and matrices that every layer shares."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from catpen._errors import SpecError

Floats: TypeAlias = NDArray[Any]  # of float64, which NumPy's own annotations lose track of
Ints: TypeAlias = NDArray[np.integer]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sparse.csr_array
Matrix: TypeAlias = Any  # dense or sparse: both take `@`, `abs` and `diagonal()`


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


def difference_matrix(n_levels: int, order: int) -> Sparse:
    """The matrix that maps β to `np.diff(β, order)`."""
    matrix = sparse.eye_array(n_levels, format="csr")
    for _ in range(min(order, n_levels)):
        matrix = matrix[1:] - matrix[:-1]
    return matrix
