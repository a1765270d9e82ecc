"""Norms of the differences between levels."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from catpen._arrays import (
    Floats,
    Sparse,
    all_pairs,
    as_count,
    as_edges,
    difference_matrix,
    incidence,
)
from catpen._errors import SpecError
from catpen.atoms._norms import Operand, as_given, as_vector, checked, derived, l1, rooted, zero

_Norm = Callable[[cp.Expression, Operand], cp.Expression]


def adjacent_quadratic(beta: Operand, weights: Operand = None, *, order: int = 1) -> cp.Expression:
    """Σ wₖ (Δᵒʳᵈᵉʳβ)ₖ², which smooths ordered levels.

    Examples:
        >>> float(adjacent_quadratic([0, 1, 3]).value)
        5.0
    """
    return _along_chain(_squares, beta, weights, order)


def adjacent_l1(beta: Operand, weights: Operand = None, *, order: int = 1) -> cp.Expression:
    """Σ wₖ |(Δᵒʳᵈᵉʳβ)ₖ|, which fuses adjacent levels; `order=2` is trend filtering.

    Examples:
        >>> float(adjacent_l1([0, 1, 3], weights=[2, 1]).value)
        4.0
    """
    return _along_chain(l1, beta, weights, order)


def pairwise_l1(beta: Operand, weights: Operand = None) -> cp.Expression:
    """Σ wᵢⱼ |βᵢ − βⱼ| over all pairs i < j, which fuses unordered levels.

    `weights` is a symmetric matrix, or a vector in `scipy.spatial.distance.pdist` order.

    Examples:
        >>> float(pairwise_l1([0, 1, 3]).value)
        6.0
    """
    size = as_vector("beta", beta).size
    pairs = all_pairs(size)
    if weights is not None and (weights := as_given(weights)).ndim == 2:
        if weights.shape != (size, size):
            raise SpecError(f"A matrix of weights must be {size} by {size}, not {weights.shape}.")
        known = isinstance(weights, np.ndarray)
        matrix = _symmetric(weights) if known else derived(weights, _symmetric)
        weights = matrix[pairs[:, 0], pairs[:, 1]]
    return neighborhood_l1(beta, pairs, weights)


def neighborhood_l1(beta: Operand, edges: Operand, weights: Operand = None) -> cp.Expression:
    """Σₑ wₑ |βᵢ − βⱼ| over the index pairs `edges`, which fuses neighbours.

    Examples:
        >>> float(neighborhood_l1([0, 1, 3], [(0, 2)]).value)
        3.0
    """
    return _along_edges(l1, beta, edges, weights)


def neighborhood_quadratic(beta: Operand, edges: Operand, weights: Operand = None) -> cp.Expression:
    """Σₑ wₑ (βᵢ − βⱼ)² over the index pairs `edges`, which smooths over a map.

    Examples:
        >>> float(neighborhood_quadratic([0, 1, 3], [(0, 2)]).value)
        9.0
    """
    return _along_edges(_squares, beta, edges, weights)


def neighborhood_l2(beta: Operand, edges: Operand, weights: Operand = None) -> cp.Expression:
    """√(Σₑ wₑ (βᵢ − βⱼ)²), which keeps or drops a factor as a whole.

    Examples:
        >>> float(neighborhood_l2([0, 3, 7], [(0, 1), (1, 2)]).value)
        5.0
    """
    return _along_edges(_l2, beta, edges, weights)


def _symmetric(weights: Floats) -> Floats:
    if not np.allclose(weights, weights.T, atol=1e-12 * weights.max(initial=0)):
        raise SpecError("A matrix of weights must be symmetric.")
    return weights


def _squares(values: cp.Expression, weights: Operand) -> cp.Expression:
    return cp.sum_squares(rooted(values, weights))


def _l2(values: cp.Expression, weights: Operand) -> cp.Expression:
    return cp.norm2(rooted(values, weights))


def _along_chain(norm: _Norm, beta: Operand, weights: Operand, order: int) -> cp.Expression:
    beta = as_vector("beta", beta)
    matrix = difference_matrix(beta.size, as_count("order", order, least=1))
    return _of_differences(norm, matrix, beta, weights)


def _along_edges(norm: _Norm, beta: Operand, edges: Operand, weights: Operand) -> cp.Expression:
    beta = as_vector("beta", beta)
    return _of_differences(norm, incidence(as_edges(edges, beta.size), beta.size), beta, weights)


def _of_differences(
    norm: _Norm, matrix: Sparse, beta: cp.Expression, weights: Operand
) -> cp.Expression:
    if matrix.shape[0] == 0:  # cvxpy has no empty expressions
        checked(weights, 0)
        return zero()
    return norm(matrix @ beta, weights)
