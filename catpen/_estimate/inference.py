"""Degrees of freedom and covariance, over what fusion and the active constraints leave free."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Matrix, Sparse
from catpen._problem.design import gram
from catpen._problem.penalties import SumOfSquares
from catpen._solve.custom import Evaluator
from catpen._solve.face import Face
from catpen._solve.optimum import Optimum

_CHUNK = 256  # columns at a time, so that no matrix of levels × levels is needed


class Inference:
    """With F the information and P the penalty's curvature, all is built on K = (F + P)⁻¹.

    `trend` is the pilot that a prior mean was fitted from. It adds P·T to the estimator's map.
    """

    def __init__(self, optimum: Optimum, trend: Optimum | None, singular: bool) -> None:
        self.optimum, self.problem, self.loss = optimum, optimum.problem, optimum.problem.loss
        self._trend = None if trend is None else Inference(trend, None, singular)
        self._singular = singular

    @cached_property
    def df(self) -> float:
        """tr[(F + P)⁻¹ F], or NaN where the penalty's curvature is not known."""
        if self._is_plain:
            return float(self._face(self.loss.at_null.hessian).dimension)
        if self.problem.is_custom or np.isnan(self.optimum.lam):
            return np.nan
        face, total = self.face, 0.0
        for chunk in _chunks(face.count):
            columns = face.membership[:, chunk].toarray()
            total += np.sum(self._smoothed(columns) * columns / columns.sum(axis=0))
        return round(total) if self._is_rank else float(total)

    def comparable_df(self) -> float:
        """`df`, or for a large problem an estimate whose error cancels between similar fits.

        That is the hat matrix's mean effect on a few fixed draws of noise.
        """
        if self.problem.layout.size <= 4 * _CHUNK:
            return self.df
        deviations = np.sqrt(self.loss.information_weights(self.optimum.theta))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(deviations), 8))
        scores = self.loss.matrix.T @ (deviations[:, None] * signs)
        pulls = self._toward @ self._trend.face.solve(scores) if self._trend else 0.0
        return float(np.sum(scores * self.face.solve(scores + pulls)) / 8)

    @cached_property
    def dispersion(self) -> float:
        """Pearson's χ²/(n − df), or 1 for a family that has no dispersion."""
        loss, family, cells = self.loss, self.loss.family, self.loss.cells
        if not family._has_dispersion:
            return 1.0
        mean = family._mean(loss.linear_predictors(self.optimum.theta))
        pearson = np.sum(
            (cells.scatter + cells.weight * (loss.y - mean) ** 2) / family._variance(mean)
        )
        spare = cells.n.sum() - self.df
        return float(pearson / spare) if spare > 1e-8 else np.nan

    def variances(self) -> Floats:
        """The diagonal of the frequentist covariance, by node."""
        rows = self.loss.origin.matrix
        parts = []
        for chunk in _chunks(rows.shape[0]):
            moves = self.face.solve(rows[chunk].toarray().T)
            parts.append(np.sum(moves * self._score_covariance(moves), axis=0))
        variances = np.maximum(np.concatenate(parts), 0.0)[self.optimum.groups]
        return self.dispersion * np.where(self.face.labels < 0, 0.0, variances)

    def covariance(self, kind: str) -> Floats:
        """Of the coefficients that users see, by node."""
        rows = self.loss.origin.matrix.toarray()
        moves = self.face.solve(rows.T)
        if kind == "frequentist":
            matrix = moves.T @ self._score_covariance(moves)
        else:
            matrix = rows @ moves
            if self._trend:
                pulls = self._toward @ moves
                matrix += pulls.T @ self._trend.face.solve(pulls)
        return self.dispersion * (matrix + matrix.T) / 2

    @cached_property
    def face(self) -> Face:
        return self._face(self.information + self.curvature)

    @cached_property
    def information(self) -> Matrix:
        return self.loss.information(self.optimum.theta)

    @cached_property
    def curvature(self) -> Sparse:
        theta, lam = self.optimum.theta, self.optimum.lam
        total = self.problem.square_curvature(lam)
        for norm in self.problem.norms:
            if length := norm.length(theta):
                pull = sparse.csr_array((norm.laplacian @ theta / length)[None])
                total = total + norm.price(lam) / length * (norm.laplacian - pull.T @ pull)
        return total

    @property
    def _is_plain(self) -> bool:
        """Whether df is a count of parameters."""
        problem = self.problem
        curved = problem.squares or problem.fixed_squares or problem.norms or problem.is_custom
        if curved or not self._singular:
            return not curved
        first = self.optimum.groups
        has_rows = np.bincount(first, ~problem.layout.empty)[first] > 0
        return bool(problem.edges.price(1.0).any() and has_rows.all())

    @property
    def _is_rank(self) -> bool:
        return not self.curvature.count_nonzero()

    def _face(self, hessian: Matrix) -> Face:
        problem, theta, first = self.problem, self.optimum.theta, self.optimum.groups
        moves = first == np.arange(len(first))
        moves[first[problem.layout.anchors]] = False
        labels = np.where(moves, np.cumsum(moves) - 1, -1)[first]
        rows = [Evaluator(problem).tangents(theta)] if problem.nonlinear else []
        if len(problem.rows):
            tolerance = 1e-12 if self.optimum.exact else 1e-7
            tight = problem.rows.slack(theta, self.loss.unit) <= tolerance
            rows.append(problem.rows.matrix[problem.rows.equal | tight])
        active = sparse.vstack(rows, format="csr") if sum(r.shape[0] for r in rows) else None
        return Face(hessian, labels, int(moves.sum()), active, self.loss.row_curvature)

    def _smoothed(self, columns: Floats) -> Floats:
        """How the fit moves when the truth moves by these columns."""
        scores = self.information @ columns
        if self._trend:
            scores += self._toward @ self._trend._smoothed(columns)
        return self.face.solve(scores)

    def _score_covariance(self, moves: Floats) -> Floats:
        """The covariance of X'Wz + P·T·z, times `moves`."""
        total = self.information @ moves
        if trend := self._trend:
            shifts = trend.face.solve(self._toward @ moves)
            spread = trend.information @ moves + self._trend_scores @ shifts
            total += trend.information @ shifts + self._toward @ trend.face.solve(spread)
        return total

    @cached_property
    def _trend_scores(self) -> Matrix:
        assert self._trend is not None
        own = self.loss.information_weights(self.optimum.theta)
        pilot = self.loss.information_weights(self._trend.optimum.theta)
        return gram(
            self.loss.matrix, np.divide(pilot**2, own, out=np.zeros_like(own), where=own > 0)
        )

    @cached_property
    def _toward(self) -> Sparse:
        """The part of P that pulls toward the trend."""
        size = self.problem.layout.size
        total = sparse.csr_array((size, size))
        for piece in self.problem.pieces:
            if piece.summand.penalty._pilot == "linear":
                scale = 1.0 if piece.summand.fixed else self.optimum.lam
                total = total + scale * SumOfSquares.of([piece], size).hessian
        return total


def _chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))
