"""Quadratic penalties as a normal prior."""

import numpy as np
from scipy import sparse

from catpen._arrays import Sparse, components
from catpen._solve.tangent import Tangent

_ROUNDING = 1e-13  # of the largest singular value, or for a Gram matrix of the largest eigenvalue


def log_pseudo_determinant(tangent: Tangent) -> tuple[float, int]:
    """Of the penalties' curvature over the groups, and its rank."""
    if (rows := tangent.rows) is None:
        return 0.0, 0
    curved = rows.compliance > 0
    root = sparse.csr_array(rows.matrix[curved].multiply(rows.compliance[curved, None] ** -0.5))
    root = root @ tangent.groups.membership
    root.eliminate_zeros()
    root, width = root[np.diff(root.indptr) > 0], root.shape[1]
    firsts = root.indices[root.indptr[:-1]]
    links = np.column_stack([np.repeat(firsts, np.diff(root.indptr)), root.indices])
    component = components(links, width)
    sizes, diagonal = np.bincount(component), np.bincount(root.indices, root.data**2, width)
    logs = [np.log(diagonal[(sizes[component] == 1) & (diagonal > 0)])]
    for k in np.flatnonzero(sizes > 1):
        logs.append(_log_eigenvalues(root[component[firsts] == k][:, component == k]))
    return float(sum(map(np.sum, logs))), sum(map(len, logs))


def _log_eigenvalues(root: Sparse) -> np.ndarray:
    """Of root'root, without its zeros. The rank comes from the rows' directions alone."""
    directions = root.multiply((root**2).sum(axis=1).reshape(-1, 1) ** -0.5).tocsr()
    if root.shape[0] > 2 * root.shape[1]:
        shape, actual = (np.linalg.eigvalsh((m.T @ m).toarray()) for m in (directions, root))
        return np.log(actual[shape > _ROUNDING * shape.max()])
    # Singular values keep the digits of differences of high order, which eigenvalues lose.
    shape, actual = (np.linalg.svd(m.toarray(), compute_uv=False) for m in (directions, root))
    return 2 * np.log(actual[shape > _ROUNDING * shape.max()])
