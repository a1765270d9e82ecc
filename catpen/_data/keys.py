"""One column with its levels, which is all that reading it needs. A term may span several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from catpen._arrays import Ints
from catpen._data.bins import bin_codes, binnable, cuts_of
from catpen._data.columns import as_number
from catpen._data.levels import UNMATCHED, find_all, labels_of, listed_levels
from catpen._data.table import Table
from catpen._spec.labels import Label, LevelIndex


@dataclass(frozen=True, eq=False)
class Key:
    """A column, and the levels that its values fall in.

    Attributes:
        levels: The labels or, if it is binned, left-closed intervals. `None` comes last, where
            missing values have a level.
    """

    column: str
    levels: tuple[Label, ...]
    is_binned: bool = False
    is_ordered: bool = False

    @classmethod
    def cut(cls, column: str, cuts: Sequence[float], *, has_missing: bool = False) -> "Key":
        bins = pd.IntervalIndex.from_breaks([-np.inf, *cuts, np.inf], closed="left")
        return cls(column, (*bins, *[None] * has_missing), True, True)

    @cached_property
    def index(self) -> LevelIndex:
        return LevelIndex(self.column, self.levels)

    @cached_property
    def label_types(self) -> set[type]:
        return set(map(type, self.levels))

    @property
    def cuts(self) -> list[float] | None:
        return cuts_of(self.levels) if self.is_binned else None

    @property
    def missing_code(self) -> int:
        return len(self.levels) - 1 if self.levels[-1:] == (None,) else UNMATCHED

    def codes(self, table: Table) -> Ints:
        """Each entry's level, or `UNMATCHED`."""
        if self.is_binned:
            return bin_codes(self.levels, binnable(table, self.column), self.missing_code)
        column = labels_of(table, self.column)
        return column.spread(find_all(self.index, column), self.missing_code)

    def find(self, labels: Sequence[Label]) -> Ints:
        """The level of each label, or `UNMATCHED`."""
        if not self.is_binned:
            found = map(self.index.find, labels)
            return np.array([UNMATCHED if at is None else at for at in found], dtype=int)
        codes = bin_codes(self.levels, np.array([*map(as_number, labels)]), UNMATCHED)
        return np.where([label is None for label in labels], self.missing_code, codes)

    def covering(self, table: Table) -> "Key":
        """This key, with further levels for the values of the table that it lacks."""
        named = [level for level in self.levels if level is not None]
        if not self.is_binned:
            held = listed_levels(labels_of(table, self.column))
            named += [label for label in held if self.index.find(label) is None]
        has_missing = self.missing_code >= 0 or bool(table[self.column].missing.any())
        return replace(self, levels=(*named, *[None] * has_missing))
