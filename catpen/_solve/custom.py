"""The values, at a given θ, of the functions that only cvxpy knows."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Sparse
from catpen._errors import InfeasibleError
from catpen._problem.coefficients import Coefficients
from catpen._problem.functions import user_constraints
from catpen._problem.problem import Problem
from catpen._problem.statement import custom_parts
from catpen._solve.backend import CVXPY_LOCK, Backend, scalar
from catpen._solve.tangents import held_planes


class Evaluator:
    """Evaluates one problem's penalties and nonlinear constraints. It builds each only once."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluator, (self.problem,)  # without the cvxpy objects

    def penalties(self, theta: Floats) -> tuple[float, float]:
        """J and the fixed penalties. One with variables of its own is minimized over them."""
        totals = list(self.problem.known_penalties(theta))
        if self.problem.is_custom:
            with CVXPY_LOCK, np.errstate(all="ignore"):
                for fixed, expression, program in self._parts:
                    self._place(theta)
                    try:
                        if program is not None:
                            Backend().run(program, self.problem.loss.spread)
                        totals[fixed] += scalar(expression.value)
                    except InfeasibleError:
                        totals[fixed] = np.inf
        return totals[0], totals[1]

    def violation(self, theta: Floats) -> float:
        """By how much θ breaks the user's constraints."""
        with CVXPY_LOCK, np.errstate(all="ignore"):
            self._place(theta)
            return max((np.max(each.violation()) for each in self._constraints), default=0.0)

    def tangents(self, theta: Floats) -> Sparse:
        """The planes to which the user's active nonlinear inequalities hold θ."""
        loss, planes = self.problem.loss, [np.empty((0, len(theta)))]
        basis = loss.origin.matrix @ sparse.diags_array(~loss.layout.anchors * loss.unit)
        point = loss.origin.to_user(theta)
        with CVXPY_LOCK, np.errstate(all="ignore"):
            planes += [
                held_planes(each, self._variable, point, basis) for each in self._constraints
            ]
        return sparse.csr_array(np.concatenate(planes) / loss.unit)

    def _place(self, theta: Floats) -> None:
        self._variable.value = self._point.value = self.problem.loss.origin.to_user(theta)

    @cached_property
    def _variable(self) -> cp.Variable:
        return cp.Variable(self.problem.layout.size)

    @cached_property
    def _point(self) -> cp.Parameter:
        return cp.Parameter(self.problem.layout.size)

    @cached_property
    def _parts(self) -> list[tuple[bool, cp.Expression, cp.Problem | None]]:
        parts = []
        b = Coefficients(self.problem.layout, self._variable)
        for fixed, (expression, own) in custom_parts(self.problem, b):
            objective = cp.Minimize(expression / self.problem.loss.spread)
            program = cp.Problem(objective, [self._variable == self._point, *own])
            parts.append((fixed, expression, None if self._is_plain(expression) else program))
        return parts

    @cached_property
    def _constraints(self) -> list[Any]:
        function = self.problem.layout.description.constraints
        if function is None or not self.problem.nonlinear:
            return []
        named = user_constraints(function, Coefficients(self.problem.layout, self._variable))
        return [each for each in named.values() if self._is_plain(each)]

    def _is_plain(self, thing: Any) -> bool:
        """Whether it has no variables of its own."""
        return all(variable is self._variable for variable in thing.variables())
