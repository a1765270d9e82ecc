"""Maximum flow and minimum cuts, in floating point.

Each node has an excess: the force with which the smooth part of the objective pushes it up. An
edge (a, b) passes excess from a to b, up to its capacity `up`, or from b to a, up to `down`.
Levels stay fused exactly when all their excess cancels in this way. Where it cannot, the nodes
that keep some lie on the upper side of a minimum cut.

SciPy's `maximum_flow` takes only 32-bit integer capacities, whose rounding fakes cuts.
"""

from typing import NamedTuple

import numpy as np

from catpen._arrays import Bools, Floats, Ints
from catpen._compiled import compiled

# A force below this share of the numbers that were summed into it is rounding.
ROUNDING = 2e-12


class Network(NamedTuple):
    """Edges with their flow, and each node's arcs. Arc 2e runs along edge e, and 2e + 1 back."""

    up: Floats
    down: Floats
    flow: Floats
    first: Ints  # a node's arcs that are still in play stand at first[node]:last[node]
    last: Ints
    arc: Ints
    head: Ints
    excess: Floats
    size: Floats  # of the numbers that were summed into each excess
    height: Ints  # work space
    current: Ints
    queue: Ints


def network(
    ends: tuple[Ints, Ints], chosen: Ints, up: Floats, down: Floats, flow: Floats, size: Floats
) -> Network:
    """The network of the chosen edges, with no excess yet. It works on `flow` in place."""
    first, last, height, current, queue = np.zeros((5, len(size)), dtype=np.int32)
    arc, head = np.empty((2, 2 * len(chosen)), dtype=np.int32)
    net = Network(
        up, down, flow, first, last, arc, head, np.zeros(len(size)), size, height, current, queue
    )
    _link(net, ends[0], ends[1], chosen)
    return net


@compiled
def _link(net: Network, a: Ints, b: Ints, chosen: Ints) -> None:
    """List the arcs by node, and charge the flow that the edges already carry."""
    first, last, arc, head, excess = net.first, net.last, net.arc, net.head, net.excess
    for e in chosen:
        last[a[e]] += 1
        last[b[e]] += 1
    total = 0
    for node in range(len(first)):
        first[node] = total
        total += last[node]
        last[node] = first[node]
    for e in chosen:
        tail, tip = a[e], b[e]
        arc[last[tail]], head[last[tail]] = 2 * e, tip
        arc[last[tip]], head[last[tip]] = 2 * e + 1, tail
        last[tail] += 1
        last[tip] += 1
        excess[tail] -= net.flow[e]
        excess[tip] += net.flow[e]


@compiled
def _measure(net: Network, nodes: Ints) -> None:
    """Set each height to the distance from a deficit, or to len(nodes) if none is in reach."""
    height, queue, arc, head = net.height, net.queue, net.arc, net.head
    up, down, flow = net.up, net.down, net.flow
    top, found, done = len(nodes), 0, 0
    for node in nodes:
        net.current[node], height[node] = net.first[node], top
        if net.excess[node] < 0:
            height[node], queue[found] = 0, node
            found += 1
    while done < found < top:
        node = queue[done]
        done += 1
        for k in range(net.first[node], net.last[node]):
            other, e = head[k], arc[k] >> 1
            if height[other] == top and (flow[e] < up[e] if arc[k] & 1 else flow[e] > -down[e]):
                height[other], queue[found] = height[node] + 1, other
                found += 1


@compiled
def _route(net: Network, nodes: Ints) -> None:
    """Move all the excess that can reach a deficit, by push and relabel."""
    height, current, queue, excess = net.height, net.current, net.queue, net.excess
    up, down, flow, arc, head = net.up, net.down, net.flow, net.arc, net.head
    top = len(nodes)
    while True:
        _measure(net, nodes)
        front, waiting = 0, 0
        for node in nodes:
            if excess[node] > 0 and height[node] < top:
                queue[waiting] = node
                waiting += 1
        if waiting == 0:
            return
        relabels = 0
        while waiting > 0 and 2 * relabels <= top:  # then the heights are worth measuring again
            node = queue[front]
            front, waiting = (front + 1 if front + 1 < top else 0), waiting - 1
            while excess[node] > 0 and height[node] < top:
                k = current[node]
                if k == net.last[node]:
                    lowest = top - 1
                    for k in range(net.first[node], net.last[node]):
                        e = arc[k] >> 1
                        if height[head[k]] < lowest and (
                            flow[e] > -down[e] if arc[k] & 1 else flow[e] < up[e]
                        ):
                            lowest = height[head[k]]
                    height[node], current[node] = lowest + 1, net.first[node]
                    relabels += 1
                    continue
                other, e = head[k], arc[k] >> 1
                if height[other] + 1 != height[node]:
                    current[node] += 1
                    continue
                back = arc[k] & 1
                amount = down[e] + flow[e] if back else up[e] - flow[e]
                if amount <= excess[node]:
                    flow[e] = -down[e] if back else up[e]
                    current[node] += 1
                else:
                    amount = excess[node]
                    flow[e] += -amount if back else amount
                if amount > 0:
                    if excess[other] <= 0 < excess[other] + amount:
                        place = front + waiting
                        queue[place if place < top else place - top] = other
                        waiting += 1
                    excess[node] -= amount
                    excess[other] += amount


