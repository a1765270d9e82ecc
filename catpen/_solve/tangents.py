"""The planes to which an active nonlinear constraint holds a fit.

A smooth constraint has one, its tangent. A kink, as where several entries reach a `cp.max`, has
more. A small step along the planes found so far crosses any other kink, and shows its gradient.
"""

import cvxpy as cp
import numpy as np

from catpen._arrays import Floats, Sparse
from catpen._problem.rows import linearized

_STEP = 1e-5  # longer than a solver's error, and too short to turn a smooth constraint's tangent
_NEW = 1e-2  # the share of a gradient that must lie outside the known ones


def held_planes(
    constraint: cp.Constraint, variable: cp.Variable, point: Floats, basis: Sparse
) -> Floats:
    """The planes' normals, as orthonormal rows over moves from `point` along `basis`."""
    normals, rest = np.empty((0, basis.shape[1])), np.zeros(basis.shape[1])
    if isinstance(constraint, cp.SOC):
        constraint = cp.norm(constraint.args[1], 2, axis=constraint.axis) <= constraint.args[0]
    if not isinstance(constraint, cp.constraints.Inequality) or constraint.expr.is_affine():
        return normals

    def excess(move: Floats) -> Floats:
        variable.value = point + basis @ move
        return np.ravel(constraint.expr.value, order="F")

    def gradients(move: Floats) -> Floats:
        excess(move)
        try:
            return (linearized(constraint, variable)[0] @ basis).toarray()
        except NotImplementedError:  # cvxpy has no gradient for this atom
            steps = _STEP / 1e3 * np.eye(len(move))
            rises = [excess(move + step) - excess(move - step) for step in steps]
            return np.transpose(rises) / (2 * _STEP / 1e3)

    active = excess(rest) >= -1e-6 * np.abs(gradients(rest)).sum(axis=1)
    rng, known = np.random.default_rng(0), -1
    while active.any() and len(normals) > known:
        known, noise = len(normals), _STEP * rng.normal(size=len(rest))
        along = noise - normals.T @ (normals @ noise)
        for gradient in np.concatenate([gradients(along)[active], gradients(-along)[active]]):
            outside = gradient - normals.T @ (normals @ gradient)
            if np.linalg.norm(outside) > _NEW * np.linalg.norm(gradient):
                normals = np.vstack([normals, outside / np.linalg.norm(outside)])
    return normals
