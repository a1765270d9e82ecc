"""Rows that are empty in every column of the frame, as a spreadsheet leaves them.

The columns that a model does not use are read only where all that it uses are missing.
"""

from collections.abc import Mapping
from functools import reduce
from operator import and_
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from catpen._arrays import Bools
from catpen._data.expressions import is_blank
from catpen._data.headers import index_names
from catpen._data.lazy import collect, frame_names, is_dask
from catpen._data.natives import as_column
from catpen._data.table import Table
from catpen._errors import DataError


def maybe_empty(native: Any, table: Table) -> Bools:
    """The entries with no value in any of the table's columns. In a frame of one column, they are
    merely missing values."""
    rows = np.full(len(table), len(frame_names(native)) > 1)
    for column in table.columns.values():
        if not (rows := rows & column.missing).any():
            break
    return rows


def empty_rows(data: Any, among: Bools) -> Bools:
    """Which of the rows marked in `among` are empty, in a frame that is held in memory."""
    rows = np.flatnonzero(among)
    for values in _columns(data) if len(rows) else ():
        if len(rows) and hasattr(values, "__len__") and len(values) == len(among):
            rows = rows[_is_missing(values, rows)]
    return np.bincount(rows, minlength=len(among)) > 0


def without_empty_rows(native: Any) -> Any:
    """A lazy frame's other rows."""
    if is_dask(native):
        return native.map_partitions(_filled_rows, meta=native._meta)
    frame = nw.from_native(native)
    return frame.filter(~_is_empty(frame)).to_native()


def lazy_empty_rows(native: Any) -> Bools:
    if is_dask(native):
        return native.map_partitions(_are_empty, meta=(None, bool)).compute().to_numpy()
    frame = nw.from_native(native)
    return collect(frame.select(empty=_is_empty(frame)))["empty"].floats > 0


def _is_empty(frame: nw.LazyFrame[Any]) -> nw.Expr:
    dtypes = frame.collect_schema().dtypes()
    return reduce(and_, (is_blank(nw.nth(at), dtype) for at, dtype in enumerate(dtypes)))


def _are_empty(partition: pd.DataFrame) -> pd.Series:
    return pd.Series(empty_rows(partition, np.ones(len(partition), dtype=bool)))


def _filled_rows(partition: pd.DataFrame) -> pd.DataFrame:
    return partition[~_are_empty(partition).to_numpy()]


def _columns(data: Any) -> list[Any]:
    if isinstance(data, Mapping):
        return list(data.values())
    if isinstance(data, pd.DataFrame):
        levels = map(data.index.get_level_values, index_names(data.index, data.columns))
        return [*(column for _, column in data.items()), *levels]
    return data.get_columns() if nw.dependencies.is_polars_dataframe(data) else data.columns


def _is_missing(values: Any, rows: Any) -> Bools:
    try:
        if nw.dependencies.is_polars_series(values):
            return as_column("", values.gather(rows)).missing
        if hasattr(values, "take"):
            return as_column("", values.take(rows)).missing
        return as_column("", values).missing[rows]
    except DataError:  # some value is no label, such as a list
        return pd.isna(np.fromiter(values, object, len(values))[rows])
