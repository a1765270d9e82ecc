"""Factorizations of positive semidefinite matrices with a unit diagonal, dense or sparse."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from catpen._arrays import Bools, Floats, Ints, Matrix
from catpen._compiled import compiled

# A pivot below this is rounding. The same amount is then added to the diagonal: a flat direction
# stays put, and a sloping one runs on to the next kink.
LEAST_PIVOT = 1e-11
_CROWDED = 20  # entries in a row, beyond which a sparse factor fills in
_LARGEST_DENSE = 8000

_Attempt: TypeAlias = tuple[Callable[[Floats], Floats], Floats]
_FAILED: _Attempt = (lambda rhs: rhs, np.zeros(1))


class Factorization(NamedTuple):
    """Solves with the matrix plus `shift` on its diagonal."""

    solve: Callable[[Floats], Floats]
    pivots: Floats
    shift: float


def factorize(matrix: Matrix, least_pivot: float = LEAST_PIVOT) -> Factorization:
    """The factor, with a shift only where the matrix is singular."""
    is_dense, shift = isinstance(matrix, np.ndarray), 0.0
    attempt = _dense if is_dense else _sparse
    eye = np.eye if is_dense else partial(sparse.eye_array, format="csc")
    while shift <= 1:
        solve, pivots = attempt(matrix + shift * eye(matrix.shape[0]) if shift else matrix)
        if pivots.min() > (0 if shift else least_pivot):
            return Factorization(solve, pivots, shift)
        shift = 100 * shift or LEAST_PIVOT
    raise FloatingPointError("The Hessian is not finite.")


def _dense(matrix: Floats) -> _Attempt:
    factor, failed = lapack.dpotrf(matrix)
    if failed:
        return _FAILED
    return lambda rhs: lapack.dpotrs(factor, rhs)[0], factor.diagonal() ** 2


def _sparse(matrix: Matrix) -> _Attempt:
    if not matrix.diagonal().min() > 0:
        return _FAILED
    matrix = sparse.csc_array(matrix)
    entries = np.diff(matrix.indptr)
    if np.count_nonzero(entries > _CROWDED) > len(entries) / 5:
        apart = _unrelated(matrix.indptr, matrix.indices, np.argsort(entries, kind="stable"))
        if np.count_nonzero(~apart) < _LARGEST_DENSE:
            return _crossed(matrix, apart)
    try:
        factor = splu(matrix, "COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # exactly singular
        return _FAILED
    return factor.solve, factor.U.diagonal()


def _crossed(matrix: Matrix, apart: Bools) -> _Attempt:
    """For crossed factors: one factor's block is diagonal, and what it leaves is dense."""
    first, rest = np.flatnonzero(apart), np.flatnonzero(~apart)
    diagonal, columns = matrix.diagonal()[first], matrix[:, rest]
    link, inverse = columns[first], sparse.diags_array(1 / diagonal)
    share = inverse @ link
    solve_rest, pivots = _dense((columns[rest] - link.T @ share).toarray())

    def solve(rhs: Floats) -> Floats:
        solution = np.empty_like(rhs)
        solution[rest] = solve_rest(rhs[rest] - share.T @ rhs[first])
        solution[first] = inverse @ rhs[first] - share @ solution[rest]
        return solution

    return solve, np.append(diagonal, pivots)


@compiled
def _unrelated(starts: Ints, others: Ints, order: Ints) -> Bools:
    """Rows with no entry in each other's columns, taken greedily in this order."""
    taken = np.zeros(len(order), np.bool_)
    for row in order:
        taken[row] = not taken[others[starts[row] : starts[row + 1]]].any()
    return taken
