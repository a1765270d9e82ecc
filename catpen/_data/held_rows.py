"""Which rows of the training data a holdout took."""

from typing import NamedTuple

import numpy as np

from catpen._arrays import Floats
from catpen._data.sample import Sample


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
