"""Directions in which θ can move for ever at no cost to the penalties."""

import numpy as np

from catpen._arrays import Bools, Floats, Ints
from catpen._errors import few
from catpen._problem.problem import Problem
from catpen._solve.groups import label


def unpenalized_groups(problem: Problem, still: Bools) -> tuple[Ints, int]:
    """The groups that can move at no cost to the L1 and `Select` penalties."""
    tied = problem
    for norm in problem.norms:
        tied = tied.tying(norm.pairs)
    edges, anchors = tied.edges, problem.layout.anchors
    glue = edges.price(1.0) + edges.held
    labels, _, _, _ = label(np.zeros(len(anchors)), edges.a, edges.b, glue, glue, anchors)
    labels[np.isin(labels, labels[still])] = -1
    kept, labels = np.unique(np.append(labels, -1), return_inverse=True)
    return labels[:-1] - 1, len(kept) - 1


def describe(problem: Problem, direction: Floats) -> str:
    """The terms, and the levels or groups, that move in a direction."""
    layout = problem.layout
    moves = direction / problem.loss.unit
    moves = moves / np.abs(moves).max()
    parts = []
    for block in layout.blocks:
        own, name = moves[block.nodes], block.graph.name
        if block.is_slope:
            parts += [f"{name!r}"] * bool(block.term is not None and abs(own[0]) > 1e-5)
            continue
        # Measured from the level with the median row, as the reference may be the one that moves.
        order = np.argsort(own, kind="stable")
        rows_below = np.cumsum(block.graph.counts[order])
        middle = own[order[np.searchsorted(rows_below, rows_below[-1] / 2)]]
        if (moving := np.flatnonzero(np.abs(own - middle) > 1e-5)).size:
            groups: dict[int, list[object]] = {}
            for at in moving:
                groups.setdefault(problem.tied[block.start + at], []).append(block.graph.levels[at])
            if len(groups) == len(moving):
                parts.append(f"{name!r} (levels {few(group[0] for group in groups.values())})")
            else:
                parts.append(f"{name!r} (groups {few(groups.values())})")
    return " and ".join(dict.fromkeys(parts)) or "the intercept"
