"""Which rows of the training data a holdout took."""

from typing import NamedTuple

import numpy as np

from catpen._arrays import Floats, Ints
from catpen._data.levels import listed_levels, match
from catpen._data.sample import Sample
from catpen._data.table import Table


class HeldRows(NamedTuple):
    """The share that was taken of each label of `column` or, without one, of each row."""

    column: str | None
    shares: Floats

    @classmethod
    def of(cls, sample: Sample, column: str | None, shares: Floats) -> "HeldRows":
        if sample.folds is not None:
            shares = np.bincount(sample.folds, shares)[np.unique(sample.folds)] > 0
        is_whole = not (shares % 1).any()
        return cls(column, shares.astype(bool) if is_whole else shares)

    def shares_of(self, table: Table) -> Floats:
        """Of each entry of the same data, read again. Any other table is taken whole."""
        units = np.arange(len(table)) if self.column is None else label_codes(table, self.column)
        is_same = units.max() + 1 == len(self.shares)
        return self.shares[units].astype(float) if is_same else np.ones(len(table))


def label_codes(table: Table, name: str) -> Ints:
    """Each entry's place among the sorted labels that occur in a column."""
    labels = listed_levels(table[name].labelled.as_text())
    return np.unique(match(table, name, labels, are_declared=False), return_inverse=True)[1]
