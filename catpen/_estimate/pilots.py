"""The earlier fits that adaptive weights and `toward="linear"` are made from."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, difference_matrix
from catpen._errors import NoOptimumError, SpecError
from catpen._problem.empty_levels import with_empty_levels_tied
from catpen._problem.layout import Block
from catpen._problem.loss import Loss
from catpen._problem.penalties import Piece
from catpen._problem.problem import Problem
from catpen._solve.backend import Backend
from catpen._solve.optimum import Optimum
from catpen._solve.solver import Solver
from catpen._spec.graph import Pilot
from catpen._spec.penalties import Ridge, Smooth
from catpen._spec.penalty import Summand
from catpen._spec.weighting import GivenPilot

_LIGHT = 0.1  # the light smoothing on a level is worth this many rows


class Pilots:
    """Fits the pilots that the penalties ask for, and hands each block's graph its part.

    Attributes:
        trend: The fit with the `toward="linear"` terms as straight lines, if there are any.
        smoothed: Whether a pilot had to be lightly smoothed.
    """

    def __init__(self, loss: Loss, singular: bool) -> None:
        self.loss, self.singular = loss, singular
        self.trend: Optimum | None = None
        self.smoothed = False
        asking: dict[object, list[Block]] = {}
        for block in loss.layout.blocks:
            for kind in {part.penalty._pilot for part in block.penalty._summands()} - {None}:
                asking.setdefault(kind, []).append(block)
        for kind, blocks in asking.items():
            if isinstance(kind, GivenPilot):
                theta = np.zeros(loss.layout.size)
                for block in blocks:
                    name, levels = block.graph.name, block.graph.levels
                    theta[block.nodes] = kind.coefficients(name, levels, block.threshold or 0)
            else:
                optimum = self._fit(blocks if kind == "linear" else [])
                self.trend = optimum if kind == "linear" else self.trend
                theta = optimum.theta
            self._hand_out(kind, blocks, theta)

    def _hand_out(self, kind: object, blocks: list[Block], theta: Floats) -> None:
        largest = max((np.ptp(theta[block.nodes]) for block in self.loss.layout.factors), default=0)
        for block in blocks:  # a slope has units of its own, so no other term judges its size
            block.graph._pilots[kind] = Pilot(
                theta[block.nodes], 0.0 if block.is_slope else largest
            )

    def _fit(self, lines: list[Block]) -> Optimum:
        layout = self.loss.layout
        penalized = [b for b in layout.blocks if any(b.penalty._summands()) and b not in lines]
        if not any(layout.empty[block.span].any() for block in penalized):
            try:
                return self._solve([], lines)
            except NoOptimumError:
                if not penalized:
                    raise
        self.smoothed = True
        return self._solve(penalized, lines)

    def unpenalized(self) -> Optimum:
        """The fit with no penalty and no constraints, whose fitted values alone may be unique."""
        try:
            problem = with_empty_levels_tied(Problem.of(self.loss, (), pilot=True))
            return Solver(problem, Backend(), self.singular).solve(0.0)
        except NoOptimumError:
            return self._solve([b for b in self.loss.layout.blocks if b.term is not None], [])

    def _solve(self, smoothed: list[Block], lines: list[Block]) -> Optimum:
        problem = Problem.of(self.loss, tuple(map(self._light, smoothed)), pilot=True)
        for block in lines:
            problem = replace(problem, rows=problem.rows.plus(self._bends(block), 0.0, equal=True))
        solver = Solver(with_empty_levels_tied(problem), Backend(), self.singular)
        solver.check_identified()
        return solver.solve(1.0)

    def _light(self, block: Block) -> Piece:
        loss, graph = self.loss, block.graph
        on_edges = all(part.penalty._on_edges for part in block.penalty._summands())
        penalty = Smooth() if on_edges and not block.is_slope else Ridge()
        form = penalty._shape(graph)
        per_row = loss.energy / loss.cells.n.sum() / loss.unit[block.start] ** 2
        scale = _LIGHT * per_row * max(len(graph.levels) - 1, 1) / max(len(form.weights), 1)
        return Piece(block, Summand(penalty, scale, fixed=True), form)

    def _bends(self, block: Block) -> sparse.csr_array:
        """The second differences of a block's named levels, which vanish on a straight line."""
        graph = block.graph
        if not graph._is_chain:
            raise SpecError(f'toward="linear" needs ordered levels, but {graph.name!r} has none.')
        bends = difference_matrix(graph._n_named, 2)
        placed = (bends.data, bends.indices + block.start, bends.indptr)
        return sparse.csr_array(placed, (bends.shape[0], self.loss.layout.size))
