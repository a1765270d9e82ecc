"""Reads new rows as the training rows were read."""

from typing import Any

import numpy as np

from catpen._arrays import Ints
from catpen._data.bins import bin_codes, binnable, is_binned
from catpen._data.cells import Predictors
from catpen._data.codebook import Codebook
from catpen._data.columns import LabelColumn, as_number
from catpen._data.lazy import fetch
from catpen._data.levels import UNMATCHED, find_all, labels_of, refuse_unmatched
from catpen._data.screening import given, refuse_missing, total_offset
from catpen._data.table import Table, as_native
from catpen._errors import check_choice
from catpen._spec.labels import LevelIndex
from catpen._spec.terms import Factor, Ordinal

UNKNOWN = -1  # the code of a row that predicts NaN
AVERAGE = -2  # the code of a row that takes the term's count-weighted mean


def encode(codebook: Codebook, data: Any, *, unseen: str = "raise") -> Predictors:
    """The predictors of every row of `data`. A code is a level, `UNKNOWN` or `AVERAGE`."""
    check_unseen(unseen)
    description = codebook.description
    slopes = [name for name in description._names if name not in codebook.levels]
    numeric = slopes + given(description.offset, description.exposure)
    table = fetch(as_native(data), [*codebook.levels, *numeric])
    if description.missing != "drop":
        refuse_missing(description, table, numeric)
    return Predictors(
        {term.name: factor_codes(codebook, term, table, unseen) for term in factors(codebook)},
        {name: table.numbers(name) for name in slopes},
        total_offset(description, table),
    )


def check_unseen(unseen: str) -> None:
    check_choice("unseen", unseen, ("raise", "reference", "nan", "impute"))


def factors(codebook: Codebook) -> list[Factor]:
    return [term for term in codebook.description.terms if isinstance(term, Factor)]


def factor_codes(codebook: Codebook, term: Factor, table: Table, unseen: str) -> Ints:
    description, name = codebook.description, term.name
    index = LevelIndex(name, codebook.levels[name])
    if description.missing == "raise":
        refuse_missing(description, table, [name])
    if_missing = _missing_code(index, description.missing)
    if is_binned(term):
        codes = bin_codes(index.levels, binnable(table, name), if_missing)
    else:
        column = labels_of(table, name)
        found = find_all(index, column)
        if unseen == "impute" and isinstance(term, Ordinal):
            found = _with_nearest(index, column, found)
        codes = column.spread(found, if_missing)
    if unseen == "raise":
        remedy = "Correct it, or pass unseen='reference', 'nan' or 'impute'."
        refuse_unmatched(table, index, codes, remedy)
    else:
        codes[codes == UNMATCHED] = _unseen_code(term, index, unseen)
    return codes


def _missing_code(index: LevelIndex, missing: str) -> int:
    if missing == "drop":
        return UNKNOWN
    return len(index.levels) - 1 if index.levels[-1] is None else UNMATCHED


def _unseen_code(term: Factor, index: LevelIndex, unseen: str) -> int:
    if unseen == "reference":
        return 0 if term.reference is None else index.position(term.reference, "reference=")
    return UNKNOWN if unseen == "nan" else AVERAGE


def _with_nearest(index: LevelIndex, column: LabelColumn, found: list[int]) -> list[int]:
    """Gives each unseen number the nearest level, or the earlier of two, if levels are numbers."""
    places = np.array([as_number(level) for level in index.levels if level is not None])
    if not len(places) or np.isnan(places).any():
        return found
    return [
        int(np.abs(places - number).argmin()) if at == UNMATCHED and np.isfinite(number) else at
        for at, number in zip(found, map(as_number, column.labels), strict=True)
    ]
