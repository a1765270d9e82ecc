"""The terms' penalties, gathered by shape into arrays over θ."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from catpen._arrays import Floats, Ints, Sparse, incidence
from catpen._problem.edges import Edges
from catpen._problem.layout import Block, Layout
from catpen._spec.forms import Form, Kinks, Norm, Squares
from catpen._spec.penalty import Summand
from catpen._spec.terms import Ordinal


@dataclass(frozen=True, eq=False)
class Piece:
    """One elementary penalty on one block."""

    block: Block
    summand: Summand
    form: Form


def pieces_of(layout: Layout) -> tuple[Piece, ...]:
    return tuple(
        Piece(block, summand, summand.penalty._form(block.graph))
        for block in layout.blocks
        for summand in block.penalty._summands()
    )


@dataclass(frozen=True, eq=False)
class SumOfSquares:
    """½ ‖matrix · θ − target‖²"""

    matrix: Sparse
    target: Floats

    @classmethod
    def of(cls, pieces: list[Piece], size: int) -> "SumOfSquares":
        matrices, targets = [], [np.empty(0)]
        for piece in pieces:
            if isinstance(form := piece.form, Squares):
                rows = sparse.diags_array(np.sqrt(piece.summand.scale * form.weights)) @ form.matrix
                placed = (rows.data, rows.indices + piece.block.start, rows.indptr)
                matrices.append(sparse.csr_array(placed, (rows.shape[0], size)))
                targets.append(rows @ form.target)
        matrix = sparse.vstack(matrices, format="csr") if matrices else sparse.csr_array((0, size))
        return cls(matrix, np.concatenate(targets))

    def __bool__(self) -> bool:
        return len(self.target) > 0

    def value(self, theta: Floats) -> float:
        return float(np.sum((self.matrix @ theta - self.target) ** 2)) / 2 if self else 0.0

    def expanded(self, scale: float, stiffest: float) -> tuple[Sparse, Floats]:
        """The Hessian and the linear term, times `scale`.

        Higher differences leave polynomials free, whose digits a vast multiplier would drown. So
        their rows stop at the curvature `stiffest`.
        """
        if scale * self.stiffness <= stiffest:
            return scale * self.hessian, scale * self._linear
        scales = scale / np.maximum(scale * self._higher / stiffest, 1.0)
        weighted = self.matrix.T @ sparse.diags_array(scales)
        return (weighted @ self.matrix).tocsr(), weighted @ self.target

    @property
    def stiffness(self) -> float:
        """The greatest curvature of a difference of order 2 or more."""
        return float(self._higher.max(initial=0.0))

    @cached_property
    def hessian(self) -> Sparse:
        return (self.matrix.T @ self.matrix).tocsr()

    @cached_property
    def _linear(self) -> Floats:
        return self.matrix.T @ self.target

    @cached_property
    def _higher(self) -> Floats:
        """The curvature of each row that is a difference of order 2 or more, and else 0."""
        return (self.matrix**2).sum(axis=1) * (np.diff(self.matrix.indptr) > 2)


@dataclass(frozen=True, eq=False)
class GroupNorm:
    """scale · √(Σ wₑ (θᵢ − θⱼ)²), times lam unless it is fixed."""

    pairs: Ints
    weights: Floats
    scale: float
    fixed: bool
    n_nodes: int

    def length(self, theta: Floats) -> float:
        return float(np.sqrt(self.weights @ (theta[self.pairs] @ [1, -1]) ** 2))

    def price(self, lam: float) -> float:
        return self.scale if self.fixed else lam * self.scale

    @cached_property
    def laplacian(self) -> Sparse:
        matrix = incidence(self.pairs, self.n_nodes)
        return (matrix.T @ (sparse.diags_array(self.weights) @ matrix)).tocsr()


def norms_of(pieces: tuple[Piece, ...], size: int) -> tuple[GroupNorm, ...]:
    return tuple(
        GroupNorm(form.edges + p.block.start, form.weights, p.summand.scale, p.summand.fixed, size)
        for p in pieces
        if isinstance(form := p.form, Norm) and len(form.edges)
    )


def edges_of(pieces: tuple[Piece, ...], layout: Layout, *, monotone: bool) -> Edges:
    parts: dict[Block, list[Edges]] = {block: [] for block in layout.blocks}
    for piece in pieces:
        if isinstance(form := piece.form, Kinks):
            weights = piece.summand.scale * form.weights
            pairs = form.edges + piece.block.start
            parts[piece.block].append(Edges.priced(pairs, weights, piece.summand.fixed))
    for block in layout.blocks if monotone else ():
        if isinstance(block.term, Ordinal) and block.term.monotone:
            steps = Edges.plain(block.graph.edges[block.graph._named_edges] + block.start, sign=1)
            rising = block.term.monotone == "increasing"
            parts[block].append(replace(steps, sign=-steps.sign) if rising else steps)
    return Edges.join(
        [own[0] if len(own) == 1 else Edges.join(own).merged() for own in parts.values() if own]
    )
