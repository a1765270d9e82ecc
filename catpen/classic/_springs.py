"""Solves the γ-approximation to rounding error, however large γ is.

At γ = 1e10 the restrictions are missed by about 1e-10, which is below a convex solver's tolerance,
and F + γ·A'A has lost ten digits of F. So this works on the dual. Each edge carries a force u of at
most its capacity lam · w, and misses its restriction by u/γ, as a spring stretches. The forces keep
their size as γ grows, and an active-set method finds them in finitely many steps.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from catpen._arrays import Bools, Floats, Ints, Sparse, incidence
from catpen._errors import SolverError


class Equilibrium(NamedTuple):
    """The coefficients, and each edge's force, θ, and the rounding error of that θ."""

    beta: Floats
    force: Floats
    theta: Floats
    rounding: Floats


@dataclass(frozen=True, eq=False)
class Springs:
    """minimize ½ (β − ols)'F(β − ols) + Σ capacityₑ |θₑ| + (γ/2) Σ (dₑ − θₑ)²

    dₑ is the difference of β between an edge's `ends`, where the index `len(ols)` stands for zero.
    An edge that is not `soft` has θₑ = dₑ. Those edges form no cycle, so the forces are unique.
    """

    information: Floats
    ols: Floats
    ends: Ints
    capacity: Floats
    soft: Bools
    gamma: float

    def solve(self, start: Floats) -> Equilibrium:
        """The optimum, from forces given as shares of their capacity."""
        force = self.capacity * start
        slack = np.abs(force) < self.capacity
        for _ in range(20 * len(force) + 100):
            point = self._balance(slack, force)
            over = np.flatnonzero(slack & (np.abs(point.force) > self.capacity))
            if len(over):  # go as far as the first capacity, and hold that force there
                limit = np.copysign(self.capacity, point.force)
                reach = (limit - force)[over] / (point.force - force)[over]
                force = force + reach.min() * (point.force - force)
                force = np.clip(force, -self.capacity, self.capacity)
                first = over[np.argmin(reach)]
                force[first], slack[first] = limit[first], False
                continue
            force = point.force
            against = -np.sign(force) * point.theta - point.rounding
            if against.max(initial=0.0) <= 0:
                return point
            slack[np.argmax(against)] = True
        raise SolverError("The γ-approximation did not converge. Model.fit gives its limit.")

    def _balance(self, slack: Bools, force: Floats) -> Equilibrium:
        """The optimum with θ = 0 on the slack edges, and the other edges' forces as given.

        β is one value per cluster of slack edges, plus stretches within the clusters divided by γ.
        In those unknowns the equations stay well conditioned.
        """
        labels, clusters, within = self._clusters(slack)
        matrix, gamma = self._incidence, self.gamma
        springs, rigid = matrix[slack & self.soft], matrix[slack & ~self.soft].toarray()
        stiffness = self.information / gamma + (springs.T @ springs).toarray()
        balance = np.hstack([self.information @ clusters, stiffness[:, within], rigid.T])
        counts = np.cumsum([clusters.shape[1], len(within)])
        closure = np.zeros((len(rigid), balance.shape[1]))
        closure[:, counts[0] : counts[1]] = rigid[:, within]
        load = self.information @ (self.ols - self._origin) - matrix.T @ np.where(slack, 0.0, force)
        solution = np.linalg.solve(np.vstack([balance, closure]), np.pad(load, (0, len(rigid))))
        values, stretches, reactions = np.split(solution, counts)

        coarse, fine, force = clusters @ values, np.zeros(len(self.ols)), force.copy()
        fine[within] = stretches
        force[slack & self.soft], force[slack & ~self.soft] = springs @ fine, reactions
        theta = matrix @ coarse + (matrix @ fine - self.soft * force) / gamma
        apart = labels[self.ends[:, 0]] != labels[self.ends[:, 1]]
        size = np.abs(fine).max() / gamma + apart * np.abs(self.ols - self._origin).max()
        beta = self._origin + coarse + fine / gamma
        return Equilibrium(beta, force, np.where(slack, 0.0, theta), 1e-12 * size)

    def _clusters(self, slack: Bools) -> tuple[Ints, Floats, Ints]:
        """Each node's cluster, the members of the clusters that move, and the nodes but roots."""
        zero = len(self.ols)
        links = sparse.csr_array((np.ones(slack.sum()), self.ends[slack].T), (zero + 1, zero + 1))
        count, labels = connected_components(links, directed=False)
        roots = np.zeros(count, dtype=int)
        np.maximum.at(roots, labels, np.arange(zero + 1))
        members = labels[:zero, None] == np.flatnonzero(roots != zero)
        return labels, members.astype(float), np.setdiff1d(np.arange(zero), roots)

    @cached_property
    def _incidence(self) -> Sparse:
        return incidence(self.ends, len(self.ols) + 1)[:, :-1]

    @cached_property
    def _origin(self) -> Floats:
        """Where no edge ends, β is measured from `ols`: a huge intercept then costs no digits."""
        return np.where(np.isin(np.arange(len(self.ols)), self.ends), 0.0, self.ols)
