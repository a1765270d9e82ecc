"""A factor whose levels lie on a line."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from catpen._arrays import Ints, as_count, as_floats
from catpen._errors import SpecError, check_choice
from catpen._spec.frozen import as_tuple
from catpen._spec.labels import Label
from catpen._spec.terms.factors import Factor


@dataclass(frozen=True, repr=False, kw_only=True)
class Ordinal(Factor):
    """A factor with ordered levels, each joined to the next.

    Args:
        column: The column's name.
        penalty: The term's own penalty; by default the model's.
        levels: The levels in order. Text needs them, unless it is an ordered categorical.
        reference: The level whose coefficient is 0; by default the first. `"largest"` takes the
            level with the greatest count.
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

    _kind = "ordinal"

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
