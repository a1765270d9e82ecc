"""Every L1 penalty, monotone constraint and tie of a model, as one list of edges between nodes."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from catpen._arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Edges:
    """An edge costs (lam · weight + fixed) · |d|, where d = θ[a] − θ[b].

    Attributes:
        weight: Its weight in J.
        fixed: Its weight in penalties that have their own multiplier.
        held: Whether d must be 0.
        sign: 1 where d must not be negative, −1 where it must not be positive, and else 0.
        base: Its weight as the penalty stated it, or 0 for an edge that is no penalty's.
    """

    a: Ints
    b: Ints
    weight: Floats
    fixed: Floats
    held: Bools
    sign: Ints
    base: Floats

    @classmethod
    def plain(cls, pairs: Ints, *, held: bool = False, sign: int = 0) -> "Edges":
        """Edges that cost nothing."""
        a, b = np.ascontiguousarray(np.reshape(pairs, (-1, 2)).T, dtype=np.int32)
        zeros = np.zeros(len(a))
        return cls(a, b, zeros, zeros, np.full(len(a), held), np.full(len(a), sign, np.int8), zeros)

    @classmethod
    def priced(cls, pairs: Ints, weights: Floats, fixed: bool) -> "Edges":
        """A penalty's edges. Those of infinite weight are held."""
        held = np.isinf(weights)
        finite = np.where(held, 0.0, weights)
        base = np.where(held, finite.max(initial=0.0) or 1.0, weights)
        edges = replace(cls.plain(pairs), held=held, base=base)
        return replace(edges, fixed=finite) if fixed else replace(edges, weight=finite)

    @classmethod
    def join(cls, parts: list["Edges"]) -> "Edges":
        parts = parts or [cls.plain(np.empty(0, dtype=int))]
        return cls(*(np.concatenate([getattr(e, f.name) for e in parts]) for f in fields(cls)))

    def only(self, chosen: Bools) -> "Edges":
        return Edges(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def merged(self) -> "Edges":
        """The same cost with one edge per pair of nodes, in the order of first mention."""
        low, high = np.minimum(self.a, self.b).astype(int), np.maximum(self.a, self.b)
        _, first, which = np.unique(low << 32 | high, return_index=True, return_inverse=True)
        order = np.argsort(first)

        def total(values: Floats | Ints | Bools) -> Floats:
            return np.bincount(which, values, len(first))[order]

        sign = total(np.where(self.a == self.a[first][which], self.sign, -self.sign))
        a, b = self.a[first[order]], self.b[first[order]]
        weight, fixed, held = total(self.weight), total(self.fixed), total(self.held) > 0
        return Edges(a, b, weight, fixed, held, sign.astype(np.int8), total(self.base))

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
