"""Numbers cut into left-closed classes."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from catpen._arrays import Floats, Ints
from catpen._spec.labels import Label
from catpen._spec.terms import Ordinal, Term


def is_binned(term: Term | str) -> bool:
    return isinstance(term, Ordinal) and term.bins is not None


def find_bins(term: Ordinal, values: Floats, frequency: Floats) -> tuple[Label, ...]:
    """The term's classes, as intervals."""
    cuts = _quantiles(values, frequency, term.bins) if isinstance(term.bins, int) else term.bins
    ends = [-np.inf, *map(float, cuts), np.inf]
    return tuple(pd.Interval(left, right, closed="left") for left, right in pairwise(ends))


def cuts_of(levels: Sequence[Label]) -> list[float]:
    return [level.left for level in levels[1:] if level is not None]


def bin_codes(levels: Sequence[Label], values: Floats, if_missing: int) -> Ints:
    codes = np.searchsorted(cuts_of(levels), values, side="right")
    codes[np.isnan(values)] = if_missing
    return codes


def _quantiles(values: Floats, frequency: Floats, n_bins: int) -> Floats:
    """The inner cuts that `np.quantile` would give if rows were repeated by their frequency."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if not len(order):
        return np.empty(0)
    values, ends = values[order], frequency[order].cumsum()
    rank, part = np.divmod(max(ends[-1] - 1, 0) * np.arange(1, n_bins), n_bins)
    below, above = values.take(np.searchsorted(ends, [rank, rank + 1], side="right"), mode="clip")
    cuts = np.unique(below + (above - below) * (part / n_bins))
    return cuts[cuts > values[0]]
