"""Passes over the edges: which nodes are fused, and where a move meets a kink.

θ is the solver's whole state. Two neighbours are in one group when their values are bit-identical.

A nominal term has up to millions of edges, so these loops avoid branches that the processor cannot
predict, and use unsigned indices, which spare the test for negative ones.
"""

import numpy as np

from catpen._arrays import Bools, Floats, Ints
from catpen._compiled import compiled


@compiled
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@compiled
def _unite(parent: Ints, anchors: Bools, a: int, b: int) -> None:
    """Join two sets. An anchor stays a root, and otherwise the earlier node does."""
    a, b = _root(parent, a), _root(parent, b)
    if anchors[b] or (b < a and not anchors[a]):
        a, b = b, a
    parent[b] = a


@compiled
def label(
    theta: Floats, a: Ints, b: Ints, up: Floats, down: Floats, anchors: Bools
) -> tuple[Ints, int, Floats, Floats]:
    """Each node's group (−1 at an anchor), their number, and the pull and load of open edges."""
    n = len(theta)
    parent, pull, load = np.empty(n, np.int64), np.zeros(n), np.zeros(n)
    for node in range(n):
        parent[node] = node
    for e in range(len(a)):
        i, j, rising, falling = np.uint32(a[e]), np.uint32(b[e]), up[e], -down[e]
        if theta[i] != theta[j]:
            force = rising if theta[i] > theta[j] else falling
            pull[i] += force
            pull[j] -= force
            load[i] += abs(force)
            load[j] += abs(force)
        elif rising > falling and parent[i] != parent[j]:
            _unite(parent, anchors, np.int64(i), np.int64(j))
    labels, count = np.empty(n, np.int64), 0
    for node in range(n):
        root = _root(parent, node)
        if anchors[root]:
            labels[node] = -1
        elif root == node:
            labels[node] = count
            count += 1
        else:
            labels[node] = labels[root]
    return labels, count, pull, load


@compiled
def snap(
    theta: Floats,
    a: Ints,
    b: Ints,
    up: Floats,
    down: Floats,
    anchors: Bools,
    reach: Floats,
    hit: int,
) -> None:
    """Close the edge `hit`, those that are within `reach`, and those that have passed a wall."""
    parent = np.empty(len(theta), np.int64)
    while True:
        closing = False
        for e in range(len(a)):
            i, j = np.uint32(a[e]), np.uint32(b[e])
            gap = theta[i] - theta[j]
            walled = ((gap > 0) & (up[e] == np.inf)) | ((gap < 0) & (down[e] == np.inf))
            if (gap != 0) & ((e == hit) | (abs(gap) <= min(reach[i], reach[j])) | walled):
                if not closing:
                    for node in range(len(theta)):
                        parent[node] = node
                closing = True
                _unite(parent, anchors, np.int64(a[e]), np.int64(b[e]))
        if not closing:
            return
        for e in range(len(a)):
            if theta[a[e]] == theta[b[e]]:
                _unite(parent, anchors, np.int64(a[e]), np.int64(b[e]))
        for node in range(len(theta)):
            theta[node] = theta[_root(parent, node)]


@compiled
def opening_cost(
    theta: Floats, direction: Floats, a: Ints, b: Ints, up: Floats, down: Floats
) -> float:
    """The slope that the closed edges add as a direction opens them."""
    slope = 0.0
    for e in range(len(a)):
        i, j = np.uint32(a[e]), np.uint32(b[e])
        if (theta[i] == theta[j]) & (direction[i] != direction[j]):
            rate = direction[i] - direction[j]
            slope += rate * (up[e] if rate > 0 else -down[e])
    return slope


@compiled
def closing_edges(theta: Floats, end: Floats, a: Ints, b: Ints) -> Ints:
    """The open edges that close, or cross, on the way from θ to `end`."""
    which, count = np.empty(len(a), np.int32), 0
    for e in range(len(a)):
        i, j = np.uint32(a[e]), np.uint32(b[e])
        gap, then = theta[i] - theta[j], end[i] - end[j]
        which[count] = e
        count += ((gap > 0) & (then <= 0)) | ((gap < 0) & (then >= 0))
    return which[:count]


@compiled
def contract(matrix: Floats, labels: Ints, count: int) -> Floats:
    """Sum the rows and the columns of a dense matrix within groups."""
    total = np.zeros((count, count))
    for i in range(len(labels)):
        if labels[i] >= 0:
            for j in range(len(labels)):
                if labels[j] >= 0:
                    total[labels[i], labels[j]] += matrix[i, j]
    return total


@compiled
def fill(theta: Floats, a: Ints, b: Ints, up: Floats, down: Floats, flow: Floats) -> Floats:
    """A flow within the capacities, which fills them on the open edges."""
    filled = np.empty(len(a))
    for e in range(len(a)):
        gap = theta[a[e]] - theta[b[e]]
        filled[e] = (
            up[e] if gap > 0 else -down[e] if gap < 0 else min(max(flow[e], -down[e]), up[e])
        )
    return filled


@compiled
def leaders(theta: Floats, a: Ints, b: Ints) -> Ints:
    """For each node, the first node that closed edges join it to."""
    parent, no_anchors = np.empty(len(theta), np.int64), np.zeros(len(theta), np.bool_)
    for node in range(len(theta)):
        parent[node] = node
    for e in range(len(a)):
        if theta[a[e]] == theta[b[e]] and parent[a[e]] != parent[b[e]]:
            _unite(parent, no_anchors, np.int64(a[e]), np.int64(b[e]))
    for node in range(len(theta)):
        parent[node] = _root(parent, node)
    return parent
