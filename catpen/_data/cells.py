"""Cells: rows with the same predictors, merged into sufficient statistics."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from catpen._arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Predictors:
    """The right-hand side of some rows or cells.

    Attributes:
        codes: For each term with levels, by name, the index of each row's level.
        numbers: For each column that multiplies a coefficient, each row's value.
        offset: The offset plus the log of the exposure.
        marks: For survival times, each row's `"event"` and `"stratum"`, which cells share too.
    """

    codes: dict[str, Ints]
    numbers: dict[str, Floats]
    offset: Floats
    marks: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.offset)

    def take(self, rows: Ints) -> "Predictors":
        return Predictors(
            {name: codes[rows] for name, codes in self.codes.items()},
            {name: numbers[rows] for name, numbers in self.numbers.items()},
            self.offset[rows],
            {name: marks[rows] for name, marks in self.marks.items()},
        )

    def among(self, gaps: Bools, code: int) -> "Predictors":
        """These rows where `gaps` is false, between rows of this code and of NaN."""
        rows = np.where(gaps, -1, (~gaps).cumsum() - 1)
        return Predictors(
            {name: np.append(codes, code)[rows] for name, codes in self.codes.items()},
            {name: np.append(numbers, np.nan)[rows] for name, numbers in self.numbers.items()},
            np.append(self.offset, np.nan)[rows],
        )


@dataclass(frozen=True, eq=False)
class Cells:
    """Groups of rows that share their predictors. A single row is a cell too.

    Where the family absorbs the offset, `y` and `weight` are the absorbed ones, and the
    predictors' offset is zero. Elsewhere the offset is a key, and so is the response where
    the loss is not linear in it.

    Attributes:
        predictors: What the rows of each cell share.
        y: Their weighted mean response; for a family of several classes, the class code.
        weight: Their sum of weight × frequency.
        scatter: Their sum of weight × frequency × (y − the cell's mean)².
        floor: Their sum of weight × frequency × `family._floor(y)`.
        saturated: Their sum of frequency × `family._saturated(y, weight)`, before absorption.
        n: Their sum of frequencies.
        count: Their sum of weight × frequency × exposure, before absorption.
        within: Half their deviance about the cell's mean.
        actual: Their sum of weight × frequency × y, before absorption.
        volume: As `count`, but under a log link each row's is multiplied by exp(offset).
    """

    predictors: Predictors
    y: Floats
    weight: Floats
    scatter: Floats
    floor: Floats
    saturated: Floats
    n: Floats
    count: Floats
    within: Floats
    actual: Floats
    volume: Floats

    def __len__(self) -> int:
        return len(self.y)

    def followed_by(self, other: "Cells") -> "Cells":
        return _joined(self, other)


def _joined(first: Any, second: Any) -> Any:
    if isinstance(first, np.ndarray):
        return np.concatenate([first, second])
    if isinstance(first, dict):
        return {name: _joined(own, second[name]) for name, own in first.items()}
    return type(first)(**_joined(vars(first), vars(second)))
