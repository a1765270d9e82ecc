"""One problem's optimum, by the exact route wherever there is one."""

from catpen._arrays import Floats
from catpen._problem.empty_levels import with_empty_levels_tied
from catpen._problem.problem import Problem
from catpen._solve.aliasing import check_aliasing
from catpen._solve.backend import Backend
from catpen._solve.conic import Goal
from catpen._solve.custom import Evaluator
from catpen._solve.cvxpy_route import SOLVER_NOISE, CvxpyRoute
from catpen._solve.exact import solve_exactly
from catpen._solve.optimum import Optimum
from catpen._solve.separation import Separation
from catpen._solve.start import feasible


class Solver:
    """Solves one problem, at any finite lam.

    `singular` says whether the data alone leave some coefficients undecided.
    """

    def __init__(self, problem: Problem, backend: Backend, singular: bool) -> None:
        self.problem, self.backend, self.singular = problem, backend, singular
        self.evaluator = Evaluator(problem)
        self.separation = Separation(self.evaluator)
        self.cvxpy = CvxpyRoute(problem, backend, self.separation)
        self._identified: set[bool] = set()

    def of(self, problem: Problem) -> "Solver":
        """The solver of another problem on the same cells."""
        return Solver(problem, self.backend, self.singular)

    def solve(self, lam: float, start: Optimum | Floats | None = None) -> Optimum:
        if self.problem.needs_cvxpy:
            return self.cvxpy.optimum(lam, start if isinstance(start, Optimum) else None)
        start = self.problem.loss.null if start is None else start
        return solve_exactly(self.problem, lam, start, self.singular, self.separation)

    def propose(self, goal: Goal, start: Optimum | None) -> tuple[Optimum | Floats | None, bool]:
        """A start from the solver that the user asked for, and whether that solver finished.

        With no such request, or where `solve` runs that solver anyway, the start stays as it is.
        """
        if not self.backend.is_requested or self.problem.needs_cvxpy:
            return start, True
        feasible(self.problem, self.problem.loss.null)  # its error names the constraints
        point = self.cvxpy.point(goal, start)
        return feasible(self.problem, point.theta, SOLVER_NOISE), point.accurate

    def check_identified(self, *, penalized: bool = True) -> None:
        """Raise a `NoOptimumError` for aliasing that the penalties, with J or without, leave."""
        if self.singular and penalized not in self._identified:
            problem = self.problem
            check_aliasing(problem if penalized else with_empty_levels_tied(problem.without_j()))
            self._identified.add(penalized)
