"""The two ends of a path: the unpenalized fit, and the simplest one."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from catpen._errors import InfeasibleError, NoOptimumError
from catpen._estimate.search import least_lam
from catpen._solve.balance import balance
from catpen._solve.optimum import Optimum
from catpen._solve.solver import Solver
from catpen._solve.stage import Stage


class Ends:
    """The limits of the fit as lam → 0 and as lam → ∞, each found when it is first needed."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.problem = solver, solver.problem

    @cached_property
    def lam_range(self) -> tuple[float, float]:
        """Roughly where the penalty starts to matter, and where it has had its way everywhere."""
        problem, loss = self.problem, self.problem.loss
        edges, unit, n = problem.edges, loss.unit, problem.layout.size
        kinks = np.bincount(edges.a, edges.weight, n) + np.bincount(edges.b, edges.weight, n)
        rises = [kinks * unit, problem.squares.hessian.diagonal() * unit**2]
        rises += [
            g.scale * np.sqrt(g.laplacian.diagonal()) * unit for g in problem.norms if not g.fixed
        ]
        if problem.is_custom:
            probe = np.where(problem.layout.anchors, 0.0, unit * np.sin(np.arange(n) ** 2 + 1.0))
            custom = self.solver.evaluator.penalties(probe)[0]
            custom -= problem.known_penalties(probe)[0]
            rises.append(np.full(n, custom / n if 0 < custom < np.inf else loss.spread))
        curvature = np.maximum(loss.at_null.diagonal, loss.row_curvature) * unit**2
        singles = np.concatenate([edges.weight * unit[edges.a], *rises[1:]])
        return 1 / (sum(rises) / curvature).max(), loss.energy / singles[singles > 0].min()

    @property
    def unpenalized(self) -> Optimum | None:
        """The limit as lam → 0, or `None` where separation leaves none."""
        return None if self.separation else self._unpenalized

    @cached_property
    def separation(self) -> NoOptimumError | None:
        try:
            self._unpenalized  # noqa: B018
        except NoOptimumError as error:
            return error
        return None

    @cached_property
    def _unpenalized(self) -> Optimum:
        solver, problem = self.solver, self.problem
        if not (solver.singular and problem.has_penalty):
            return solver.solve(0.0)
        # The data leave a choice, and J makes it: extrapolate from two very small penalties.
        solver.separation.check(False, problem.loss.null)
        small = self.lam_range[0] * (1e-4 if problem.needs_cvxpy else 1e-6)
        near = solver.solve(2 * small)
        nearer = solver.solve(small, near)
        theta = 2 * nearer.theta - near.theta
        if problem.needs_cvxpy:
            solver.separation.check(False, nearer.theta)
            theta = nearer.theta if problem.constrained else theta
            penalty, fixed = solver.evaluator.penalties(theta)
            return replace(nearer, theta=theta, lam=0.0, penalty=penalty, fixed=fixed)
        fused = solver.of(problem.holding(problem.edges.differences(nearer.theta) == 0))
        return solver.solve(0.0, fused.solve(0.0, theta).theta)

    @cached_property
    def simplest(self) -> Optimum:
        """The best fit among those of least J. If J cannot be held at 0, a vast lam stands in."""
        problem, flat = self.problem, self._flat
        has_trend = any(getattr(piece.form, "target_is_fitted", False) for piece in problem.pieces)
        if flat is not None and not has_trend:
            return flat
        polyhedral = not (problem.squares or problem.norms)
        vast = self.solver.solve(
            self.lam_range[1] * (1e3 if problem.is_custom or polyhedral else 1e6)
        )
        if flat is None:
            return vast
        # A fitted trend reaches df and the covariance only through a finite penalty.
        return replace(vast, theta=flat.theta, penalty=0.0, fixed=flat.fixed)

    def reaches(self, s: float) -> bool:
        """Whether J, still falling at the vast lam, can be taken to reach a bound below it."""
        simplest = self.simplest
        if self._flat is not None:
            return False
        before = self.solver.solve(simplest.lam / 10, simplest).penalty
        noise = 1e-8 * self.problem.loss.energy / self.lam_range[1] * self.problem.needs_cvxpy
        return s >= simplest.penalty - (before - simplest.penalty) - noise

    @cached_property
    def _flat(self) -> Optimum | None:
        problem = self.problem
        if problem.is_custom:
            return None
        try:
            return self.solver.of(problem.flattened()).solve(0.0)
        except InfeasibleError:
            return None

    @cached_property
    def lam_max(self) -> float:
        """The least lam beyond which the fit is constant."""
        problem, simplest = self.problem, self.simplest
        if not problem.has_penalty:
            return 0.0
        precision = 1e-6 if problem.needs_cvxpy else 1e-9
        large = None
        if problem.squares or problem.norms or problem.needs_cvxpy or self._flat is None:
            large = self.solver.solve(30 * self.lam_range[1], simplest.theta)
            if (np.abs(large.theta - simplest.theta) > precision * problem.loss.unit).any():
                return np.inf
        if large is None:
            lam = self._last_cut()
            return lam if problem.loss.family._is_quadratic else lam * (1 + 1e-10)
        found = least_lam(self.solver, large, large.penalty, floor=1e-9 * self.lam_range[0])
        return found.lam * (1 + precision)

    def _last_cut(self) -> float:
        """Raise lam until a split that still pays breaks even, and again, until none pays."""
        problem, theta = self.problem, self.simplest.theta
        edges, model = problem.edges, problem.with_squares(problem.loss.model_at(theta), 0.0)
        lam = least = 1e-14 * self.lam_range[0]
        flow = np.zeros(len(edges))
        while True:
            stage = Stage(problem, model, edges.price(lam))
            at = stage.position(theta)
            point, direction = balance(stage, at, flow)
            if direction is None or not (
                rate := float(edges.weight @ np.abs(edges.differences(direction)))
            ):
                return 0.0 if lam == least else lam
            raised = lam - stage.slope(at, direction) / rate
            if not raised > lam:
                return lam
            lam, flow = raised, point.flow
