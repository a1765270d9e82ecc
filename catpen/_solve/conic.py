"""The plain cvxpy route, which takes any convex penalty and constraint."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Sparse
from catpen._errors import InfeasibleError, SolverError
from catpen._problem.coefficients import Coefficients
from catpen._problem.functions import user_constraints
from catpen._problem.loss import Quadratic
from catpen._problem.problem import Problem
from catpen._problem.rows import linearized
from catpen._problem.statement import custom_parts, state
from catpen._solve.backend import CVXPY_LOCK, Backend
from catpen._solve.stage import Point


@dataclass(frozen=True, eq=False)
class ConePoint(Point):
    """A solver's answer. `lam` is the multiplier of J, or the dual of its bound."""

    lam: float = 0.0
    named: dict[Hashable, Any] = field(default_factory=dict)
    accurate: bool = True


class ConeProgram:
    """A problem's penalties and constraints in cvxpy, to which quadratic models are added.

    The variables and the objective are scaled to be near 1. Only lam is a Parameter, so a Gaussian
    path compiles once. A Hessian as a Parameter would take far more memory than compiling again.
    """

    def __init__(self, problem: Problem, backend: Backend) -> None:
        loss = problem.loss
        self.problem, self.backend = problem, backend
        self._free = np.flatnonzero(~problem.layout.anchors)
        self._basis = sparse.diags_array(loss.unit, format="csc")[:, self._free]
        self._energy = loss.energy / max(len(self._free), 1)
        with CVXPY_LOCK:
            self._x, self._lam = cp.Variable(len(self._free)), cp.Parameter(nonneg=True)
            theta = self._basis @ self._x
            user = (loss.origin.matrix @ self._basis) @ self._x + loss.origin.shift
            self._statement = state(problem, theta, user, loss.spread)
        self._compiled: tuple[Quadratic, cp.Problem] | None = None

    def solve(self, model: Quadratic, *, lam: float = 0.0, s: float | None = None) -> ConePoint:
        """Minimize the model plus lam · J, or within J ≤ s, plus the fixed penalties."""
        with CVXPY_LOCK:
            statement, energy = self._statement, self._energy
            if s is not None:
                program = self._build(model, 0.0, [statement.penalty / (s or 1.0) <= float(s > 0)])
            elif self._compiled and self._compiled[0] is model:
                program = self._compiled[1]
            else:
                program = self._build(model, self._lam * statement.penalty, [])
                self._compiled = (model, program)
            self._lam.value = lam / energy
            accurate = self.backend.run(program)
            theta = self._basis @ self._x.value + 0.0
            if not np.isfinite(theta).all():
                raise SolverError(f"{self.backend.name} returned no finite solution.")
            cost = float(statement.fixed.value + (lam and lam * statement.penalty.value))
            if s is not None:
                lam = max(float(program.constraints[1].dual_value), 0.0) * energy / (s or 1.0)
            imbalance = model.gradient(theta)
            imbalance[self._free] += (
                program.constraints[0].dual_value * energy / self.problem.loss.unit[self._free]
            )
            named = {name: _times(c.dual_value, energy) for name, c in statement.named.items()}
        flow, duals = np.full(len(self.problem.edges), np.nan), np.zeros(len(self.problem.rows))
        return ConePoint(theta, flow, duals, imbalance, cost, lam, named, accurate)

    def _build(self, model: Quadratic, penalty: Any, bound: list[cp.Constraint]) -> cp.Problem:
        # The loss has its own copy of the variables. The dual of the link between the two is the
        # subgradient of everything else, from which the residual follows.
        copy, statement = cp.Variable(self._x.size), self._statement
        hessian = self._basis.T @ model.hessian @ self._basis / self._energy
        loss = cp.quad_form(copy, cp.psd_wrap((hessian + hessian.T) / 2)) / 2
        loss -= (self._basis.T @ model.linear / self._energy) @ copy
        objective = loss + penalty + statement.fixed / self._energy
        return cp.Problem(cp.Minimize(objective), [copy == self._x, *bound, *statement.constraints])


def _times(dual: Any, factor: float) -> Any:
    if isinstance(dual, list):  # a cone's dual has several parts
        return [_times(part, factor) for part in dual]
    if dual is None:
        return None
    return float(dual * factor) if np.ndim(dual) == 0 else np.asarray(dual) * factor


def penalties_at(problem: Problem, theta: Floats, backend: Backend) -> tuple[float, float]:
    """J and the fixed penalties. One with variables of its own is minimized over them."""
    totals = list(problem.known_penalties(theta))
    if not problem.is_custom:
        return totals[0], totals[1]
    with CVXPY_LOCK:
        variable = cp.Variable(len(theta), value=problem.loss.origin.to_user(theta))
        point = variable.value.copy()
        for fixed, (expression, own) in custom_parts(
            problem, Coefficients(problem.layout, variable)
        ):
            if any(other is not variable for other in expression.variables()):
                try:
                    program = cp.Problem(cp.Minimize(expression), [variable == point, *own])
                    Backend(backend.solver).run(program)
                except InfeasibleError:
                    totals[fixed] = np.inf
                    continue
                finally:
                    variable.value = point
            with np.errstate(all="ignore"):
                totals[fixed] += float(expression.value)
    return totals[0], totals[1]


def _constraints_at(problem: Problem, theta: Floats) -> tuple[cp.Variable, list[Any]]:
    """The user's constraints that involve no variables of their own, with the values of θ."""
    variable = cp.Variable(len(theta), value=problem.loss.origin.to_user(theta))
    function = problem.layout.description.constraints
    if function is None or not problem.nonlinear:
        return variable, []
    constraints = user_constraints(function, Coefficients(problem.layout, variable)).values()
    return variable, [c for c in constraints if all(v is variable for v in c.variables())]


def violation_at(problem: Problem, theta: Floats) -> float:
    """By how much θ breaks the user's nonlinear constraints."""
    with CVXPY_LOCK, np.errstate(all="ignore"):
        return max((np.max(c.violation()) for c in _constraints_at(problem, theta)[1]), default=0.0)


def tangents_at(problem: Problem, theta: Floats) -> list[Sparse]:
    """The tangent planes of the user's nonlinear inequalities that are active at θ."""
    tangents = []
    with CVXPY_LOCK:
        variable, constraints = _constraints_at(problem, theta)
        for constraint in constraints:
            if (
                isinstance(constraint, cp.constraints.Inequality)
                and not constraint.expr.is_affine()
            ):
                try:
                    matrix, value = linearized(constraint, variable)
                except NotImplementedError:  # cvxpy has no gradient for this atom
                    continue
                matrix = matrix @ problem.loss.origin.matrix
                tangents.append(matrix[value >= -1e-6 * (abs(matrix) @ problem.loss.unit)])
    return tangents
