"""A column, whichever library it came from, read either as numbers or as labels."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from catpen._arrays import Bools, Floats, Ints
from catpen._spec.labels import Label, tidy

# Written so that Python and the lazy engines read it alike.
CLEAN_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_CLEAN_NUMBER = re.compile(CLEAN_NUMBER)


def as_number(label: Label) -> float:
    """The number that a tidy label cleanly stands for, or NaN."""
    if isinstance(label, str):
        return float(label) if _CLEAN_NUMBER.fullmatch(label) else np.nan
    return float(label) if isinstance(label, int | float) else np.nan


@dataclass(frozen=True, eq=False)
class LabelColumn:
    """Each row as an index into a list of labels, so that work on labels is done once for each.

    Attributes:
        codes: Each row's index; −1 where it is missing.
        labels: Tidy labels, which may repeat. Only a categorical has labels without rows.
        is_categorical: Whether the caller listed the labels, in this order.
        is_ordered: Whether the caller said that this order ranks them.
        is_order_open: Whether that was said of each chunk, but no one order follows.
    """

    codes: Ints
    labels: list[Label]
    is_categorical: bool = False
    is_ordered: bool = False
    is_order_open: bool = False

    @classmethod
    def of(cls, codes: Ints, values: Any, **kind: bool) -> "LabelColumn":
        """The column whose rows index raw `values`, of which the blank ones count as missing."""
        column = cls(codes, [tidy(value) for value in values], **kind)
        return column._keeping(np.array([label is not None for label in column.labels], bool))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> Label:
        return None if self.codes[row] < 0 else self.labels[self.codes[row]]

    @property
    def missing(self) -> Bools:
        return self.codes < 0

    @cached_property
    def floats(self) -> Floats:
        """Each row's number; NaN where it is missing or is no number."""
        return self.spread([as_number(label) for label in self.labels], np.nan)

    @property
    def labelled(self) -> "LabelColumn":
        return self

    @property
    def used(self) -> Bools:
        """Whether each label has rows."""
        used = np.zeros(len(self.labels) + 1, dtype=bool)
        used[self.codes] = True
        return used[:-1]

    def spread(self, per_label: Any, if_missing: Any) -> NDArray[Any]:
        """One value per row, from one per label."""
        return np.array([*per_label, if_missing]).take(self.codes)

    def take(self, rows: Ints) -> "LabelColumn":
        column = replace(self, codes=self.codes[rows])
        return column if self.is_categorical else column.as_text()

    def as_text(self) -> "LabelColumn":
        """The same rows, without a categorical's order and unused labels."""
        return LabelColumn(self.codes, self.labels)._keeping(self.used)

    def _keeping(self, kept: Bools) -> "LabelColumn":
        if kept.all():
            return self
        codes = self.spread(np.where(kept, kept.cumsum() - 1, -1), -1)
        return replace(self, codes=codes, labels=[self.labels[at] for at in np.flatnonzero(kept)])


@dataclass(frozen=True, eq=False)
class NumberColumn:
    """Booleans, integers or floats, among which NaN is missing."""

    values: NDArray[Any]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, row: int) -> Label:
        return tidy(self.values[row])

    @property
    def missing(self) -> Bools:
        return np.isnan(self.values) if self.values.dtype.kind == "f" else np.zeros(len(self), bool)

    @cached_property
    def floats(self) -> Floats:
        # Always a copy: a fit must not change when the caller later edits the frame.
        return self.values.astype(float)

    @cached_property
    def labelled(self) -> LabelColumn:
        if self._is_compact():
            least = int(self.values.min())
            steps = self.values.astype(np.intp, copy=False) - least
            found = np.bincount(steps) > 0
            labels = (np.flatnonzero(found) + least).astype(self.values.dtype).tolist()
            return LabelColumn(steps if found.all() else (found.cumsum() - 1).take(steps), labels)
        return LabelColumn.of(*pd.factorize(self.values))

    def take(self, rows: Ints) -> "NumberColumn":
        return NumberColumn(self.values[rows])

    def _is_compact(self) -> bool:
        """Whether these are integers close enough to count, which is faster than hashing."""
        if not len(self) or not np.can_cast(self.values.dtype, np.intp):
            return False
        return int(self.values.max()) - int(self.values.min()) <= max(len(self), 1000)


Column: TypeAlias = LabelColumn | NumberColumn
