"""Linear algebra on a face: one variable to a group, with the active constraints as equalities."""

from functools import cached_property

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Ints, Matrix, Sparse
from catpen._solve.cholesky import Factor, factorize
from catpen._solve.groups import contract


class Face:
    """The directions in which groups move as one and the active rows stay active."""

    def __init__(
        self, hessian: Matrix, labels: Ints, count: int, active: Sparse | None, fallback: Floats
    ) -> None:
        """`labels` is −1 for nodes that stay; `fallback` scales groups that have no curvature."""
        self.hessian, self.labels, self.count = hessian, labels, count
        self._active, self._fallback, self._bins = active, fallback, labels + 1

    def gather(self, values: Floats) -> Floats:
        """Sum node values, or columns of them, within groups."""
        if values.ndim == 1:
            return np.bincount(self._bins, values, self.count + 1)[1:]
        return self.membership.T @ values

    def scatter(self, values: Floats) -> Floats:
        """Give each node its group's value."""
        return np.concatenate([np.zeros((1, *values.shape[1:])), values])[self._bins]

    @cached_property
    def membership(self) -> Sparse:
        moving = np.flatnonzero(self.labels >= 0)
        entries = (np.ones(len(moving)), (moving, self.labels[moving]))
        return sparse.csr_array(entries, (len(self.labels), self.count))

    @property
    def dimension(self) -> int:
        return self.count - (0 if self._active is None else self._rows[2].shape[1])

    def is_stationary(self, gradient: Floats, tolerance: Floats) -> bool:
        """Whether no direction within the face descends by more than the tolerance."""
        allowed = self.gather(tolerance)
        if self._active is not None:
            basis = np.abs(self._rows[2])
            allowed += basis @ (basis.T @ (self._scale * allowed)) / self._scale
        return bool((np.abs(self.slopes(gradient)) <= allowed).all())

    def slopes(self, gradient: Floats) -> Floats:
        """Each group's gradient, less what the active rows carry."""
        if self._active is None:
            return self.gather(gradient)
        return self._project(self._scale * self.gather(gradient)) / self._scale

    def solve(self, force: Floats) -> Floats:
        """The move within the face that balances a force, or each column of forces."""
        if not self.count:
            return np.zeros_like(force)
        scale = self._scale if force.ndim == 1 else self._scale[:, None]
        move = self._inverse(self._project(scale * self.gather(force)))
        if self._active is not None:
            move = self._project(move - self._correction @ (self._rows[2].T @ move))
        return self.scatter(scale * move)

    def newton_step(self, gradient: Floats, tolerance: Floats) -> Floats:
        """The move to the face's optimum. Rounding alone does not drive it in a flat direction."""
        move = self.solve(-gradient)
        if not self.count or not (shift := self._factor.shift):
            return move
        flat = self.solve(shift * self._as_force(move))
        return move - flat if self.is_stationary(shift * self._as_force(flat), tolerance) else move

    def multipliers(self, gradient: Floats) -> Floats:
        """The least multipliers of the active rows that cancel the gradient within groups."""
        left, strengths, basis = self._rows
        return -left @ (basis.T @ (self._scale * self.gather(gradient)) / strengths)

    def restore(self, shortfall: Floats) -> Floats:
        """The least move that raises the active rows by `shortfall`."""
        left, strengths, basis = self._rows
        return self.scatter(self._scale * (basis @ (left.T @ shortfall / strengths)))

    def log_determinant(self) -> float:
        """Of the reduced Hessian, for a face without active rows."""
        if not self.count:
            return 0.0
        return float(np.log(self._factor.pivots).sum() - 2 * np.log(self._scale).sum())

    def flattest(self) -> tuple[Floats, float]:
        """The direction of least curvature, and that curvature on a unit diagonal."""
        move = self.scatter(self._scale * np.sin(np.arange(1.0, self.count + 1) ** 2))
        for _ in range(3):
            move = self.solve(self._as_force(move))
            move /= np.sqrt(move @ self._as_force(move))
        probe = self.gather(move) / self._sizes / self._scale
        return move, float(probe @ (self._scaled @ probe))

    def _as_force(self, move: Floats) -> Floats:
        """The force with which the Hessian's diagonal alone would resist a move."""
        return move * self.scatter(1 / (self._scale**2 * self._sizes))

    @cached_property
    def _sizes(self) -> Floats:
        return self.gather(np.ones(len(self.labels)))

    @cached_property
    def _reduced(self) -> Matrix:
        if isinstance(self.hessian, np.ndarray):
            return contract(self.hessian, self.labels, self.count)
        reduced = self.membership.T @ (self.hessian @ self.membership)
        return reduced.toarray() if self.count < 200 else reduced

    @cached_property
    def _scale(self) -> Floats:
        diagonal = self._reduced.diagonal()
        # A penalty's curvature cancels inside a group, and leaves rounding.
        flat = diagonal <= 1e-15 * self.gather(self.hessian.diagonal())
        return (
            np.where(flat, self.gather(self._fallback), diagonal) if flat.any() else diagonal
        ) ** -0.5

    @cached_property
    def _scaled(self) -> Matrix:
        if isinstance(self._reduced, np.ndarray):
            return self._reduced * self._scale * self._scale[:, None]
        scale = sparse.diags_array(self._scale)
        return (scale @ self._reduced @ scale).tocsc()

    @cached_property
    def _rows(self) -> tuple[Floats, Floats, Floats]:
        """The singular value decomposition of the active rows, without what is redundant."""
        assert self._active is not None
        rows = (self._active @ self.membership).toarray() * self._scale
        sizes = np.linalg.norm(
            (abs(self._active) @ self.membership).toarray() * self._scale, axis=1
        )
        sizes[sizes == 0] = 1.0
        left, strengths, basis = np.linalg.svd(rows / sizes[:, None], full_matrices=False)
        kept = strengths > 1e-11
        return left[:, kept] / sizes[:, None], strengths[kept], basis[kept].T

    def _project(self, scaled: Floats) -> Floats:
        if self._active is None:
            return scaled
        return scaled - self._rows[2] @ (self._rows[2].T @ scaled)

    @cached_property
    def _correction(self) -> Floats:
        yielded = self._inverse(self._rows[2])
        return np.linalg.solve(self._rows[2].T @ yielded, yielded.T).T

    def _inverse(self, scaled: Floats) -> Floats:
        return self._factor.solve(scaled) if scaled.size else scaled

    @cached_property
    def _factor(self) -> Factor:
        matrix = self._scaled
        if isinstance(matrix, np.ndarray) and self._active is not None:
            matrix = matrix + self._rows[2] @ self._rows[2].T  # they may be what identifies it
        return factorize(matrix)
