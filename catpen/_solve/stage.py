"""A quadratic program with kinks, which the exact solver takes one at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catpen._arrays import Floats, Ints
from catpen._problem.loss import Loss, Quadratic
from catpen._problem.problem import Problem
from catpen._solve import groups
from catpen._solve.face import Face
from catpen._solve.flow import ROUNDING


@dataclass(frozen=True, eq=False)
class Point:
    """A solution with its multipliers.

    Attributes:
        flow: The force that each edge carries from its first node to its second.
        duals: The multiplier of each linear constraint.
        imbalance: What is left of each node's gradient after all forces.
        cost: The penalties' value there, with their multipliers.
    """

    theta: Floats
    flow: Floats
    duals: Floats
    imbalance: Floats
    cost: float = 0.0

    def residual(self, loss: Loss) -> float:
        """The largest imbalance, relative to the gradient at the fit without terms."""
        largest = np.abs(self.imbalance[~loss.layout.anchors]).max(initial=0.0)
        return float(largest / loss.gradient_scale)


@dataclass(frozen=True, eq=False)
class Position:
    """What follows from θ: its face, and the gradient with the pull of the open edges."""

    theta: Floats
    face: Face
    active: Ints
    gradient: Floats
    size: Floats  # of the numbers that were summed into the gradient
    tolerance: Floats  # below which a gradient is rounding

    @property
    def is_stationary(self) -> bool:
        return self.face.is_stationary(self.gradient, self.tolerance)


class Stage:
    """minimize model(θ) + Σ priceₑ |dₑ| within the problem's walls and rows."""

    def __init__(self, problem: Problem, model: Quadratic, price: Floats) -> None:
        self.problem, self.model, self.rows = problem, model, problem.rows
        self.anchors, self.unit = problem.layout.anchors, problem.loss.unit
        self.a, self.b = problem.edges.a, problem.edges.b
        self.price = self.up = self.down = price
        no_rise, no_fall = problem.edges.walls
        if len(no_rise) or len(no_fall):
            self.up, self.down = price.copy(), price.copy()
            self.up[no_rise] = self.down[no_fall] = np.inf
        self.arrays = (self.a, self.b, self.up, self.down)
        # A level without rows has a gradient of no size near 0, which no step could get under.
        self._least_size = 1e-3 * problem.loss.row_curvature * self.unit
        self._last_face: dict[tuple[bytes, bytes], Face] = {}

    def position(self, theta: Floats) -> Position:
        labels, count, pull, load = groups.label(theta, *self.arrays, self.anchors)
        active = self.rows.active(theta, self.unit)
        face, gradient = self._face(labels, count, active), self.model.gradient(theta) + pull
        size = self.model.gradient_size(theta) + load
        return Position(
            theta, face, active, gradient, size, ROUNDING / 4 * (size + self._least_size)
        )

    def _face(self, labels: Ints, count: int, active: Ints) -> Face:
        """A step that stays on its face keeps that face's factorization."""
        key = labels.tobytes(), active.tobytes()
        if key not in self._last_face:
            rows = self.rows.matrix[active] if len(active) else None
            fallback = self.problem.loss.row_curvature
            self._last_face = {key: Face(self.model.hessian, labels, count, rows, fallback)}
        return self._last_face[key]

    def snapped(self, theta: Floats, hit: int = -1, reach: Floats | None = None) -> Floats:
        """θ with the edge `hit` closed, and those that are open only by rounding."""
        theta = theta + 0.0  # a copy, without −0.0
        if reach is None:
            reach = ROUNDING / 4 * (np.abs(theta) + self._resolution)
        groups.snap(theta, *self.arrays, self.anchors, reach, hit)
        return theta

    @cached_property
    def _resolution(self) -> Floats:
        """The move of each node that changes its gradient by the gradient's own size."""
        model = self.model
        stiff = (model.diagonal > 0) & (model.magnitude > 0)
        moves = np.divide(model.magnitude, model.diagonal, out=self.unit.copy(), where=stiff)
        return np.minimum(moves, self.unit)

    def slope(self, at: Position, direction: Floats) -> float:
        """The objective's derivative as θ sets out in a direction."""
        opening = groups.opening_cost(at.theta, direction, *self.arrays)
        return float(at.gradient @ direction + opening)

    def advance(self, at: Position, direction: Floats, longest: float = np.inf) -> Floats:
        """The best feasible point along a direction, which may lie past kinks or on one."""
        if not (slope := self.slope(at, direction)) < 0:
            return at.theta
        curvature = max(float(direction @ (self.model.hessian @ direction)), 0.0)
        step, hit = -slope / curvature if curvature > -1e-9 * slope else np.inf, -1
        which, steps, jumps = self._kinks(at.theta, direction, min(step, 1e12))
        if len(which):
            passed = slope + np.cumsum(jumps)
            stops = np.flatnonzero(passed + curvature * steps >= 0)
            n_passed = stops[0] if stops.size else len(which)
            if n_passed and np.isfinite(step):
                step = -passed[n_passed - 1] / curvature
            if stops.size and steps[n_passed] <= step:
                step, hit = steps[n_passed], int(which[n_passed])
        if (room := min(self._room(at, direction), longest)) < step:
            step, hit = room, -1
        return self.snapped(at.theta + (step if np.isfinite(step) else 1.0) * direction, hit)

    def nudge(self, at: Position, direction: Floats) -> Floats:
        """A step that outlasts rounding, where a very stiff node makes the best one too short."""
        step = min(1e-10 / np.abs(direction / self.unit).max(), self._room(at, direction))
        return self.snapped(at.theta + step * direction)

    def _kinks(self, theta: Floats, direction: Floats, limit: float) -> tuple[Ints, Floats, Floats]:
        """The edges that close within a step, in order: each one's step, and its jump in slope."""
        which = groups.closing_edges(theta, theta + limit * direction, self.a, self.b)
        widths = self.up[which] + self.down[which]
        which, widths = which[widths > 0], widths[widths > 0]
        a, b = self.a[which], self.b[which]
        rates = np.abs(direction[a] - direction[b])
        with np.errstate(divide="ignore"):  # rounding alone may close an edge
            steps = np.minimum(np.abs(theta[a] - theta[b]) / rates, limit)
        order = np.argsort(steps)
        return which[order], steps[order], (widths * np.maximum(rates, 1e-300))[order]

    def _room(self, at: Position, direction: Floats) -> float:
        """The step at which the first inactive row becomes active."""
        if not len(self.rows):
            return np.inf
        rates = self.rows.matrix @ direction
        rates[at.active] = 0.0
        slack = (self.rows.bound - self.rows.matrix @ at.theta)[rates > 0]
        return float((slack / rates[rates > 0]).min(initial=np.inf))

    def open_flow(self, theta: Floats, flow: Floats) -> Floats:
        """`flow` within its capacities, and at them on the edges that are open."""
        return groups.fill(theta, *self.arrays, flow)
