"""Fusion of all pairs of nodes, where a pair's weight is the product of its nodes' masses."""

from typing import NamedTuple

import numpy as np

from catpen._arrays import Floats, Ints


class Clique(NamedTuple):
    """Σ mᵢ mⱼ |θᵢ − θⱼ| over all pairs of `nodes`, which are not listed.

    In a list of edges a chain through the nodes stands for it, from the edge `first` on. Each of
    its edges has the weight of all the pairs that it parts. So where θ falls along the chain, the
    chain costs the same as the clique, and elsewhere it costs more.
    """

    nodes: Ints
    masses: Floats
    first: int = 0

    @property
    def edges(self) -> slice:
        return slice(self.first, self.first + len(self.nodes) - 1)

    def chain(self) -> tuple[Ints, Floats]:
        """The chain's pairs, and for each the product of the masses on its two sides."""
        nodes, masses = self.nodes, self.masses
        sides = np.cumsum(masses[:-1]) * np.cumsum(masses[:0:-1])[::-1]
        return np.column_stack([nodes[:-1], nodes[1:]]), sides

    def factor(self, weights: Floats) -> float:
        """The multiple of the clique for which its chain stands, under these weights of edges."""
        return float(weights[self.first] / (self.masses[0] * self.masses[1:].sum()))

    def sorted(self, theta: Floats, forces: Floats) -> "Clique":
        """By falling θ. Among equals, those that are pushed up hardest for their mass go first."""
        order = np.argsort(-forces[self.nodes] / self.masses)
        order = order[np.argsort(-theta[self.nodes[order]], kind="stable")]
        return self._replace(nodes=self.nodes[order], masses=self.masses[order])

    def contracted(self, labels: Ints) -> "Clique":
        """With one node for all that have the same label, as they are held equal."""
        _, first, which = np.unique(labels[self.nodes], return_index=True, return_inverse=True)
        return Clique(self.nodes[first], np.bincount(which, self.masses))
