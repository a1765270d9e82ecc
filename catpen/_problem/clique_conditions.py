"""The judge's conditions for a clique: that its pairs have multipliers, without listing them."""

import numpy as np

from catpen._arrays import Floats, Ints


def is_balanced(
    values: Floats, forces: Floats, masses: Floats, price: float, allowed: Floats
) -> bool:
    """Whether price · Σ mᵢ mⱼ |θᵢ − θⱼ| has a subgradient within `allowed` of the forces.

    The open pairs pull with all their weight. Within a group, what is left can be carried exactly
    if no set of its nodes is pushed, up or down, harder than its pairs with the rest can hold
    (Gale, 1957). That hold depends on the set's mass alone, so the hardest case is a set of those
    that are pushed hardest for their mass.
    """
    group = np.unique(values, return_inverse=True)[1]
    totals = np.bincount(group, masses)
    below, above = np.cumsum(totals) - totals, np.cumsum(totals[::-1])[::-1] - totals
    left = forces - price * masses * (below - above)[group]
    for pushes in (left - allowed, -left - allowed):
        pushed = np.flatnonzero(pushes != -np.inf)
        pushed = pushed[np.lexsort((-pushes[pushed] / masses[pushed], group[pushed]))]
        push, mass = (_sums_in_runs(each[pushed], group[pushed]) for each in (pushes, masses))
        if not (push <= price * mass * (totals[group[pushed]] - mass)).all():
            return False
    return True


def _sums_in_runs(values: Floats, runs: Ints) -> Floats:
    """Cumulative sums within runs, by doubling, so that no run takes on another's rounding."""
    sums, step = values.copy(), 1
    while (same := runs[step:] == runs[:-step]).any():
        sums[step:] += same * sums[:-step]
        step *= 2
    return sums
