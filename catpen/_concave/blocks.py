"""Block coordinate descent on a quadratic model of the loss, with one factor to a block."""

import numpy as np

from catpen._arrays import Floats, Ints
from catpen._compiled import compiled
from catpen._concave.chain import solve_chain

SORTED = 2  # in place of a direction: the chain runs through the levels in the order of their means
MOST_SORTED = 400  # levels. The program's time grows with their cube, so more are pooled in bins


@compiled
def sweep_blocks(
    hessian: tuple[Ints, Ints, Floats],
    gradient: Floats,
    diagonal: Floats,
    damping: Floats,
    theta: Floats,
    leader: Ints,
    blocks: Ints,
    lams: Floats,
    gammas: Floats,
    least_gain: float,
) -> float:
    """Move each block in turn to its global minimum, with the gradient, and give the gain.

    The model is divided by N. It is the CSR `hessian` with its `diagonal`, plus a further diagonal
    of `damping`. A row of `blocks` is (start, stop, direction). Each node moves with its `leader`.
    """
    starts, columns, entries = hessian
    total = 0.0
    for k in range(len(blocks)):
        start, size, is_sorted = blocks[k, 0], blocks[k, 1] - blocks[k, 0], blocks[k, 2] == SORTED
        w, z, old = np.zeros(size), np.zeros(size), theta[start : start + size].copy()
        for i in range(size):
            own, weight = leader[start + i] - start, diagonal[start + i] + damping[start + i]
            w[own] += weight
            z[own] += weight * old[i] - gradient[start + i]
        for i in range(size):
            z[i] = z[i] / w[i] if w[i] > 0 else np.inf
        slot, weights, means = _slots(w, z, is_sorted)
        solved = solve_chain(weights, means, lams[k], gammas[k], 1 if is_sorted else blocks[k, 2])
        new, gain = old.copy(), 0.0
        for i in range(size):
            node = start + i
            new[i] = solved[slot[leader[node] - start]]
            step = new[i] - old[i]
            gain -= step * (gradient[node] + step * (diagonal[node] + damping[node]) / 2)
        gain += _cost(old, is_sorted, lams[k], gammas[k]) - _cost(solved, False, lams[k], gammas[k])
        if gain > least_gain:
            total += gain
            for i in range(size):
                node, step = start + i, new[i] - old[i]
                theta[node] = new[i]
                gradient[node] += damping[node] * step
                for at in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                    gradient[np.uint32(columns[at])] += entries[at] * step
    return total


@compiled
def _slots(w: Floats, z: Floats, is_sorted: bool) -> tuple[Ints, Floats, Floats]:
    """Each leader's place in the chain, and the weight and the mean at each place."""
    slot, weights, sums = np.zeros(len(w), np.int64), np.zeros(len(w)), np.zeros(len(w))
    order, count, first = _order(z, is_sorted), -1, 0
    width = 0.0
    for i in order:
        if w[i] > 0:
            width = 2 * (z[i] - z[order[0]]) / MOST_SORTED
    is_binned = is_sorted and len(w) > MOST_SORTED
    for rank in range(len(w)):
        i = order[rank]
        if w[i] > 0:
            is_full = (rank - first) * MOST_SORTED >= 2 * len(w) or z[i] - z[order[first]] > width
            if count < 0 or is_full or not is_binned:
                count, first = count + 1, rank
            slot[i] = count
            weights[count] += w[i]
            sums[count] += w[i] * z[i]
    for place in range(count + 1):
        sums[place] /= weights[place]
    return slot, weights[: count + 1], sums[: count + 1]


@compiled
def _order(values: Floats, is_sorted: bool) -> Ints:
    """By Shell's sort, which compiles in a fraction of the time of `np.argsort`."""
    order, gap = np.arange(len(values)), len(values) // 2 * is_sorted
    while gap:
        for i in range(gap, len(values)):
            moving, j = order[i], i
            while j >= gap and values[order[j - gap]] > values[moving]:
                order[j], j = order[j - gap], j - gap
            order[j] = moving
        gap = 1 if gap == 2 else gap * 5 // 11
    return order


@compiled
def _cost(values: Floats, is_sorted: bool, lam: float, gamma: float) -> float:
    order, total = _order(values, is_sorted), 0.0
    for i in range(len(values) - 1):
        gap = min(abs(values[order[i + 1]] - values[order[i]]), gamma * lam)
        total += gap * (lam - gap / (2 * gamma))
    return total
