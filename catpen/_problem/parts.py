"""A model's penalties and constraints as forms over θ and any further variables."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from catpen._arrays import Bools, Floats, Ints, Sparse, padded
from catpen._errors import InfeasibleError
from catpen._forms import EdgeL1, Opaque, Piecewise
from catpen._forms.reading import Reader, Reading
from catpen._problem.coefficients import Coefficients
from catpen._problem.functions import frozen, piece_penalty, user_constraints, user_penalty
from catpen._problem.layout import Block, Layout
from catpen._problem.loss import Loss
from catpen._problem.pieces import Piece


@dataclass(frozen=True, eq=False)
class Part:
    """A summand of the objective, or a constraint.

    Attributes:
        form: A `Form` or an `Opaque`.
        scaled: Whether it belongs to J, and so is multiplied by lam.
        kinked: Whether it belongs to a summand that has kinks, which a refit holds and relaxes.
        piece: The penalty that it comes from, if that is one term's.
        name: The user's constraint that it comes from.
        source: The user's expression of which it has the rows.
        is_loss: Whether it belongs to a loss without derivatives.
    """

    form: Any
    scaled: bool = False
    kinked: bool = False
    piece: Piece | None = None
    name: Hashable | None = None
    source: cp.Constraint | None = None
    is_loss: bool = False

    @property
    def is_penalty(self) -> bool:
        """Whether it comes from a penalty, as a cost or as a constraint on its own variables."""
        return self.name is None and (self.scaled or bool(self.piece) or self.source is not None)


@dataclass(frozen=True, eq=False)
class Variables:
    """The variables in the user's expressions. The first is the vector of all coefficients.

    Attributes:
        columns: Each variable, with its first column in θ.
        unit: A typical size of each entry of θ.
    """

    columns: tuple[tuple[cp.Variable, int], ...]
    unit: Floats


def gather(
    loss: Loss, pieces: tuple[Piece, ...], *, pilot: bool
) -> tuple[list[EdgeL1], list[Part], Variables]:
    """Every form of a model. A `pilot` has none of the user's functions but its `pieces`."""
    layout, description = loss.layout, loss.layout.description
    edges, parts, variables = [], [], Variables((), loss.unit)
    functions = () if pilot else (description.constraints, description.joint_penalty)
    stated = loss.on_cells.form()
    is_read = stated is None and not loss.family._is_smooth
    if is_read or any(functions) or any(piece.form is None for piece in pieces):
        reader = Reader(cp.Variable(layout.size, name="b"), loss.unit, loss.spread)
        read = list(_read(reader, layout, pieces, pilot))
        if is_read:
            cost = frozen(loss.atom(loss.origin.from_user(reader.first)))
            read += [Part(reading.form, is_loss=True) for reading in reader.penalty(cost, [])]
        variables = Variables(tuple(reader.variables.values()), reader.unit)
        parts = _in_theta(read, loss, len(reader.unit))
    if stated is not None:
        parts.append(Part(stated.placed(0, len(variables.unit)), is_loss=True))
    for piece in pieces:
        if (form := piece.form) is not None and len(form):
            scale, fixed, start = piece.summand.scale, piece.summand.fixed, piece.block.start
            if isinstance(form, EdgeL1):
                placed = form.placed(start).times(scale)
                edges.append(placed.as_fixed() if fixed else placed)
            else:
                kinked, rows = not form.compliances.any(), form.placed(start, len(variables.unit))
                parts.append(Part(rows.times(scale), not fixed, kinked, piece))
    found = [_split_off_edges(part, layout) for part in parts]
    edges += [own for own, _ in found if own is not None]
    return edges, [rest for _, rest in found if rest is not None], variables


def _read(reader: Reader, layout: Layout, pieces: tuple[Piece, ...], pilot: bool) -> Iterator[Part]:
    b, description = Coefficients(layout, reader.first), layout.description
    for piece in (piece for piece in pieces if piece.form is None):
        cost, own = piece_penalty(piece, b._under(piece))
        for reading in reader.penalty(piece.summand.scale * frozen(cost), list(map(frozen, own))):
            yield _part(reading, not piece.summand.fixed, piece=piece)
    if description.joint_penalty and not pilot:
        cost, own = user_penalty("joint_penalty", description.joint_penalty, b)
        for reading in reader.penalty(frozen(cost), list(map(frozen, own))):
            yield _part(reading, True)
    if description.constraints and not pilot:
        for name, constraint in user_constraints(description.constraints, b).items():
            try:
                first, *rest = reader.constraint(frozen(constraint))
            except InfeasibleError as error:
                raise InfeasibleError(f"The constraint {name!r} {error}.") from None
            yield _part(first, False, name=name)
            yield from (_part(each._replace(source=None), False, name=name) for each in rest)


