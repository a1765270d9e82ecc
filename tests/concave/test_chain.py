"""The dynamic program, against one on a fine grid of values."""

import numpy as np
import pytest

from catpen._concave.chain import solve_chain


def rho(gaps, lam, gamma):
    spans = np.minimum(np.abs(gaps), gamma * lam)
    return lam * spans - spans**2 / (2 * gamma)


@pytest.mark.parametrize("direction", [1, 0, -1])
def test_no_sequence_on_a_grid_costs_less(direction):
    rng = np.random.default_rng(direction + 1)
    for trial in range(60):
        size = rng.integers(1, 14)
        w, z = rng.dirichlet(np.full(size, rng.choice([0.3, 3]))) + 1e-6, rng.normal(size=size)
        z = [z, np.sort(z), z.round()][trial % 3]
        lam, gamma = 10 ** rng.uniform(-3, 0), 10 ** rng.uniform(-0.3, 2.5)
        grid = np.linspace(z.min(), z.max(), 200)
        steps = grid[:, None] - grid
        moves = np.where(steps * direction < 0, np.inf, rho(steps, lam, gamma))
        least = w[0] * (grid - z[0]) ** 2 / 2
        for k in range(1, size):
            least = (moves + least).min(axis=1) + w[k] * (grid - z[k]) ** 2 / 2
        theta = solve_chain(w, z, lam, gamma, direction)
        assert (np.diff(theta) * direction >= 0).all()
        cost = w @ (theta - z) ** 2 / 2 + rho(np.diff(theta), lam, gamma).sum()
        assert cost <= least.min() + 1e-12
