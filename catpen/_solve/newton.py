"""The proximal Newton method (Lee, Sun and Saunders, 2014), around a solver of quadratic models."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from catpen._arrays import Floats
from catpen._problem.loss import Loss
from catpen._problem.quadratic import Quadratic
from catpen._solve.solution import Solution


class Tolerances(NamedTuple):
    most_steps: int = 200
    longest_step: float = 8.0  # on the link scale, beyond which a quadratic model says nothing
    far_out: float = 10.0  # from the fit without terms, at which separation is suspected
    armijo: float = 1e-4  # the share of the expected decrease that a step must achieve
    rounding: float = 1e-12  # of the objective, and the shortest share of a step


_NEWTON = Tolerances()


def newton(
    loss: Loss,
    solve: Callable[[Quadratic, Solution], tuple[Solution, float]],
    start: Solution,
    cost: float,
    precision: float,
    check_separation: Callable[[Floats], None],
) -> tuple[Solution, bool]:
    """Minimize from a feasible start whose penalties come to `cost`, and say if that converged.

    `solve` gives a model's optimum and its penalties' cost. The method stops when the model's
    gradient was right to `precision`, and the last step was short. Under separation the gradient
    falls too, but the steps stay long.
    """
    theta, solution, converged = start.theta, start, False
    z = loss.derivatives(theta).z
    value, model = loss.kernel(z), loss.model(theta).padded(len(theta))
    for count in range(1, _NEWTON.most_steps + 1):
        solution, new_cost = solve(model, solution._replace(theta=theta))
        target = loss.linear_predictors(solution.theta)
        change = target - z
        length = np.abs(change).max()
        # The penalties are convex, so along the step they lie below their chord.
        expected = min(float(model.slope @ (solution.theta - theta)) + new_cost - cost, 0.0)
        size = abs(value) + abs(cost) + model.magnitude @ np.abs(theta)
        rounding = _NEWTON.rounding * size + precision**2
        share = min(1.0, _NEWTON.longest_step / length) if length else 1.0
        share = min(share, loss.family._safe_share(loss.y, z, change))
        while share >= _NEWTON.rounding:
            reached = loss.kernel(moved := target if share == 1 else z + share * change)
            gain = reached - value + share * (new_cost - cost)
            if gain <= _NEWTON.armijo * share * expected + rounding:
                break
            share /= 2
        else:
            converged = -expected <= precision * (abs(value) + abs(cost))
            break
        theta = solution.theta if share == 1 else theta + share * (solution.theta - theta)
        z, value, cost = moved, reached, cost + share * (new_cost - cost)
        gradient = loss.derivatives(theta, z if share == 1 else None).gradient
        mismatch = np.abs(gradient - model.gradient(theta)[: len(gradient)]).max()
        short = length**2 <= precision and mismatch <= 100 * precision * loss.gradient_scale
        if converged := share == 1 and (short or length <= 10 * precision):
            break
        if count % 10 == 0:
            check_separation(theta)
        model = loss.model(theta).padded(len(theta))
    if not converged or np.abs(z - loss.null_predictors).max() > _NEWTON.far_out:
        check_separation(theta)
    return solution._replace(theta=theta), converged
