"""Each elementary penalty, by its form."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np

from catpen._arrays import Floats, Ints
from catpen._problem.functions import user_penalty
from catpen._problem.layout import Block, Layout
from catpen._problem.problem import Problem
from catpen._results.explain.expressions import Writer
from catpen._results.explain.typeset import Code, Line, Lines, MathText
from catpen._results.explain.wording import (
    block_name,
    levels_at,
    listed,
    number,
    values_by_name,
)
from catpen._results.wording import counted
from catpen._spec.forms import Kinks, Norm, Opaque, Squares


def penalty_lines(problem: Problem, *, fixed: bool) -> Lines:
    """The parts of J, or the penalties that have their own multiplier."""
    layout = problem.layout
    for piece in problem.pieces:
        if piece.summand.fixed == fixed:
            formula, *notes = _lines(piece.form, piece.block, layout)
            kind, scale = type(piece.summand.penalty).__name__, piece.summand.scale
            factor = () if scale == 1 else (f"{number(scale)} times ",)
            yield f"{block_name(layout, piece.block)}, {kind}: ", *factor, *formula
            yield from (("  ", *note) for note in notes)
    if problem.joint and not fixed:
        writer = Writer(layout)
        formula, *notes = _written(writer, layout.description.joint_penalty, writer.coef)
        yield "joint_penalty: ", *formula
        yield from (("  ", *note) for note in notes)


@singledispatch
def _lines(form: Any, block: Block, layout: Layout) -> Lines:
    """A form's formula, then a line for each thing in it."""
    raise NotImplementedError


@_lines.register
def _kinks(form: Kinks, block: Block, layout: Layout) -> Lines:
    held = np.isinf(form.weights)
    edges, weights = form.edges[~held], form.weights[~held]
    if len(edges) and (edges[:, 1] == block.graph._anchor).all():
        yield MathText("Σ wₖ |βₖ|"), f" over {counted(len(edges), 'coefficient')}"
        edges = edges[:, :1]
    else:
        yield MathText("Σ wₑ |βᵢ − βⱼ|"), f" over {counted(len(edges), 'edge')}"
    yield from _weights(weights, block, edges.__getitem__)
    if held.any():
        yield (f"and {counted(held.sum(), 'edge')} of infinite weight, held by a constraint",)


@_lines.register
def _norm(form: Norm, block: Block, layout: Layout) -> Lines:
    yield MathText("√(Σ wₑ (βᵢ − βⱼ)²)"), f" over {counted(len(form.edges), 'edge')}"
    yield from _weights(form.weights, block, form.edges.__getitem__)


@_lines.register
def _squares(form: Squares, block: Block, layout: Layout) -> Lines:
    matrix = form.matrix.sorted_indices()
    widths, centred = np.diff(matrix.indptr), form.target.any()
    around_zero, around_mean, noun = _SQUARES[min(widths.max(initial=1), 3)]
    yield MathText(around_mean if centred else around_zero), f" over {counted(len(widths), noun)}"
    if widths.max(initial=1) > 2:
        rows = np.sort(np.unique(widths, return_index=True)[1])
        stencils = " or ".join(f"({listed(matrix[[row]].data, number)})" for row in rows)
        yield "a row of ", MathText("D"), f" applies {stencils} to neighbouring levels"
    yield from _weights(form.weights, block, lambda row: matrix[[row]].indices)
    if centred:
        means = values_by_name(
            form.target[: len(block.graph.levels)], lambda at: str(block.graph.levels[at])
        )
        origin = "the fitted straight line" if form.target_is_fitted else "the prior mean"
        yield MathText("m"), f", {origin}, is {means}"


# By the number of levels in a square: its formula without and with a prior mean, and its name.
_SQUARES = {
    1: ("½ Σ wₖ βₖ²", "½ Σ wₖ (βₖ − mₖ)²", "coefficient"),
    2: ("½ Σ wₑ (βᵢ − βⱼ)²", "½ Σ wₑ ((βᵢ − mᵢ) − (βⱼ − mⱼ))²", "edge"),
    3: ("½ Σ wₖ (Dβ)ₖ²", "½ Σ wₖ (D(β − m))ₖ²", "difference"),
}


@_lines.register
def _opaque(form: Opaque, block: Block, layout: Layout) -> Lines:
    writer = Writer(layout, block.graph)
    yield from _written(writer, form.function, writer.coef._of(block))


def _written(writer: Writer, function: Any, argument: Any) -> list[Line]:
    expression, constraints = user_penalty("The penalty", function, argument)
    lines: list[Line] = [(Code(writer.write(expression)),)]
    if constraints:
        lines.append(("subject to ", Code(listed(constraints, writer.write))))
    return [*lines, *writer.legend()]


def _weights(weights: Floats, block: Block, nodes: Callable[[int], Ints]) -> Lines:
    if len(weights):
        yield (
            MathText("w"),
            " is " + values_by_name(weights, lambda at: levels_at(block, nodes(at))),
        )
