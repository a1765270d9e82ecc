"""One model on one set of cells: its loss, penalties and constraints as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from catpen._arrays import Bools, Floats, Ints, Sparse
from catpen._problem.edges import Edges
from catpen._problem.layout import Layout
from catpen._problem.loss import Loss, Quadratic
from catpen._problem.penalties import GroupNorm, Piece, SumOfSquares, edges_of, norms_of
from catpen._problem.rows import Rows, as_pairs, user_rows
from catpen._spec.forms import Kinks, Opaque, Squares


@dataclass(frozen=True, eq=False)
class Problem:
    """minimize loss + lam · J + fixed penalties, subject to the constraints.

    Attributes:
        pieces: The elementary penalties as they were stated. The arrays below come from them.
        edges: The L1 penalties, the monotone constraints, and ties between nodes.
        squares: The quadratic part of J.
        fixed_squares: The quadratic penalties with their own multiplier.
        norms: The `Select` penalties.
        rows: The linear constraints.
        constrained: Whether the user's constraints apply. They do not in a pilot fit.
        nonlinear: Whether some of the user's constraints are not among `rows`.
        joint: Whether the model's `joint_penalty` applies.
        stiffness: The most that a difference of higher order may be stiffer than the loss.
    """

    loss: Loss
    pieces: tuple[Piece, ...]
    edges: Edges
    squares: SumOfSquares
    fixed_squares: SumOfSquares
    norms: tuple[GroupNorm, ...]
    rows: Rows
    constrained: bool
    nonlinear: bool
    joint: bool
    stiffness: float = 1e9

    @classmethod
    def of(cls, loss: Loss, pieces: tuple[Piece, ...], *, pilot: bool = False) -> "Problem":
        layout, size = loss.layout, loss.layout.size
        rows, nonlinear = (Rows.none(size), False) if pilot else user_rows(loss)
        edges = edges_of(pieces, layout, monotone=not pilot)
        if len(rows) and len(compared := _compared(rows, loss)):
            edges = Edges.join([edges, Edges.plain(compared)]).merged()
        if not layout.is_proportional:
            rows = rows.plus(-loss.gaps, 0.0, equal=False)
        return cls(
            loss,
            pieces,
            edges,
            SumOfSquares.of([piece for piece in pieces if not piece.summand.fixed], size),
            SumOfSquares.of([piece for piece in pieces if piece.summand.fixed], size),
            norms_of(pieces, size),
            rows,
            constrained=not pilot and layout.description.constraints is not None,
            nonlinear=nonlinear,
            joint=not pilot and layout.description.joint_penalty is not None,
        )

    @property
    def layout(self) -> Layout:
        return self.loss.layout

    @cached_property
    def opaque(self) -> list[Piece]:
        return [piece for piece in self.pieces if isinstance(piece.form, Opaque)]

    @property
    def is_custom(self) -> bool:
        """Whether a penalty is known only as a cvxpy expression."""
        return self.joint or bool(self.opaque)

    @property
    def needs_cvxpy(self) -> bool:
        return self.is_custom or self.nonlinear

    @cached_property
    def has_penalty(self) -> bool:
        """Whether J has any part, so that lam matters."""
        scaled = [not norm.fixed for norm in self.norms]
        scaled += [not piece.summand.fixed for piece in self.opaque]
        return self.joint or bool(self.squares) or any(scaled) or bool(self.edges.weight.any())

    def known_penalties(self, theta: Floats) -> tuple[float, float]:
        """J and the fixed penalties, without the parts that only cvxpy can evaluate."""
        gaps = np.abs(self.edges.differences(theta))
        totals = [
            self.edges.weight @ gaps + self.squares.value(theta),
            self.edges.fixed @ gaps + self.fixed_squares.value(theta),
        ]
        for norm in self.norms:
            totals[norm.fixed] += norm.scale * norm.length(theta)
        return float(totals[0]), float(totals[1])

    def with_squares(self, model: Quadratic, lam: float) -> Quadratic:
        """A model of the loss, plus the quadratic penalties."""
        for hessian, linear in self._expanded_squares(lam):
            model = model.plus(hessian, linear)
        return model

    def square_curvature(self, lam: float) -> Sparse:
        nothing = sparse.csr_array((self.layout.size, self.layout.size))
        return sum((hessian for hessian, _ in self._expanded_squares(lam)), start=nothing)

    def _expanded_squares(self, lam: float) -> Iterator[tuple[Sparse, Floats]]:
        for scale, squares in ((lam, self.squares), (1.0, self.fixed_squares)):
            if scale and squares:
                yield squares.expanded(scale, self._stiffest)

    @property
    def _stiffest(self) -> float:
        return self.stiffness * self.loss.energy / self.loss.spread**2

    @cached_property
    def stiffest_lam(self) -> float:
        """The lam beyond which the penalty is stiffer than `stiffness` allows the exact solver."""
        if self.needs_cvxpy:
            return np.inf
        if self.fixed_squares.stiffness > self._stiffest:
            return -np.inf
        return self._stiffest / self.squares.stiffness if self.squares.stiffness else np.inf

    def holding(self, chosen: Bools) -> "Problem":
        """The problem in which these edges' ends are equal."""
        return replace(self, edges=replace(self.edges, held=self.edges.held | chosen))

    def tying(self, pairs: Ints) -> "Problem":
        """The problem in which these pairs of nodes are equal. The new edges come last."""
        if not len(pairs):
            return self
        return replace(self, edges=Edges.join([self.edges, Edges.plain(pairs, held=True)]))

    def without_j(self) -> "Problem":
        """The problem at lam = 0."""
        return replace(
            self,
            pieces=tuple(piece for piece in self.pieces if piece.summand.fixed),
            edges=replace(self.edges, weight=np.zeros(len(self.edges))),
            squares=SumOfSquares.of([], self.layout.size),
            norms=tuple(norm for norm in self.norms if norm.fixed),
            joint=False,
        )

    def flattened(self) -> "Problem":
        """The problem in which J is held at zero, for a J of known shapes."""
        matrix, target = self.squares.matrix, self.squares.target
        flat = self.without_j().holding(self.edges.weight > 0)
        for norm in self.norms:
            flat = flat if norm.fixed else flat.tying(norm.pairs)
        if not self.squares:
            return flat
        around_zero = np.flatnonzero(target == 0)
        simple, pairs = as_pairs(matrix[around_zero], self.loss)
        rest = np.setdiff1d(np.arange(len(target)), around_zero[simple])
        rows = self.rows.plus(matrix[rest], target[rest], equal=True)
        return replace(flat.tying(pairs), rows=rows)

    @cached_property
    def empty_joins(self) -> Bools:
        """The edges that join a level without rows to another, and cost nothing to open."""
        edges = self.edges
        return (edges.base == 0) & (edges.sign == 0) & ~edges.held & self.layout.empty[edges.b]

    @cached_property
    def tied(self) -> Ints:
        """For each node, a number that it shares with the nodes it is held equal to."""
        return components(self.edges.pairs(self.edges.held), self.layout.size)

    @cached_property
    def opaque_nodes(self) -> Bools:
        """The nodes on which a penalty may act that only cvxpy knows."""
        nodes = np.full(self.layout.size, self.joint)
        for piece in self.opaque:
            nodes[piece.block.span] = True
        return nodes

    @cached_property
    def custom_nodes(self) -> Bools:
        """The nodes on which such a penalty, or a nonlinear constraint, may act."""
        return self.opaque_nodes | self.nonlinear

    @cached_property
    def user_constrained(self) -> Bools:
        """The nodes that a user's constraint or function may decide."""
        nodes = self.custom_nodes.copy()
        # A constraint on a level is one on its difference from the reference.
        layout, constrained = self.layout, self.rows.matrix[: self.rows.n_named].indices
        nodes[constrained] = True
        nodes[np.flatnonzero(layout.anchors)[layout.block_of[constrained]]] = True
        return nodes

    @cached_property
    def sweepable(self) -> dict[int, Ints]:
        """The edges of each block that has some, and that no linear constraint ties to others."""
        block_of = self.layout.block_of
        owners = block_of[self.edges.a]
        free = np.bincount(owners, minlength=len(self.layout.blocks)) > 0
        free[block_of[self.rows.matrix.indices]] = False
        return {k: np.flatnonzero(owners == k) for k in np.flatnonzero(free).tolist()}

    @cached_property
    def tilt(self) -> Floats:
        """Factors that make earlier edges a little stronger, so that one of several optima wins.

        They are irregular, so that no two sets of edges tie again. The tilted optimum is then
        unique, and its groups have full rank.
        """
        owners = self.layout.block_of[self.edges.a]
        order = np.argsort(owners, kind="stable")
        rank = np.empty(len(owners))
        rank[order] = np.arange(len(owners)) - np.searchsorted(owners[order], owners[order])
        place = (rank + np.sin(rank + owners) ** 2 / 2) / np.bincount(owners)[owners]
        return 1 + 1e-4 * (1 - place) * (1 + 1 / (np.sqrt(2) + owners))

    @cached_property
    def coupling(self) -> Floats:
        """A factor by which each node's curvature bounds that of its whole block."""
        factor = np.ones(self.layout.size)
        for piece in self.pieces:
            if not isinstance(form := piece.form, Kinks):
                width = (
                    np.diff(form.matrix.indptr).max(initial=1) if isinstance(form, Squares) else 2
                )
                factor[piece.block.span] = np.maximum(factor[piece.block.span], width)
        return factor


def components(pairs: Ints, size: int) -> Ints:
    """The connected component of each of `size` nodes, numbered in order of their first node."""
    graph = sparse.coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), (size, size))
    return connected_components(graph, directed=False)[1]


def _compared(rows: Rows, loss: Loss) -> Ints:
    """The neighbours that a constraint compares: where it makes them equal, they are a group."""
    layout, kept = loss.layout, []
    for a, b in np.sort(as_pairs(rows.matrix[np.flatnonzero(rows.bound == 0)], loss)[1]).tolist():
        block = layout.blocks[layout.block_of[a]]
        listed = block.graph._listed
        if listed is None or (np.sort(block.graph.edges) + block.start == [a, b]).all(1).any():
            kept.append((a, b))
    return np.array(kept, dtype=int).reshape(-1, 2)
