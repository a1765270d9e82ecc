"""Reads the training data."""

from typing import Any

import numpy as np

from catpen._arrays import Ints
from catpen._data.bare import resolve
from catpen._data.cells import Cells, Predictors
from catpen._data.codebook import Codebook
from catpen._data.levels import listed_levels, match, read_factor
from catpen._data.response import read_response
from catpen._data.sample import Sample
from catpen._data.screening import drop_missing, drop_void, given, measure_names
from catpen._data.statistics import absorbs_offset, read_measures, row_cells
from catpen._data.table import Table, as_native, as_table
from catpen._errors import DataError
from catpen._spec.description import Description
from catpen._spec.terms import Factor


def read(description: Description, data: Any, *, fold_column: str | None = None) -> Sample:
    """Check the data, find the levels and classes, and reduce the rows to their statistics."""
    data = as_native(data)
    names = [*measure_names(description), *description._names, *given(fold_column)]
    whole = as_table(data, names)
    if not len(whole):
        raise DataError("The data is empty: it has no rows.")
    table = drop_void(description, whole)
    if not len(table):
        raise DataError("No rows are left: each has a weight, frequency or exposure of zero.")
    description = resolve(description, table)
    table = drop_missing(description, table)
    codebook, rows = _read_rows(description, table)
    return Sample(codebook, rows, table.positions, len(whole), _read_folds(table, fold_column))


def _read_rows(description: Description, table: Table) -> tuple[Codebook, Cells]:
    family = description._family
    measures = read_measures(description, table)
    y, classes = read_response(family, table, description.response)
    levels, codes, numbers = {}, {}, {}
    for term in description.terms:
        if isinstance(term, Factor):
            levels[term.name], codes[term.name] = read_factor(term, table, measures.frequency)
        else:
            numbers[term.name] = table.numbers(term.name)
    offset = np.zeros(len(table)) if absorbs_offset(family) else measures.offset
    rows = row_cells(family, Predictors(codes, numbers, offset), y, measures)
    _refuse_overflow(description, table, rows)
    return Codebook(description, levels, classes), rows


def _refuse_overflow(description: Description, table: Table, rows: Cells) -> None:
    for name in given(description.offset):
        is_sound = np.isfinite(rows.y) & np.isfinite(rows.weight) & (rows.weight > 0)
        reason = "too far from 0 for an offset, which is on the link's scale. Is it an exposure=?"
        table.refuse(name, ~is_sound, reason)


def _read_folds(table: Table, name: str | None) -> Ints | None:
    if name is None:
        return None
    table.refuse(name, table[name].missing, "but every row needs a fold label.")
    labels = listed_levels(table[name].labelled.as_text())
    return match(table, name, labels, are_declared=False)
