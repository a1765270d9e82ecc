"""The base class of penalties, and their sums and multiples."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import cvxpy as cp

from catpen._arrays import as_amount
from catpen._errors import SpecError
from catpen._spec.forms import Form, Opaque
from catpen._spec.frozen import Frozen
from catpen._spec.graph import LevelGraph


class Summand(NamedTuple):
    """One elementary penalty of a sum. A fixed one is multiplied by `scale` alone, not by lam."""

    penalty: "Penalty"
    scale: float
    fixed: bool


class Penalty(Frozen):
    """The base class of penalties. A new one states its `atom`, and needs nothing else.

    It then adds to other penalties, scales, and works with bounds, constraints, paths and tuning.

    Examples:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Huber(Penalty):
        ...     width: float = 1.0
        ...     def atom(self, beta, graph):
        ...         return cp.sum(cp.huber(graph.differences(beta), self.width))
        >>> 2 * Huber(0.5)
        2 * Huber(width=0.5)
    """

    # Whether it acts on differences between levels, and so has no meaning for a slope.
    _on_edges: ClassVar[bool] = False
    __array_ufunc__ = None  # so that a NumPy number times a penalty is a penalty

    def atom(self, beta: cp.Expression, graph: LevelGraph) -> Any:
        """The penalty on one term, as a convex cvxpy scalar.

        `beta` has one entry per level of `graph`, the reference included. A penalty with variables
        of its own returns `(expression, constraints)`; its value is the minimum over them.
        """
        raise SpecError(f"{type(self).__name__} must define atom(self, beta, graph).")

    def fixed(self, multiplier: float) -> "Penalty":
        """This penalty with a multiplier of its own, which `lam`, `s` and the path leave alone."""
        return Fixed(self, as_amount("A fixed multiplier", multiplier))

    def __add__(self, other: "Penalty") -> "Penalty":
        return Sum(self, other) if isinstance(other, Penalty) else NotImplemented

    def __radd__(self, other: int) -> "Penalty":
        return self if other == 0 else NotImplemented  # the start of `sum`

    def __mul__(self, scale: float) -> "Penalty":
        if not isinstance(scale, Real):
            return NotImplemented
        return Multiple(as_amount("A penalty's factor", scale), self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Penalty":
        return self * (1 / divisor)

    def _summands(self) -> Iterator[Summand]:
        yield Summand(self, 1.0, False)

    def _form(self, graph: LevelGraph) -> Form:
        """An elementary penalty's shape on one term. A known shape earns the exact solver."""
        return Opaque(partial(_call_atom, self, graph))

    @property
    def _pilot(self) -> Any:
        """The earlier fit that `_form` reads: "free", "linear", a `GivenPilot`, or `None`."""
        return None


def _call_atom(penalty: Penalty, graph: LevelGraph, beta: cp.Expression) -> Any:
    return penalty.atom(beta, graph)


@dataclass(frozen=True, repr=False)
class Sum(Penalty):
    left: Penalty
    right: Penalty

    def _summands(self) -> Iterator[Summand]:
        yield from self.left._summands()
        yield from self.right._summands()

    def __repr__(self) -> str:
        return f"{self.left!r} + {self.right!r}"


@dataclass(frozen=True, repr=False)
class Multiple(Penalty):
    scale: float
    penalty: Penalty

    def _summands(self) -> Iterator[Summand]:
        for part in self.penalty._summands() if self.scale else ():
            yield part._replace(scale=self.scale * part.scale)

    def __repr__(self) -> str:
        return f"{_number(self.scale)} * {_bracketed(self.penalty, Sum | Multiple)}"


@dataclass(frozen=True, repr=False)
class Fixed(Penalty):
    penalty: Penalty
    multiplier: float

    def _summands(self) -> Iterator[Summand]:
        for part in Multiple(self.multiplier, self.penalty)._summands():
            yield part._replace(fixed=True)

    def __repr__(self) -> str:
        return f"{_bracketed(self.penalty, Sum | Multiple)}.fixed({_number(self.multiplier)})"


def _bracketed(penalty: Penalty, kinds: Any) -> str:
    return f"({penalty!r})" if isinstance(penalty, kinds) else repr(penalty)


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")
