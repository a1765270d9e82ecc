"""Factorizations of the saddle-point matrix [H, A'; A, −E], with E diagonal and nearly 0."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from catpen._arrays import Floats, Matrix, Sparse
from catpen._memory import require
from catpen._solve.cholesky import Factorization, factorize
from catpen._solve.dense import TOO_LARGE
from catpen._solve.ordering import Orders, narrowed

_SMALL = 150  # unknowns, up to which dense arrays are quicker whatever their zeros
_LARGE = 3000  # unknowns, beyond which a factor that fills in takes seconds
_FEW = 20  # unknowns to a row, from which the rows are few
_MUCH_WORK = 3e8


def factorize_saddle(top: Matrix, rows: Matrix, compliance: Floats) -> Factorization | None:
    """By Gaussian elimination with partial pivoting. It is `None` for a singular matrix."""
    size = top.shape[0] + rows.shape[0]
    filled = sum(np.count_nonzero(m) if isinstance(m, np.ndarray) else m.nnz for m in (top, rows))
    is_dense = size <= _SMALL or filled > size**2 / 20
    whole = None if is_dense else saddle(top, rows, compliance)
    if size > _LARGE and (whole is None or Orders(whole).guess > _MUCH_WORK):
        if _FEW * len(compliance) < size:
            return _range_space(top, rows, compliance)
        numbers = 3 * size**2 if whole is None else 6 * Orders(whole).best.fill
        require(numbers, f"Solving for {top.shape[0]:,} coefficients at once", TOO_LARGE)
    if whole is None:
        return _dense_lu(top, rows, compliance)
    try:
        factor = pivoted_lu(whole)
    except RuntimeError:  # exactly singular
        return None
    return Factorization(factor.solve, lambda: factor.U.diagonal(), 0.0)


def saddle(top: Matrix, rows: Matrix, compliance: Floats) -> Sparse:
    top, rows = sparse.coo_array(top), sparse.coo_array(rows)
    n, own = top.shape[0], top.shape[0] + np.arange(len(compliance))
    values = np.concatenate([top.data, rows.data, rows.data, -compliance])
    i = np.concatenate([top.row, rows.row + n, rows.col, own], dtype=np.int32, casting="unsafe")
    j = np.concatenate([top.col, rows.col, rows.row + n, own], dtype=np.int32, casting="unsafe")
    return sparse.csr_array((values, (i, j)), (n + len(own),) * 2)


def pivoted_lu(matrix: Sparse) -> Any:
    """SuperLU's factors of a symmetric matrix."""
    return splu(narrowed(matrix.T), relax=1, panel_size=2)


def _dense_lu(top: Matrix, rows: Matrix, compliance: Floats) -> Factorization | None:
    top, rows = (m if isinstance(m, np.ndarray) else m.toarray() for m in (top, rows))
    whole, n = np.diag(np.append(np.zeros(len(top)), -compliance)), len(top)
    whole[:n, :n], whole[n:, :n], whole[:n, n:] = top, rows, rows.T
    factor, order, singular = lapack.dgetrf(whole.T, overwrite_a=True)
    if singular:
        return None
    return Factorization(lambda rhs: lapack.dgetrs(factor, order, rhs)[0], factor.diagonal, 0.0)


def _range_space(top: Matrix, rows: Matrix, compliance: Floats) -> Factorization | None:
    """Through H⁻¹, with one step of refinement for the digits that a flat H loses."""
    inner, n, whole = factorize(top, 0.0), top.shape[0], saddle(top, rows, compliance)
    require(4 * n * len(compliance), f"Holding {len(compliance):,} constraints", TOO_LARGE)
    responses = inner.solve(rows.T if isinstance(rows, np.ndarray) else rows.T.toarray())
    factor, order, singular = lapack.dgetrf(rows @ responses + np.diag(compliance))
    if singular:
        return None

    def roughly(rhs: Floats) -> Floats:
        free = inner.solve(rhs[:n])
        multipliers = lapack.dgetrs(factor, order, rows @ free - rhs[n:])[0]
        return np.concatenate([free - responses @ multipliers, multipliers])

    def solve(rhs: Floats) -> Floats:
        solution = roughly(rhs)
        return solution + roughly(rhs - whole @ solution)

    return Factorization(solve, lambda: np.append(inner.pivots(), factor.diagonal()), 0.0)
