"""The user's constraints, and those that the terms and penalties imply."""

from functools import partial

from catpen._problem.functions import user_constraints
from catpen._problem.problem import Problem
from catpen._results.explain.expressions import Writer
from catpen._results.explain.typeset import Code, Lines, MathText
from catpen._results.explain.wording import FEW, block_name, levels_at, listed
from catpen._results.wording import counted


def constraint_lines(problem: Problem) -> Lines:
    yield from _named(problem)
    yield from _monotone(problem)
    yield from _held(problem)
    yield from _order_of_logits(problem)


def _named(problem: Problem) -> Lines:
    if (function := problem.layout.description.constraints) is None:
        return
    writer = Writer(problem.layout)
    named = list(user_constraints(function, writer.coef).items())
    for name, constraint in named[:FEW]:
        yield f"{name}: ", Code(writer.write(constraint))
    if len(named) > FEW:
        yield (f"... ({len(named) - FEW:,} more)",)
    yield from (("  ", *line) for line in writer.legend())


def _monotone(problem: Problem) -> Lines:
    for name, (block, *_) in problem.layout.terms.items():
        if direction := getattr(block.term, "monotone", None):
            formula = MathText("βₖ₋₁ ≤ βₖ" if direction == "increasing" else "βₖ₋₁ ≥ βₖ")
            yield f"monotone {name}: ", formula, f" on {counted(block.graph._n_named - 1, 'step')}"


def _held(problem: Problem) -> Lines:
    """The edges of infinite weight, and the ties of levels that nothing else decides."""
    layout, pairs = problem.layout, problem.edges.pairs(problem.edges.held)
    for at, block in enumerate(layout.blocks):
        if len(own := pairs[layout.block_of[pairs[:, 0]] == at] - block.start):
            names = listed(own, partial(levels_at, block))
            yield f"held in {block_name(layout, block)}: ", MathText("βᵢ = βⱼ"), f" for {names}"


def _order_of_logits(problem: Problem) -> Lines:
    if not problem.loss.gaps.shape[0]:
        return
    if problem.layout.is_proportional:
        yield "order of the logits: ", MathText("θᵣ < θᵣ₊₁"), ", which the loss's domain implies"
    else:
        rows = counted(problem.loss.gaps.shape[0], "row")
        formula = MathText("θᵣ − ηᵢᵣ ≤ θᵣ₊₁ − ηᵢᵣ₊₁")
        yield "order of the logits: ", formula, f" on all the data, in {rows}"
