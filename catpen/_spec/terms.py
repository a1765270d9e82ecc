"""Terms: a column, the graph on its levels, and its penalty."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any

import numpy as np

from catpen._arrays import Floats, Ints, as_count, as_floats
from catpen._errors import SpecError, check_choice
from catpen._spec.frozen import Frozen, as_tuple, plain
from catpen._spec.graph import LevelGraph
from catpen._spec.labels import Label, LevelIndex, key, tidy
from catpen._spec.penalty import Penalty


def check_penalty(owner: str, penalty: object, *, on_slope: bool = False) -> None:
    if not isinstance(penalty, Penalty):
        raise SpecError(f"The penalty of {owner} must be one such as Fuse(), not {penalty!r}.")
    for part in penalty._summands() if on_slope else ():
        if part.penalty._on_edges or part.penalty._pilot == "linear":
            raise SpecError(
                f"{part.penalty!r} acts on the differences between levels, and {owner} has none. "
                "Use Ridge() or Lasso()."
            )


def freeze_levels(owner: str, levels: Iterable[Label] | None) -> tuple[Label, ...] | None:
    """Check a `levels=` argument, and tidy its labels."""
    if levels is None:
        return None
    labels = tuple(map(tidy, as_tuple(f"levels of {owner}", levels)))
    if not labels or None in labels[:-1]:
        raise SpecError(f"levels of {owner} must be labels, of which only the last may be None.")
    [(twice, times)] = Counter(map(key, labels)).most_common(1)
    if times > 1:
        raise SpecError(f"levels of {owner} lists {twice!r} twice.")
    return labels


@dataclass(frozen=True, repr=False)
class Term(Frozen):
    """A column of the data as part of a model."""

    column: str
    penalty: Penalty | None = None
    _: KW_ONLY
    proportional: bool = True

    def __post_init__(self) -> None:
        self._set(column=plain(self.column))
        if not isinstance(self.column, str | int):
            raise SpecError(f"A term takes a column's name, not {type(self.column).__name__}.")
        if self.penalty is not None:
            check_penalty(repr(self.column), self.penalty, on_slope=isinstance(self, Numeric))

    @property
    def name(self) -> str:
        """The term's name, which is its column."""
        return self.column


@dataclass(frozen=True, repr=False)
class Numeric(Term):
    """One slope, never rescaled. It has no penalty unless it is given one.

    Args:
        column: The column's name.
        penalty: `Ridge`, `Lasso` or `Custom`.
        proportional: `False` gives it one slope per threshold of a cumulative model.

    Examples:
        >>> Numeric("area")
        Numeric('area')
    """


@dataclass(frozen=True, repr=False, kw_only=True)
class Factor(Term):
    """A graph on the levels of a column."""

    levels: Any = None
    reference: Label = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            levels=freeze_levels(repr(self.column), self.levels), reference=tidy(self.reference)
        )

    def _graph(self, levels: tuple[Label, ...], counts: Floats) -> LevelGraph:
        reference = 0
        if self.reference is not None:
            reference = LevelIndex(self.column, levels).position(self.reference, "reference=")
        return LevelGraph(self.column, levels, reference, counts, self._edges(levels))

    def _edges(self, levels: tuple[Label, ...]) -> Ints | None:
        """The term's edges as index pairs, or `None` for all pairs."""
        raise NotImplementedError


@dataclass(frozen=True, repr=False, kw_only=True)
class Ordinal(Factor):
    """A factor with ordered levels, each joined to the next.

    Args:
        column: The column's name.
        penalty: The term's own penalty; by default the model's.
        levels: The levels in order. Text needs them, unless it is an ordered categorical.
        reference: The level whose coefficient is 0; by default the first.
        bins: Cuts numbers into left-closed classes, open at both ends: the inner cut points, or
            a count of quantile classes.
        monotone: `"increasing"` or `"decreasing"` constrains the coefficients.
        proportional: `False` gives one set of coefficients per threshold of a cumulative model.

    Examples:
        >>> Ordinal("age", bins=[25, 45, 65], monotone="decreasing")
        Ordinal('age', bins=[25, 45, 65], monotone='decreasing')
    """

    bins: Any = None
    monotone: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("monotone", self.monotone, (None, "increasing", "decreasing"))
        if self.bins is None:
            return
        if self.levels is not None:
            raise SpecError(f"Give {self.column!r} either levels= or bins=, not both.")
        if isinstance(self.bins, Integral):
            self._set(bins=as_count("bins", self.bins, least=2))
            return
        self._set(bins=as_tuple("bins", self.bins))
        cuts = as_floats("bins (the inner cut points)", self.bins)
        if cuts.ndim != 1 or not cuts.size or (np.diff(cuts) <= 0).any():
            raise SpecError(f"bins must be increasing cut points, not {list(self.bins)}.")

    def _edges(self, levels: tuple[Label, ...]) -> Ints:
        steps = np.arange(len(levels) - 1 - (levels[-1] is None))
        return np.column_stack([steps, steps + 1])


@dataclass(frozen=True, repr=False, kw_only=True)
class Nominal(Factor):
    """A factor with unordered levels, each joined to every other.

    Args:
        column: The column's name.
        penalty: The term's own penalty; by default the model's.
        levels: The levels; by default the sorted labels, or a categorical's own order.
        reference: The level whose coefficient is 0; by default the first.
        proportional: `False` gives one set of coefficients per threshold of a cumulative model.

    Examples:
        >>> Nominal("district", reference=3)
        Nominal('district', reference=3)
    """

    def _edges(self, levels: tuple[Label, ...]) -> None:
        return None


@dataclass(frozen=True, repr=False, kw_only=True)
class Graph(Factor):
    """A factor whose levels have given neighbours, such as the regions of a map.

    Args:
        column: The column's name.
        penalty: The term's own penalty; by default the model's.
        edges: Pairs of labels, a `networkx` graph, or a mapping from a level to its neighbours.
            An edge that is repeated counts once, and a loop does not count.
        levels: The levels, which must list those that have edges but no rows.
        reference: The level whose coefficient is 0; by default the first.
        proportional: `False` gives one set of coefficients per threshold of a cumulative model.

    Examples:
        >>> Graph("region", edges={"north": ["east", "west"]})
        Graph('region', edges=[('north', 'east'), ('north', 'west')])
    """

    edges: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(edges=tuple(_pair(edge) for edge in _listed(self.edges)))

    def _edges(self, levels: tuple[Label, ...]) -> Ints:
        index = LevelIndex(self.column, levels)
        labels = dict.fromkeys(label for edge in self.edges for label in edge)
        at = {label: index.position(label, "An edge") for label in labels}
        return np.array([(at[a], at[b]) for a, b in self.edges], dtype=int).reshape(-1, 2)


def _listed(edges: Any) -> Iterable[Any]:
    if hasattr(edges, "adjacency"):  # networkx
        return edges.edges()
    if hasattr(edges, "to_numpy"):  # a frame with two columns
        return edges.to_numpy()
    if isinstance(edges, Mapping) and not any(isinstance(level, tuple) for level in edges):
        return [(level, other) for level in edges for other in _in_order(edges[level])]
    return _in_order(edges)


def _in_order(values: Any) -> Iterable[Any]:
    """A set has no order of its own, so it gets one that is the same in every run."""
    return sorted(values, key=repr) if isinstance(values, set) else as_tuple("edges", values)


def _pair(edge: Any) -> tuple[Label, Label]:
    ends = as_tuple("Each of edges", edge)
    if len(ends) != 2:
        raise SpecError(f"Each of edges must be a pair of levels, not {edge!r}.")
    return ends[0], ends[1]
