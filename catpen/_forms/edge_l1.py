"""The L1 norm of differences along edges: fusion, with monotone constraints and ties."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import cvxpy as cp
import numpy as np

from catpen import atoms
from catpen._arrays import Bools, Floats, Ints, all_pairs
from catpen._errors import SpecError
from catpen._forms.base import Formula, Stated
from catpen._forms.clique import Clique
from catpen._forms.naming import called


@dataclass(frozen=True, eq=False)
class EdgeL1:
    """An edge costs (lam · weight + fixed) · |d|, where d = θ[a] − θ[b].

    It is `Piecewise` on an incidence matrix, kept as a list of edges for the maximum flow. The
    multipliers are a flow, and the active face is a partition of the nodes.

    Attributes:
        weight: Its weight in J.
        fixed: Its weight in penalties that have their own multiplier.
        held: Whether d must be 0.
        sign: 1 where d must not be negative, −1 where it must not be positive, and else 0.
        base: Its weight as the penalty stated it, or 0 for an edge that is no penalty's.
        cliques: The penalties on all pairs for which some chains of these edges stand.
    """

    a: Ints
    b: Ints
    weight: Floats
    fixed: Floats
    held: Bools
    sign: Ints
    base: Floats
    cliques: tuple[Clique, ...] = ()

    @classmethod
    def plain(cls, pairs: Ints, *, held: bool = False, sign: int = 0) -> "EdgeL1":
        """EdgeL1 that cost nothing."""
        a, b = np.ascontiguousarray(np.reshape(pairs, (-1, 2)).T, dtype=np.int32)
        zeros = np.zeros(len(a))
        return cls(a, b, zeros, zeros, np.full(len(a), held), np.full(len(a), sign, np.int8), zeros)

    @classmethod
    def of(cls, pairs: Ints, weights: Floats) -> "EdgeL1":
        """A penalty's edges. Those of infinite weight are held, and add nothing."""
        held = np.isinf(weights)
        finite = np.where(held, 0.0, weights)
        base = np.where(held, finite.max(initial=0.0) or 1.0, weights)
        return replace(cls.plain(pairs), weight=finite, held=held, base=base)

    @classmethod
    def among_all(cls, masses: Floats) -> "EdgeL1":
        """All pairs of nodes, each weighted by the product of its masses."""
        return cls._along(Clique(np.arange(len(masses)), masses))

    @classmethod
    def _along(cls, clique: Clique) -> "EdgeL1":
        return replace(cls.of(*clique.chain()), cliques=(clique,) * (len(clique.nodes) > 1))

    @classmethod
    def join(cls, parts: list["EdgeL1"]) -> "EdgeL1":
        parts = parts or [cls.plain(np.empty(0, dtype=int))]
        starts = accumulate(map(len, parts), initial=0)
        cliques = tuple(
            clique._replace(first=start + clique.first)
            for part, start in zip(parts, starts, strict=False)
            for clique in part.cliques
        )
        arrays: Any = map(np.concatenate, zip(*(part._arrays for part in parts), strict=True))
        return replace(cls(*arrays), cliques=cliques)

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self.a, self.b, self.weight, self.fixed, self.held, self.sign, self.base

    def placed(self, start: int) -> "EdgeL1":
        """The same function of the nodes from `start` on."""
        cliques = tuple(clique._replace(nodes=clique.nodes + start) for clique in self.cliques)
        return replace(
            self, a=self.a + np.int32(start), b=self.b + np.int32(start), cliques=cliques
        )

    def times(self, factor: float) -> "EdgeL1":
        base = self.base * (factor or 1.0)
        return replace(self, weight=factor * self.weight, fixed=factor * self.fixed, base=base)

    def as_fixed(self) -> "EdgeL1":
        return replace(self, weight=np.zeros(len(self)), fixed=self.fixed + self.weight)

    def only(self, chosen: Bools) -> "EdgeL1":
        cliques = tuple(
            clique._replace(first=int(chosen[: clique.first].sum()))
            for clique in self.cliques
            if chosen[clique.edges].all()
        )
        return replace(EdgeL1(*(array[chosen] for array in self._arrays)), cliques=cliques)

    def contracted(self, tied: Ints) -> "EdgeL1":
        """With each clique's chain last, and through one of the nodes that are `tied` together."""
        in_chain, chains = np.zeros(len(self), dtype=bool), []
        for clique in self.cliques:
            in_chain[clique.edges] = True
            chains.append(self._like(clique, clique.contracted(tied)))
        ties = EdgeL1.plain(self.pairs(in_chain & self.held), held=True)
        return EdgeL1.join([self.only(~in_chain), ties, *chains])

    def sorted(self, theta: Floats, forces: Floats) -> "EdgeL1":
        """With each clique's chain in the order of θ, and among equals in that of the forces."""
        if not self.cliques:
            return self
        arrays, cliques = [array.copy() for array in self._arrays], []
        for clique in self.cliques:
            cliques.append(clique.sorted(theta, forces))
            for whole, own in zip(arrays, self._like(clique, cliques[-1])._arrays, strict=True):
                whole[clique.edges] = own
        return replace(EdgeL1(*arrays), cliques=tuple(cliques))

    def _like(self, clique: Clique, other: Clique) -> "EdgeL1":
        """The chain of another clique, in the same multiples as one of these."""
        chain = EdgeL1._along(other._replace(first=0))
        names = "weight", "fixed", "base"
        factors: Any = {name: clique.factor(getattr(self, name)) * chain.base for name in names}
        return replace(chain, **factors)

    def merged(self) -> "EdgeL1":
        """The same cost with one edge per pair of nodes, in the order of first mention."""
        self.require_list("A second L1 penalty on the same term")
        low, high = np.minimum(self.a, self.b).astype(int), np.maximum(self.a, self.b)
        _, first, which = np.unique(low << 32 | high, return_index=True, return_inverse=True)
        order = np.argsort(first)

        def total(values: Floats | Ints | Bools) -> Floats:
            return np.bincount(which, values, len(first))[order]

        sign = total(np.where(self.a == self.a[first][which], self.sign, -self.sign))
        a, b = self.a[first[order]], self.b[first[order]]
        weight, fixed, held = total(self.weight), total(self.fixed), total(self.held) > 0
        return EdgeL1(a, b, weight, fixed, held, sign.astype(np.int8), total(self.base))

    def __len__(self) -> int:
        return len(self.a)

    def differences(self, theta: Floats) -> Floats:
        return theta[self.a] - theta[self.b]

    def pairs(self, chosen: Bools | Ints) -> Ints:
        return np.column_stack([self.a[chosen], self.b[chosen]])

    def price(self, lam: float) -> Floats:
        return lam * self.weight + self.fixed

    @cached_property
    def walls(self) -> tuple[Ints, Ints]:
        """The edges on which d cannot rise above 0, and those on which it cannot fall below."""
        return (
            np.flatnonzero(self.held | (self.sign < 0)),
            np.flatnonzero(self.held | (self.sign > 0)),
        )

    def require_list(self, what: str) -> None:
        if self.cliques:
            raise SpecError(
                f"{what} needs a list of all pairs of {len(self.cliques[0].nodes):,} levels, which "
                "are too many. Leave it out, or give the term its neighbours with Graph."
            )

    def atom(self, beta: cp.Expression) -> Stated:
        self.require_list("A statement in cvxpy")
        edges, size = np.column_stack([self.a, self.b]), beta.size
        held = [beta[self.a[self.held]] == beta[self.b[self.held]]] if self.held.any() else []
        if not self.weight.any():
            return cp.Constant(0.0), held
        if len(self) == size - 1 and (edges == np.arange(size - 1)[:, None] + [0, 1]).all():
            return called(atoms.adjacent_l1, beta, self.weight), held
        if 2 * len(self) == size * (size - 1) and (edges == all_pairs(size)).all():
            return called(atoms.pairwise_l1, beta, self.weight), held
        return called(atoms.neighborhood_l1, beta, edges, self.weight), held

    def formula(self, anchor: int) -> Formula:
        if self.cliques:
            nodes, masses, _ = self.cliques[0]
            return Formula("½ Σᵢ Σⱼ wᵢ wⱼ |βᵢ − βⱼ|", "level", masses, lambda at: nodes[[at]])
        edges, weights = self.pairs(~self.held), self.weight[~self.held]
        text, noun = "Σ wₑ |βᵢ − βⱼ|", "edge"
        if len(edges) and (edges[:, 1] == anchor).all():
            text, noun, edges = "Σ wₖ |βₖ|", "coefficient", edges[:, :1]
        return Formula(text, noun, weights, lambda at: edges[at], n_held=int(self.held.sum()))
