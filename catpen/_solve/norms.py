"""`Select`, solved as a sequence of quadratic penalties.

c‖x‖ is the least value of c(‖x‖²/t + t)/2 over t > 0. For given radii t the exact solver applies,
with every constraint. The objective is convex in t, and its minimum has t = ‖x‖, or t → 0 for a
term that is out. There ‖x‖/t is the dual norm of the term's gradient over c, so it is at most 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from catpen._arrays import Bools, Floats
from catpen._problem.loss import Quadratic
from catpen._problem.penalties import GroupNorm
from catpen._problem.problem import Problem
from catpen._solve.descent import descend
from catpen._solve.flow import ROUNDING
from catpen._solve.stage import Point, Stage


@dataclass(frozen=True)
class _Trial:
    stage: Stage
    point: Point
    radii: Floats
    lengths: Floats
    objective: float
    rounding: float

    @cached_property
    def leftover(self) -> Floats:
        """The imbalance that is more than rounding, on the nodes that can move."""
        imbalance, size = self.point.imbalance, self.stage.model.gradient_size(self.point.theta)
        least = ROUNDING * size + 1e-9 * self.stage.problem.loss.gradient_scale
        return imbalance * (np.abs(imbalance) > least) * ~self.stage.anchors


def descend_with_norms(
    problem: Problem,
    model: Quadratic,
    price: Floats,
    lam: float,
    theta: Floats,
    flow: Floats,
) -> Point:
    """As `descend`, for a problem that may have `Select` terms."""
    norms = [norm for norm in problem.norms if norm.price(lam) > 0]
    if not norms:
        return descend(Stage(problem, model, price), theta, flow)
    # Beyond these limits a price changes no digit of the fit, and its powers would overflow.
    limits = problem.loss.energy / problem.loss.spread * np.array([1e-30, 1e30])
    prices = np.clip([norm.price(lam) for norm in norms], *limits)
    floors = _floors(problem, model, norms, prices)

    def attempt(radii: Floats, start: Floats) -> _Trial:
        springs = sum(
            c / t * norm.laplacian for c, t, norm in zip(prices, radii, norms, strict=True)
        )
        stage = Stage(problem, model.plus(springs), price)
        point = descend(stage, start, flow)
        x = point.theta
        lengths = np.array([norm.length(x) for norm in norms])
        costs = (
            price @ np.abs(problem.edges.differences(x)) + prices @ (lengths**2 / radii + radii) / 2
        )
        objective = x @ (model.hessian @ x) / 2 - model.linear @ x + costs
        rounding = 1e-13 * (np.abs(x) @ model.gradient_size(x) + costs)
        return _Trial(stage, point, radii, lengths, objective, rounding)

    trial = attempt(np.maximum([norm.length(theta) for norm in norms], floors), theta)
    for _ in range(200):
        ratios = trial.lengths / trial.radii
        out = (trial.radii <= floors) & (ratios <= 1 + 1e-10)
        pulls = np.column_stack([norm.laplacian @ trial.point.theta for norm in norms])
        # By how much each spring's force misses that of its norm.
        misses = np.abs(pulls) * prices * np.abs(ratios - 1) / np.where(ratios, trial.lengths, 1)
        rounding = ROUNDING * model.gradient_size(trial.point.theta)
        balanced = (misses <= rounding[:, None]).all(axis=0) & (ratios > 0)
        # Far out under separation, the lengths carry more rounding than any force that counts.
        faint = misses.max(axis=0) <= ROUNDING * problem.loss.gradient_scale
        balanced |= faint & (np.abs(ratios - 1) <= 1e-7)
        if (out | balanced | (np.abs(ratios - 1) <= 1e-11)).all():
            break
        step = _radius_step(trial, pulls, prices, out)
        for radii in _candidates(trial.radii, step, floors):
            tried = attempt(np.maximum(radii, floors), trial.point.theta)
            if tried.objective <= trial.objective + trial.rounding:
                break
        if np.allclose(tried.radii, trial.radii, rtol=1e-13, atol=0):
            break
        trial = tried

    point = trial.point
    if not out.any():
        shortfall = sum(
            c * (1 / (length or t) - 1 / t) * (norm.laplacian @ point.theta)
            for norm, c, t, length in zip(norms, prices, trial.radii, trial.lengths, strict=True)
        )
        return replace(point, imbalance=point.imbalance + shortfall)

    # Hold the terms that are out at exactly zero. Their multipliers are those at the floor.
    pairs = np.concatenate([norm.pairs for norm in compress(norms, out)])
    held = replace(problem, norms=tuple(compress(norms, ~out))).tying(pairs)
    padded = np.append(price, np.zeros(len(pairs)))
    final = descend_with_norms(held, model, padded, lam, point.theta, 0 * padded)
    if trial.leftover.any():  # rounding spoilt the proof at the floor, so try it further up
        above = attempt(np.where(out, 1e3, 1.0) * trial.radii, final.theta)
        trial = above if (above.lengths < (1 - 1e-4) * above.radii)[out].all() else trial
    return replace(trial.point, theta=final.theta, imbalance=final.imbalance + trial.leftover)


def _floors(problem: Problem, model: Quadratic, norms: list[GroupNorm], prices: Floats) -> Floats:
    """The least radii. At its floor a radius makes the penalty 1e9 times as stiff as the loss.

    Constraints can hold a term open at any price, and have tolerances of their own. With them the
    floor is a fixed length instead.
    """
    weights = np.array([norm.weights.mean() for norm in norms])
    if len(problem.rows):
        return 1e-9 * problem.loss.spread * np.sqrt(weights)
    stiffness = model.diagonal + problem.loss.row_curvature
    return 1e-9 * prices * weights / [stiffness[norm.pairs].max() for norm in norms]


def _radius_step(trial: _Trial, pulls: Floats, prices: Floats, out: Bools) -> Floats:
    """A Newton step for t/‖x‖ = 1, which is nearly linear in t."""
    radii, lengths = trial.radii, trial.lengths
    step = np.where(lengths > 0, 0.0, -radii)
    moving = np.flatnonzero(~out & (lengths > 0))
    t, s, c, pulls = radii[moving], lengths[moving], prices[moving], pulls[:, moving]
    yielding = pulls.T @ trial.stage.position(trial.point.theta).face.solve(pulls)
    jacobian = np.diag(1 / s) - (t / s**3)[:, None] * yielding * (c / t**2)
    np.fill_diagonal(jacobian, np.maximum(jacobian.diagonal(), 1e-12 / s))
    miss = 1 - t / s
    alone = miss / jacobian.diagonal()
    together = np.linalg.lstsq(jacobian * s[:, None], miss * s)[0]
    slope = c * (1 - (s / t) ** 2)
    step[moving] = together if slope @ np.maximum(together, -t) < 0 else alone
    return step


def _candidates(radii: Floats, step: Floats, floors: Floats) -> Iterator[Floats]:
    """The radii to try in turn. One that would pass zero stops there."""
    stopped = np.maximum(step, -radii)
    yield radii + stopped
    # Where a constraint lets one term stand in for another, only the step's own direction gains.
    overshoots = (-step / radii)[radii > 1e3 * floors]
    if (overshoot := overshoots.max(initial=0.0)) > 1:
        yield from (radii + share / overshoot * step for share in (1, 0.5))
    yield from (radii + share * stopped for share in 0.25 ** np.arange(1, 20))
