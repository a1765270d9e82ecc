"""One problem's optimum at a given lam or bound, by the exact route wherever there is one."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from catpen._arrays import Floats
from catpen._errors import ConvergenceWarning, InfeasibleError, NoOptimumError, SolverError, warn
from catpen._problem.loss import Quadratic
from catpen._problem.problem import Problem
from catpen._problem.statement import monotone_edges
from catpen._solve import existence
from catpen._solve.backend import Backend
from catpen._solve.conic import ConePoint, ConeProgram, penalties_at, violation_at
from catpen._solve.newton import newton
from catpen._solve.norms import descend_with_norms
from catpen._solve.optimum import EXACT, Optimum
from catpen._solve.stage import Point, Stage
from catpen._solve.start import MARGINS, feasible, infeasible

_SOLVER_NOISE = 1e-6  # a solver's differences below this, in their typical size, may be zeros


class Solver:
    """Solves one problem, at any finite lam.

    `singular` says whether the data alone leave some coefficients undecided.
    """

    def __init__(self, problem: Problem, backend: Backend, singular: bool) -> None:
        self.problem, self.backend, self.singular = problem, backend, singular
        self._rays: dict[tuple[bool, bool], Floats | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_program"}

    def of(self, problem: Problem) -> "Solver":
        """The solver of another problem on the same cells."""
        return Solver(problem, self.backend, self.singular)

    def solve(self, lam: float, start: Optimum | Floats | None = None) -> Optimum:
        """The optimum at `lam`. Where several tie, the choice does not depend on the start."""
        problem, flow = self.problem, None
        if problem.needs_cvxpy:
            return self.by_cvxpy(start, lam=lam)
        theta = problem.loss.null if start is None else start
        if isinstance(theta, Optimum):
            if theta.problem is problem and theta.exact:
                flow = theta.flow * (lam / theta.lam if 0 < theta.lam < np.inf else 1.0)
            theta = theta.theta
        if flow is None:
            theta = feasible(problem, theta)
        price = problem.edges.price(lam)
        if self.singular and price.any():
            tilted, _ = self._exactly(lam, price * self._tilt, theta, flow)
            theta, flow = tilted.theta, tilted.flow
        point, converged = self._exactly(lam, price, theta, flow)
        residual = self._residual(point)
        exact = converged and residual < EXACT
        penalties = problem.known_penalties(point.theta)
        duals = self._duals(point, price)
        return Optimum(problem, point.theta, lam, *penalties, point.flow, residual, exact, duals)

    def propose(
        self, start: Optimum | None, **target: float
    ) -> tuple[Optimum | Floats | None, bool]:
        """A start from the solver that the user asked for, and whether it finished.

        With no such request, or where `solve` runs that solver anyway, the start stays as it is.
        """
        if not self.backend.is_requested or self.problem.needs_cvxpy:
            return start, True
        feasible(self.problem, self.problem.loss.null)
        point, _ = self._by_program(start, target)
        return feasible(self.problem, point.theta, _SOLVER_NOISE), point.accurate

    def by_cvxpy(self, start: Optimum | Floats | None, **target: float) -> Optimum:
        """The solver's answer at `lam=` or `s=`, tidied onto its groups if that is no worse."""
        problem = self.problem
        optimum = self._as_optimum(*self._by_program(start, target))
        stage = Stage(problem, problem.loss.at_null, problem.edges.fixed)
        near = stage.snapped(optimum.theta, reach=10 * _SOLVER_NOISE * problem.loss.unit)
        held = problem.holding(problem.edges.differences(near) == 0)
        for norm in problem.norms:
            faint = (
                norm.length(near) ** 2
                <= norm.weights.sum() * (_SOLVER_NOISE * problem.loss.spread) ** 2
            )
            held = held.tying(norm.pairs) if faint else held
        if held.edges.held.sum() == problem.edges.held.sum():
            return optimum
        try:
            tidy = self.of(held)._as_optimum(*self.of(held)._by_program(None, target))
        except (InfeasibleError, SolverError):
            return optimum

        def value(candidate: Optimum) -> float:
            return candidate.objective if "lam" in target else candidate.loss + candidate.fixed

        if value(tidy) > value(optimum) + 1e-10 * (value(optimum) + problem.loss.energy):
            return optimum
        return replace(optimum, theta=tidy.theta, penalty=tidy.penalty, fixed=tidy.fixed)

    def check_identified(self, lam: float) -> None:
        """Raise a `NoOptimumError` for aliasing that the penalties at `lam` leave undecided."""
        if self.singular and (lam == 0 or not self._is_identified):
            problem = self.problem if lam else self.problem.without_j().with_empty_levels_tied()
            existence.check_aliasing(problem)

    @cached_property
    def _is_identified(self) -> bool:
        try:
            existence.check_aliasing(self.problem)
        except NoOptimumError:
            return False
        return True

    def _exactly(
        self, lam: float, price: Floats, theta: Floats, flow: Floats | None
    ) -> tuple[Point, bool]:
        problem = self.problem

        def cost(theta: Floats) -> float:
            penalty, fixed = problem.known_penalties(theta)
            tilt = (price - problem.edges.price(lam)) @ np.abs(problem.edges.differences(theta))
            return lam * penalty + fixed + tilt

        def solve(model: Quadratic, start: Floats) -> Point:
            nonlocal flow
            point = descend_with_norms(
                problem, problem.with_squares(model, lam), price, lam, start, flow
            )
            flow = point.flow
            return point

        if problem.loss.family.is_quadratic:
            return solve(problem.loss.at_null, theta), True
        return newton(
            problem.loss,
            lambda model, start: replace(point := solve(model, start), cost=cost(point.theta)),
            theta,
            cost(theta),
            precision=1e-12,
            check_separation=partial(self.check_separation, lam > 0),
        )

    @cached_property
    def _tilt(self) -> Floats:
        """Factors that make earlier edges a little stronger, so that one of several optima wins."""
        owners = self.problem.layout.block_of[self.problem.edges.a]
        order = np.argsort(owners, kind="stable")
        rank = np.empty(len(owners))
        rank[order] = np.arange(len(owners)) - np.searchsorted(owners[order], owners[order])
        place = (rank + np.sin(rank + owners) ** 2 / 2) / np.bincount(owners)[owners]
        return 1 + 1e-4 * (1 - place) * (1 + 1 / (np.sqrt(2) + owners))

    @cached_property
    def _program(self) -> ConeProgram:
        return ConeProgram(self.problem, self.backend)

    def _by_program(
        self, start: Optimum | Floats | None, target: dict[str, float]
    ) -> tuple[ConePoint, bool]:
        loss, solve = self.problem.loss, partial(self._program.solve, **target)
        if loss.family.is_quadratic:
            return solve(loss.at_null), True
        lam = target.get("lam", 0.0)
        if (
            isinstance(start, Optimum)
            and start.problem is self.problem
            and start.penalty <= target.get("s", np.inf)
        ):
            theta, cost = start.theta, lam * start.penalty + start.fixed
        else:
            theta, cost = self._feasible_by_program(target)
        return newton(
            loss,
            lambda model, _: solve(model),
            theta,
            cost,
            precision=1e-8,
            check_separation=partial(self.check_separation, lam > 0 or "s" in target),
        )

    def _feasible_by_program(self, target: dict[str, float]) -> tuple[Floats, float]:
        """A start near the fit without terms, at which every class has some probability."""
        problem, loss = self.problem, self.problem.loss
        at_rest = replace(loss.at_null, linear=loss.at_null.hessian @ loss.null)
        if not loss.gaps.shape[0]:
            point = self._program.solve(at_rest, **target)
            return point.theta, point.cost
        for margin in MARGINS:
            spaced = replace(problem, rows=problem.rows.plus(-loss.gaps, -margin, equal=False))
            try:
                point = ConeProgram(spaced, self.backend).solve(at_rest, **target)
            except InfeasibleError:
                continue
            return point.theta, point.cost
        raise infeasible(problem)

    def _as_optimum(self, point: ConePoint, converged: bool) -> Optimum:
        problem = self.problem
        stage = Stage(problem, problem.loss.at_null, problem.edges.fixed)
        theta, residual = stage.snapped(point.theta), self._residual(point)
        if not (converged and point.accurate):
            warn_short(f"{self.backend.name} stopped short of its tolerance", residual)
        penalties = penalties_at(problem, theta, self.backend)
        return Optimum(
            problem, theta, point.lam, *penalties, point.flow, residual, False, point.named
        )

    def check_separation(self, penalized: bool, theta: Floats) -> None:
        """Raise a `NoOptimumError` if the loss falls for ever, with J or without it."""
        problem = self.problem if penalized else self.problem.without_j()
        for custom_resolves in (True, False) if problem.needs_cvxpy else (True,):
            if (penalized, custom_resolves) not in self._rays:
                ray = existence.separation(problem, custom_resolves=custom_resolves)
                self._rays[penalized, custom_resolves] = ray
            ray = self._rays[penalized, custom_resolves]
            if ray is not None and (custom_resolves or self._allows(problem, theta, ray)):
                raise existence.separated(problem, ray)

    def _allows(self, problem: Problem, theta: Floats, ray: Floats) -> bool:
        """Whether the user's own functions let θ run along a ray at no cost."""
        here, there = (
            sum(penalties_at(problem, x, self.backend)) for x in (theta, theta + 1e3 * ray)
        )
        return (
            there <= here + 1e-5 * (1 + here) and violation_at(problem, theta + 1e3 * ray) <= 1e-6
        )

    def _residual(self, point: Point) -> float:
        loss = self.problem.loss
        largest = np.abs(point.imbalance[~loss.layout.anchors]).max(initial=0.0)
        return float(largest / loss.gradient_scale)

    def _duals(self, point: Point, price: Floats) -> dict[Hashable, Any]:
        edges = self.problem.edges
        duals = {name: point.duals[rows] + 0.0 for name, rows in self.problem.rows.named.items()}
        duals = {name: dual if np.ndim(dual) else float(dual) for name, dual in duals.items()}
        for name, steps in monotone_edges(self.problem).items() if edges.sign.any() else ():
            duals[name] = np.maximum(-edges.sign[steps] * point.flow[steps] - price[steps], 0.0)
        return duals


def warn_short(what: str, residual: float) -> None:
    warn(f"{what}. The fit's optimality residual is {residual:.1e}.", ConvergenceWarning)