@compiled
def _cut(net: Network, nodes: Ints) -> int:
    """Route the excess. If a real cut remains, put its upper side first, and return that count."""
    _route(net, nodes)
    top, n_upper = len(nodes), 0
    for at in range(top):
        if net.height[nodes[at]] == top:
            nodes[n_upper], nodes[at] = nodes[at], nodes[n_upper]
            n_upper += 1
    if n_upper == 0 or n_upper == top:
        return 0
    # Either side may prove the cut: a light level's force would drown in a heavy one's rounding.
    for side, start, stop in ((1.0, 0, n_upper), (-1.0, n_upper, top)):
        force, size = 0.0, 0.0
        for node in nodes[start:stop]:
            force += side * net.excess[node]
            size += net.size[node]
            for k in range(net.first[node], net.last[node]):
                size += abs(net.flow[net.arc[k] >> 1])
        if force > ROUNDING * size:
            return n_upper
    return 0


@compiled
def _absorb(net: Network, nodes: Ints, anchors: Bools) -> None:
    """Cancel the nodes' total excess at their anchor, or else at the heaviest, as rounding."""
    total, taker = 0.0, nodes[0]
    for node in nodes:
        total += net.excess[node]
        if anchors[node] or (net.size[node] > net.size[taker] and not anchors[taker]):
            taker = node
    net.excess[taker] -= total


@compiled
def find_cuts(net: Network, order: Ints, bounds: Ints, anchors: Bools, direction: Floats) -> None:
    """Test each group `order[bounds[g]:bounds[g + 1]]`, and mark the side of a cut that moves."""
    for group in range(len(bounds) - 1):
        nodes = order[bounds[group] : bounds[group + 1]]
        if len(nodes) > 1:
            _absorb(net, nodes, anchors)
            n_upper = _cut(net, nodes)
            anchored_above = False
            for node in nodes[:n_upper]:
                anchored_above |= anchors[node]
            for node in nodes[n_upper:] if anchored_above else nodes[:n_upper]:
                direction[node] = -1.0 if anchored_above else 1.0


@compiled
def divide(net: Network, order: Ints, anchors: Bools, curvature: Floats, theta: Floats) -> None:
    """Minimize Σ (½ curvatureᵢ θᵢ² − excessᵢ θᵢ) plus the edges' cost, over the nodes `order`.

    A set of nodes is tried at its best common value. A cut then tells which of them lie above that
    value, and each side is solved alone, from the flow so far.
    """
    arc, head, excess, upper = net.arc, net.head, net.excess, net.height
    spans, values = np.empty((len(order), 2), np.int64), np.empty((len(order), 3))
    spans[0, 0], spans[0, 1] = 0, len(order)
    values[0, 0], values[0, 1], values[0, 2] = 0.0, -np.inf, np.inf
    depth = 0
    while depth >= 0:
        start, stop = spans[depth, 0], spans[depth, 1]
        tried, low, high = values[depth, 0], values[depth, 1], values[depth, 2]
        nodes = order[start:stop]
        force, stiffness, anchored = 0.0, 0.0, False
        for node in nodes:
            force += excess[node]
            stiffness += curvature[node]
            anchored |= anchors[node]
        value = 0.0 if anchored else min(max(tried + force / stiffness, low), high)
        for node in nodes:
            excess[node] -= curvature[node] * (value - tried)
            theta[node] = value
        _absorb(net, nodes, anchors)
        n_upper = _cut(net, nodes) if len(nodes) > 1 else 0
        if n_upper == 0:
            depth -= 1
            continue
        top = len(nodes)
        for node in nodes:  # the arcs across the cut stay full, and leave the play
            kept = net.first[node]
            for k in range(kept, net.last[node]):
                if (upper[head[k]] == top) == (upper[node] == top):
                    arc[kept], head[kept] = arc[k], head[k]
                    kept += 1
            net.last[node] = kept
        spans[depth, 1], values[depth, 0], values[depth, 1] = start + n_upper, value, value
        depth += 1
        spans[depth, 0], spans[depth, 1] = start + n_upper, stop
        values[depth, 0], values[depth, 1], values[depth, 2] = value, low, value
