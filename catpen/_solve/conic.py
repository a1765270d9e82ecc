"""A quadratic model with a problem's penalties and constraints, as one cvxpy program."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from catpen._errors import SolverError
from catpen._problem.loss import Quadratic
from catpen._problem.problem import Problem
from catpen._problem.statement import state
from catpen._solve.backend import CVXPY_LOCK, Backend, dual_of, scalar
from catpen._solve.stage import Point


class Goal(NamedTuple):
    """Minimize loss + lam · J, or the loss subject to J ≤ s for an s above 0."""

    lam: float = 0.0
    s: float = np.inf

    @property
    def is_bound(self) -> bool:
        return self.s < np.inf


@dataclass(frozen=True, eq=False)
class ConePoint(Point):
    """A solver's answer, with the duals of the named constraints."""

    named: dict[Hashable, Any] = field(default_factory=dict)
    accurate: bool = True


class ConeProgram:
    """The variables and the objective are scaled to be near 1.

    Only lam, or 1/s, is a Parameter, so a Gaussian path compiles once. A Hessian as a Parameter
    would take far more memory than it takes time to compile each Newton step.
    """

    def __init__(self, problem: Problem, backend: Backend) -> None:
        loss = problem.loss
        self.problem, self.backend = problem, backend
        self._free = np.flatnonzero(~problem.layout.anchors)
        # A user's function must get the coefficients in their own units. The scale then comes off
        # in the solver's standard form, and otherwise already in the statement.
        self._scale = loss.spread if problem.needs_cvxpy else 1.0
        self._basis = sparse.diags_array(loss.unit / self._scale, format="csc")[:, self._free]
        self._energy = loss.energy / len(self._free)
        with CVXPY_LOCK:
            self._x, self._factor = cp.Variable(len(self._free)), cp.Parameter(nonneg=True)
            user = (loss.origin.matrix @ self._basis) @ self._x + loss.origin.shift
            self._statement = state(problem, self._basis @ self._x, user, loss.spread / self._scale)
        self._compiled: dict[bool, tuple[Quadratic, cp.Problem]] = {}

    def solve(self, model: Quadratic, goal: Goal) -> ConePoint:
        statement, energy, problem = self._statement, self._energy, self.problem
        with CVXPY_LOCK:
            program = self._program(model, goal.is_bound)
            self._factor.value = 1 / goal.s if goal.is_bound else goal.lam / energy
            accurate = self.backend.run(program, self._scale)
            theta = self._basis @ self._x.value + 0.0
            if not np.isfinite(theta).all():
                raise SolverError(f"{self.backend.name} returned no finite solution.")
            cost = scalar(statement.fixed.value) + goal.lam * scalar(statement.penalty.value)
            imbalance = model.gradient(theta)
            imbalance[self._free] += dual_of(program.constraints[0], energy) / self._basis.data
            named = {name: dual_of(each, energy) for name, each in statement.named.items()}
        flow, duals = np.full(len(problem.edges), np.nan), np.zeros(len(problem.rows))
        return ConePoint(theta, flow, duals, imbalance, cost, named, accurate)

    def _program(self, model: Quadratic, is_bound: bool) -> cp.Problem:
        if is_bound in self._compiled and self._compiled[is_bound][0] is model:
            return self._compiled[is_bound][1]
        # The loss has its own copy of the variables. The dual of the link between the two is the
        # subgradient of everything else, from which the residual follows.
        copy, statement = cp.Variable(self._x.size), self._statement
        hessian = self._basis.T @ model.hessian @ self._basis / self._energy
        objective = cp.quad_form(copy, cp.psd_wrap((hessian + hessian.T) / 2)) / 2
        objective += (statement.fixed - (self._basis.T @ model.linear) @ copy) / self._energy
        constraints = [copy == self._x, *statement.constraints]
        if is_bound:
            constraints.append(self._factor * statement.penalty <= 1)
        else:
            objective += self._factor * statement.penalty
        self._compiled[is_bound] = model, cp.Problem(cp.Minimize(objective), constraints)
        return self._compiled[is_bound][1]
