"""Groups that are too small for a refit, or separated, join the adjacent one nearest in effect."""

from collections.abc import Callable, Collection

import numpy as np

from catpen._arrays import Bools, Floats, Ints
from catpen._problem.layout import Block


def merge_groups(
    block: Block, first: Ints, theta: Floats, amounts: Floats, lacks: Callable[[Floats], Bools]
) -> Ints:
    """The first node of each level's group, once no group `lacks` anything. The smallest go first.

    `amounts` has a column per node. `lacks` gets the groups' counts and, in further rows, their
    sums of `amounts`.
    """
    graph, group = block.graph, first[block.nodes] - block.start
    by_level = np.vstack([block.counts, amounts[:, block.nodes]])
    sums = np.array([np.bincount(group, row, len(group)) for row in by_level])
    counts, effects = sums[0], theta[block.nodes].copy()
    is_open = group == np.arange(len(group))
    while (small := np.flatnonzero(is_open & lacks(sums))).size:
        own = small[np.argmin(counts[small])]
        ends = group if graph._listed is None else group[graph.edges]
        near = np.unique(ends if graph._listed is None else ends[(ends == own).any(axis=1)])
        if not (near := near[near != own]).size:
            is_open[own] = False
            continue
        other = near[np.argmin(np.abs(effects[near] - effects[own]))]
        total, kept = sums[:, own] + sums[:, other], min(own, other)
        share = counts[own] and counts[own] / total[0]
        effects[kept] = effects[other] + share * (effects[own] - effects[other])
        sums[:, kept], is_open[max(own, other)] = total, False
        group[(group == own) | (group == other)] = kept
    return group + block.start


def merge_along(
    ray: Floats, blocks: Collection[Block], first: Ints, theta: Floats, most: int
) -> Ints:
    """Merge the `most` smallest groups of those that a direction of separation moves."""
    moving = []
    for block in blocks:
        moves, group = ray[block.nodes], first[block.nodes]
        # Measured from the level with the median row, as the reference may be the one that moves.
        order = np.argsort(moves, kind="stable")
        rows_below = np.cumsum(block.counts[order])
        middle = moves[order[np.searchsorted(rows_below, rows_below[-1] / 2)]]
        leaders = np.unique(group[np.abs(moves - middle) > 1e-5 * np.abs(moves).max()])
        moving += [(block.counts[group == node].sum(), node) for node in leaders]
    # A chosen group has no marks, until it has joined one that was not chosen.
    marks, merged = np.ones((1, len(first))), first.copy()
    for _, node in sorted(each for each in moving if each[0])[:most]:
        marks[0, first == node] = 0.0
    for block in blocks:
        merged[block.nodes] = merge_groups(block, first, theta, marks, lambda sums: sums[1] == 0)
    return merged
