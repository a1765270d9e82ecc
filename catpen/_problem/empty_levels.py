"""The levels that neither rows nor penalties decide."""

from dataclasses import replace

import numpy as np

from catpen._arrays import Ints
from catpen._problem.edges import Edges
from catpen._problem.problem import Problem, components


def with_empty_levels_tied(problem: Problem) -> Problem:
    """Tie the levels on which neither rows nor penalties bear to a level that has rows.

    Such a level joins the nearest earlier level of an ordinal term, and else the reference.
    One that a constraint may decide gets a free edge instead, which opens only if it must.
    """
    layout = problem.layout
    if not layout.empty.any():
        return problem
    component = components(_links(problem), layout.size)
    informed = np.bincount(component, ~layout.empty | problem.opaque_nodes)[component] > 0
    pairs = []
    for block in layout.factors:
        nodes = np.arange(block.start, block.nodes.stop)
        if informed[nodes].all():
            continue
        sources, loose = nodes[informed[nodes]], nodes[~informed[nodes]]
        loose = loose[np.unique(component[loose], return_index=True)[1]]
        if block.graph._is_chain:
            partners = sources[np.maximum(np.searchsorted(sources, loose) - 1, 0)]
        else:
            partners = np.full(len(loose), block.anchor if informed[block.anchor] else sources[0])
        pairs.append(np.column_stack([partners, loose]))
    if not pairs:
        return problem
    joins = Edges.plain(np.concatenate(pairs))
    held = np.bincount(component, problem.user_constrained)[component[joins.b]] == 0
    return replace(problem, edges=Edges.join([problem.edges, replace(joins, held=held)]))


def _links(problem: Problem) -> Ints:
    """The pairs of nodes that a penalty draws together."""
    links = [problem.edges.pairs(problem.edges.held | (problem.edges.price(1.0) > 0))]
    links += [norm.pairs for norm in problem.norms]
    curvature = problem.square_curvature(1.0)
    links.append(np.column_stack(curvature.nonzero()))
    shrunk = np.flatnonzero(curvature.sum(axis=1) > 1e-9 * curvature.diagonal())
    anchors = np.flatnonzero(problem.layout.anchors)[problem.layout.block_of[shrunk]]
    return np.concatenate([*links, np.column_stack([shrunk, anchors])])
