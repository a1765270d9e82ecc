"""The plain cvxpy route, which takes any convex penalty and constraint, and proves nothing."""

from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from catpen._arrays import Floats
from catpen._errors import InfeasibleError, SolverError
from catpen._problem.loss import Quadratic
from catpen._problem.problem import Problem
from catpen._solve.backend import Backend
from catpen._solve.conic import ConePoint, ConeProgram, Goal
from catpen._solve.groups import leaders
from catpen._solve.newton import newton
from catpen._solve.optimum import Optimum, warn_short
from catpen._solve.separation import Separation
from catpen._solve.start import MARGINS, infeasible, snapped

SOLVER_NOISE = 1e-6  # a solver's differences below this, in their typical size, may be zeros


class CvxpyRoute:
    """Solves one problem through a cvxpy solver, with Newton steps around it where needed."""

    def __init__(self, problem: Problem, backend: Backend, separation: Separation) -> None:
        self.problem, self.backend, self.separation = problem, backend, separation

    def __reduce__(self) -> tuple[Any, ...]:
        return CvxpyRoute, (self.problem, self.backend, self.separation)  # without the program

    def optimum(self, lam: float, start: Optimum | None) -> Optimum:
        """The solver's answer, tidied onto its groups if that is feasible and no worse."""
        problem, optimum = self.problem, self._raw(lam, start)
        near = snapped(problem, optimum.theta, 10 * SOLVER_NOISE)
        joined = _with_empty_groups_joined(problem, near)
        for guess in [near] if joined is near else [joined, near]:
            if (tidy := self._tidied(optimum, guess)) is not None:
                return tidy
        return optimum

    def _tidied(self, optimum: Optimum, near: Floats) -> Optimum | None:
        """The optimum with the groups of `near`, unless they are infeasible or worse."""
        problem, lam = self.problem, optimum.lam
        held = problem.holding(problem.edges.differences(near) == 0)
        for norm in problem.norms:
            faint = SOLVER_NOISE * problem.loss.spread * np.sqrt(norm.weights.sum())
            held = held.tying(norm.pairs) if norm.length(near) <= faint else held
        if held.edges.held.sum() == problem.edges.held.sum():
            return optimum
        try:
            tidy = CvxpyRoute(held, self.backend, self.separation)._raw(lam, None)
        except (InfeasibleError, SolverError):
            return None
        if tidy.objective > optimum.objective + 1e-10 * (optimum.objective + problem.loss.energy):
            return None
        return replace(optimum, theta=tidy.theta, penalty=tidy.penalty, fixed=tidy.fixed)

    def point(self, goal: Goal, start: Optimum | None) -> ConePoint:
        loss = self.problem.loss
        if loss.family._is_quadratic:
            return self._program.solve(loss.at_null, goal)
        if start is not None and start.problem is self.problem and start.penalty <= goal.s:
            theta, cost = start.theta, goal.lam * start.penalty + start.fixed
        else:
            theta, cost = self._feasible(goal)
        # With no exact finish to follow, a search over lam would repeat every failed step.
        shortfalls, is_hampered = count(1), self.problem.needs_cvxpy and self.backend.options

        def step(model: Quadratic, _: Floats) -> ConePoint:
            point = self._program.solve(model, goal)
            if is_hampered and not point.accurate and next(shortfalls) > 20:
                raise SolverError(
                    f"{self.backend.name} keeps stopping early. Ease its solver_options."
                )
            return point

        point, converged = newton(
            loss,
            step,
            theta,
            cost,
            precision=1e-8,
            check_separation=partial(self.separation.check, goal.lam > 0 or goal.is_bound),
        )
        return replace(point, accurate=point.accurate and converged)

    def _raw(self, lam: float, start: Optimum | None) -> Optimum:
        problem, point = self.problem, self.point(Goal(lam), start)
        theta, residual = snapped(problem, point.theta), point.residual(problem.loss)
        if not point.accurate:
            what = "stopped short of its tolerance, which a small residual does not make good"
            warn_short(f"{self.backend.name} {what}", residual)
        penalty, fixed = self.separation.evaluator.penalties(theta)
        return Optimum(
            problem, theta, lam, penalty, fixed, point.flow, residual, False, point.named
        )

    @cached_property
    def _program(self) -> ConeProgram:
        return ConeProgram(self.problem, self.backend)

    def _feasible(self, goal: Goal) -> tuple[Floats, float]:
        """A start near the fit without terms, at which every class has some probability."""
        problem, loss = self.problem, self.problem.loss
        at_rest = replace(loss.at_null, linear=loss.at_null.hessian @ loss.null)
        if not loss.gaps.shape[0]:
            point = self._program.solve(at_rest, goal)
            return point.theta, point.cost
        for margin in MARGINS:
            spaced = replace(problem, rows=problem.rows.plus(-loss.gaps, -margin, equal=False))
            try:
                point = ConeProgram(spaced, self.backend).solve(at_rest, goal)
            except InfeasibleError:
                continue
            return point.theta, point.cost
        raise infeasible(problem)


def _with_empty_groups_joined(problem: Problem, theta: Floats) -> Floats:
    """Where no rows decide, a solver stops between two neighbours. The nearer one is as good."""
    edges, has_rows = problem.edges, ~problem.layout.empty | problem.opaque_nodes
    while True:
        first = leaders(theta, edges.a, edges.b)
        empty, gaps = np.bincount(first, has_rows)[first] == 0, np.abs(edges.differences(theta))
        if not (loose := np.flatnonzero((empty[edges.a] | empty[edges.b]) & (gaps > 0))).size:
            return theta
        a, b = edges.pairs(loose)[np.argmin(gaps[loose])]
        moved, target = (a, b) if empty[a] else (b, a)
        theta = np.where(first == first[moved], theta[target], theta)
