"""The global minimum of ½ Σ wₖ (θₖ − zₖ)² + Σ ρ(θₖ₊₁ − θₖ), with the minimax concave penalty ρ.

This is the dynamic program of Stokell, Shah and Tibshirani (2021). The least cost of the first k
entries is a piecewise quadratic function f of θₖ = t. The entry before it is best at one of three
places: t itself, a local minimum of f that lies beyond ρ's reach, or a point within that reach at
which the slopes of f and ρ agree. The next f is the lower envelope of those candidates.

A piece is a row (start, a, b, c, p, q): from `start` to the next row's, the cost is at² + bt + c,
and the entry before is pt + q.
"""

import numpy as np

from catpen._arrays import Floats
from catpen._compiled import compiled


@compiled
def solve_chain(w: Floats, z: Floats, lam: float, gamma: float, direction: int) -> Floats:
    """Steps may only rise if `direction` is 1, and only fall if it is −1. `w` is positive."""
    size, centre, width = len(z), (z.max() + z.min()) / 2, z.max() - z.min()
    theta = np.full(size, centre)
    if width == 0:
        return theta
    # In these units the solution lies within ±½, and f is needed on [−1, 1].
    lam, reach = lam / width, gamma * lam / width
    stages = [np.zeros((1, 6))]
    stages[0][0, 0] = -1.0
    for k in range(size):
        f, target = stages[k], (z[k] - centre) / width
        for row in f:
            row[1] += w[k] / 2
            row[2] -= w[k] * target
            row[3] += w[k] * target**2 / 2
        if k == size - 1:
            break
        best = f.copy()
        for row in best:
            row[4], row[5] = 1.0, 0.0
        for sign in (1.0, -1.0):
            if sign * direction < 0:
                continue
            record = np.inf
            for step in range(len(f)):
                j = step if sign > 0 else len(f) - 1 - step
                low, high = f[j, 0], f[j + 1, 0] if j + 1 < len(f) else 1.0
                a, b, c = f[j, 1], f[j, 2], f[j, 3]
                s = -b / (2 * a)
                if low <= s <= high and c + b * s / 2 < record:
                    record, edge = c + b * s / 2, s + sign * reach
                    span = (edge, 1.0) if sign > 0 else (-1.0, edge)
                    best = _lower(best, span, (0.0, 0.0, record + lam * reach / 2, 0.0, s))
                curvature = 2 * a - 1 / gamma
                if curvature > 0:
                    # s = pt + q runs from the vertex, at a gap of `reach`, to a gap of 0.
                    p, q = -1 / (gamma * curvature), (sign * lam - b) / curvature
                    closed = (sign * lam - b) / (2 * a)
                    low, high = max(low, min(s, closed)), min(high, max(s, closed))
                    if low < high:
                        a2 = a * p**2 - (1 - p) ** 2 / (2 * gamma)
                        b2 = (2 * a * q + b) * p + (1 - p) * (sign * lam + q / gamma)
                        c2 = (a * q + b - sign * lam - q / (2 * gamma)) * q + c
                        best = _lower(best, ((high - q) / p, (low - q) / p), (a2, b2, c2, p, q))
        stages.append(best)
    least, t = np.inf, 0.0
    for j in range(len(f)):
        s = min(max(-f[j, 2] / (2 * f[j, 1]), f[j, 0]), f[j + 1, 0] if j + 1 < len(f) else 1.0)
        cost = (f[j, 1] * s + f[j, 2]) * s + f[j, 3]
        if cost < least:
            least, t = cost, s
    for k in range(size - 1, -1, -1):
        theta[k] += width * t
        f, j = stages[k], 0
        while j + 1 < len(f) and f[j + 1, 0] <= t:
            j += 1
        t = f[j, 4] * t + f[j, 5]
    return theta


@compiled
def _lower(f: Floats, span: tuple[float, float], new: tuple[float, ...]) -> Floats:
    """The lower envelope of f and one further piece, which holds on `span`."""
    if span[0] >= 1 or span[1] <= -1:
        return f
    envelope, count, last = np.empty((3 * len(f) + 2, 6)), 0, -2
    for j in range(len(f)):
        t, end = f[j, 0], f[j + 1, 0] if j + 1 < len(f) else 1.0
        a, b, c = new[0] - f[j, 1], new[1] - f[j, 2], new[2] - f[j, 3]
        cuts = (np.inf, np.inf, np.inf, np.inf)
        if span[0] < end and t < span[1]:
            cuts = (span[0], span[1], np.inf, np.inf)
            discriminant = b * b - 4 * a * c
            if discriminant > 0:
                half = -(b + np.copysign(np.sqrt(discriminant), b)) / 2
                cuts = (span[0], span[1], half / a, c / half)
        while t < end:
            stop = end
            for cut in cuts:
                if t < cut < stop:
                    stop = cut
            middle = (t + stop) / 2
            # Where two candidates touch, rounding must not break them into slivers.
            margin = 1e-14 * (abs(f[j, 3]) + abs(new[2]))
            wins = span[0] < middle < span[1] and (a * middle + b) * middle + c < -margin
            source = -1 if wins else j
            if source != last:
                envelope[count, 0] = t
                for column in range(5):
                    envelope[count, column + 1] = new[column] if wins else f[j, column + 1]
                count, last = count + 1, source
            t = stop
    return envelope[:count]
