"""Folds, each as the share of every row that trains and the share that is held out."""

from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from catpen._arrays import Floats, as_count
from catpen._data import Sample
from catpen._errors import DataError, SpecError

_MOST_COPIES = 10_000_000  # beyond this, a row's copies are dealt at random and not evenly
_MOST_FOLDS = 10_000  # unless there is a row for each

LAZY_FOLDS = (
    "A lazy frame has no row order to deal folds from. Add a column of fold labels and pass its "
    "name: in DuckDB, data.project('*, hash(id) % 10 AS fold'); in Polars, "
    "data.with_columns(fold=pl.col('id').hash() % 10); in Dask, data.assign(fold=data['id'] % 10). "
    "Then call tune(data, folds='fold')."
)


class Fold(NamedTuple):
    train: Floats
    test: Floats


def make_folds(sample: Sample, folds: Any, seed: int) -> tuple[int, Iterator[Fold]]:
    """The number of folds, and the folds, each made when it is needed."""
    if sample.folds is not None:
        labels, count = sample.folds, int(sample.folds.max()) + 1
        if count < 2:
            raise DataError(f"The column {folds!r} must hold at least two fold labels.")
        return count, (_holding_out(labels == k) for k in range(count))
    if isinstance(folds, Integral):
        return int(folds), _dealt(sample, as_count("folds", folds, least=2), seed)
    splits = _splits(sample, folds)
    return len(splits), iter(splits)


def _holding_out(test: Any) -> Fold:
    return Fold(1.0 - test, 1.0 * test)


def _dealt(sample: Sample, count: int, seed: int) -> Iterator[Fold]:
    """Shuffle, sort by class, and deal in turn. A row with a frequency is that many rows."""
    rows, rng = sample.rows, np.random.default_rng(as_count("seed", seed, least=0))
    copies = np.ones(len(rows), dtype=int) if (rows.n % 1).any() else rows.n.astype(int)
    if count > copies.sum():
        raise SpecError(f"folds={count} is more than the {copies.sum()} rows.")
    if count > max(len(rows), _MOST_FOLDS):
        raise SpecError(f"folds={count:,} is far more than the frame's {len(rows):,} rows.")
    if copies.sum() > max(_MOST_COPIES, len(rows)):
        drawn = rng.multinomial(copies, np.full(count, 1 / count))
        return (_holding_out(column / copies) for column in drawn.T)
    deck = rng.permutation(np.repeat(np.arange(len(rows)), copies))
    if sample.codebook.classes is not None:
        deck = deck[np.argsort(rows.y[deck], kind="stable")]
    hands = (np.bincount(deck[k::count], minlength=len(rows)) for k in range(count))
    return (_holding_out(hand / copies) for hand in hands)


def _splits(sample: Sample, splitter: Any) -> list[Fold]:
    """The folds of a scikit-learn splitter, or of (train, test) positions, over the whole frame."""
    size, kept = sample.n_rows or 0, sample.positions
    if not hasattr(splitter, "split") and not isinstance(splitter, Iterable):
        raise SpecError(f"folds must be a count, a column's name or a splitter, not {splitter!r}.")
    y = np.full(size, sample.rows.y[0])
    y[kept] = sample.rows.y
    try:
        pairs = splitter.split(np.zeros((size, 1)), y) if hasattr(splitter, "split") else splitter
        splits = [
            Fold(*(np.bincount(np.arange(size)[part], minlength=size)[kept] * 1.0 for part in pair))
            for pair in pairs
        ]
    except (TypeError, ValueError, IndexError) as error:
        raise SpecError(
            f"folds could not split the rows ({error}). To choose them yourself, as for grouped "
            "rows, put the fold labels in a column and pass its name."
        ) from error
    splits = [fold for fold in splits if fold.test.any()]
    if not splits or not all(fold.train.any() for fold in splits):
        raise SpecError("folds must give every fold rows to train on, and some rows to hold out.")
    return splits
