"""Newton's method around a solver of quadratic models. Penalties and constraints stay inside it."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from catpen._arrays import Floats
from catpen._problem.loss import Loss, Quadratic
from catpen._solve.stage import Point

P = TypeVar("P", bound=Point)

_MOST_STEPS = 200
_LONGEST_STEP = 8.0  # on the link scale, beyond which a quadratic model says nothing
_FAR_OUT = 10.0  # from the fit without terms, on the link scale, at which separation is suspected


def newton(
    loss: Loss,
    solve: Callable[[Quadratic, Floats], P],
    theta: Floats,
    cost: float,
    *,
    precision: float,
    check_separation: Callable[[Floats], None],
) -> tuple[P, bool]:
    """Minimize from a feasible θ whose penalties come to `cost`, and say whether that converged.

    It stops when the residual of the optimality conditions is below `precision`, and the last
    step was short. Under separation the residual falls too, but the steps stay long.
    """
    z = loss.linear_predictors(theta)
    value, (gradient, weights) = loss.kernel(z), loss.derivatives(z)
    converged, length = False, np.inf
    for count in range(1, _MOST_STEPS + 1):
        model = loss.at_null if theta is loss.null else loss.model(theta, gradient, weights)
        point = solve(model, theta)
        change = loss.linear_predictors(point.theta) - z
        last_length, length = length, np.abs(change).max()
        # The penalties are convex, so along the step they lie below their chord.
        expected = min(float(gradient @ (point.theta - theta)) + point.cost - cost, 0.0)
        rounding = 1e-12 * (abs(value) + cost + model.magnitude @ np.abs(theta)) + precision**2
        share = min(1.0, _LONGEST_STEP / length) if length else 1.0
        share = min(share, loss.family._safe_share(loss.y, z, change))
        while True:
            reached = loss.kernel(moved := z + share * change)
            gain = reached - value + share * (point.cost - cost)
            if gain <= 1e-4 * share * expected + rounding or share < 1e-12:
                break
            share /= 2
        if share < 1e-12:
            converged = -expected <= precision * (abs(value) + cost)
            break
        theta = point.theta if share == 1 else theta + share * (point.theta - theta)
        z, value, cost = moved, reached, cost + share * (point.cost - cost)
        gradient, weights = loss.derivatives(z)
        mismatch = np.abs(gradient - model.gradient(theta)).max() / loss.gradient_scale
        short = length**2 <= precision and mismatch <= 100 * precision
        # Under a very stiff penalty the steps stop shrinking early, at their own rounding.
        is_noise = last_length <= length <= 1e-5 and mismatch <= 1e3 * precision
        if converged := share == 1 and (short or is_noise or length <= 10 * precision):
            break
        if count % 10 == 0:
            check_separation(theta)
    if not converged or np.abs(z - loss.null_predictors).max() > _FAR_OUT:
        check_separation(theta)
    imbalance = point.imbalance + gradient - model.gradient(point.theta)
    return replace(point, theta=theta, imbalance=imbalance), converged
