"""Which of cvxpy's atoms are piecewise linear or quadratic, and which have kinks."""

from typing import Any

import cvxpy as cp
import numpy as np

from catpen._forms.reading.affine import is_affine_atom, kind, value_of

PIECEWISE_LINEAR = {
    *("abs", "maximum", "minimum", "max", "min", "cummax"),
    *("norm1", "norm_inf", "sum_largest", "dotsort"),
}
_KINKED = PIECEWISE_LINEAR | {"pnorm", "normnuc", "sigma_max", "lambda_max", "lambda_sum_largest"}
_STRUCTURES = ("complex", "imag", "symmetric", "diag", "PSD", "NSD", "hermitian", "sparsity")


def is_norm(node: Any) -> bool:
    return kind(node) == "pnorm" and node.p == 2


def is_square(node: Any) -> bool:
    return kind(node) == "quad_over_lin" or (kind(node) == "power" and _exponent(node) == 2)


def is_readable(node: Any) -> bool:
    """Whether all of an expression can be written in forms."""
    if isinstance(node, cp.Variable):
        return not any(node.attributes.get(name) for name in _STRUCTURES)
    if not node.args:
        return not node.is_complex()
    known = kind(node) in PIECEWISE_LINEAR or kind(node) in ("huber", "quadform")
    if known or is_norm(node) or is_square(node) or is_affine_atom(node):
        return all(map(is_readable, node.args))
    return hasattr(node, "numeric") and node.is_constant()


def has_kinks(node: Any) -> bool:
    """Whether an expression may fail to be differentiable. Such a penalty selects."""
    if not hasattr(node, "is_constant") or node.is_constant():
        return False
    if kind(node) in ("power", "quad_over_lin", "huber") and not node.is_atom_affine():
        inner = node.args[0]
        # These have their only kink where they are 0, and there a higher power is flat.
        if kind(inner) in ("abs", "pnorm") or (kind(inner) == "maximum" and inner.is_nonneg()):
            node = inner
        return any(map(has_kinks, node.args))
    return kind(node) in _KINKED or any(map(has_kinks, node.args))


def simplified(atom: Any) -> Any:
    """A quadratic form or a squared norm as a sum of squares, and `None` for any other atom."""
    if kind(atom) == "power" and is_square(atom) and is_norm(norm := atom.args[0]):
        if norm.size == 1:
            return cp.sum_squares(norm.args[0])
    elif kind(atom) == "quadform":
        matrix = value_of(atom.args[1], {})
        values, vectors = np.linalg.eigh(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
        kept = np.abs(values) > 1e-14 * np.abs(values).max()
        if not kept.any():
            return cp.Constant(0.0)
        root = (vectors[:, kept] * np.sqrt(np.abs(values[kept]))).T
        return np.sign(values.sum()) * cp.sum_squares(root @ cp.vec(atom.args[0], order="F"))
    return None


def _exponent(power: Any) -> float:
    return float(getattr(power.p, "value", power.p))
