"""Screens pairs of terms for an interaction, by Rao's score statistic. Nothing is fitted.

A table of many levels hides a broad pattern in its noise, and a coarse one hides a narrow pattern.
So each term's levels are pooled into several numbers of bands, and a pair keeps its best table.
"""

from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.linalg import lstsq

from catpen._arrays import Floats, Ints
from catpen._results.lookups import Lookup
from catpen._results.validation.levels import coded
from catpen._results.validation.trial import Trial

_BANDS = (2, 4, 12, 100)


def rank_pairs(trial: Trial) -> pd.DataFrame:
    score, information = trial.outcomes.score()
    # The χ² law would overrate a single event in a cell that expects almost none.
    ridge = 0.0 if trial.layout.family._is_quadratic else 1.0
    terms = {own.name: _Bands(trial, own, information) for own in _main_effects(trial)}
    rows = []
    for (first, one), (second, other) in combinations(terms.items(), 2):
        cells, shape = one.codes * other.size + other.codes, (one.size, other.size)
        tables = [
            np.bincount(cells, x, np.prod(shape)).reshape(shape) for x in (score, information)
        ]
        tests = [
            _test(left @ tables[0] @ right.T, left @ tables[1] @ right.T, ridge)
            for left, right in product(one.poolings, other.poolings)
        ]
        statistic, df = max(tests, key=lambda test: (test[1] > 0, test[0] - 2 * test[1]))
        rows.append((first, second, statistic, df, statistic - 2 * df))
    frame = pd.DataFrame(rows, columns=["first", "second", "statistic", "df", "gain"])
    return frame.sort_values("gain", ascending=False, kind="stable", ignore_index=True)


def _main_effects(trial: Trial) -> list[Lookup]:
    """The terms, but for those on several columns of which another term has one to itself."""
    lookups = trial.lookups.values()
    alone = {own.columns[0] for own in lookups if len(own.columns) == 1}
    return [own for own in lookups if len(own.columns) == 1 or alone.isdisjoint(own.columns)]


class _Bands:
    """A term's entries in at most 100 bands, and the matrices that pool those further."""

    def __init__(self, trial: Trial, lookup: Lookup, information: Floats) -> None:
        ranks = _ranks(trial, lookup)
        self.codes = _banded(np.bincount(ranks, information), _BANDS[-1])[ranks]
        self.size = int(self.codes.max()) + 1
        sizes = np.bincount(self.codes, information)
        coarser = {tuple(_banded(sizes, count)): None for count in _BANDS}
        self.poolings = [np.eye(max(bands) + 1)[:, list(bands)] for bands in coarser]


def _ranks(trial: Trial, lookup: Lookup) -> Ints:
    """Numbers and ordered levels keep their order, and other levels go by their effects."""
    table = trial.outcomes.table
    if not lookup.keys:
        return pd.factorize(table.numbers(lookup.columns[0]), sort=True)[0]
    _, keys, codes = coded(trial, lookup.keys)
    if len(keys) == 1 and keys[0].is_ordered:
        return pd.factorize(codes[0], sort=True)[0]
    entries = lookup.entries(np.column_stack([key.codes(table) for key in lookup.keys]))
    places = np.append(lookup.values, np.inf).argsort(kind="stable").argsort()
    return pd.factorize(places[entries], sort=True)[0]


def _banded(sizes: Floats, count: int) -> Ints:
    """The band of each level, for bands of about equal size, unless each can have its own."""
    if len(sizes) <= count:
        return np.arange(len(sizes))
    middles = (sizes.cumsum() - sizes / 2) / sizes.sum()
    return pd.factorize(np.minimum(np.floor(np.round(middles * count, 9)), count - 1))[0]


def _test(score: Floats, information: Floats, ridge: float) -> tuple[float, float]:
    """The statistic of a two-way table once its rows and columns are fitted, and its df."""
    n_rows, filled = len(score), information > 0
    rows, columns = information.sum(axis=1), information.sum(axis=0)
    matrix = np.block([[np.diag(rows), information], [information.T, np.diag(columns)]])
    scale = np.sqrt(np.maximum(matrix.diagonal(), np.finfo(float).tiny))
    margins = np.append(score.sum(axis=1), score.sum(axis=0)) / scale
    solution, _, rank, _ = lstsq(
        matrix / scale / scale[:, None], margins, 1e-10, lapack_driver="gelsy"
    )
    effects = solution / scale
    rest = (score - information * (effects[:n_rows, None] + effects[n_rows:]))[filled]
    variance = information[filled] + ridge
    df = (information[filled] / variance).mean() * (filled.sum() - rank)
    return (float((rest**2 / variance).sum()), float(df)) if df > 0 else (0.0, 0.0)
