"""Numbers cut into left-closed classes.

A column is compared with the cuts in its own precision: as a float32, 0.7 is 0.69999999.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from catpen._arrays import Floats, Ints
from catpen._data.columns import NumberColumn
from catpen._data.table import Table
from catpen._errors import DataWarning, warn
from catpen._spec.labels import Label
from catpen._spec.terms import Ordinal, Term


def is_binned(term: Term | str) -> bool:
    return isinstance(term, Ordinal) and term.bins is not None


def binnable(table: Table, name: str) -> Floats:
    """A column's checked numbers, in the precision in which they are compared with cuts."""
    column, checked = table[name], table.numbers(name)
    is_single = isinstance(column, NumberColumn) and column.values.dtype == np.float32
    return checked.astype(np.float32) if is_single else checked


def find_bins(term: Ordinal, values: Floats, frequency: Floats) -> tuple[Label, ...]:
    """The term's classes, as intervals."""
    cuts = term.bins
    if isinstance(cuts, int):
        cuts = _quantiles(values, frequency, cuts)
        if not len(cuts) and term.bins > 1 and len(np.unique(values[~np.isnan(values)])) > 1:
            warn(
                f"Most of column {term.name!r} is its least value, so bins={term.bins} leaves one "
                "class. Give bins= its cut points.",
                DataWarning,
            )
    ends = [-np.inf, *map(float, cuts), np.inf]
    return tuple(pd.Interval(left, right, closed="left") for left, right in pairwise(ends))


def cuts_of(levels: Sequence[Label]) -> list[float]:
    return [level.left for level in levels[1:] if level is not None]


def bin_codes(levels: Sequence[Label], values: Floats, if_missing: int) -> Ints:
    codes = np.searchsorted(np.array(cuts_of(levels), values.dtype), values, side="right")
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
    cuts = np.unique((below + (above - below) * (part / n_bins)).astype(values.dtype))
    return cuts[cuts > values[0]].astype(str).astype(float)  # by way of the shortest decimal