def _part(reading: Reading, scaled: bool, **owner: Any) -> Part:
    scaled = scaled and not reading.limits
    return Part(reading.form, scaled, reading.kinked, source=reading.source, **owner)


def _in_theta(parts: list[Part], loss: Loss, size: int) -> list[Part]:
    """The user's functions take the user's coefficients, whose intercepts differ from θ's."""
    origin, layout = loss.origin, loss.layout
    further = sparse.diags_array((np.arange(size) >= layout.size) * 1.0)
    matrix, shift = (padded(origin.matrix, size) + further).tocsr(), padded(origin.shift, size)
    is_moved = (np.diff(matrix.indptr) > 1) | (shift != 0)

    def moved(form: Any) -> Any:
        if isinstance(form, Opaque):
            return form
        form = form.placed(0, size)
        return form.composed(matrix, shift) if is_moved[form.matrix.indices].any() else form

    return [replace(part, form=moved(part.form)) for part in parts]


def _split_off_edges(part: Part, layout: Layout) -> tuple[EdgeL1 | None, Part | None]:
    """A part's rows that are w |θᵢ − θⱼ| as edges, for the maximum flow, and its other rows."""
    form = part.form
    if part.is_loss or not isinstance(form, Piecewise) or not (absolute := form.is_absolute).any():
        return None, part
    simple, pairs, sizes = as_pairs(form.matrix, layout)
    if not (chosen := simple & absolute & (form.offset == 0)).any():
        return None, part
    edges = EdgeL1.of(pairs[chosen], (form.upper * sizes)[chosen])
    rest = replace(part, form=form.only(~chosen)) if not chosen.all() else None
    return edges if part.scaled else edges.as_fixed(), rest


def as_pairs(matrix: Sparse, layout: Layout) -> tuple[Bools, Ints, Floats]:
    """Which rows are c · (θᵢ − θⱼ) within a block, with c > 0, and for those rows (i, j) and c.

    An anchor is 0, so a row with one other entry is a difference from the anchor.
    """
    n_rows, size = matrix.shape
    rows = np.repeat(np.arange(n_rows), np.diff(matrix.indptr))
    kept = (matrix.data != 0) & ~padded(layout.anchors, size)[matrix.indices]
    counts = np.bincount(rows[kept], minlength=n_rows)
    # Rows without entries point at one that is added at the end.
    nodes, values = np.append(matrix.indices[kept], 0), np.append(matrix.data[kept], 0.0)
    first, last = np.cumsum(counts) - counts, np.cumsum(counts) - 1
    inside = np.maximum(nodes[first], nodes[last]) < layout.size
    a, b = nodes[first] * inside, nodes[last] * inside
    b = np.where(counts == 1, np.flatnonzero(layout.anchors)[layout.block_of[a]], b)
    balanced = (counts == 1) | ((counts == 2) & (values[first] == -values[last]))
    simple = inside & balanced & (layout.block_of[a] == layout.block_of[b])
    pairs = np.where((values[first] > 0)[:, None], np.column_stack([a, b]), np.column_stack([b, a]))
    return simple, pairs, np.abs(values[first])


def monotone_steps(block: Block) -> EdgeL1 | None:
    if not (direction := getattr(block.term, "monotone", None)):
        return None
    steps = block.graph.edges[block.graph._named_edges] + block.start
    return EdgeL1.plain(steps, sign=-1 if direction == "increasing" else 1)


def joined_by_block(edges: list[EdgeL1], layout: Layout) -> EdgeL1:
    """All edges in the order of their blocks, with one edge per pair of nodes."""
    by_block: dict[int, list[EdgeL1]] = {}
    for own in edges:
        owners = layout.block_of[own.a]
        blocks = np.flatnonzero(np.bincount(owners)).tolist()
        for k in blocks:
            by_block.setdefault(k, []).append(own.only(owners == k) if blocks[1:] else own)
    lists = [own for _, own in sorted(by_block.items())]
    return EdgeL1.join([EdgeL1.join(own).merged() if own[1:] else own[0] for own in lists])
